"""The screen's estimate of T² for any dimension and any number of inputs. The statistics are left to their ranges.

Let ε be `Screen.rounding`, and u the whitened combined covariance. Forming u, factorising it and solving with it are
exact for a matrix within σ = (mp + 5p + 6) ε Σ‖Gᵢ‖²‖Aᵢ‖² of u (Higham, Accuracy and Stability of Numerical Algorithms,
2002, sections 3.5 and 10.1). We factorise v = u − 2σI. If that succeeds, u is not singular, and its T² is at most that
of v. As T² is convex in the matrix, it is also at least that of v less 3σ‖v⁻¹z‖². No condition number is needed.
"""

from typing import Any

import numpy as np

from .compile import Array, compiled
from .elementary import f32, fma, log32
from .keys import BLOCK
from .screen import LOG_T_SQUARED, SCRATCH, SLACK, Screen, screening_step
from .tile import Draws


@compiled
def _set_scaled(out: Array, weight: Any, a: Array) -> None:
    for t in range(BLOCK):
        out[t] = weight * a[t]


@compiled
def _add_scaled(out: Array, weight: Any, a: Array) -> None:
    for t in range(BLOCK):
        out[t] = fma(weight, a[t], out[t])


@compiled
def _add_product(out: Array, weight: Any, a: Array, b: Array) -> None:
    for t in range(BLOCK):
        out[t] = fma(weight * a[t], b[t], out[t])


@screening_step
def estimate_t_squared(draws: Draws, screen: Screen, cell: int, count: int, sums: Array, discordant: Array) -> None:
    factors, product, v = screen.factors[cell, 0], screen.matrices[0], screen.matrices[1]
    t_squared, slack, sigma = screen.rows[LOG_T_SQUARED], screen.rows[SLACK], screen.rows[SCRATCH]
    m, p, one = len(factors), len(v), f32(1)
    for t in range(BLOCK):
        sigma[t] = t_squared[t] = slack[t] = 0
    for j in range(p):
        for k in range(j + 1):
            _set_scaled(v[j, k], one, sigma)

    for i in range(m):
        g, a, size = factors[i], draws.bartlett[i], f32(0)
        for j in range(p):
            for k in range(j + 1):
                size += g[j, k] * g[j, k]
        size *= f32(m * p + 5 * p + 6) * screen.rounding[cell]
        for j in range(p):
            for k in range(j + 1):
                _add_product(sigma, size, a[j, k], a[j, k])
                _set_scaled(product[j, k], g[j, k], a[k, k])
                for r in range(k + 1, j + 1):
                    _add_scaled(product[j, k], g[j, r], a[r, k])
                for r in range(k + 1):
                    _add_product(v[j, k], one, product[j, r], product[k, r])

    # Cholesky's factor overwrites v, with the reciprocals of its diagonal. A failure gives NaN, and so no verdict.
    y = product[0]
    for j in range(p):
        pivot, solved = v[j, j], y[j]
        _set_scaled(solved, one, draws.z[j])
        for k in range(j):
            _add_product(pivot, -one, v[j, k], v[j, k])
            _add_product(solved, -one, v[j, k], y[k])
        for t in range(BLOCK):
            pivot[t] = one / np.sqrt(fma(f32(-2), sigma[t], pivot[t]))
            solved[t] *= pivot[t]
        _add_product(t_squared, one, solved, solved)
        for i in range(j + 1, p):
            below = v[i, j]
            for k in range(j):
                _add_product(below, -one, v[i, k], v[j, k])
            for t in range(BLOCK):
                below[t] *= pivot[t]
    for j in range(p - 1, -1, -1):
        pivot, solved = v[j, j], y[j]
        for i in range(j + 1, p):
            _add_product(solved, -one, v[i, j], y[i])
        for t in range(BLOCK):
            solved[t] *= pivot[t]
            slack[t] = fma(solved[t], solved[t], slack[t])
    for t in range(BLOCK):
        slack[t] *= f32(4.5) * sigma[t] / t_squared[t]
        t_squared[t] = log32(t_squared[t])
