"""A tile: a few dozen experiments, held as one row per matrix element so that every loop runs across trials."""

from typing import NamedTuple

import numpy as np

from .compile import Array, aligned, compiled, inlined
from .elementary import fma, log

TILE = 64

# Rows of `Tile.statistics`. The five named after methods hold 1/ν; the next two are `truecover.dof.share_moments`.
STATISTICS = ("tv", "gv", "hy", "nvm", "yao", "squared_trace", "trace_of_square")
TV, GV, HY, NVM, YAO, SQUARED_TRACE, TRACE_OF_SQUARE = range(len(STATISTICS))
T_SQUARED = len(STATISTICS)  # NaN where the combined covariance is singular.
LOG_DETERMINANT = T_SQUARED + 1


class Tile(NamedTuple):
    """The last axis of each array is the trial. Of a symmetric matrix, only the lower triangle is kept."""

    error: Array
    """d, (p, TILE)."""
    u: Array
    """The inputs' covariances, (m, p, p, TILE)."""
    radius: Array
    """dᵀΣ⁻¹d for the true covariance Σ."""
    statistics: Array
    shares: Array
    """The inputs' covariances once whitened, (m, p, p, TILE)."""
    matrices: Array
    """Room to work in: three p × p matrices, two q × q matrices, and single rows."""
    large: Array
    rows: Array


def new_tile(p: int, m: int, with_gv: bool) -> Tile:
    q = p * (p + 1) // 2 if with_gv else 1
    shapes = [(p,), (m, p, p), (), (LOG_DETERMINANT + 1,), (m, p, p), (3, p, p), (2, q, q), (8,)]
    return Tile(*(aligned((*shape, TILE)) for shape in shapes))


@inlined
def fill(out: Array, value: float) -> None:
    for t in range(TILE):
        out[t] = value


@inlined
def add_scaled(out: Array, weight: float, a: Array) -> None:
    for t in range(TILE):
        out[t] = fma(weight, a[t], out[t])


@compiled
def add_product(out: Array, weight: float, a: Array, b: Array) -> None:
    for t in range(TILE):
        out[t] = fma(weight * a[t], b[t], out[t])


@inlined
def lower(j: int, k: int) -> tuple[int, int]:
    """Where element (j, k) of a symmetric matrix is kept."""
    return max(j, k), min(j, k)


@compiled
def add_dot(out: Array, weight: float, a: Array, b: Array, start: int, stop: int) -> None:
    """out += weight · Σ a[k] b[k] over start ≤ k < stop. Four terms go at a time, since stores are what costs."""
    k = start
    while k + 4 <= stop:
        a0, a1, a2, a3, b0, b1, b2, b3 = a[k], a[k + 1], a[k + 2], a[k + 3], b[k], b[k + 1], b[k + 2], b[k + 3]
        for t in range(TILE):
            out[t] = fma(weight, fma(a0[t], b0[t], a1[t] * b1[t]) + fma(a2[t], b2[t], a3[t] * b3[t]), out[t])
        k += 4
    for rest in range(k, stop):
        add_product(out, weight, a[rest], b[rest])


@compiled
def invert(matrix: Array, columns: Array, log_determinant: Array, condition: Array) -> None:
    """`truecover.linalg.try_whitening`: columns[k, j] becomes W[j, k], where W·matrix·Wᵀ = I.

    The Cholesky factor overwrites the matrix below its diagonal. A singular matrix gives a condition of inf or NaN.
    """
    size = matrix.shape[0]
    fill(log_determinant, 0.0)
    for j in range(size):
        pivot = columns[j, j]
        fill(pivot, 0.0)
        add_scaled(pivot, 1.0, matrix[j, j])
        add_dot(pivot, -1.0, matrix[j], matrix[j], 0, j)
        for t in range(TILE):
            log_determinant[t] += log(pivot[t])
            pivot[t] = 1 / np.sqrt(pivot[t])
        for i in range(j + 1, size):
            below = matrix[i, j]
            add_dot(below, -1.0, matrix[i], matrix[j], 0, j)
            for t in range(TILE):
                below[t] *= pivot[t]
        for k in range(j):
            element = columns[k, j]
            fill(element, 0.0)
            add_dot(element, -1.0, matrix[j], columns[k], k, j)
            for t in range(TILE):
                element[t] *= pivot[t]
    fill(condition, 0.0)
    for k in range(size):
        variance = matrix[k, k]
        for j in range(k, size):
            element = columns[k, j]
            for t in range(TILE):
                condition[t] = fma(element[t] * variance[t], element[t], condition[t])
