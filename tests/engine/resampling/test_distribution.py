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
