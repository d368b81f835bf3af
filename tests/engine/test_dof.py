from fractions import Fraction

import GTC
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plain
import truecover as tc

FORMULAS = {
    "tv": tc.total_variance_dof,
    "gv": tc.generalized_variance_dof,
    "hy": tc.hybrid_dof,
    "nvm": tc.nel_van_der_merwe_dof,
    "ky": tc.krishnamoorthy_yu_dof,
}
# Willink and Hall, Metrologia 39 (2002) 361, section 3.1.
EXAMPLE = [[[0.96, -0.34], [-0.34, 0.27]], [[0.51, 0.33], [0.33, 0.31]], [[0.45, 0.28], [0.28, 1.65]]], [5, 3, 6]


@pytest.mark.parametrize(
    ("name", "expected", "tolerance"),
    [("tv", 11.3409777904914, 1e-12), ("gv", 12.38711523406, 1e-11), ("nvm", 11.767504, 5e-7), ("ky", 11.915593, 5e-7)],
)
def test_willink_and_halls_example(name, expected, tolerance):
    assert FORMULAS[name](*EXAMPLE) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize(("p", "m"), [(1, 3), (2, 2), (3, 4), (5, 2)])
def test_a_batch_matches_the_plain_formulas(name, p, m):
    rng = np.random.default_rng(p)
    us, dofs = map(np.array, zip(*(plain.random_inputs(rng, p, m) for _ in range(6)), strict=True))
    dofs[::2, 0] = np.inf
    expected = [plain.DOFS[name](*case) for case in zip(us, dofs, strict=True)]
    found = FORMULAS[name](us.reshape(2, 3, m, p, p), dofs.reshape(2, 3, m))
    assert_allclose(found, np.reshape(expected, (2, 3)), rtol=1e-9)


def test_dof_and_coverage_factor_match_gtc():
    rng = np.random.default_rng(1)
    for m in rng.integers(1, 6, 100):
        us, dofs = plain.random_inputs(rng, 2, m)
        total = sum(GTC.ucomplex(0, tuple(u.ravel()), nu) for u, nu in zip(us, dofs, strict=True))
        region = tc.confidence_region(tc.Budget(0j, us, dofs), "tv")
        assert region.dof == pytest.approx(total.df, rel=1e-12)
        assert region.k**2 == pytest.approx(GTC.reporting.k2_factor_sq(total.df), rel=1e-9)


def test_welch_satterthwaite_matches_gtc():
    variances, dofs = [0.3, 2.0, 0.01], [2.5, 11, np.inf]
    total = sum(GTC.ureal(0, v**0.5, nu) for v, nu in zip(variances, dofs, strict=True))
    assert tc.welch_satterthwaite_dof(variances, dofs) == pytest.approx(total.df, rel=1e-13)
    assert tc.welch_satterthwaite_dof(4.0, 7) == pytest.approx(7)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scales_at_the_ends_of_the_floats(name, scale):
    assert FORMULAS[name](np.array(EXAMPLE[0]) * scale, EXAMPLE[1]) == pytest.approx(FORMULAS[name](*EXAMPLE))


def exact_gv(us, dofs):
    """Appendix 1 of the paper, in rational arithmetic."""

    def determinant(x):
        return sum(x[0][i] * (x[1][i - 2] * x[2][i - 1] - x[1][i - 1] * x[2][i - 2]) for i in range(3))

    theta, lambda_ = plain.theta_and_lambda(np.vectorize(Fraction)(us), [Fraction(nu) for nu in dofs])
    return float(determinant(theta) / determinant(lambda_)) ** (1 / 3)


@pytest.mark.parametrize("thinness", [1e-4, 1e-8, 1e-11])
def test_gv_loses_only_the_digits_that_a_nearly_singular_covariance_has_lost(thinness):
    # Forming Λ directly would square the condition number, and leave no digits at 1e-8.
    squeeze = np.array([[1, 0], [1, thinness**0.5]])
    us = squeeze @ np.array(EXAMPLE[0]) @ squeeze.T
    assert tc.generalized_variance_dof(us, EXAMPLE[1]) == pytest.approx(exact_gv(us, EXAMPLE[1]), rel=1e-15 / thinness)


def test_gv_is_large_but_finite_for_nearly_crossed_inputs():
    us, dofs = np.array([np.diag([1, 1e-10]), np.diag([1e-10, 1])]), [3, 4]
    assert tc.generalized_variance_dof(us, dofs) == pytest.approx(exact_gv(us, dofs), rel=1e-9)
    assert tc.hybrid_dof(us, dofs) == 7


