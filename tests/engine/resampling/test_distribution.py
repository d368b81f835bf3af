import numpy as np
import pytest
from scipy import stats

from truecover import EmpiricalDistribution, InputError


def test_equation_1():
    values = np.array([4.0, 1.0, 2.0, 8.0])
    assert EmpiricalDistribution(values).cdf([0.9, 1, 3, 7, 8]) == pytest.approx([0, 1 / 8, 1 / 2, 13 / 16, 1])


def test_ties_make_a_right_continuous_step():
    assert EmpiricalDistribution([0, 1, 1, 1, 2]).cdf([1 - 1e-12, 1]) == pytest.approx([0.3, 0.7])


def test_intervals_of_an_exponential_distribution():
    distribution = EmpiricalDistribution(stats.expon.ppf((np.arange(100_000) + 0.5) / 100_000))
    assert distribution.symmetric_interval() == pytest.approx(stats.expon.interval(0.95), abs=1e-6)
    assert distribution.shortest_interval() == pytest.approx((0, np.log(20)), abs=2e-4)
    assert (distribution.mean, distribution.standard_uncertainty) == pytest.approx((1, 1), abs=1e-4)


def test_a_batch_is_each_row_on_its_own():
    values = np.random.default_rng(1).lognormal(size=(3, 200))
    batch = EmpiricalDistribution(values)
    for i, row in enumerate(map(EmpiricalDistribution, values)):
        assert np.array(batch.shortest_interval(0.9))[:, i].tolist() == list(row.shortest_interval(0.9))
        assert batch.cdf([0.5, 2])[i].tolist() == row.cdf([0.5, 2]).tolist()


def test_too_few_values_for_the_level_are_refused():
    assert EmpiricalDistribution(np.arange(20)).symmetric_interval(0.95) == pytest.approx((0, 19))
    with pytest.raises(InputError, match="at least 20"):
        EmpiricalDistribution(np.arange(19)).shortest_interval(0.95)


def test_the_moments_of_a_few_values():
    distribution = EmpiricalDistribution([4, 1, 2, 9])
    assert (distribution.mean, distribution.standard_uncertainty) == pytest.approx((4, np.sqrt(38 / 3)))


@pytest.mark.parametrize("values", [[-1, 1], [-1, 0, 0], [0, 0, 1]])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_squares_neither_overflow_nor_underflow(values, unit):
    distribution = EmpiricalDistribution(np.multiply(values, unit))
    assert distribution.standard_uncertainty / unit == pytest.approx(np.std(values, ddof=1))


def test_quantiles_beyond_the_sloping_part_are_the_extreme_values():
    assert EmpiricalDistribution([1, 2, 4]).quantile([0, 0.1, 0.9, 1]).tolist() == [1, 1, 4, 4]


def test_an_interval_contains_its_ends():
    interval = EmpiricalDistribution([1, 2, 4, 8]).symmetric_interval(0.5)
    assert interval.contains([1.4, 1.5, 3, 6, 6.1]).tolist() == [False, True, True, True, False]


def test_the_symmetric_interval_wins_a_tie_for_the_shortest():
    assert EmpiricalDistribution(np.arange(16)).shortest_interval(0.5) == (3.5, 11.5)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("level", "far"), [(0.5, 4), (0.625, 6)])
def test_the_shortest_interval_may_end_at_an_extreme_value(sign, level, far):
    interval = EmpiricalDistribution(sign * np.array([1, 2, 4, 8])).shortest_interval(level)
    assert sorted(np.abs(interval)) == [1, far]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EmpiricalDistribution([1]), "at least 2 values"),
        (lambda: EmpiricalDistribution([1, 2]).quantile([0.5, 1.1]), "between 0 and 1"),
        (lambda: EmpiricalDistribution([1, 2]).quantile([0.5, -0.1]), "between 0 and 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
