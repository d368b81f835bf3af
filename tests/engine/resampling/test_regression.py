import numpy as np
import pytest
from scipy import signal, stats

from truecover import InputError, LinearFit, ResamplingWarning, SeasonalTrend, period_means

T = np.linspace(0, 1, 30)
DESIGN = np.vander(T, 3, increasing=True)
WEIGHTS = 1 / (0.1 + T)
OBSERVED = DESIGN @ [1, 2, -1] + np.random.default_rng(1).normal(size=30) / WEIGHTS
TIME, SEASON = np.arange(364) / 52, np.arange(364) % 52


def autoregressive(rng, phi, n):
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 100))[100:]


def test_the_weighted_fit_is_numpys():
    fit = LinearFit(DESIGN, OBSERVED, weights=WEIGHTS)
    parameters, covariance = np.polyfit(T, OBSERVED, 2, w=WEIGHTS, cov=True)
    np.testing.assert_allclose(fit.parameters, parameters[::-1])
    np.testing.assert_allclose(fit.covariance, covariance[::-1, ::-1])


def test_the_gaussian_interval_is_students():
    line = stats.linregress(T, OBSERVED)
    low, high = LinearFit(DESIGN[:, :2], OBSERVED).gaussian_interval(0.9)
    assert (low[1], high[1]) == pytest.approx(stats.t.interval(0.9, 28, line.slope, line.stderr))


