"""The statistics of a tile for any dimension and any number of inputs. The formulas are those of `truecover.dof`."""

import math

import numpy as np

from truecover.linalg import SINGULAR

from .compile import Array, compiled
from .elementary import exp, fma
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
    Tile,
    add_dot,
    add_product,
    add_scaled,
    fill,
    invert,
    lower,
)


@compiled
def general_statistics(tile: Tile, weights: Array, wanted: Array) -> None:
    """T², log det u and the wanted statistics. ``weights`` holds 1/νᵢ."""
    u, statistics, rows = tile.u, tile.statistics, tile.rows
    total, columns, work = tile.matrices[0], tile.matrices[1], tile.matrices[2]
    p = u.shape[1]
    _sum_inputs(u, weights, 0.0, total)
    if wanted[TV]:
        _matched(u, total, weights, 0.5, 1.0, statistics[TV], rows)
    if wanted[NVM]:
        _matched(u, total, weights, 1.0, 0.0, statistics[NVM], rows)

    t_squared, condition, z = statistics[T_SQUARED], rows[0], work[0]
    invert(total, columns, statistics[LOG_DETERMINANT], condition)
    for t in range(TILE):
        t_squared[t] = 0.0 if condition[t] < SINGULAR else np.nan
    for j in range(p):
        fill(z[j], 0.0)
        for k in range(j + 1):
            add_product(z[j], 1.0, columns[k, j], tile.error[k])
    add_dot(t_squared, 1.0, z, z, 0, p)

    if wanted[YAO] or wanted[SQUARED_TRACE] or wanted[TRACE_OF_SQUARE]:
        _whiten(u, columns, tile.shares, total[0])
        yao_reciprocal_dof(tile.shares, weights, z, statistics[YAO], rows[0])
        yao = statistics[YAO]
        for t in range(TILE):
            yao[t] = yao[t] / t_squared[t] / t_squared[t] if t_squared[t] > 0 else 0.0
        fill(statistics[SQUARED_TRACE], 0.0)
        fill(statistics[TRACE_OF_SQUARE], 0.0)
        for i in range(len(weights)):
            _add_spread(tile.shares[i], weights[i], 0.0, 0.0, statistics[SQUARED_TRACE], rows[0])
            _add_spread(tile.shares[i], 0.0, weights[i], 0.0, statistics[TRACE_OF_SQUARE], rows[0])
    if wanted[GV]:
        _generalized_variance(tile, weights)


@compiled
def _sum_inputs(u: Array, weights: Array, power: float, out: Array) -> None:
    """Σ uᵢ/νᵢ^power."""
    for i in range(len(weights)):
        weight = weights[i] ** power
        for j in range(u.shape[1]):
            for k in range(j + 1):
                if i == 0:
                    fill(out[j, k], 0.0)
                add_scaled(out[j, k], weight, u[i, j, k])


@compiled
def _add_spread(matrix: Array, a: float, b: float, c: float, out: Array, trace: Array) -> None:
    """out += a (tr M)² + b tr(M²) + c Σ M_jj²."""
    fill(trace, 0.0)
    for j in range(matrix.shape[0]):
        add_scaled(trace, 1.0, matrix[j, j])
        if b != 0:
            add_product(out, b + c, matrix[j, j], matrix[j, j])
            add_dot(out, 2 * b, matrix[j], matrix[j], 0, j)
    add_product(out, a, trace, trace)


@compiled
def _matched(u: Array, total: Array, weights: Array, ab: float, c: float, out: Array, rows: Array) -> None:
    """1/ν = Σ spread(uᵢ)/νᵢ / spread(u)."""
    of_total = rows[0]
    fill(out, 0.0)
    fill(of_total, 0.0)
    _add_spread(total, ab, ab, c, of_total, rows[1])
    for i in range(len(weights)):
        _add_spread(u[i], ab * weights[i], ab * weights[i], c * weights[i], out, rows[1])
    for t in range(TILE):
        out[t] /= of_total[t]


@compiled
def _whiten(u: Array, columns: Array, out: Array, row: Array) -> None:
    """W uᵢ Wᵀ for each input, one row of W uᵢ at a time."""
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            for k in range(j + 1):
                fill(row[k], 0.0)
                for r in range(j + 1):
                    add_product(row[k], 1.0, columns[r, j], u[i][lower(r, k)])
            for k in range(j + 1):
                fill(out[i, j, k], 0.0)
                for r in range(k + 1):
                    add_product(out[i, j, k], 1.0, row[r], columns[r, k])


@compiled
def yao_reciprocal_dof(shares: Array, weights: Array, z: Array, out: Array, share: Array) -> None:
    """Σ (zᵀBᵢz)²/νᵢ, which is Yao's 1/ν for whitened unit vectors z."""
    fill(out, 0.0)
    for i in range(len(weights)):
        fill(share, 0.0)
        for j in range(z.shape[0]):
            for k in range(j + 1):
                count, element, z_j, z_k = 1.0 if j == k else 2.0, shares[i, j, k], z[j], z[k]
                for t in range(TILE):
                    share[t] = fma(count * element[t], z_j[t] * z_k[t], share[t])
        add_product(out, weights[i], share, share)


@compiled
def _generalized_variance(tile: Tile, weights: Array) -> None:
    pooled, columns, c = tile.matrices[0], tile.matrices[1], tile.matrices[2]
    lambda_, inverse = tile.large[0], tile.large[1]
    log_pooled, condition, log_lambda, own_condition, norm = (
        tile.rows[0],
        tile.rows[1],
        tile.rows[2],
        tile.rows[3],
        tile.rows[4],
    )
    p, q = pooled.shape[0], lambda_.shape[0]
    _sum_inputs(tile.u, weights, 0.5, pooled)
    invert(pooled, columns, log_pooled, condition)
    for row in range(q):
        for column in range(row + 1):
            fill(lambda_[row, column], 0.0)
    for i in range(len(weights)):
        if weights[i] > 0:
            _whiten(tile.u[i : i + 1], columns, tile.matrices[2:], pooled[0])
            _add_wishart_covariance(c, weights[i], lambda_)
    invert(lambda_, inverse, log_lambda, own_condition)
    fill(norm, 0.0)
    for k in range(q):
        add_dot(norm, 1.0, inverse[k], inverse[k], k, q)

    out, log_total = tile.statistics[GV], tile.statistics[LOG_DETERMINANT]
    for t in range(TILE):
        log_dof = 2 / p * (log_total[t] - log_pooled[t]) - (log_lambda[t] - p * math.log(2)) / q
        regular = (max(condition[t], own_condition[t]) < SINGULAR) & (norm[t] * condition[t] < 10 * SINGULAR)
        out[t] = exp(-log_dof) if regular else 0.0


@compiled
def _add_wishart_covariance(c: Array, weight: float, out: Array) -> None:
    """Add cov(M_jk, M_rs) = (c_jr c_ks + c_js c_kr)/ν (Willink and Hall, eq. 10) to a lower triangle."""
    for j in range(c.shape[0]):
        for k in range(j + 1):
            for r in range(j + 1):
                for s in range(r + 1 if r < j else k + 1):
                    element = out[j * (j + 1) // 2 + k, r * (r + 1) // 2 + s]
                    jr, ks, js, kr = c[j, r], c[lower(k, s)], c[j, s], c[lower(k, r)]
                    for t in range(TILE):
                        element[t] = fma(weight, fma(jr[t], ks[t], js[t] * kr[t]), element[t])
