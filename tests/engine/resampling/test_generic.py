import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from truecover import Adaptive, InputError, ResamplingWarning, ToleranceError, bootstrap

SKEWED = np.array([10, 12, 12.5, 12.5, 13.9, 15, 21, 22, 23, 34, 50, 81, 89, 121, 134, 213])
PAIRS = np.random.default_rng(0).multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], 200)


def test_intervals_of_a_mean_are_those_of_r():
    """Values from R's boot package, as SciPy's tests quote them, to 0.5% with a million resamples."""
    result = bootstrap(SKEWED, np.mean, resamples=10**6, rng=1)
    for method, ends in {"basic": (23.77, 79.12), "symmetric": (28.86, 84.21), "bca": (32.31, 91.43)}.items():
        assert result.interval(method=method) == pytest.approx(ends, rel=0.005)
    assert result.standard_uncertainty == pytest.approx(SKEWED.std() / 4, rel=4 / np.sqrt(2e6))


@pytest.mark.parametrize("method", ["basic", "bca"])
def test_a_vector_statistic_agrees_with_scipy_on_the_same_draws(method):
    ours = bootstrap(PAIRS, np.std, resamples=500, rng=np.random.default_rng(3))
    theirs = stats.bootstrap((PAIRS,), np.std, n_resamples=500, method=method, rng=np.random.default_rng(3))
    np.testing.assert_allclose(ours.interval(method=method), theirs.confidence_interval, rtol=1e-10)


def test_the_small_sample_intervals():
    result = bootstrap(SKEWED, np.mean, resamples=100_000, rng=np.random.default_rng(3))
    k = stats.t.ppf(0.975, 15) * np.sqrt(16 / 15)
    options = {"n_resamples": 100_000, "confidence_level": 1 - 2 * stats.norm.sf(k), "rng": np.random.default_rng(3)}
    expanded = stats.bootstrap((SKEWED,), np.mean, **options).confidence_interval
    assert result.interval(method="expanded") == pytest.approx(expanded)
    low, high = stats.ttest_1samp(SKEWED, 0).confidence_interval()
    assert result.interval(method="student") == pytest.approx((low, high), abs=(high - low) * 2 / np.sqrt(200_000))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_does_not_matter(unit):
    plain, scaled = (bootstrap(SKEWED * factor, np.mean, resamples=200, rng=1) for factor in (1, unit))
    assert scaled.standard_uncertainty / unit == pytest.approx(plain.standard_uncertainty)
    assert np.divide(scaled.interval(method="bca"), unit) == pytest.approx(plain.interval(method="bca"))


def test_replicates_depend_on_neither_batch_nor_vectorisation():
    expected = bootstrap(SKEWED[:15], np.median, resamples=101, rng=5).replicates
    assert (bootstrap(SKEWED[:15], np.median, resamples=101, batch=7, rng=5).replicates == expected).all()
    assert (bootstrap(SKEWED[:15], lambda x: sorted(x)[7], resamples=101, rng=5).replicates == expected).all()


def test_unequal_groups_are_resampled_whole():
    groups = {"a": [1.0], "b": [10.0, 20.0], "c": [100.0, 300.0, 700.0]}
    exact = [np.mean(np.concatenate(chosen)) for chosen in itertools.product(groups.values(), repeat=3)]
    result = bootstrap([100, 10, 1, 300, 20, 700], np.mean, groups=list("cbacbc"), resamples=27_000, rng=1)
    values, counts = np.unique(result.replicates.round(9), return_counts=True)
    exact_values, ways = np.unique(np.round(exact, 9), return_counts=True)
    assert values.tolist() == exact_values.tolist()
    assert stats.chisquare(counts, 1000 * ways).pvalue > 1e-4


def test_bca_leaves_out_whole_groups():
    grouped = bootstrap(np.repeat(SKEWED, 3), np.mean, groups=np.repeat(np.arange(16), 3), resamples=500, rng=1)
    plain = bootstrap(SKEWED, np.mean, resamples=500, rng=1)
    assert grouped.interval(method="bca") == pytest.approx(plain.interval(method="bca"))


