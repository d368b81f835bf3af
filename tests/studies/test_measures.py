"""Each measure against a closed form, and each Monte Carlo error against the spread over seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from truecover import InputError
from truecover_studies import RunWarning, Study, batched, paired_difference, run_study
from truecover_studies.running.run import Runner
from truecover_studies.store.summary import results_frame

SEEDS = 400
BASE = {"methods": ["tv", "ky"], "trials": 2000, "grid": {"n1": 4, "n2": 9, "rho1": 0.6}}


def over_seeds(study, seeds=SEEDS):
    return [run_study(study | {"seed": seed}, workers=0) for seed in range(seeds)]


def assert_error_is_the_spread(frames, value, error):
    """The standard deviation of a sample of s values is itself uncertain by a fraction 1/√(2s)."""
    rows = pd.concat(frame[:1] for frame in frames)
    ratio = rows[value].std() / np.sqrt((rows[error] ** 2).mean())
    assert ratio == pytest.approx(1, abs=4 / np.sqrt(2 * len(rows)))


@pytest.mark.slow
def test_errors_of_coverage_size_dof_and_paired_difference():
    frames = over_seeds(BASE | {"measures": ["size", "dof", "paired"]})
    for value, error in (("coverage", "mc_se"), ("size", "size_se"), ("dof", "dof_se")):
        assert_error_is_the_spread(frames, value, error)
    differences = [paired_difference(frame, "ky", "tv") for frame in frames]
    assert_error_is_the_spread(differences, "difference", "mc_se")
    assert differences[0]["difference"].item() == pytest.approx(frames[0]["coverage"].diff().iloc[1])


@pytest.mark.slow
def test_error_of_the_failure_rate():
    def unlucky(x):
        return np.where(x[:, 0] > 1, np.nan, -1), np.ones(len(x))

    study = {
        "scenario": "one-sample",
        "methods": batched(unlucky),
        "trials": 500,
        "grid": {"n": 2},
        "measures": "failure",
    }
    with pytest.warns(RunWarning):
        frames = over_seeds(study)
    assert_error_is_the_spread(frames, "failure_rate", "failure_rate_se")


@pytest.mark.slow
def test_the_conditional_estimator_is_unbiased_with_a_valid_interval_and_less_variance():
    frames = over_seeds({"methods": "tv", "trials": 2000, "grid": {"n1": 8}, "estimator": "conditional"})
    assert_error_is_the_spread(frames, "coverage", "mc_se")
    rows = pd.concat(frames)
    assert rows["coverage"].mean() == pytest.approx(0.95, abs=4 * rows["mc_se"].mean() / SEEDS**0.5)
    assert stats.binomtest(((rows["ci_low"] < 0.95) & (rows["ci_high"] > 0.95)).sum(), SEEDS, 0.95).pvalue > 1e-4
    assert rows["coverage"].var() < (rows["covered"] / 2000).var() / 2


def test_the_interval_is_wilsons():
    found = run_study(BASE | {"methods": ["tv", "chebyshev"], "trials": 40}, workers=0)
    assert found["covered"].max() == 40
    for row in found.itertuples():
        assert (row.ci_low, row.ci_high) == pytest.approx(
            stats.binomtest(row.covered, 40).proportion_ci(method="wilson")
        )


def test_size_and_dof_of_one_input():
    study = {"methods": ["tv", "chi2"], "grid": {"p": 3, "n1": 6, "var1": 7, "rho1": 0.4}, "measures": ["size", "dof"]}
    tv, chi2 = run_study(study, workers=0).itertuples()
    log_determinant = (special.digamma((5 - np.arange(3)) / 2) + np.log(2 / 5)).sum()  # Its mean, for a Wishart matrix.
    assert chi2.size == pytest.approx(np.exp(log_determinant / 2), abs=4 * chi2.size_se)
    assert tv.size / chi2.size == pytest.approx((5 * stats.f.ppf(0.95, 3, 3) / stats.chi2.ppf(0.95, 3)) ** 1.5)
    assert tv.dof == pytest.approx(5)
    assert np.isnan(chi2.dof)


def test_a_paired_difference_needs_its_measure():
    with pytest.raises(InputError, match="measures"):
        paired_difference(run_study(BASE, workers=0), "tv", "ky")


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["count", "conditional"])
def test_precision_is_reached_in_every_cell_with_intervals_that_hold(estimator):
    # With one input, chi2's coverage is known exactly, and depends on n.
    grid = {"n1": [4, 60], "var1": list(range(1, 151))}
    found = run_study({"methods": ["chi2"], "precision": 0.001, "grid": grid, "estimator": estimator}, workers=0)
    nu = found["n1"] - 1
    exact = stats.f.cdf(stats.chi2.ppf(0.95, 2) * (nu - 1) / (2 * nu), 2, nu - 1)
    assert found["mc_se"].between(0, 0.001).all()
    assert found.query("n1 == 4")["trials"].min() > 2 * found.query("n1 == 60")["trials"].max()
    assert found.query("n1 == 4")["mc_se"].min() > 0.0008
    assert stats.binomtest(((found["ci_low"] < exact) & (exact < found["ci_high"])).sum(), 300, 0.95).pvalue > 1e-4
    assert abs(((found["coverage"] - exact) / found["mc_se"]).mean()) < 4 / 300**0.5


@pytest.mark.slow
def test_a_precision_run_resumes_and_can_be_refined(tmp_path):
    def run(precision, methods, out):
        study = Study(methods=methods, precision=precision, grid={"n1": [3, 9], "n2": 5})
        with Runner(workers=0) as runner:
            return results_frame(runner.run(study, out)), runner.computed

    for precision, methods in ((0.01, ["tv"]), (0.002, ["tv"]), (0.001, ["tv", "chi2"])):
        pd.testing.assert_frame_equal(run(precision, methods, tmp_path)[0], run(precision, methods, None)[0])
        assert run(precision, methods, tmp_path)[1] == 0
