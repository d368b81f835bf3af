"""Experiments and their statistics for any dimension and any number of inputs, by the formulas of `truecover.dof`."""

import math

import numpy as np

from truecover.linalg import SINGULAR

from .compile import Array, compiled, spliced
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
def _widen(row: Array, out: Array) -> None:
    for t in range(TILE):
        out[t] = row[t]


@compiled
def assemble(z: Array, bartlett: Array, offset: int, root: Array, factors: Array, tile: Tile) -> None:
    """Turn a tile of standard draws, from an offset, into experiments: d = root·z and uᵢ = (GᵢAᵢ)(GᵢAᵢ)ᵀ."""
    p, variate, product = len(root), tile.rows[0], tile.matrices[0]
    fill(tile.radius, 0.0)
    for k in range(p):
        fill(tile.error[k], 0.0)
    for k in range(p):
        _widen(z[k, offset:], variate)
        add_product(tile.radius, 1.0, variate, variate)
        for j in range(k, p):
            add_scaled(tile.error[j], root[j, k], variate)
    for i in range(len(factors)):
        for k in range(p):
            for j in range(k, p):
                fill(product[j, k], 0.0)
            for r in range(k, p):
                _widen(bartlett[i, r, k, offset:], variate)
                for j in range(r, p):
                    add_scaled(product[j, k], factors[i, j, r], variate)
        for j in range(p):
            for k in range(j + 1):
                fill(tile.u[i, j, k], 0.0)
                add_dot(tile.u[i, j, k], 1.0, product[j], product[k], 0, k + 1)


@compiled
def t_squared(tile: Tile) -> None:
    """T² and log det u. It leaves u's whitening in ``matrices[1]``, and the whitened error in ``matrices[2, 0]``."""
    total, columns, z = tile.matrices[0], tile.matrices[1], tile.matrices[2, 0]
    out, condition, p = tile.statistics[T_SQUARED], tile.rows[0], len(z)
    _sum_inputs(tile.u, total)
    invert(total, columns, tile.statistics[LOG_DETERMINANT], condition)
    for t in range(TILE):
        out[t] = 0.0 if condition[t] < SINGULAR else np.nan
    for j in range(p):
        fill(z[j], 0.0)
        for k in range(j + 1):
            add_product(z[j], 1.0, columns[k, j], tile.error[k])
    add_dot(out, 1.0, z, z, 0, p)


@spliced
def general_statistics(tile: Tile, weights: Array, wanted: Array) -> None:
    """T², log det u and the wanted statistics. ``weights`` holds 1/νᵢ."""
    u, statistics, rows = tile.u, tile.statistics, tile.rows
    total, columns, z = tile.matrices[0], tile.matrices[1], tile.matrices[2, 0]
    t_squared(tile)
    if wanted[TV] or wanted[NVM]:
        _sum_inputs(u, total)
    if wanted[TV]:
        _matched(u, total, weights, 0.5, 1.0, statistics[TV], rows)
    if wanted[NVM]:
        _matched(u, total, weights, 1.0, 0.0, statistics[NVM], rows)
    if wanted[YAO] or wanted[SQUARED_TRACE] or wanted[TRACE_OF_SQUARE]:
        _whiten(u, columns, tile.shares, total[0])
        yao_reciprocal_dof(tile.shares, weights, z, statistics[YAO], rows[0])
        yao, norm = statistics[YAO], statistics[T_SQUARED]
        for t in range(TILE):
            yao[t] = yao[t] / norm[t] / norm[t] if norm[t] > 0 else 0.0
        fill(statistics[SQUARED_TRACE], 0.0)
        fill(statistics[TRACE_OF_SQUARE], 0.0)
        for i in range(len(weights)):
            _add_spread(tile.shares[i], weights[i], 0.0, 0.0, statistics[SQUARED_TRACE], rows[0])
            _add_spread(tile.shares[i], 0.0, weights[i], 0.0, statistics[TRACE_OF_SQUARE], rows[0])
    if wanted[GV]:
        _generalized_variance(tile, weights)


@compiled
def _clear(matrix: Array) -> None:
    for j in range(len(matrix)):
        for k in range(j + 1):
            fill(matrix[j, k], 0.0)


@compiled
def _add_matrix(out: Array, weight: float, matrix: Array) -> None:
    for j in range(len(matrix)):
        for k in range(j + 1):
            add_scaled(out[j, k], weight, matrix[j, k])


@spliced
def _sum_inputs(u: Array, out: Array) -> None:
    _clear(out)
    for i in range(len(u)):
        _add_matrix(out, 1.0, u[i])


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


@spliced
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


@spliced
def _generalized_variance(tile: Tile, weights: Array) -> None:
    """`truecover.generalized_variance_dof`, step for step."""
    pooled, columns, c = tile.matrices[0], tile.matrices[1], tile.matrices[2]
    lambda_, inverse = tile.large[0], tile.large[1]
    log_pooled, condition = tile.rows[0], tile.rows[1]
    log_lambda, own_condition, norm = tile.rows[2], tile.rows[3], tile.rows[4]
    p, q = pooled.shape[0], lambda_.shape[0]
    _clear(pooled)
    for i in range(len(weights)):
        _add_matrix(pooled, math.sqrt(weights[i]), tile.u[i])
    invert(pooled, columns, log_pooled, condition)
    _clear(lambda_)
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