def test_the_region_of_a_mean_vector_is_nearly_the_gaussian_one():
    result = bootstrap(PAIRS[:, 0] + 1j * PAIRS[:, 1], np.mean, resamples=20_000, rng=1)
    region = result.region()
    assert region.contains(result.replicates).mean() == pytest.approx(0.95, abs=1e-4)
    # Four Monte Carlo standard errors: 0.013 for k, and at most 2.5% / 1.4 for an element of the covariance.
    assert region.k == pytest.approx(np.sqrt(stats.chi2.ppf(0.95, 2)), abs=0.052)
    np.testing.assert_allclose(region.covariance, np.cov(PAIRS.T, ddof=0) / 200, rtol=0.072)


@pytest.mark.parametrize("method", ["symmetric", "shortest", "basic", "bca", "expanded", "student"])
def test_a_constant_sample_gives_a_point_and_a_warning(method):
    with pytest.warns(ResamplingWarning, match="same value"):
        result = bootstrap([0.1] * 7, np.mean, resamples=100, rng=1)
    assert result.standard_uncertainty == 0
    assert result.interval(method=method) == (result.estimate, result.estimate)


def test_bca_is_refused_where_ties_leave_it_undefined():
    result = bootstrap([1, 1, 2, 2, 2, 2, 3, 3], np.median, resamples=200, rng=1)
    with pytest.raises(InputError, match="no BCa interval"):
        result.interval(method="bca")


def test_degenerate_resamples_are_counted_not_redrawn():
    with pytest.warns(ResamplingWarning, match="degenerate"):
        result = bootstrap([0.0, 1.0, 3.0], lambda x, axis: 1 / np.ptp(x, axis=axis), resamples=9000, rng=1)
    assert result.resamples == 9000
    assert abs(result.degenerate - 1000) < 4 * np.sqrt(9000 * 8 / 81)  # All three draws are equal once in nine.


@pytest.mark.slow
@pytest.mark.parametrize("method", ["symmetric", "shortest"])
def test_the_adaptive_number_meets_its_tolerance(method):
    def figures(result):
        return np.array([result.distribution.mean, result.standard_uncertainty, *result.interval(0.8, method)])

    limit = figures(bootstrap(SKEWED, np.mean, resamples=2 * 10**6, rng=0))
    rule = Adaptive(0.3 if method == "symmetric" else 1.0, level=0.8, method=method)
    results = [bootstrap(SKEWED, np.mean, resamples=rule, rng=seed) for seed in range(1, 61)]
    assert np.median([result.resamples for result in results]) > 10 * rule.run
    misses = np.sum([np.abs(figures(result) - limit) > rule.tolerance for result in results], axis=0)
    assert misses.max() <= stats.binom.ppf(0.9999, 60, 0.05)


def test_an_unreachable_tolerance_is_an_error():
    with pytest.raises(ToleranceError, match="after 20000 resamples"):
        bootstrap(SKEWED, np.mean, resamples=Adaptive(1e-6, limit=20_000), rng=1)


