"""Verdicts that cannot mislead, and the gate on rejection rates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from truecover import InputError
from truecover_studies import (
    Experiments,
    Inference,
    RunWarning,
    assert_rejection_rate,
    batched,
    check_study,
    plot_ranges,
    rank_methods,
    run_study,
)
from truecover_studies.report.findings import finding
from truecover_studies.store.estimates import wilson_interval


def verdicts(study, **options):
    return rank_methods(run_study(study, workers=0), **options).set_index("method")["verdict"].to_dict()


def test_results_carry_their_level():
    results = run_study(
        {"methods": ["johansen", "min-dof"], "level": 0.99, "grid": {"n1": 4, "n2": 15, "var1": 4}}, workers=0
    )
    assert rank_methods(results)[["method", "holds_nominal"]].to_numpy().tolist() == [
        ["min-dof", True],
        ["johansen", False],
    ]
    assert "nominal 0.99" in [line.get_label() for line in plot_ranges(results).lines]
    assert rank_methods(results, level=0.95)["holds_nominal"].all()
    with pytest.warns(RunWarning, match="do not say their level"):
        rank_methods(results.drop(columns="level"))


def test_each_level_has_a_ranking_of_its_own():
    results = run_study({"methods": ["tv", "chi2"], "level": [0.5, 0.99], "grid": {"n1": 9}}, workers=0)
    assert rank_methods(results)[["level", "method"]].to_numpy().tolist() == [
        [x, y] for x in (0.5, 0.99) for y in ("tv", "chi2")
    ]
    assert rank_methods(results, level=0.5)["mean"].max() < 0.6
    with pytest.raises(InputError, match="several levels"):
        plot_ranges(results)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["conditional", "quasi"])
def test_the_verdict_is_that_of_the_estimate_in_the_table(estimator):
    study = {"methods": ["chi2", "ky"], "estimator": estimator, "trials": 4096, "grid": {"n1": 60, "n2": 60}}
    assert verdicts(study)["chi2"] == "falls short"
    assert verdicts(study | {"methods": "chi2", "grid": {"n1": "inf"}}) == {"chi2": "holds"}


def test_a_small_shortfall_in_every_cell_is_found_by_pooling():
    grid = {"n1": 30, "n2": 30, "var2": np.linspace(0.5, 2, 100)}
    ranking = rank_methods(
        run_study({"methods": ["chi2", "min-dof"], "trials": 1000, "measures": "size", "grid": grid}, workers=0)
    )
    assert ranking[["method", "verdict"]].to_numpy().tolist() == [["min-dof", "holds"], ["chi2", "falls short"]]


def counted(coverage, trials, methods, rng):
    """Results for many methods, each with these true coverages in its cells."""
    share = rng.binomial(trials, np.repeat(coverage, methods)) / trials
    frame = pd.DataFrame(
        {"cell": np.repeat(range(len(coverage)), methods), "method": np.tile(range(methods), len(coverage))}
    )
    frame = frame.assign(
        level=0.95, trials=trials, failed=0, coverage=share, mc_se=np.sqrt(share * (1 - share) / trials)
    )
    return frame.assign(**dict(zip(("ci_low", "ci_high"), wilson_interval(share, trials), strict=True)))


def test_both_kinds_of_wrong_verdict_are_within_their_rates(monkeypatch):
    monkeypatch.setattr("truecover_studies.report.verdicts.FALSE_ALARM_RATE", 0.1)
    rng, methods = np.random.default_rng(0), 300
    exact = rank_methods(counted([0.95] * 8, 2000, methods, rng))["verdict"]
    assert stats.binomtest((exact == "falls short").sum(), methods, 0.1, alternative="greater").pvalue > 1e-3
    assert (exact == "holds").mean() > 0.8
    for short in ([0.94] * 8, [0.9] + [1.0] * 7):
        wrong = rank_methods(counted(short, 150, methods, rng))["holds_nominal"].sum()
        assert stats.binomtest(wrong, methods, 0.05, alternative="greater").pvalue > 1e-3


def test_too_few_trials_never_hold():
    ranking = rank_methods(run_study({"methods": "ky", "trials": 40, "grid": {"n1": [5, 9]}}, workers=0))
    assert (ranking["verdict"].item(), ranking["holds_nominal"].item()) == ("too few trials to tell", False)
    assert "hold" not in " ".join(finding(ranking, 0.95, 2))


@batched
def t_test(x):
    return stats.ttest_1samp(x, 0, axis=1)


@batched
def z_test(x):
    return Inference(p_value=2 * stats.norm.sf(abs(x.mean(axis=1)) / stats.sem(x, axis=1)))


def test_the_gate_bounds_size_and_power():
    assert assert_rejection_rate(t_test, min=0.05, max=0.05).passed
    with pytest.raises(AssertionError, match=r"(?s)rejection rate of z_test in \[0, 0.05\].*n=3: rejection 0\.1"):
        assert_rejection_rate(z_test)
    power = stats.nct.sf(stats.t.ppf(0.975, 9), 9, 10**0.5)
    assert assert_rejection_rate(t_test, grid={"n": 10, "mean": 1}, min=power).passed
    with pytest.raises(AssertionError):
        assert_rejection_rate(t_test, grid={"n": 10, "mean": 1}, min=power + 0.03)


@pytest.mark.parametrize("bounds", [{}, {"min": 0.5}, {"min": 0.01, "max": 0.05}])
def test_a_test_gains_nothing_by_failing(bounds):
    def often_fails(x):
        return Inference(p_value=np.where(x[:, 0] > 0, np.nan, t_test(x).pvalue))

    with pytest.raises(AssertionError):
        assert_rejection_rate(batched(often_fails), trials=600, **bounds)


def two_means(rng, trials):
    return Experiments(rng.standard_normal((trials, 2)), {"a": 0, "b": 0})


@batched
def each(x, b=1.0):
    return {"a": Inference(estimate=x[:, 0], se=1.0), "b": Inference(estimate=x[:, 1], se=b)}


def test_an_expectation_holds_for_each_variant_and_estimand_unless_it_names_one():
    study = {"scenario": two_means, "methods": {"z": {"function": each, "b": [1.0, 0.7]}}, "level": [0.8, 0.9]}

    def failing(**more):
        findings = check_study(study | more, workers=0).findings
        return [x.criterion for x in findings if x.failing_cells]

    assert failing(expect={"z": {"min": 0.9, "level": 0.9}}) == ["z(b=0.7) for b at level 0.9 in [0.9, 1]"]
    assert failing(expect={"z": {"min": 0.9, "level": 0.9, "estimand": "a"}}) == []
    with pytest.raises(InputError, match="no estimand 'c'"):
        failing(expect={"z": {"min": 0.9, "level": 0.9, "estimand": "c"}})


def test_a_baseline_catches_a_drift_in_a_rejection_rate(tmp_path):
    study = {"scenario": "one-sample", "grid": {"n": 5}, "measures": "rejection"}
    run_study(study | {"methods": {"test": t_test}}, tmp_path, workers=0)
    assert check_study(study | {"methods": {"test": t_test}, "seed": 2}, baseline=tmp_path, workers=0).passed
    assert not check_study(study | {"methods": {"test": z_test}}, baseline=tmp_path, workers=0).passed


@pytest.mark.parametrize(
    ("method", "bounds", "words"),
    [
        (t_test, {"min": 0.9}, "measure: rejection"),
        (lambda x: (-1, 1), {"measure": "rejection", "max": 0.1}, "no p-value"),
    ],
)
def test_a_bound_on_what_a_method_never_gives_is_refused(method, bounds, words):
    with pytest.raises(InputError, match=words):
        check_study(
            {
                "scenario": "one-sample",
                "grid": {"n": 5},
                "methods": {"m": method},
                "trials": 300,
                "expect": {"m": bounds},
            },
            workers=0,
        )
