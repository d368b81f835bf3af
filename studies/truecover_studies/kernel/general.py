"""Experiments and their statistics for any dimension and any number of inputs, by the formulas of `truecover.dof`."""

import math

import numpy as np

from truecover.linalg import SINGULAR

from .compile import Array, compiled
from .elementary import exp, fma, log
from .steps import Address
from .tile import (
    FIRST,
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
    add_dot,
    add_product,
    add_scaled,
    assembling_step,
    cholesky,
    fill,
    invert,
    judging_step,
    lower,
)


@compiled
def _widen(row: Array, out: Array) -> None:
    for t in range(TILE):
        out[t] = row[t]


@assembling_step
def assemble(draws: Draws, offset: int, root: Array, factors: Array, tile: Tile) -> None:
    """d = root·z and uᵢ = (GᵢAᵢ)(GᵢAᵢ)ᵀ."""
    z, bartlett = draws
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
                add_dot(tile.u[i, j, k], 1.0, product[j], product[k], FIRST, k + 1)


@judging_step
def t_squared(work: Address, count: int) -> None:
    """T² and log det u. It leaves u's whitening in ``matrices[1]``, and the whitened error in ``matrices[2, 0]``."""
    tile, _, _ = work[0]
    total, columns, z = tile.matrices[0], tile.matrices[1], tile.matrices[2, 0]
    out, condition, p = tile.statistics[T_SQUARED], tile.rows[0], len(z)
    _sum_inputs(tile.u, total)
    cholesky(total, columns, tile.statistics[LOG_DETERMINANT])
    invert(total, columns, condition)
    for t in range(TILE):
        out[t] = 0.0 if condition[t] < SINGULAR else np.nan
    for j in range(p):
        fill(z[j], 0.0)
        for k in range(j + 1):
            add_product(z[j], 1.0, columns[k, j], tile.error[k])
    add_dot(out, 1.0, z, z, FIRST, p)


@judging_step
def matched_statistics(work: Address, count: int) -> None:
    """For ``tv`` and ``nvm``, 1/ν = Σ spread(uᵢ)/νᵢ / spread(u)."""
    tile, rules, _ = work[0]
    u, weights, total, of_total, trace = tile.u, rules.reciprocal_dofs, tile.matrices[0], tile.rows[0], tile.rows[1]
    _sum_inputs(u, total)
    for row, ab, c in ((TV, 0.5, 1.0), (NVM, 1.0, 0.0)):
        if rules.wanted[row]:
            out = tile.statistics[row]
            fill(out, 0.0)
            fill(of_total, 0.0)
            _add_spread(total, ab, ab, c, of_total, trace)
            for i in range(len(weights)):
                _add_spread(u[i], ab * weights[i], ab * weights[i], c * weights[i], out, trace)
            for t in range(TILE):
                out[t] /= of_total[t]


@judging_step
def share_statistics(work: Address, count: int) -> None:
    """The inputs' shares, and their two moments."""
    tile, rules, _ = work[0]
    weights, statistics, scratch = rules.reciprocal_dofs, tile.statistics, tile.rows[0]
    _whiten(tile.u, tile.matrices[1], tile.shares, tile.matrices[0, 0])
    for row, a, b in ((SQUARED_TRACE, 1.0, 0.0), (TRACE_OF_SQUARE, 0.0, 1.0)):
        if rules.wanted[row]:
            fill(statistics[row], 0.0)
            for i in range(len(weights)):
                _add_spread(tile.shares[i], a * weights[i], b * weights[i], 0.0, statistics[row], scratch)


@judging_step
def yao_statistic(work: Address, count: int) -> None:
    tile, rules, _ = work[0]
    yao, norm = tile.statistics[YAO], tile.statistics[T_SQUARED]
    yao_reciprocal_dof(tile.shares, rules.reciprocal_dofs, tile.matrices[2, 0], yao, tile.rows[0])
    for t in range(TILE):
        yao[t] = yao[t] / norm[t] / norm[t] if norm[t] > 0 else 0.0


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


@compiled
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
            add_dot(out, 2 * b, matrix[j], matrix[j], FIRST, j)
    add_product(out, a, trace, trace)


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


@judging_step
def generalized_variance(work: Address, count: int) -> None:
    """`truecover.generalized_variance_dof`, step for step. It overwrites what `t_squared` left."""
    tile, rules, _ = work[0]
    weights = rules.reciprocal_dofs
    pooled, columns, c = tile.matrices[0], tile.matrices[1], tile.matrices[2]
    lambda_, inverse = tile.large[0], tile.large[1]
    log_pooled, condition = tile.rows[0], tile.rows[1]
    log_lambda, own_condition, norm = tile.rows[2], tile.rows[3], tile.rows[4]
    p, q = pooled.shape[0], lambda_.shape[0]
    _clear(pooled)
    for i in range(len(weights)):
        _add_matrix(pooled, math.sqrt(weights[i]), tile.u[i])
    cholesky(pooled, columns, log_pooled)
    invert(pooled, columns, condition)
    _clear(lambda_)
    for i in range(len(weights)):
        if weights[i] > 0:
            _whiten(tile.u[i : i + 1], columns, tile.matrices[2:], pooled[0])
            _add_wishart_covariance(c, weights[i], lambda_)
    cholesky(lambda_, inverse, log_lambda)
    is_regular = _is_plainly_regular(lambda_, log_lambda, condition, count, norm)
    fill(norm, 0.0)
    fill(own_condition, 0.0)
    if not is_regular:
        invert(lambda_, inverse, own_condition)
        for k in range(q):
            add_dot(norm, 1.0, inverse[k], inverse[k], k, q)

    out, log_total = tile.statistics[GV], tile.statistics[LOG_DETERMINANT]
    for t in range(TILE):
        log_dof = 2 / p * (log_total[t] - log_pooled[t]) - (log_lambda[t] - p * math.log(2)) / q
        regular = (max(condition[t], own_condition[t]) < SINGULAR) & (norm[t] * condition[t] < 10 * SINGULAR)
        out[t] = exp(-log_dof) if regular else 0.0


@compiled
def _is_plainly_regular(matrix: Array, log_determinant: Array, condition: Array, count: int, trace: Array) -> bool:
    """Whether Λ is so far from singular in every trial that its inverse, which only tells that, is not needed.

    The product of all its eigenvalues but the least is below e (tr Λ/q)^(q − 1), which bounds tr Λ⁻¹ from above.
    """
    q, doubts = len(matrix), 0
    fill(trace, 0.0)
    for k in range(q):
        add_scaled(trace, 1.0, matrix[k, k])
    for t in range(count):
        log_norm = math.log(q) + 1 + (q - 1) * log(trace[t] / q) - log_determinant[t]
        doubts += not log_norm + log(condition[t]) < math.log(SINGULAR / 100)
    return doubts == 0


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
