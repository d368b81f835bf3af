import GTC
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truecover as tc


def test_type_a_matches_numpy_over_a_batch():
    x = np.random.default_rng(0).standard_normal((4, 6, 3))
    estimate = tc.type_a(x)
    assert_allclose(estimate.value, x.mean(axis=1))
    assert_allclose(estimate.covariance, [np.cov(sample.T) / 6 for sample in x])
    assert_array_equal(estimate.dof, [5] * 4)


def test_type_a_of_plain_numbers():
    estimate = tc.type_a([1, 3])
    assert_allclose([estimate.value[0], estimate.standard_uncertainty[0], estimate.dof], [2, 1, 1])


def test_type_a_keeps_its_digits_beside_a_large_mean():
    x = np.array([[1, 0.1], [2, 0.1], [4, 0.1]])
    assert_allclose(tc.type_a(x + np.array([1e15, 0])).covariance, [[7 / 9, 0], [0, 0]], rtol=1e-14, atol=0)


def test_a_complex_combination_matches_gtc():
    rng = np.random.default_rng(2)
    samples, factors = [rng.standard_normal((n, 2)) @ [1, 1j] for n in (4, 9, 5)], [2 - 1j, -3, 0.5j]
    expected = sum(c * GTC.type_a.estimate(x.tolist()) for c, x in zip(factors, samples, strict=True))
    budget = tc.linear_combination([tc.type_a(x) for x in samples], factors)
    assert_allclose(budget.value @ [1, 1j], expected.x)
    assert_allclose(budget.covariance.ravel(), expected.v)
    assert_allclose(budget.standard_uncertainty, expected.u)
    assert tc.total_variance_dof(budget.covariances, budget.dofs) == pytest.approx(expected.df)


def test_matrix_sensitivities_join_inputs_of_different_dimensions():
    rng = np.random.default_rng(3)
    a, b = tc.type_a(rng.standard_normal((5, 7, 3))), tc.Estimate(2.0, 0.25)
    c, d = rng.standard_normal((5, 2, 3)), np.array([[1.0], [-2.0]])
    budget = tc.linear_combination([a, b], [c, d])
    assert_allclose(budget.value, (c @ a.value[..., None])[..., 0] + [2, -4])
    assert_allclose(budget.covariances[:, 0], c @ a.covariance @ c.mT)
    assert_allclose(budget.covariances[3, 1], 0.25 * d @ d.T)
    assert_array_equal(budget.dofs, [[6, np.inf]] * 5)


def test_a_sensitivity_may_cancel_a_singular_inputs_variance():
    x = tc.Estimate([0, 0], np.outer([0.1, 0.3], [0.1, 0.3]))
    assert 0 <= tc.linear_combination([x], [[[3, -1]]]).covariance.item() < 1e-30


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tc.type_a([1.0]), "at least 2 observations"),
        (lambda: tc.type_a(1j), "at least 2 observations"),
        (lambda: tc.type_a([[1, 2], [3, np.nan]]), r"nan at index \(1, 1\)"),
        (lambda: tc.type_a([[1, 2], [3]]), "regular array"),
        (lambda: tc.type_a(np.ma.masked_equal([1.0, 2, -99], -99)), "masked"),
        (lambda: tc.type_a([1e200, -1e200]), "inf"),
        (lambda: tc.Estimate([1, 2, 3], np.eye(2)), "3 components"),
        (lambda: tc.Budget([1, 2, 3], [np.eye(2)], [3]), "3 components"),
        (lambda: tc.linear_combination([]), "at least one Estimate"),
        (lambda: tc.linear_combination([[1, 2]]), "type_a makes one"),
        (lambda: tc.linear_combination([tc.Estimate(1, 1), 2]), "type_a makes one"),
        (lambda: tc.linear_combination([tc.Estimate(np.ones((3, 1)), 1)], [np.ones((4, 1, 1))]), "batch shapes"),
        (lambda: tc.linear_combination([tc.Estimate(1, 1)], [1, 2]), "2 sensitivities"),
        (lambda: tc.linear_combination([tc.Estimate(1, 1)], [1j]), "is complex"),
        (lambda: tc.linear_combination([tc.Estimate(1j, np.eye(2))], [[1, 2]]), "scalar or a matrix"),
        (lambda: tc.linear_combination([tc.Estimate(1j, np.eye(2))], [np.eye(3)]), "2 columns"),
        (lambda: tc.linear_combination([tc.Estimate(1, 1), tc.Estimate(1j, np.eye(2))]), r"\[1, 2\] components"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(tc.InputError, match=words):
        call()


@pytest.mark.parametrize("batched", range(3))
def test_any_one_argument_may_carry_the_batch(batched):
    def arguments(*single):
        return [np.stack([x] * 4) if i == batched else x for i, x in enumerate(single)]

    estimate = tc.Estimate(*arguments([1, 2], np.eye(2), 5))
    assert (estimate.value.shape, estimate.covariance.shape, estimate.dof.shape) == ((4, 2), (4, 2, 2), (4,))
    budget = tc.Budget(*arguments([1, 2], [np.eye(2)] * 3, [5, 6, 7]))
    assert (budget.value.shape, budget.covariances.shape, budget.dofs.shape) == ((4, 2), (4, 3, 2, 2), (4, 3))
    ellipse = tc.Ellipsoid(*arguments([1, 2], np.eye(2), 5))
    assert (ellipse.centre.shape, ellipse.covariance.shape, ellipse.k.shape) == ((4, 2), (4, 2, 2), (4,))
