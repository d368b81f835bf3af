"""Closed forms for p = 2 with two inputs, the case of Willink and Hall's tables."""

from typing import Any

import numpy as np

from truecover.linalg import SINGULAR

from .compile import Array, compiled, inlined
from .elementary import exp, fma, log
from .keys import BLOCK
from .tile import GV, LOG_DETERMINANT, NVM, SQUARED_TRACE, T_SQUARED, TILE, TRACE_OF_SQUARE, TV, YAO, Tile

Matrix = tuple[float, float, float]
"""(v₁₁, v₁₂, v₂₂) of a symmetric matrix, or the three elements of a lower-triangular one."""


@inlined
def _lower(matrix: Array) -> Any:
    return matrix[0, 0], matrix[1, 0], matrix[1, 1]


@inlined
def _at(rows: Any, t: int) -> Matrix:
    return np.float64(rows[0][t]), np.float64(rows[1][t]), np.float64(rows[2][t])


@inlined
def _add(a: Matrix, b: Matrix) -> Matrix:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def _determinant(u: Matrix) -> float:
    return fma(u[0], u[2], -u[1] * u[1])


@inlined
def _adjugate_form(u: Matrix, x: float, y: float) -> float:
    """dᵀu⁻¹d · det u for d = (x, y)."""
    return fma(x, fma(u[2], x, -2 * u[1] * y), u[0] * y * y)


@inlined
def _wishart(g: Matrix, a: Matrix) -> Matrix:
    """(GA)(GA)ᵀ."""
    first, cross, second = g[0] * a[0], fma(g[1], a[0], g[2] * a[1]), g[2] * a[2]
    return first * first, first * cross, fma(cross, cross, second * second)


@compiled
def screen_pair(z: Array, bartlett: Array, root: Array, factors: Array, floor: float, doubtful: Array) -> None:
    """Mark the trials of a block whose T² may reach the floor."""
    l11, l21, l22 = _lower(root)
    g1, g2, a1, a2, z1, z2 = (
        _lower(factors[0]),
        _lower(factors[1]),
        _lower(bartlett[0]),
        _lower(bartlett[1]),
        z[0],
        z[1],
    )
    for t in range(BLOCK):
        u = _add(_wishart(g1, _at(a1, t)), _wishart(g2, _at(a2, t)))
        form = _adjugate_form(u, l11 * z1[t], fma(l21, z1[t], l22 * z2[t]))
        # The margin leaves every near tie, and every nearly singular u, to the full calculation.
        doubtful[t] = not abs(form) < floor * fma(u[0] * (1 - 1e-6), u[2], -u[1] * u[1])


@compiled
def assemble_pair(z: Array, bartlett: Array, offset: int, root: Array, factors: Array, tile: Tile) -> None:
    """What `general.assemble` gives."""
    l11, l21, l22 = _lower(root)
    z1, z2, x, y, radius = z[0, offset:], z[1, offset:], tile.error[0], tile.error[1], tile.radius
    for t in range(TILE):
        first, second = np.float64(z1[t]), np.float64(z2[t])
        x[t], y[t], radius[t] = l11 * first, fma(l21, first, l22 * second), first * first + second * second
    for i in range(2):
        g, u = _lower(factors[i]), _lower(tile.u[i])
        a = bartlett[i, 0, 0, offset:], bartlett[i, 1, 0, offset:], bartlett[i, 1, 1, offset:]
        for t in range(TILE):
            u[0][t], u[1][t], u[2][t] = _wishart(g, _at(a, t))


@inlined
def _spread(u: Matrix, cross: float) -> float:
    """Half of Willink and Hall's total variance for cross = ½; half of Nel and van der Merwe's g for cross = 1."""
    return u[0] * u[0] + u[2] * u[2] + cross * (u[0] * u[2] + u[1] * u[1])


@inlined
def _determinant_shares(a: Matrix, b: Matrix) -> tuple[float, float, float]:
    """det B₁, det B₂ and the rest of 1: for eigenvalues b, c of B₁ these are bc, (1−b)(1−c) and b(1−c) + c(1−b)."""
    scale = 1 / _determinant(_add(a, b))
    mixed = a[0] * b[2] + a[2] * b[0] - 2 * a[1] * b[1]
    return max(_determinant(a), 0.0) * scale, max(_determinant(b), 0.0) * scale, mixed * scale


@compiled
def pair_statistics(tile: Tile, weights: Array, wanted: Array) -> None:
    """What `general.general_statistics` gives. Each input must have ν ≥ 2, so that its rank is not left to rounding."""
    first, second, x, y, statistics = (
        _lower(tile.u[0]),
        _lower(tile.u[1]),
        tile.error[0],
        tile.error[1],
        tile.statistics,
    )
    w1, w2 = weights[0], weights[1]
    t_squared, log_determinant = statistics[T_SQUARED], statistics[LOG_DETERMINANT]
    for t in range(TILE):
        u = _add(_at(first, t), _at(second, t))
        determinant = _determinant(u)
        regular = 2 * u[0] * u[2] < SINGULAR * determinant
        t_squared[t] = _adjugate_form(u, x[t], y[t]) / determinant if regular else np.nan
        log_determinant[t] = determinant
    if wanted[LOG_DETERMINANT]:
        for t in range(TILE):
            log_determinant[t] = log(log_determinant[t])

    for row, cross in ((TV, 0.5), (NVM, 1.0)):
        if wanted[row]:
            out = statistics[row]
            for t in range(TILE):
                a, b = _at(first, t), _at(second, t)
                out[t] = (w1 * _spread(a, cross) + w2 * _spread(b, cross)) / _spread(_add(a, b), cross)

    if wanted[GV]:
        # det Λ / det Θ is the product of b_j b_k/ν₁ + (1 − b_j)(1 − b_k)/ν₂ over the pairs of eigenvalues of B₁.
        out = statistics[GV]
        for t in range(TILE):
            one, two, mixed = _determinant_shares(_at(first, t), _at(second, t))
            ratio = (w1 * one + w2 * two) * ((w1 * one - w2 * two) ** 2 + w1 * w2 * mixed * mixed)
            out[t] = exp(log(ratio) * (1 / 3))

    if wanted[SQUARED_TRACE] or wanted[TRACE_OF_SQUARE]:
        squared_trace, trace_of_square = statistics[SQUARED_TRACE], statistics[TRACE_OF_SQUARE]
        for t in range(TILE):
            one, two, mixed = _determinant_shares(_at(first, t), _at(second, t))
            squared_trace[t] = w1 * (2 * one + mixed) ** 2 + w2 * (2 * two + mixed) ** 2
            trace_of_square[t] = squared_trace[t] - 2 * (w1 * one + w2 * two)

    if wanted[YAO]:
        out = statistics[YAO]
        for t in range(TILE):
            a, b = _at(first, t), _at(second, t)
            u = _add(a, b)
            scale = 1 / _determinant(u)
            g1, g2 = (u[2] * x[t] - u[1] * y[t]) * scale, (u[0] * y[t] - u[1] * x[t]) * scale  # u⁻¹d
            one, two = _adjugate_form(a, g2, -g1), _adjugate_form(b, g2, -g1)  # Each is gᵀuᵢg.
            out[t] = (w1 * one * one + w2 * two * two) / (one + two) ** 2 if one + two > 0 else 0.0
