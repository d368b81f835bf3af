import GTC
import numpy as np
import pytest
from numpy.testing import assert_allclose

from truecover import InputError, confidence_region, from_gtc, total_variance_dof


def influences(rng, with_real_ensembles):
    def readings(n):
        return (2 + 0.1 * rng.normal(size=(n, 2)) @ [1, 1j]).tolist()

    known = [GTC.ureal(1.5, 0.02, independent=False) for _ in range(3)]
    GTC.set_correlation(0.6, known[0], known[1])
    GTC.set_correlation(-0.5, known[1], known[2])
    pool = [
        *known,
        GTC.ureal(1.2, 0.03, 3.5),
        GTC.ureal(0.7, 0.01),
        GTC.ucomplex(1 + 1j, (0.02, 0.05), 6),
        GTC.type_a.estimate(readings(4)),
        *GTC.type_a.multi_estimate_complex([readings(7), readings(7)]),
    ]
    if with_real_ensembles:  # GTC has no degrees of freedom for a complex result of these.
        pool += GTC.type_a.multi_estimate_real(rng.normal(2, 0.1, (3, 5)).tolist())
        pool += GTC.type_a.line_fit([1, 2, 3, 4], rng.normal([2, 3, 4, 5], 0.1).tolist()).a_b
    return pool


def calculation(rng, pool):
    """A random result that uses influences, and intermediate results, many times over."""
    operations = [lambda a, b: a + b, lambda a, b: a - 2 * b, lambda a, b: a * b, lambda a, b: GTC.result(a / (5 + b))]
    y = pool[rng.integers(len(pool))]
    for _ in range(8):
        y = operations[rng.integers(4)](y, pool[rng.integers(len(pool))])
        pool = [*pool, y]
    return y


@pytest.mark.parametrize("is_complex", [False, True])
def test_random_calculations_keep_their_covariance_and_dof(is_complex):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        y = calculation(rng, influences(rng, with_real_ensembles=not is_complex))
        y = y * (1 + 0.5j) if is_complex else y.real
        budget = from_gtc(y)
        assert_allclose(budget.value, [y.x.real, y.x.imag] if is_complex else [y.x])
        assert_allclose(budget.covariance.ravel(), np.ravel(y.v), atol=1e-12 * budget.covariance.max())
        assert total_variance_dof(budget.covariances, budget.dofs) == pytest.approx(y.df, rel=1e-9)


def test_a_list_is_one_measurand():
    rng = np.random.default_rng(1)
    pool = influences(rng, with_real_ensembles=True)
    z, x = calculation(rng, pool) * 1j, calculation(rng, pool).real
    parts = [z.real, z.imag, x]
    expected = [[GTC.get_covariance(a, b) for b in parts] for a in parts]
    assert_allclose(from_gtc([z, x]).covariance, expected, rtol=1e-10)
    assert_allclose(from_gtc(GTC.la.uarray(parts)).covariance, expected, rtol=1e-10)


def test_quantities_observed_together_are_one_input():
    a, b = GTC.type_a.multi_estimate_real([[1, 2, 4, 3, 5], [2, 1, 5, 7, 6]])
    budget = from_gtc([a * b, a / b])
    assert budget.dofs.tolist() == [4]
    assert confidence_region(budget).dof == pytest.approx(4)


@pytest.mark.parametrize("number", [1.5, "x", [GTC.ureal(1, 1), 2], [], GTC.constant(2), np.array(1.0)])
def test_anything_else_is_refused(number):
    with pytest.raises(InputError, match="from_gtc"):
        from_gtc(number)


def test_an_elementary_complex_number_keeps_its_degrees_of_freedom():
    number = GTC.ucomplex(1 + 2j, (0.1, 0.2), 6)
    assert confidence_region(from_gtc(number), "tv").dof == pytest.approx(number.df)
    assert confidence_region(from_gtc(2 * number), "tv").dof == pytest.approx((2 * number).df)
