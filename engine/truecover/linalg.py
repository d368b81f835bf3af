"""Factorisations of batches of small covariance matrices, safe at any scale."""

from typing import NamedTuple

import numpy as np

from .checks import Bools, Floats, place
from .errors import SingularCovarianceError

# A matrix counts as singular when tr(R⁻¹) of its correlation matrix R reaches this. The smallest eigenvalue of R is
# then within a hundred rounding errors of zero.
SINGULAR = 1e14


def diagonal(matrices: Floats) -> Floats:
    return np.einsum("...jj->...j", matrices)


def cholesky(covariance: Floats) -> Floats:
    """Lower-triangular L with LLᵀ = covariance. Unlike NumPy's, it takes singular matrices, giving zero columns."""
    factor = np.zeros(covariance.shape)
    for j in range(covariance.shape[-1]):
        column = covariance[..., j:, j] - np.einsum("...ik,...k->...i", factor[..., j:, :j], factor[..., j, :j])
        pivot = column[..., :1]
        usable = pivot > covariance[..., j, j, None] / SINGULAR
        factor[..., j:, j] = column / np.sqrt(np.where(usable, pivot, np.inf))
    return factor


class Whitening(NamedTuple):
    matrix: Floats
    """Lower-triangular W with W u Wᵀ = I."""
    condition: Floats
    """tr(R⁻¹) of the correlation matrix R, about its condition number; inf when there is no inverse."""

    @property
    def singular(self) -> Bools:
        return self.condition >= SINGULAR

    @property
    def log_determinant(self) -> Floats:
        """log det u."""
        return -2 * np.log(diagonal(self.matrix)).sum(axis=-1)

    def apply(self, covariances: Floats) -> Floats:
        """W uᵢ Wᵀ for each of m inputs, (..., m, p, p)."""
        w = self.matrix[..., None, :, :]
        return w @ covariances @ w.mT


def try_whitening(covariance: Floats) -> Whitening:
    """The inverse Cholesky factor. Where a matrix is singular, its W is a finite placeholder."""
    factor = cholesky(covariance)
    pivots = diagonal(factor)
    w = np.zeros(covariance.shape)
    for j in range(covariance.shape[-1]):
        w[..., j, :j] = -np.einsum("...k,...ki->...i", factor[..., j, :j], w[..., :j, :j])
        w[..., j, j] = 1
        w[..., j, :] /= np.where(pivots[..., j] > 0, pivots[..., j], 1)[..., None]
    scaled = w * np.sqrt(np.abs(diagonal(covariance)))[..., None, :]
    condition = np.einsum("...jk,...jk->...", scaled, scaled)
    return Whitening(w, np.where((pivots > 0).all(axis=-1), condition, np.inf))


def whitening(covariance: Floats) -> Whitening:
    """The inverse Cholesky factor of matrices that must have an inverse."""
    result = try_whitening(covariance)
    if result.singular.any():
        raise SingularCovarianceError(
            f"the combined covariance{place(result.singular)} is singular: some combination of the components has no "
            "uncertainty; take more observations, add the missing uncertainty, or leave out a redundant component"
        )
    return result
