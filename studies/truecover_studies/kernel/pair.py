"""Closed forms for p = 2 with two inputs, the case of Willink and Hall's tables.

The screen uses these formulas too. With single-precision constants, each works in its arguments' precision.
"""

from typing import Any

import numpy as np

from truecover.linalg import SINGULAR

from .compile import Array, inlined
from .elementary import exp, f32, fma, log
from .steps import Address
from .tile import (
    GV,
    LOG_DETERMINANT,
    NVM,
    SQUARED_TRACE,
    T_SQUARED,
    TILE,
    TRACE_OF_SQUARE,
    TV,
    YAO,
    Draws,
    Tile,
    assembling_step,
    judging_step,
)

Matrix = tuple[Any, Any, Any]
"""(v₁₁, v₁₂, v₂₂) of a symmetric matrix, or the three elements of a lower-triangular one."""

ZERO, TWO = f32(0), f32(2)


@inlined
def elements(matrix: Array) -> Matrix:
    return matrix[0, 0], matrix[1, 0], matrix[1, 1]


@inlined
def at(matrix: Array, t: Any) -> Matrix:
    return matrix[0, 0, t], matrix[1, 0, t], matrix[1, 1, t]


@inlined
def add(a: Matrix, b: Matrix) -> Matrix:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def determinant(u: Matrix) -> Any:
    return fma(u[0], u[2], -u[1] * u[1])


@inlined
def adjugate_form(u: Matrix, x: Any, y: Any) -> Any:
    """dᵀu⁻¹d · det u for d = (x, y)."""
    return fma(x, fma(u[2], x, -TWO * u[1] * y), u[0] * y * y)


@inlined
def wishart(g: Matrix, a: Matrix) -> Matrix:
    """(GA)(GA)ᵀ."""
    first, cross, second = g[0] * a[0], fma(g[1], a[0], g[2] * a[1]), g[2] * a[2]
    return first * first, first * cross, fma(cross, cross, second * second)


@inlined
def _spread(u: Matrix, cross: Any) -> Any:
    return u[0] * u[0] + u[2] * u[2] + cross * (u[0] * u[2] + u[1] * u[1])


@inlined
def matched(a: Matrix, b: Matrix, w1: Any, w2: Any, cross: Any) -> Any:
    """1/ν of Willink and Hall's total variance for cross = ½, and of Nel and van der Merwe for cross = 1."""
    return (w1 * _spread(a, cross) + w2 * _spread(b, cross)) / _spread(add(a, b), cross)


@inlined
def determinant_shares(a: Matrix, b: Matrix) -> tuple[Any, Any, Any]:
    """det B₁, det B₂ and the rest of 1: for eigenvalues b, c of B₁ these are bc, (1−b)(1−c) and b(1−c) + c(1−b)."""
    scale, one, two = f32(1) / determinant(add(a, b)), determinant(a), determinant(b)
    mixed = a[0] * b[2] + a[2] * b[0] - TWO * a[1] * b[1]
    return (ZERO if one < 0 else one) * scale, (ZERO if two < 0 else two) * scale, mixed * scale


@inlined
def variance_ratio(one: Any, two: Any, mixed: Any, w1: Any, w2: Any) -> tuple[Any, Any]:
    """Two factors of det Λ / det Θ = Π (b_j b_k/ν₁ + (1 − b_j)(1 − b_k)/ν₂), over B₁'s pairs of eigenvalues."""
    difference = w1 * one - w2 * two
    return w1 * one + w2 * two, difference * difference + w1 * w2 * mixed * mixed


@inlined
def share_moments(one: Any, two: Any, mixed: Any, w1: Any, w2: Any) -> tuple[Any, Any]:
    first, second = TWO * one + mixed, TWO * two + mixed
    squared_trace = w1 * (first * first) + w2 * (second * second)
    return squared_trace, squared_trace - TWO * (w1 * one + w2 * two)


