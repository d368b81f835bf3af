"""Argument checks: every public function turns its input into arrays here."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import CovarianceError, InputError, NonFiniteError

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# Asymmetry, or a negative eigenvalue, of this size in a correlation matrix is put down to rounding.
ROUNDING = 1e-10


def place(bad: ArrayLike) -> str:
    """Name the first true element of a mask for a message: ' at index 3', or nothing for a scalar."""
    index = np.argwhere(bad)[0].tolist()
    return f" at index {index[0] if len(index) == 1 else tuple(index)}" if index else ""


def as_real(values: ArrayLike, name: str) -> Floats:
    """Convert to floats, refusing what the conversion would silently lose."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; pass only the values to use")
    try:
        array = np.asarray(values)
        if array.dtype.kind != "c":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of numbers ({error})") from None
    raise InputError(f"{name} must be real, not complex")


def as_finite(values: ArrayLike, name: str) -> Floats:
    array = as_real(values, name)
    if not np.isfinite(array).all():
        bad = ~np.isfinite(array)
        raise NonFiniteError(f"{name} has {array[bad][0]}{place(bad)}; correct or remove that value")
    return array


def is_complex(values: ArrayLike) -> bool:
    try:
        return bool(np.iscomplexobj(values))
    except ValueError:  # Ragged input, which `as_real` reports.
        return False


def as_vectors(values: ArrayLike, name: str) -> Floats:
    """Convert to shape (..., p). A complex number becomes (real, imaginary), and a real scalar has p = 1."""
    if is_complex(values):
        numbers = np.asanyarray(values)
        return np.stack([as_finite(numbers.real, name), as_finite(numbers.imag, name)], axis=-1)
    return np.atleast_1d(as_finite(values, name))


def as_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must be a fraction between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def as_count(count: int, name: str, minimum: int = 1) -> int:
    if not isinstance(count, Integral) or isinstance(count, bool) or count < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {count!r}")
    return int(count)


def as_dof(dof: ArrayLike, name: str = "dof") -> Floats:
    array = as_real(dof, name)
    if np.isnan(array).any():
        raise NonFiniteError(f"{name} has nan{place(np.isnan(array))}; use inf for a covariance that is known")
    if (array <= 0).any():
        raise InputError(
            f"{name} must be positive, not {array[array <= 0][0]:g}{place(array <= 0)}; "
            "use n - 1 for n observations, or inf for a covariance that is known"
        )
    return array


def _plainly_covariances(u: Floats) -> bool:
    """A sufficient test for 2 × 2 matrices, which spares a large batch of complex quantities its factorisations."""
    with np.errstate(invalid="ignore", over="ignore"):
        bound = np.sqrt(u[..., 0, 0]) * np.sqrt(u[..., 1, 1])
        return bool(((np.abs(u[..., 1, 0]) <= bound) & (np.abs(u[..., 1, 0] - u[..., 0, 1]) <= ROUNDING * bound)).all())


def as_covariance(covariance: ArrayLike, name: str = "covariance") -> Floats:
    """Convert to symmetric positive semi-definite matrices, (..., p, p). A scalar is a variance."""
    u = as_finite(covariance, name)
    if u.ndim == 0:
        u = u.reshape(1, 1)
    if u.ndim < 2 or u.shape[-1] != u.shape[-2] or u.shape[-1] == 0:
        raise CovarianceError(f"{name} must be square, of shape (..., p, p), not {u.shape}")
    if u.shape[-1] == 2 and _plainly_covariances(u):
        return u

    # Judged as a correlation matrix, so that the units of the components do not matter.
    variances = np.einsum("...jj->...j", u)
    scale = np.sqrt(np.where(variances == 0, np.finfo(float).tiny, np.abs(variances)))
    with np.errstate(over="ignore"):
        r = np.clip(u / scale[..., :, None] / scale[..., None, :], -1e6, 1e6)
    asymmetric = np.abs(r - r.mT) > ROUNDING
    if asymmetric.any():
        raise CovarianceError(
            f"{name}{place(asymmetric.any(axis=(-2, -1)))} is not symmetric; give each covariance on both sides"
        )
    try:
        np.linalg.cholesky(r + ROUNDING * np.eye(u.shape[-1]))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(r)[..., 0]
        advice = (
            "check that no variance is negative and that the correlations lie in [-1, 1] and are consistent with "
            "each other"
        )
        if lowest.min() > -0.01 * u.shape[-1]:  # Within the reach of correlations that are given to two decimals.
            advice = (
                f"its correlations miss by only {-lowest.min():.1g}, so rounding is the likely cause: give more "
                "digits, or leave out a component that follows from the others"
            )
        raise CovarianceError(
            f"{name}{place(lowest == lowest.min())} is not positive semi-definite; {advice}"
        ) from None
    return u


def common_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"the batch shapes do not match: {listed}") from None


def as_inputs(covariances: ArrayLike, dofs: ArrayLike) -> tuple[Floats, Floats]:
    """Convert m inputs to covariances (..., m, p, p) and degrees of freedom (..., m) with the same batch axes."""
    u, nu = as_covariance(covariances, "covariances"), np.atleast_1d(as_dof(dofs, "dofs"))
    if u.ndim < 3 or u.shape[-3] == 0:
        raise InputError(f"covariances must hold one matrix per input, in shape (..., m, p, p), not {u.shape}")
    if nu.shape[-1] != u.shape[-3]:
        raise InputError(f"there are {u.shape[-3]} covariances but {nu.shape[-1]} dofs; give one of each per input")
    batch = common_batch(covariances=u.shape[:-2], dofs=nu.shape)
    return np.broadcast_to(u, batch + u.shape[-2:]), np.broadcast_to(nu, batch)
