import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from truecover import EmpiricalDistribution

# Multiples of 1/8 keep distinct values well apart, and the narrow range makes many ties.
samples = st.sampled_from([2, 50, 10**6]).flatmap(
    lambda size: st.lists(st.integers(-size, size).map(lambda i: i / 8), min_size=20, max_size=80)
)
levels = st.floats(0.05, 0.95)


@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=40), st.lists(st.floats(-2e9, 2e9), max_size=20))
def test_the_distribution_function_rises_from_0_to_1(values, points):
    probabilities = EmpiricalDistribution(values).cdf(np.sort([-3e9, *values, *points, 3e9]))
    assert (probabilities[0], probabilities[-1]) == (0, 1)
    assert (np.diff(probabilities) >= -1e-15).all()


@given(samples, st.lists(st.floats(0, 1), min_size=2, max_size=20))
def test_quantiles_are_monotone_and_are_hazens(values, probabilities):
    quantiles = EmpiricalDistribution(values).quantile(np.sort(probabilities))
    assert (np.diff(quantiles) >= 0).all()
    np.testing.assert_allclose(quantiles, np.quantile(values, np.sort(probabilities), method="hazen"), atol=1e-8)


@given(samples, levels)
def test_the_shortest_interval_holds_the_level_and_is_no_longer_than_the_symmetric(values, level):
    distribution = EmpiricalDistribution(values)
    shortest, symmetric = distribution.shortest_interval(level), distribution.symmetric_interval(level)
    for low, high in (shortest, symmetric):
        # The margin takes in a step at an end.
        assert distribution.cdf(high + 1e-8) - distribution.cdf(low - 1e-8) >= level - 1e-12
    assert shortest.high - shortest.low <= symmetric.high - symmetric.low + 1e-8


@given(samples, levels)
def test_no_interval_on_a_fine_grid_is_shorter(values, level):
    low, high = EmpiricalDistribution(values).shortest_interval(level)
    alpha = np.linspace(0.5 / len(values), 1 - 0.5 / len(values) - level, 500)
    lengths = np.quantile(values, alpha + level, method="hazen") - np.quantile(values, alpha, method="hazen")
    assert high - low <= lengths.min() + 1e-8
