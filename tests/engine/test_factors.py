import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import plain
import truecover as tc


def test_coverage_factors_of_gtcs_tests():
    k = np.sqrt(tc.hotelling_critical_value([2, 5, 10, 50, np.inf], 2))
    assert_allclose(k, [28.248893784, 4.166614906, 3.075528764, 2.550142994, 2.447746831], rtol=1e-9)


@pytest.mark.parametrize("p", [1, 2, 3, 7, 30])
@pytest.mark.parametrize("level", [0.01, 0.68, 0.95, 0.9999])
def test_hotelling_matches_scipys_f(p, level):
    nu = p - 1 + np.array([0.3, 1, 2.5, 17, 1e4])
    assert_allclose(tc.hotelling_critical_value(nu, p, level=level), plain.hotelling(nu, p, level), rtol=1e-9)
    limit = stats.chi2.ppf(level, p)
    assert_allclose(tc.hotelling_critical_value([1e15, 1e300, np.inf], p, level=level), limit, rtol=1e-11)
    assert tc.gaussian_coverage_factor(p, level=level) ** 2 == pytest.approx(limit, rel=1e-12)


@pytest.mark.parametrize("p", [1, 2, 7, 30])
@pytest.mark.parametrize("level", [0.01, 0.95])
def test_large_dof_follow_the_expansion_in_one_over_nu(p, level):
    nu, c = np.geomspace(1e7, 1e19, 97), stats.chi2.ppf(level, p)
    assert_allclose(tc.hotelling_critical_value(nu, p, level=level), c * (1 + (c + p) / (2 * nu)), rtol=1e-10)


def test_factors_of_cox_harris_and_lazzari():
    # Their NPL report of 2004, sections 5 and 6.
    assert [round(tc.gaussian_coverage_factor(p), 2) for p in (1, 2)] == [1.96, 2.45]
    assert [round(tc.chebyshev_coverage_factor(p), 2) for p in (1, 2)] == [4.47, 6.32]
    assert tc.chebyshev_coverage_factor(3, level=0.25) == pytest.approx(2)


@pytest.mark.parametrize(("dof", "p"), [(1, 2), (0.5, 2), (2, 3), (1.001, 2), (2.001, 3), ([9, 6], 7)])
def test_too_few_dof_say_what_to_do(dof, p):
    with pytest.raises(tc.UnboundedRegionError, match=f"take at least {p + 1} observations"):
        tc.hotelling_critical_value(dof, p)


@pytest.mark.parametrize("level", [95, 0, 1, -0.5, float("nan"), "0.95"])
def test_a_level_is_a_fraction(level):
    with pytest.raises(tc.InputError, match="fraction"):
        tc.hotelling_critical_value(5, 2, level=level)


@pytest.mark.parametrize("p", [0, 1.5, True])
def test_a_dimension_is_a_whole_number(p):
    with pytest.raises(tc.InputError, match="whole number"):
        tc.gaussian_coverage_factor(p)
