"""Coverage factors k for the ellipsoid dᵀu⁻¹d ≤ k² in p dimensions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .checks import Floats, as_count, as_dof, as_level, place
from .errors import UnboundedRegionError

# Beyond this, a quantile of T² differs from its χ² limit only by rounding.
_PRACTICALLY_INFINITE = 1e18
# Beyond this, an F quantile's first-order expansion is exact to rounding, while SciPy's inverse beta function is not.
_LARGE = 1e8


def scaled_f_quantile(p: int, denominator: Floats, level: float) -> Floats:
    """p·F(p, denominator) at the level: χ²(p) for an infinite denominator, and inf for one too near or below 0."""
    half = np.atleast_1d(np.clip(denominator, 1e-300, _LARGE) / 2)
    with np.errstate(over="ignore", divide="ignore"):
        if p == 2:
            odds = np.expm1(-np.log1p(-level) / half)
        else:
            # The odds of a beta quantile, with each tail found directly where it is the small one.
            lower = special.betaincinv(p / 2, half, level)
            upper = 1 - lower
            far = ~(lower < 0.5)
            upper[far] = special.betaincinv(half[far], p / 2, 1 - level)
            lower[far] = 1 - upper[far]
            odds = np.where(upper > 1e-305, lower / upper, np.inf)
        exact = (2 * half * odds).reshape(np.shape(denominator))
    c = gaussian_coverage_factor(p, level=level) ** 2
    return np.where(denominator < _LARGE, exact, c * (1 + (c - p + 2) / (2 * np.maximum(denominator, _LARGE))))


def hotelling_or_inf(dof: Floats, p: int, level: float) -> Floats:
    """`hotelling_critical_value` without its checks: inf where there is no bounded region."""
    nu = np.minimum(dof, _PRACTICALLY_INFINITE)
    denominator = nu - (p - 1)
    with np.errstate(over="ignore"):
        return nu / np.where(denominator > 0, denominator, 1) * scaled_f_quantile(p, denominator, level)


def require_bounded(critical_value: Floats, dof: Floats, p: int) -> Floats:
    unbounded = np.isinf(critical_value)
    if unbounded.any():
        raise UnboundedRegionError(
            f"{np.asarray(dof)[unbounded][0]:.4g} degrees of freedom{place(unbounded)} are too few for a bounded "
            f"region in {p} dimensions; take at least {p + 1} observations of each input, or use fewer components"
        )
    return critical_value[()]


def hotelling_critical_value(dof: ArrayLike, p: int, *, level: float = 0.95) -> Floats:
    """k² = νp/(ν − p + 1) · F(p, ν − p + 1), the quantile of Hotelling's T² (Willink and Hall, eq. 4).

    It tends to the χ²(p) quantile as ν → ∞. There is no bounded region for ν ≤ p − 1.

    >>> print(f"{hotelling_critical_value(4, 2):.2f}")
    25.47
    """
    nu, p = as_dof(dof), as_count(p, "p")
    return require_bounded(hotelling_or_inf(nu, p, as_level(level)), nu, p)


def johansen_or_inf(dof: Floats, p: int, level: float) -> Floats:
    """k² = (p + 2D − 6D/(p + 2)) · F(p, ν), given ν = p(p + 2)/(3D) (Johansen, 1980)."""
    d = p * (p + 2) / (3 * dof)
    with np.errstate(over="ignore"):
        return (p + 2 * d - 6 * d / (p + 2)) / p * scaled_f_quantile(p, dof, level)


def gaussian_coverage_factor(p: int, *, level: float = 0.95) -> float:
    """k for a normal distribution with known covariance: the root of the χ²(p) quantile.

    >>> round(gaussian_coverage_factor(2), 2)
    2.45
    """
    return float(np.sqrt(2 * special.gammaincinv(as_count(p, "p") / 2, as_level(level))))


def chebyshev_coverage_factor(p: int, *, level: float = 0.95) -> float:
    """k = √(p/(1 − level)), which holds at least the level for any distribution (Cox, Harris and Lazzari, eq. 11).

    The guarantee is for the true mean and covariance, not for estimates of them.

    >>> round(chebyshev_coverage_factor(2), 2)
    6.32
    """
    return float(np.sqrt(as_count(p, "p") / (1 - as_level(level))))


def gauss_inequality_coverage_factor(*, level: float = 0.95) -> float:
    """k for one quantity with any symmetric, single-peaked distribution, from Gauss's inequality.

    k = 2/(3√(1 − level)) from a level of 2/3 up (Cox, Harris and Lazzari, appendix A.1). Below that the rectangular
    distribution is the worst case, and k = √3·level. The guarantee is for the true mean and variance.

    >>> round(gauss_inequality_coverage_factor(), 2)
    2.98
    """
    level = as_level(level)
    return float(2 / (3 * np.sqrt(1 - level)) if level >= 2 / 3 else np.sqrt(3) * level)
