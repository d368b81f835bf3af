import numpy as np
import pytest
from scipy import linalg, stats

from truecover import InputError
from truecover_studies import Study, run_study
from truecover_studies.trials.scenarios.resampling import SeasonalSeries, SkewedSample
from truecover_studies.trials.simulation import autocorrelations, autoregressive


def coverage(scenario, methods, trials, **grid):
    results = run_study({"scenario": scenario, "methods": methods, "trials": trials, "grid": grid}, workers=0)
    assert (results["failed"] == 0).all()
    return results.set_index("method")


@pytest.mark.parametrize("sigma", [0, 0.7])
def test_the_truth_of_a_skewed_sample(sigma):
    truth = stats.lognorm(sigma, -1 / sigma, 1 / sigma) if sigma else stats.norm()
    for statistic, value in {"mean": truth.mean(), "median": truth.median(), "sd": truth.std()}.items():
        drawn = SkewedSample().draw({"n": 5000, "sigma": sigma, "statistic": statistic}, np.random.default_rng(1), 1)
        assert drawn.truth == pytest.approx(value)
    assert stats.kstest(drawn.data[0].values, truth.cdf).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("noise", [{"phi2": 0, "year_sd": 0}, {"phi2": 0.6, "year_sd": 0.7}])
def test_the_true_variance_of_a_slope(noise):
    drawn = SeasonalSeries().draw({"years": 4, "parts": 6, "phi": 0.6, **noise}, np.random.default_rng(1), 2000)
    z = (np.array([series.trend.slope for series in drawn.data]) - drawn.truth) / np.sqrt(drawn.covariance)
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / 2000))


def test_ar2_noise_is_stationary_from_its_first_value():
    correlations = [1, 0.5]
    for _ in range(3):  # The Yule-Walker equations.
        correlations.append(0.5 * (1 - 0.4) * correlations[-1] + 0.4 * correlations[-2])
    expected = linalg.toeplitz(correlations)
    np.testing.assert_allclose(autocorrelations(0.5, 5, 0.4), expected[0])
    noise = autoregressive(np.random.default_rng(1), 0.5, (40_000, 5), 0.4)
    np.testing.assert_allclose(np.cov(noise.T), expected, atol=4 * np.sqrt(2 / 40_000))


@pytest.mark.slow
def test_the_ar1_trend_interval_holds_where_blocks_do_not():
    results = coverage("seasonal-trend", ["blocks", "ar1"], 600, years=10, parts=12, phi=0.8, resamples=100)
    assert stats.binomtest(results["covered"]["ar1"], 600, 0.95).pvalue > 1e-4
    assert results["ci_high"]["blocks"] < 0.95


@pytest.mark.slow
def test_for_normal_data_the_symmetric_interval_covers_like_a_z_interval():
    results = coverage("skewed-sample", ["symmetric", "student"], 1000, n=8, sigma=0)
    expected = 1 - 2 * stats.t.sf(stats.norm.ppf(0.975) * np.sqrt(7 / 8), 7)
    assert stats.binomtest(results["covered"]["symmetric"], 1000, expected).pvalue > 1e-4
    assert stats.binomtest(results["covered"]["student"], 1000, 0.95).pvalue > 1e-4


@pytest.mark.slow
def test_the_gaussian_trend_interval_is_exact_for_white_noise():
    results = coverage("seasonal-trend", ["gaussian"], 2000, years=3, parts=4)
    assert stats.binomtest(results["covered"]["gaussian"], 2000, 0.95).pvalue > 1e-4


@pytest.mark.slow
def test_blocks_recover_coverage_that_correlation_takes_away():
    results = coverage("seasonal-trend", ["raw", "blocks"], 300, years=20, parts=12, phi=0.7, resamples=200)
    assert results["ci_high"]["raw"] < results["ci_low"]["blocks"]


@pytest.mark.slow
def test_only_the_bound_covers_a_nearly_perfect_component():
    grid = {"traces": 12, "points": 90, "component": 0.5, "phi": 0.7, "resamples": 100}
    results = coverage("roundness-traces", ["independence", "symmetric", "bound"], 150, **grid)
    assert stats.binomtest(results["covered"]["bound"], 150, 0.95, alternative="less").pvalue > 1e-4
    assert (results["ci_high"][["independence", "symmetric"]] < 0.5).all()


@pytest.mark.parametrize(
    ("scenario", "grid", "message"),
    [
        ("skewed-sample", {"n": 9, "statistic": "meen"}, "did you mean 'mean'"),
        ("skewed-sample", {"n": 9, "sigma": -1}, "from 0 to 3"),
        ("roundness-traces", {"points": 30}, "half the number of points"),
    ],
)
def test_bad_grids(scenario, grid, message):
    with pytest.raises(InputError, match=message):
        Study(scenario=scenario, methods=["basic"], grid=grid)
