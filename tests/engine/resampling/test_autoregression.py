import numpy as np
import pytest
from scipy import optimize, signal, stats

from truecover import InputError, SeasonalTrend

PARTS = 6


def series(rng, phi, years=12):
    period = np.arange(years * PARTS)
    noise = signal.lfilter([1], [1, -phi], rng.normal(size=len(period) + 100))[100:]
    return period, 0.1 * period / PARTS + np.sin(2 * np.pi * period / PARTS) + noise


def fitted(period, values, **options):
    return SeasonalTrend(period / PARTS, period % PARTS, values, **options).autoregressive()


@pytest.mark.parametrize("phi", [-0.5, 0, 0.8])
def test_against_the_textbook_matrices_with_gaps_and_weights(phi):
    rng = np.random.default_rng(1)
    period, values = series(rng, phi)
    kept = rng.random(len(period)) < 0.7
    period, values, weights = period[kept], values[kept], rng.uniform(1, 2, kept.sum())
    design = np.column_stack([period / PARTS, period[:, None] % PARTS == np.arange(PARTS)])
    dof = len(period) - design.shape[1]

    def generalised(phi):
        precision = np.linalg.inv(phi ** np.abs(period[:, None] - period) / np.outer(weights, weights))
        information = design.T @ precision @ design
        parameters = np.linalg.solve(information, design.T @ precision @ values)
        residuals = values - design @ parameters
        squares = residuals @ precision @ residuals
        deviance = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1] + dof * np.log(squares)
        return deviance, parameters[0], np.sqrt(np.linalg.inv(information)[0, 0] * squares / dof)

    fit = fitted(period, values, weights=weights)
    assert fit.phi == pytest.approx(optimize.fminbound(lambda phi: generalised(phi)[0], -0.99, 0.99), abs=1e-4)
    _, slope, u = generalised(fit.phi)
    low, high = fit.interval(0.9)
    assert (low[0], high[0]) == pytest.approx(stats.t.interval(0.9, fit.dof, slope, u))


def test_an_offset_and_the_unit_change_nothing():
    period, values = series(np.random.default_rng(2), 0.6)
    plain, moved = fitted(period, values), fitted(period, 1e-100 * (values + 1e8))
    assert moved.phi == pytest.approx(plain.phi, abs=1e-4)
    assert moved.standard_uncertainty[0] * 1e100 == pytest.approx(plain.standard_uncertainty[0], rel=1e-3)


def test_a_perfect_line_has_no_uncertainty():
    period = np.arange(24)
    fit = fitted(period, 2.0 * period)
    assert (fit.parameters[0], fit.standard_uncertainty[0]) == pytest.approx((2 * PARTS, 0))
    assert fit.second_lag_p_value() == fit.group_p_value(period // PARTS) == 1


def test_too_few_values_are_refused():
    with pytest.raises(InputError, match="needs 3 degrees of freedom"):
        SeasonalTrend([0, 1, 2, 3], [0] * 4, [1, 3, 2, 5]).autoregressive()


@pytest.mark.slow
def test_the_tests_of_the_model_seldom_reject_a_true_one():
    rng, trials = np.random.default_rng(3), 400
    alarms = np.zeros(2)
    for _ in range(trials):
        period, values = series(rng, 0.5)
        fit = fitted(period, values)
        alarms += np.array([fit.second_lag_p_value(), fit.group_p_value(period // PARTS)]) < 0.025
    assert (alarms <= stats.binom.ppf(0.999, trials, 0.025)).all()