@pytest.mark.parametrize("residuals", ["raw", "leverage"])
def test_each_replicate_is_a_refit(residuals):
    weighted, y = WEIGHTS[:, None] * DESIGN, WEIGHTS * OBSERVED
    hat = weighted @ np.linalg.pinv(weighted)
    pool = (y - hat @ y) / (1 if residuals == "raw" else np.sqrt(1 - np.diag(hat)))
    drawn = (pool - pool.mean())[np.random.default_rng(2).integers(30, size=(50, 30))]
    refits = np.array([np.linalg.lstsq(weighted, hat @ y + e)[0] for e in drawn])
    result = LinearFit(DESIGN, OBSERVED, weights=WEIGHTS).bootstrap(
        lambda a: a[..., 1] * a[..., 2], residuals=residuals, resamples=50, batch=7, rng=2
    )
    np.testing.assert_allclose(result.replicates, refits[:, 1] * refits[:, 2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the residuals are serially correlated")  # By chance, in this sample.
@pytest.mark.parametrize(("residuals", "factor"), [("raw", np.sqrt(1 - 53 / 364)), ("leverage", 1)])
def test_raw_residuals_understate_by_a_known_factor(residuals, factor):
    trend = SeasonalTrend(TIME, SEASON, np.random.default_rng(1).normal(size=364))
    u = trend.bootstrap(residuals=residuals, resamples=50_000, rng=1).standard_uncertainty
    assert u / trend.fit.standard_uncertainty[0] == pytest.approx(factor, rel=4 / np.sqrt(100_000))


def test_blocks_have_the_variance_of_their_circular_autocovariance():
    x = autoregressive(np.random.default_rng(1), 0.7, 120)
    result = LinearFit(np.ones((120, 1)), x).bootstrap(residuals="blocks", block_length=8, resamples=50_000, rng=1)
    e = (x - x.mean()) / np.sqrt(1 - 1 / 120)
    variance = sum((1 - abs(lag) / 8) * np.mean(e * np.roll(e, lag)) for lag in range(-7, 8)) / 120
    assert result.standard_uncertainty[0] == pytest.approx(np.sqrt(variance), rel=4 / np.sqrt(100_000))


def test_serial_correlation_is_flagged_when_present_and_seldom_otherwise():
    rng, time, season = np.random.default_rng(1), np.arange(120) / 12, np.arange(120) % 12
    alarms = sum(SeasonalTrend(time, season, rng.normal(size=120)).fit.serially_correlated for _ in range(500))
    assert stats.binomtest(alarms, 500, 0.05).pvalue > 1e-4
    trend = SeasonalTrend(TIME, SEASON, autoregressive(rng, 0.6, 364))
    assert trend.fit.serial_correlation == pytest.approx(0.6, abs=4 * np.sqrt(0.64 / 311))
    with pytest.warns(ResamplingWarning, match="serially correlated"):
        trend.bootstrap(residuals="leverage", resamples=20)


def test_an_exact_trend_with_gaps_is_recovered_with_no_uncertainty():
    keep = np.random.default_rng(1).random(364) < 0.4  # Leaves seasons that occur once, with leverage 1.
    time, season = 1998 + TIME[keep], SEASON[keep]
    trend = SeasonalTrend(time, season, 0.25 * time + np.sin(season))
    assert trend.slope == pytest.approx(0.25, rel=1e-12)
    np.testing.assert_allclose(trend.factors, np.sin(trend.seasons) - np.sin(trend.seasons).mean(), atol=1e-11)
    np.testing.assert_allclose(trend.line + trend.factors[np.searchsorted(trend.seasons, season)], trend.fit.fitted)
    with pytest.warns(ResamplingWarning, match="same value"):
        assert trend.bootstrap(resamples=20).standard_uncertainty == 0


def test_period_means_follow_the_length_of_each_year():
    times = np.arange("2003-01-01", "2005-01-01", dtype="datetime64[h]")
    values = np.arange(len(times), dtype=float)
    values[:1095] = np.nan
    means = period_means(times[::-1], values[::-1], parts=4)
    assert means.count.tolist() == [1095] + [2190] * 3 + [2196] * 4
    assert means.capture.tolist() == [0.5] + [1] * 7
    assert means.mean[[0, 4]].tolist() == [(1095 + 2189) / 2, 8760 + 2195 / 2]
    assert means.select(means.capture > 0.75).time[0] == 2003.375


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearFit(DESIGN[:, [0, 1, 1]], OBSERVED), "linearly dependent"),
        (lambda: LinearFit(DESIGN[:3], OBSERVED[:3]), "need more than 3"),
        (lambda: LinearFit(DESIGN, OBSERVED, weights=T), "positive, not 0 at index 0"),
        (lambda: LinearFit(DESIGN, OBSERVED[1:]), "m observations"),
        (lambda: LinearFit(DESIGN, OBSERVED).bootstrap(block_length=3), "applies to blocks"),
        (lambda: LinearFit(DESIGN, OBSERVED).bootstrap(residuals="blocks", block_length=16), "too long"),
        (lambda: LinearFit(DESIGN, OBSERVED).bootstrap(lambda a: a[1], residuals="blocks"), r"a\[..., j\]"),
        (lambda: LinearFit(DESIGN, OBSERVED).bootstrap(residuals="blocks").interval(method="bca"), "not residuals"),
        (lambda: SeasonalTrend(TIME[:52], SEASON[:52], TIME[:52]), "seasons that recur"),
        (lambda: SeasonalTrend(TIME[::-1], SEASON, TIME), "increasing order"),
        (lambda: period_means([1998.5, 1999.5], [1, 2]), "datetimes"),
        (lambda: period_means(["2001", "2002"], [1, np.inf]), "inf at index 1"),
        (lambda: period_means(["2001", "NaT"], [1, 2]), "missing entry at index 1"),
        (lambda: period_means(["2001", "2002"], [1, 2, 3]), "same length"),
        (lambda: period_means(["2001", "2001"], [1, 2]), "two or more times"),
        (lambda: period_means(["2001", "2002"], [np.nan, np.nan]), "two or more times"),
        (lambda: period_means(["2001", "2002"], [1, 2], parts=367), "at most 366"),
        (lambda: SeasonalTrend(np.roll(TIME, 1), SEASON, TIME), "increasing order"),
        (lambda: SeasonalTrend(TIME, SEASON[1:], TIME), "one length"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_residuals_survive_any_unit_and_a_point_that_is_fitted_exactly(unit):
    fit = LinearFit(np.ones((4, 1)), unit * np.array([1, 2, 3, 6]))
    assert fit.residuals / unit == pytest.approx([-2, -1, 0, 3])
    assert fit.serial_correlation == pytest.approx(2 / 14)


@pytest.mark.parametrize("sign", [-1, 1])
def test_residuals_of_one_sign_are_kept_and_rounding_errors_are_not(sign):
    fit = LinearFit([[1], [-1], [0]], sign * np.array([1, 1, 0]))
    assert (*fit.residuals, fit.serial_correlation) == pytest.approx((sign, sign, 0, 1 / 2))
    assert not LinearFit(DESIGN, sign * 1e6 * (T + T**2)).residuals.any()


@pytest.mark.parametrize("unit", [-1e-30, 1e30])
def test_the_fit_does_not_depend_on_a_parameters_unit(unit):
    parameters = LinearFit(DESIGN * [1, unit, 1], OBSERVED).parameters
    np.testing.assert_allclose(parameters * [1, unit, 1], np.polyfit(T, OBSERVED, 2)[::-1])


def test_one_degree_of_freedom_is_enough_and_a_time_may_repeat():
    low, high = LinearFit([[1], [1]], [1, 3]).gaussian_interval()
    assert (*low, *high) == pytest.approx(stats.t.interval(0.95, 1, 2, 1))
    assert SeasonalTrend([0, 0, 1, 1], [0, 1, 0, 1], [0, 5, 1, 8]).slope == pytest.approx(2)


def test_a_trend_keeps_its_digits_far_from_time_zero():
    time, values = np.arange(32), np.random.default_rng(1).normal(size=32)
    slope = np.linalg.lstsq(np.column_stack([time, np.eye(4)[time % 4]]), values)[0][0]
    assert SeasonalTrend(2.0**40 + time, time % 4, values).slope == pytest.approx(slope, rel=1e-12)


@pytest.mark.parametrize("phi", [-0.5, 0.3, 0.6, 0.9])
def test_the_block_length_minimises_the_asymptotic_error_of_the_variance(phi):
    """It is (2G²m/D)^⅓ for circular blocks, with G = Σ|k|R(k) and D = (4/3)(ΣR(k))²."""
    x = autoregressive(np.random.default_rng(1), phi, 2000)
    e, lags = x - x.mean(), np.abs(np.arange(-999, 1000))
    correlations = (e[1:] @ e[:-1] / (e @ e)) ** lags
    best = np.cbrt(2 * (lags @ correlations) ** 2 * 2000 / (4 / 3 * correlations.sum() ** 2))
    assert LinearFit(np.ones((2000, 1)), x).block_length == np.ceil(best)


@pytest.mark.parametrize(
    ("x", "length"), [(np.sin(np.arange(40) * np.pi / 20), 10), ([1, 0, -1, 0] * 5, 1), ([1, -1], 1)]
)
def test_the_block_length_lies_between_one_and_a_quarter_of_the_series(x, length):
    assert LinearFit(np.ones((len(x), 1)), x).block_length == length


def test_a_block_may_be_half_of_the_series():
    result = LinearFit(np.ones((4, 1)), [0, 1, 0, 3]).bootstrap(residuals="blocks", block_length=2, rng=1)
    assert np.unique(result.replicates.round(9)) == pytest.approx(1 + np.array([-1, 0, 1]) / np.sqrt(3))


def test_capture_is_judged_at_the_usual_spacing_and_never_exceeds_one():
    days = np.datetime64("2001-01-01") + np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 370])
    means = period_means(days, np.arange(10))
    assert means.season.tolist() == [0, 1, 0]
    assert means.capture == pytest.approx([1, 1 / 7, 1 / 7])  # The first of 52 parts takes in the eighth midnight.
    sparse = period_means(days[::9], [1, 2], parts=366)
    assert sparse.capture.tolist() == [1, 1]
    assert period_means(days[::9], [1, np.nan]).count.tolist() == [1]
