"""The quasi estimator on the runner, the store and the gate."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from truecover import InputError
from truecover_studies import RunWarning, check_study, paired_difference, rank_methods, run_study
from truecover_studies.running import chunks

QUASI = {"methods": ["chi2", "box"], "estimator": "quasi", "trials": 4096, "grid": {"n1": [4, 12], "var1": [1, 9]}}


def exact_chi2(n):
    return stats.f.cdf(stats.chi2.ppf(0.95, 2) * (n - 2) / (2 * (n - 1)), 2, n - 2)


def test_it_finds_a_known_coverage_far_more_closely_than_counting():
    found = run_study(QUASI, workers=0).query("method == 'chi2'")
    exact = exact_chi2(found["n1"])
    assert (abs(found["coverage"] - exact) < stats.t.isf(1e-4, 15) * found["mc_se"]).all()
    assert (found["mc_se"] < np.sqrt(exact * (1 - exact) / 4096) / 10).all()


@pytest.mark.slow
def test_it_extends_to_a_new_run_whatever_the_chunks(tmp_path, monkeypatch):
    study = QUASI | {"measures": ["size", "dof", "paired"], "level": [0.9, 0.99]}
    expected = run_study(study, workers=0)
    monkeypatch.setattr(chunks, "SECONDS", 1e-4)
    run_study(study | {"trials": 1024, "methods": "box"}, tmp_path, workers=0)
    found = run_study(study, tmp_path, workers=0)
    assert_frame_equal(found, expected, rtol=1e-6)
    difference = paired_difference(found, "box", "chi2")["difference"]
    by_method = found.groupby("method")["coverage"].apply(np.array)
    assert difference.tolist() == pytest.approx(by_method["box"] - by_method["chi2"])


@pytest.mark.slow
def test_precision_is_reached():
    found = run_study(QUASI | {"trials": None, "precision": 1e-4}, workers=0)
    assert (found["mc_se"] <= 1e-4).all()
    # The methods of a cell share its trials, so the one that needs most sets their number.
    by_counting = found["coverage"] * (1 - found["coverage"]) / 1e-4**2
    assert (found["trials"] < by_counting.groupby([found["n1"], found["var1"]]).transform("max") / 10).all()


def test_a_mean_over_cells_that_share_their_points_is_no_more_precise_than_one():
    results = run_study(QUASI | {"methods": "chi2", "grid": {"n1": 5, "var1": range(1, 101)}}, workers=0)
    assert np.ptp(results["coverage"]) < 1e-7
    assert rank_methods(results)["mean_se"].item() == pytest.approx(results["mc_se"].mean())


def test_what_it_cannot_do_is_said():
    with pytest.warns(RunWarning, match="taking 1,024 trials, not 100"):
        run_study(QUASI | {"trials": 100}, workers=0)
    with pytest.warns(RunWarning, match="min-dof failed at some points.*no bounded region"):
        found = run_study(QUASI | {"methods": "min-dof", "grid": {"n1": 2, "n2": 5}}, workers=0)
    assert found[["coverage", "failed"]].to_numpy().tolist() == [[0, 4096]]
    rare = {"methods": "ky", "level": 0.9999, "grid": {"n1": 3}, "estimator": "conditional"}
    with pytest.warns(RunWarning, match="'resolved' is false"):
        assert not run_study(rare, workers=0)["resolved"].item()


def test_the_gate_tests_counts(tmp_path):
    study = QUASI | {"expect": {"chi2": {"min": 0.5}}}
    assert check_study(study, workers=0).findings == check_study(study | {"estimator": "count"}, workers=0).findings
    run_study(QUASI, tmp_path, workers=0)
    with pytest.raises(InputError, match="exact tests need counts"):
        check_study(study, baseline=tmp_path, workers=0)


@pytest.mark.filterwarnings("error")
def test_points_of_no_weight_that_round_to_singular_are_no_failures():
    found = run_study({"methods": "ky", "estimator": "quasi", "grid": {"n1": 3}}, workers=0)
    assert (found["failed"].item(), found["coverage"].item()) == (0, pytest.approx(0.95, abs=1e-5))