@pytest.mark.parametrize("p", [2, 3, 5, 7])
@pytest.mark.parametrize("other", [3, np.inf])
def test_gv_is_infinite_and_not_a_rounding_error_where_lambda_is_singular(p, other):
    roots = np.random.default_rng(p).standard_normal((200, 2, p, p - 1))
    assert np.isinf(tc.generalized_variance_dof(roots @ roots.mT, [p - 1, other])).all()


def test_gv_in_high_dimensions_where_determinants_underflow():
    us = np.array([np.eye(12), 3 * np.eye(12)]) * 1e-9
    assert tc.generalized_variance_dof(us, [20, 30]) == pytest.approx(16 / (1 / 20 + 9 / 30))


def test_only_tv_is_transitive_and_only_tv_and_nvm_depend_on_units():
    us, dofs = np.array(EXAMPLE[0]), EXAMPLE[1]
    for name in ("gv", "hy"):
        staged = FORMULAS[name]([us[0] + us[1], us[2]], [FORMULAS[name](us[:2], dofs[:2]), dofs[2]])
        assert abs(staged - FORMULAS[name](us, dofs)) > 0.01
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert abs(tc.total_variance_dof(turn @ us @ turn.T, dofs) - tc.total_variance_dof(us, dofs)) > 0.01
    assert abs(tc.nel_van_der_merwe_dof(us * [[1, 9], [9, 81]], dofs) - tc.nel_van_der_merwe_dof(us, dofs)) > 0.01


@pytest.mark.parametrize(
    ("covariances", "dofs", "error", "words"),
    [
        ([[[1, 2], [2, 1]]], [3], tc.CovarianceError, "not positive semi-definite"),
        ([np.eye(3), np.diag([1, -1e-30, 1])], [3, 3], tc.CovarianceError, "at index 1 is not positive"),
        ([[[0, 1e-9], [1e-9, 1]]], [3], tc.CovarianceError, "not positive semi-definite"),
        ([np.full((3, 3), -0.6) + 1.6 * np.eye(3)], [3], tc.CovarianceError, "consistent"),
        ([[[1, 0.5], [0, 1]]], [3], tc.CovarianceError, "not symmetric"),
        ([np.ones((2, 3))], [3], tc.CovarianceError, "square"),
        ([[[1, np.nan], [np.nan, 1]]], [3], tc.NonFiniteError, r"nan at index \(0, 0, 1\)"),
        ([np.eye(2)], [np.nan], tc.NonFiniteError, "use inf"),
        ([np.eye(2)], [0], tc.InputError, "must be positive"),
        ([np.eye(2)], [3, 4], tc.InputError, "1 covariances but 2 dofs"),
        (np.eye(2), [3], tc.InputError, "one matrix per input"),
        (np.ones((2, 1, 1, 1)), np.ones((3, 1)), tc.InputError, "batch shapes"),
        ([np.eye(2) * 1j], [3], tc.InputError, "not complex"),
        ([np.zeros((2, 2))], [3], tc.SingularCovarianceError, "zero|singular"),
        ([[np.eye(2)], [np.zeros((2, 2))]], [3], tc.SingularCovarianceError, "at index 1 is (zero|singular)"),
        ([np.eye(2)] * 2, [3, np.nan], tc.NonFiniteError, "nan at index 1"),
        ([np.eye(2)] * 2, [3, -1], tc.InputError, "not -1 at index 1"),
        ([np.eye(2), [[1, -2], [-2, 1]]], [3, 3], tc.CovarianceError, "at index 1 is not positive"),
        ([[[100, 11], [11, 1]]], [3], tc.CovarianceError, "not positive semi-definite"),
        ([[[1, 11], [11, 100]]], [3], tc.CovarianceError, "not positive semi-definite"),
        ([[[1, 0.5], [-0.5, 1]]], [3], tc.CovarianceError, "not symmetric"),
        ([[[1, 1], [0.5, 1]]], [3], tc.CovarianceError, "not symmetric"),
        ([[[1, 0.5], [1, 1]]], [3], tc.CovarianceError, "not symmetric"),
    ],
)
@pytest.mark.parametrize("name", FORMULAS)
def test_bad_input_is_named(name, covariances, dofs, error, words):
    with pytest.raises(error, match=words):
        FORMULAS[name](covariances, dofs)


@pytest.mark.parametrize("name", FORMULAS)
def test_an_exact_input_or_a_far_smaller_one_changes_nothing(name):
    us, dofs = EXAMPLE
    more = [*us, np.zeros((2, 2)), np.diag([1e-200, 0])]
    assert FORMULAS[name](more, [*dofs, 5, 5]) == pytest.approx(plain.DOFS[name](np.array(us), dofs), rel=1e-12)


def test_rounding_never_takes_gv_below_the_fewest_dof():
    us, _ = plain.random_inputs(np.random.default_rng(1), 3, 100)
    assert (tc.generalized_variance_dof(us[:, None], [3]) >= 3).all()
