"""The screen's estimates for p = 2 with two inputs: T² and every statistic, by the formulas of `pair`.

Let ε be `Screen.rounding`, and u the whitened combined covariance. No variate is more than 6 times its root mean
square, so the roundings move u by less than 80ε(1 + tr u) in norm. Its least eigenvalue exceeds det u / tr u. Their
ratio, with 128 for the 80, is the slack. It bounds the relative change of any quadratic form in u or u⁻¹, and the
change of a share.
"""

from typing import Any

import numpy as np

from .compile import Array, inlined
from .elementary import cube_root32, f32, fma, log32
from .pair import (
    Matrix,
    add,
    adjugate_form,
    at,
    determinant,
    determinant_shares,
    elements,
    matched,
    share_moments,
    variance_ratio,
    wishart,
    yao,
)
from .screen import COVERED_SUM, LOG_T_SQUARED, MIXED, ONE, SLACK, TWO, Screen, screening_step, whole_vectors
from .tile import GV, HY, NVM, SQUARED_TRACE, TRACE_OF_SQUARE, TV, YAO, Draws
from .verdicts import hybrid


@inlined
def _slack_times_determinant(u: Matrix, rounding: Any) -> Any:
    trace = u[0] + u[2]
    return fma(f32(128) * rounding, trace, f32(128) * rounding) * trace


@screening_step
def clear_below_floor(draws: Draws, screen: Screen, cell: int, count: int, sums: Array, discordant: Array) -> None:
    """Most trials have a T² below every method's least k², which takes few operations to see."""
    g1, g2 = elements(screen.factors[cell, 0, 0]), elements(screen.factors[cell, 0, 1])
    a1, a2, x, y, doubtful = draws.bartlett[0], draws.bartlett[1], draws.z[0], draws.z[1], screen.doubtful
    floor, rounding, cleared = screen.limits.floor, screen.rounding[cell], np.int32(0)
    for t in range(count):
        u = add(wishart(g1, at(a1, t)), wishart(g2, at(a2, t)))
        is_below = abs(adjugate_form(u, x[t], y[t])) < floor * (determinant(u) - _slack_times_determinant(u, rounding))
        doubtful[t], cleared = not is_below, np.int32(cleared + is_below)
    for method in range(len(sums)):
        sums[method, COVERED_SUM] += cleared


@screening_step
def estimate_pair(draws: Draws, screen: Screen, cell: int, count: int, sums: Array, discordant: Array) -> None:
    """log T², the slack, and the moments of the shares."""
    g1, g2 = elements(screen.factors[cell, 0, 0]), elements(screen.factors[cell, 0, 1])
    a1, a2, x, y, rows = draws.bartlett[0], draws.bartlett[1], draws.z[0], draws.z[1], screen.rows
    one, two, mixed = rows[ONE], rows[TWO], rows[MIXED]
    log_t_squared, slack, rounding = rows[LOG_T_SQUARED], rows[SLACK], screen.rounding[cell]
    for t in range(whole_vectors(count)):
        a, b = wishart(g1, at(a1, t)), wishart(g2, at(a2, t))
        u = add(a, b)
        scale = f32(1) / determinant(u)
        log_t_squared[t] = adjugate_form(u, x[t], y[t]) * scale
        slack[t] = abs(_slack_times_determinant(u, rounding) * scale)
        one[t], two[t], mixed[t] = determinant_shares(a, b)
    for t in range(whole_vectors(count)):
        log_t_squared[t] = log32(log_t_squared[t])
    if screen.wanted[SQUARED_TRACE] or screen.wanted[TRACE_OF_SQUARE]:
        w1, w2 = screen.reciprocal_dofs[0], screen.reciprocal_dofs[1]
        squared_trace, trace_of_square = rows[SQUARED_TRACE], rows[TRACE_OF_SQUARE]
        for t in range(whole_vectors(count)):
            squared_trace[t], trace_of_square[t] = share_moments(one[t], two[t], mixed[t], w1, w2)


@screening_step
def estimate_named_dofs(draws: Draws, screen: Screen, cell: int, count: int, sums: Array, discordant: Array) -> None:
    """1/ν for ``tv``, ``nvm``, ``gv``, ``hy`` and ``yao``."""
    a1, a2, rows = draws.bartlett[0], draws.bartlett[1], screen.rows
    w1, w2 = screen.reciprocal_dofs[0], screen.reciprocal_dofs[1]
    g1, g2 = elements(screen.factors[cell, 1, 0]), elements(screen.factors[cell, 1, 1])  # These two depend on the axes.
    for row, cross in ((TV, f32(0.5)), (NVM, f32(1))):
        if screen.wanted[row]:
            out = rows[row]
            for t in range(whole_vectors(count)):
                out[t] = matched(wishart(g1, at(a1, t)), wishart(g2, at(a2, t)), w1, w2, cross)
    if screen.wanted[GV]:
        # 1/ν is (s r²)^⅓, with r ≥ s. Errors of δ in s and r change it by at most δ (r/s)^⅔.
        one, two, mixed = rows[ONE], rows[TWO], rows[MIXED]
        out, slack = rows[GV], rows[SLACK]
        for t in range(whole_vectors(count)):
            s, r_squared = variance_ratio(one[t], two[t], mixed[t], w1, w2)
            ratio = r_squared / (s * s + f32(1e-24))
            growth = cube_root32(ratio if ratio > 1 else f32(1))
            out[t], slack[t] = s * growth, slack[t] * growth
    if screen.wanted[HY]:
        tv, gv, out, lowest = rows[TV], rows[GV], rows[HY], f32(1 / (1 / w1 + 1 / w2))
        for t in range(whole_vectors(count)):
            out[t] = hybrid(tv[t], gv[t], lowest, f32(1))
    if screen.wanted[YAO]:
        g1, g2 = elements(screen.factors[cell, 0, 0]), elements(screen.factors[cell, 0, 1])
        x, y, out = draws.z[0], draws.z[1], rows[YAO]
        for t in range(whole_vectors(count)):
            out[t] = yao(wishart(g1, at(a1, t)), wishart(g2, at(a2, t)), x[t], y[t], w1, w2)
