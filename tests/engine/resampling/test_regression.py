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
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