def test_memory_is_bounded_even_if_the_statistic_returns_a_view():
    data = np.random.default_rng(1).normal(size=5000)
    tracemalloc.start()
    bootstrap(data, lambda x, axis: x[..., 0], resamples=2000, rng=1)  # All the resamples would take 80 MB.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": [1.0]}, "at least 2 rows"),
        ({"data": [1, np.nan, 2]}, "nan at index 1"),
        ({"data": np.ones((4, 2, 2))}, "one observation per row"),
        ({"statistic": lambda x: [x.mean(), np.nan]}, "for these data"),
        ({"data": 1e-20 * SKEWED, "statistic": lambda x, axis: x.mean(axis) - x.mean()}, "in a stack"),
        ({"groups": [0] * 16}, "at least 2 groups"),
        ({"groups": [0, 1]}, "one label for each"),
        ({"groups": [np.nan] + [0] * 15}, "missing label"),
        ({"resamples": 1}, "resamples"),
        ({"statistic": lambda x: np.outer(x, x)}, "number or a vector"),
        ({"statistic": lambda x, axis: x.mean(axis) / x.std()}, "in a stack"),
        ({"statistic": lambda x, axis: np.quantile(x, [0.2, 0.8], axis=axis)}, "components last"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        bootstrap(**{"data": SKEWED, "statistic": np.mean, **arguments})


@pytest.mark.parametrize(("method", "rate"), [("symmetric", 1 / 2), ("shortest", 1 / 3)])
@pytest.mark.parametrize("figure", range(4))
def test_the_adaptive_error_is_students_half_width_of_the_least_stable_figure(method, rate, figure):
    figures = np.random.default_rng(1).normal(size=(10, 4)) * np.where(np.arange(4) == figure, 100, 1)
    expected = stats.t.ppf(0.975, 9) * figures[:, figure].std(ddof=1) / 10 ** (rate if figure >= 2 else 1 / 2)
    assert Adaptive(1, method=method).error(figures) == pytest.approx(expected)


@pytest.mark.parametrize("arguments", [{"tolerance": 0}, {"tolerance": np.inf}, {"tolerance": 1, "limit": 19_999}])
def test_an_adaptive_rule_must_be_able_to_stop(arguments):
    with pytest.raises(InputError, match=r"positive number|at least 20000"):
        Adaptive(**arguments)


def test_one_undefined_component_makes_a_resample_degenerate():
    def statistic(x, axis):
        return np.stack([x.mean(axis), np.ptp(x, axis) / np.ptp(x, axis)], axis=-1)

    with pytest.warns(ResamplingWarning, match="degenerate"), pytest.warns(ResamplingWarning, match="same value"):
        result = bootstrap([0.0, 1.0], statistic, resamples=1000, rng=1)
    assert (result.replicates == [0.5, 1]).all()
    assert stats.binomtest(result.degenerate, 1000, 0.5).pvalue > 1e-4


def test_a_built_in_function_is_a_statistic():
    ours, numpys = (bootstrap(SKEWED, statistic, resamples=50, rng=1) for statistic in (max, np.max))
    assert (ours.replicates == numpys.replicates).all()


def test_the_bias_of_a_variance_is_minus_one_nth_of_it():
    result = bootstrap(SKEWED, np.var, resamples=50_000, rng=1)
    assert result.bias == pytest.approx(-SKEWED.var() / 16, abs=4 * stats.sem(result.replicates))


def test_the_default_interval_is_the_percentile_one_and_a_region_has_its_level():
    result = bootstrap(PAIRS, np.mean, resamples=1000, rng=1)
    np.testing.assert_allclose(result.interval(), np.quantile(result.replicates, [0.025, 0.975], 0, method="hazen"))
    assert result.region(0.75).contains(result.replicates).sum() == 750


def test_the_expanded_interval_stops_where_the_replicates_do():
    result = bootstrap(SKEWED[-6:], np.mean, resamples=100, rng=np.random.default_rng(3))  # ±k would hold 0.995.
    options = {"n_resamples": 100, "confidence_level": 0.99, "rng": np.random.default_rng(3)}
    expected = stats.bootstrap((SKEWED[-6:],), np.mean, **options).confidence_interval
    assert result.interval(method="expanded") == pytest.approx(expected)


def test_bca_is_refused_if_one_component_has_none():
    result = bootstrap(np.column_stack([[1, 1, 2, 2, 2, 2, 3, 3], SKEWED[8:]]), np.median, resamples=200, rng=1)
    with pytest.raises(InputError, match="no BCa interval"):
        result.interval(method="bca")


def test_one_constant_column_is_enough_for_a_warning():
    with pytest.warns(ResamplingWarning, match="same value"):
        bootstrap(PAIRS * [1, 0], np.mean, resamples=20, rng=1)