@inlined
def yao(a: Matrix, b: Matrix, x: Any, y: Any, w1: Any, w2: Any) -> Any:
    u = add(a, b)
    scale = f32(1) / determinant(u)
    g1, g2 = (u[2] * x - u[1] * y) * scale, (u[0] * y - u[1] * x) * scale  # u⁻¹d
    one, two = adjugate_form(a, g2, -g1), adjugate_form(b, g2, -g1)  # Each is gᵀuᵢg.
    return (w1 * one * one + w2 * two * two) / ((one + two) * (one + two)) if one + two > 0 else ZERO


@assembling_step
def assemble_pair(draws: Draws, offset: int, root: Array, factors: Array, tile: Tile) -> None:
    """What `general.assemble` gives."""
    (l11, l21, l22), z, start = elements(root), draws.z, np.uint64(offset)
    for t in range(np.uint64(TILE)):
        first, second = np.float64(z[0, start + t]), np.float64(z[1, start + t])
        tile.error[0, t], tile.error[1, t] = l11 * first, fma(l21, first, l22 * second)
        tile.radius[t] = first * first + second * second
    for i in range(len(factors)):
        g, a, u = elements(factors[i]), draws.bartlett[i], tile.u[i]
        for t in range(np.uint64(TILE)):
            u[0, 0, t], u[1, 0, t], u[1, 1, t] = wishart(g, at(a, start + t))


@judging_step
def pair_statistics(work: Address, count: int) -> None:
    """T², log det u and the moments of the shares. Each input must have ν ≥ 2, so that no rank is left to rounding."""
    tile, rules, _ = work[0]
    first, second, x, y, statistics = tile.u[0], tile.u[1], tile.error[0], tile.error[1], tile.statistics
    t_squared, log_determinant = statistics[T_SQUARED], statistics[LOG_DETERMINANT]
    for t in range(TILE):
        u = add(at(first, t), at(second, t))
        det = log_determinant[t] = determinant(u)
        t_squared[t] = adjugate_form(u, x[t], y[t]) / det if 2 * u[0] * u[2] < SINGULAR * det else np.nan
    if rules.wanted[LOG_DETERMINANT]:
        for t in range(TILE):
            log_determinant[t] = log(log_determinant[t])
    if rules.wanted[SQUARED_TRACE] or rules.wanted[TRACE_OF_SQUARE]:
        w1, w2 = rules.reciprocal_dofs[0], rules.reciprocal_dofs[1]
        squared_trace, trace_of_square = statistics[SQUARED_TRACE], statistics[TRACE_OF_SQUARE]
        for t in range(TILE):
            one, two, mixed = determinant_shares(at(first, t), at(second, t))
            squared_trace[t], trace_of_square[t] = share_moments(one, two, mixed, w1, w2)


@judging_step
def pair_named_dofs(work: Address, count: int) -> None:
    """1/ν for ``tv``, ``nvm``, ``gv`` and ``yao``."""
    tile, rules, _ = work[0]
    first, second, x, y = tile.u[0], tile.u[1], tile.error[0], tile.error[1]
    w1, w2 = rules.reciprocal_dofs[0], rules.reciprocal_dofs[1]
    for row, cross in ((TV, 0.5), (NVM, 1.0)):
        if rules.wanted[row]:
            out = tile.statistics[row]
            for t in range(TILE):
                out[t] = matched(at(first, t), at(second, t), w1, w2, cross)
    if rules.wanted[GV]:
        out = tile.statistics[GV]
        for t in range(TILE):
            one, two, mixed = determinant_shares(at(first, t), at(second, t))
            linear, quadratic = variance_ratio(one, two, mixed, w1, w2)
            out[t] = exp(log(linear * quadratic) * (1 / 3))
    if rules.wanted[YAO]:
        out = tile.statistics[YAO]
        for t in range(TILE):
            out[t] = yao(at(first, t), at(second, t), x[t], y[t], w1, w2)
