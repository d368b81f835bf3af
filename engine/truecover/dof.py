"""Effective degrees of freedom of a sum of independent inputs.

Every function takes the inputs' covariances uᵢ, (..., m, p, p), and degrees of freedom νᵢ, (..., m), which may be
fractional or infinite. u = Σuᵢ, and Bᵢ = u⁻¹uᵢ is input i's share of it.

Reference: R. Willink and B. D. Hall, Metrologia 39 (2002) 361-369.
"""

import numpy as np
from numpy.typing import ArrayLike

from .checks import Floats, as_finite, as_inputs, place
from .errors import SingularCovarianceError
from .linalg import SINGULAR, diagonal, try_whitening, whitening


def reciprocal(x: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / x


def _total(u: Floats) -> Floats:
    return np.einsum("...ijk->...jk", u)


def _rescaled(u: Floats) -> Floats:
    """The inputs on a common scale near 1, where squares neither overflow nor underflow."""
    scale = diagonal(u).max(axis=(-2, -1))
    if (scale == 0).any():
        raise SingularCovarianceError(
            f"every variance{place(scale == 0)} is zero, so there are no effective degrees of freedom; "
            "add the missing uncertainty, such as the instrument's resolution"
        )
    return u / scale[..., None, None, None]


def _matched(of_total: Floats, of_inputs: Floats, nu: Floats) -> Floats:
    """The ν for which a measure of spread of the sum, over ν, equals those of the inputs, over νᵢ."""
    return reciprocal(np.einsum("...i->...", of_inputs / nu) / of_total)


def _trace_of_square(u: Floats) -> Floats:
    return np.einsum("...jk,...jk->...", u, u)


def _squared_trace(u: Floats) -> Floats:
    return np.einsum("...jj->...", u) ** 2


def welch_satterthwaite_dof(variances: ArrayLike, dofs: ArrayLike) -> Floats:
    """ν = (Σuᵢ)² / Σ(uᵢ²/νᵢ) for scalar inputs with variances uᵢ, (..., m) (GUM G.4.1).

    >>> float(welch_satterthwaite_dof([1, 1], [4, 4]))
    8.0
    """
    return total_variance_dof(np.atleast_1d(as_finite(variances, "variances"))[..., None, None], dofs)


def total_variance_dof(covariances: ArrayLike, dofs: ArrayLike) -> Floats:
    """ν_tv = t(u) / Σ t(uᵢ)/νᵢ, where t(u) sums u_jj u_kk + u_jk² over j ≤ k (Willink and Hall, eq. 14).

    It is transitive, so it is the one to quote when the result feeds a further calculation. It depends on the units
    and on the orientation of the axes.

    >>> u = [[[0.96, -0.34], [-0.34, 0.27]], [[0.51, 0.33], [0.33, 0.31]], [[0.45, 0.28], [0.28, 1.65]]]
    >>> print(f"{total_variance_dof(u, [5, 3, 6]):.4f}")
    11.3410
    """

    def total_variance(u: Floats) -> Floats:
        return (_squared_trace(u) + _trace_of_square(u)) / 2 + np.einsum("...jj,...jj->...", u, u)

    u, nu = as_inputs(covariances, dofs)
    u = _rescaled(u)
    return _matched(total_variance(_total(u)), total_variance(u), nu)


def generalized_variance_dof(covariances: ArrayLike, dofs: ArrayLike) -> Floats:
    """ν_gv = (det Θ / det Λ)^(1/q), with q = p(p + 1)/2 (Willink and Hall, eq. 13).

    Θ/ν and Λ are the q × q covariance matrices of the distinct elements of u, under the Wishart approximation and
    as estimated from the inputs. No invertible linear map changes ν_gv. It can exceed Σνᵢ, and it is infinite
    where Λ is singular.
    """
    u, nu = as_inputs(covariances, dofs)
    p = u.shape[-1]
    combined = whitening(_total(u))

    # Λ is quadratic in Mᵢ = uᵢ/√νᵢ, which would square their condition number. Whitening by M = ΣMᵢ takes a factor
    # (det M)^(p+1) out of det Λ, and det Θ = 2ᵖ (det u)^(p+1), so only logarithms of tame determinants are left.
    weighted = u / np.sqrt(nu)[..., None, None]
    pooled = try_whitening(_total(weighted))
    c = np.where(pooled.singular[..., None, None, None], 0, pooled.apply(weighted))
    j, k = np.triu_indices(p)
    j, k, r, t = j[:, None], k[:, None], j, k
    lambda_ = _total(c[..., j, r] * c[..., k, t] + c[..., j, t] * c[..., k, r])
    spread = try_whitening(lambda_)

    log_dof = 2 / p * (combined.log_determinant - pooled.log_determinant)
    log_dof -= (spread.log_determinant - p * np.log(2)) / len(j)
    # The whitened inputs carry rounding errors in proportion to M's condition: an eigenvalue of Λ below that is zero.
    singular = spread.singular | (_trace_of_square(spread.matrix) * pooled.condition >= SINGULAR * 10)
    with np.errstate(over="ignore"):
        # ν_gv ≥ min νᵢ is a theorem; the maximum only removes rounding.
        return np.maximum(np.exp(np.where(singular, np.inf, log_dof)), nu.min(axis=-1))


def hybrid_dof(covariances: ArrayLike, dofs: ArrayLike) -> Floats:
    """ν_hy: the mean of ν_tv and ν_gv, held between min νᵢ and Σνᵢ (Willink and Hall, section 3.1)."""
    u, nu = as_inputs(covariances, dofs)
    mean = (total_variance_dof(u, nu) + generalized_variance_dof(u, nu)) / 2
    return np.clip(mean, nu.min(axis=-1), nu.sum(axis=-1))


def nel_van_der_merwe_dof(covariances: ArrayLike, dofs: ArrayLike) -> Floats:
    """ν = g(u) / Σ g(uᵢ)/νᵢ, with g(M) = tr(M²) + (tr M)² (Nel and van der Merwe, 1986). It ignores rotation."""

    def g(u: Floats) -> Floats:
        return _trace_of_square(u) + _squared_trace(u)

    u, nu = as_inputs(covariances, dofs)
    u = _rescaled(u)
    return _matched(g(_total(u)), g(u), nu)


def share_moments(covariances: ArrayLike, dofs: ArrayLike) -> tuple[Floats, Floats]:
    """Σ (tr Bᵢ)²/νᵢ and Σ tr(Bᵢ²)/νᵢ: all that Krishnamoorthy-Yu, James and Johansen use of the inputs."""
    u, nu = as_inputs(covariances, dofs)
    shares = whitening(_total(u)).apply(u)
    return (_squared_trace(shares) / nu).sum(axis=-1), (_trace_of_square(shares) / nu).sum(axis=-1)


def krishnamoorthy_yu_dof(covariances: ArrayLike, dofs: ArrayLike) -> Floats:
    """ν = p(p + 1) / Σ (tr(Bᵢ²) + (tr Bᵢ)²)/νᵢ (Krishnamoorthy and Yu, 2004). It ignores any invertible map."""
    squared_trace, trace_of_square = share_moments(covariances, dofs)
    p = np.shape(covariances)[-1]
    return reciprocal((squared_trace + trace_of_square) / (p * (p + 1)))
