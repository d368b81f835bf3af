from itertools import permutations

import numpy as np
import pytest
from scipy import signal, stats

from truecover import InputError
from truecover.serial import FALSE_ALARM_RATE, SHUFFLES, serial_correlation


def autoregressive(rng, n, phi):
    return signal.lfilter([1], [1, -phi], rng.normal(size=n + 200))[200:]


def test_at_most_the_stated_share_of_all_orders_of_six_rows_is_flagged():
    flagged = [order for order in permutations(range(6)) if serial_correlation(order)]
    assert (0, 1, 2, 3, 4, 5) in flagged
    assert len(flagged) <= FALSE_ALARM_RATE * 720


def test_the_p_value_is_that_of_counting_every_order():
    ranks = np.array([0, 1, 3, 2, 4, 5, 6, 7])
    squares = (np.diff(list(permutations(ranks))) ** 2).sum(axis=1)
    exact = np.mean(squares <= (np.diff(ranks) ** 2).sum())
    error = np.sqrt(exact / SHUFFLES)
    assert serial_correlation(np.exp(ranks)).p_value == pytest.approx(exact + 1 / SHUFFLES, abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        pytest.param(lambda rng: rng.lognormal(sigma=2, size=10), id="skewed"),
        pytest.param(lambda rng: rng.poisson(0.1, size=30), id="mostly ties"),
        pytest.param(lambda rng: rng.normal(size=(8, 1)) + rng.normal(size=(8, 3)), id="correlated columns"),
        pytest.param(lambda rng: rng.exponential(size=(1001, 2)), id="too long to shuffle"),
    ],
)
def test_false_alarms_keep_to_the_stated_rate(draw):
    rng, trials = np.random.default_rng(1), 2000
    alarms = sum(serial_correlation(draw(rng)) is not None for _ in range(trials))
    assert 0 < alarms <= stats.binom.ppf(0.999, trials, FALSE_ALARM_RATE)


@pytest.mark.parametrize("n", [200, 5000])
def test_the_correlated_column_is_named_with_its_correlation(n):
    rng = np.random.default_rng(2)
    rows = np.column_stack([np.ones(n), rng.normal(size=n), 1e200 * autoregressive(rng, n, 0.7)])
    found = serial_correlation(rows)
    assert found.column == 2
    assert found.correlation == pytest.approx(0.7, abs=4 * np.sqrt((1 - 0.7**2) / n))
    assert found.warning(["a", "b", "c"]).startswith("successive values of c are alike")
    assert "1% of independent samples" in found.warning()


def test_a_complex_column_is_its_two_parts():
    assert serial_correlation(1 + 1j * np.arange(10)).column == 1


@pytest.mark.parametrize("rows", [[], [1, 2, 3, 4, 5], [7] * 20, [0, 1] * 20])
def test_few_constant_or_alternating_rows_are_not_flagged(rows):
    assert serial_correlation(rows) is None


def test_a_batch_is_refused():
    with pytest.raises(InputError, match="one row each"):
        serial_correlation(np.zeros((8, 3, 2)))
