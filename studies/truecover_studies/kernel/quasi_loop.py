"""The compiled loop of the quasi estimator: from weighted points to experiments, and from their outcomes to sums.

A Wishart matrix keeps its distribution when it is turned. Each input's is turned so that its last axis lies along
the error, as that input sees it. The chance of covering then depends mostly on the last row of the Bartlett factor,
and for one input on a single element, which is what suits Sobol points.
"""

import numpy as np

from .compile import Array, cached, compiled
from .elementary import fma
from .outcomes import CHANCE, COVERED, DOF, LOG_VOLUME, MISSED, QUASI_SUMS, SCRAMBLINGS, UNBOUNDED, VERDICT
from .sobol import Points
from .steps import Address, Steps, address_of, role
from .tile import FIRST, TILE, WORK, Rules, Tile, add_dot, add_product, add_scaled, fill, like, run_judging

_COVERED, _FAILED, _SIZE, _DOF, _UNBOUNDED, _MISS_SQUARES, _MISS = map(
    QUASI_SUMS.index, ("covered", "failed", "size_count", "dof_count", "unbounded", "miss_squares", "miss_0")
)
LANE_SUMS = _MISS + 1
"""Sums are kept for each lane of a tile, so that adding is vectorised. A lane belongs to one scrambling."""


@compiled
def _set_error(z: Array, root: Array, tile: Tile) -> None:
    """d = root·z and its radius. It leaves z, in double precision, in ``matrices[2, 0]``."""
    wide = tile.matrices[2, 0]
    fill(tile.radius, 0.0)
    for j in range(len(root)):
        source, row = z[j], wide[j]
        for t in range(TILE):
            row[t] = source[t]
        add_product(tile.radius, 1.0, row, row)
        fill(tile.error[j], 0.0)
        for k in range(j + 1):
            add_scaled(tile.error[j], root[j, k], wide[k])


turning_step, run_turning = role(like(3, np.float32), like(2), like(2), WORK, like(3))


@turning_step
def turned_wishart(bartlett: Array, factor: Array, aim: Array, work: Address, out: Array) -> None:
    """(GHA)(GHA)ᵀ, where Householder's reflection H = I − 2wwᵀ/wᵀw takes the last axis to the line of aimᵀz."""
    tile, _, _ = work[0]
    p, z = len(factor), tile.matrices[2, 0]
    w, product, scale, along = tile.matrices[1, 0], tile.matrices[0], tile.rows[0], tile.rows[1]
    for k in range(p):
        fill(w[k], 0.0)
        for j in range(k, p):
            add_scaled(w[k], aim[j, k], z[j])
    fill(scale, 0.0)
    add_dot(scale, 1.0, w, w, FIRST, p)
    last = w[p - 1]
    for t in range(TILE):
        last[t] += np.sqrt(scale[t])
    fill(scale, 0.0)
    add_dot(scale, 1.0, w, w, FIRST, p)
    for t in range(TILE):
        scale[t] = -2 / scale[t] if scale[t] > 1e-200 else 0.0

    for k in range(p):
        fill(along, 0.0)
        for j in range(p):
            source, element, w_j = bartlett[j, k], product[j, k], w[j]
            for t in range(TILE):
                element[t] = source[t]
                along[t] = fma(w_j[t] * scale[t], element[t], along[t])
        for j in range(p):
            add_product(product[j, k], 1.0, w[j], along)
        for j in range(p - 1, -1, -1):  # G is lower triangular, so going upwards it can multiply in place.
            element, diagonal = product[j, k], factor[j, j]
            for t in range(TILE):
                element[t] *= diagonal
            for r in range(j):
                add_scaled(element, factor[j, r], product[r, k])
    for j in range(p):
        for k in range(j + 1):
            fill(out[j, k], 0.0)
            add_dot(out[j, k], 1.0, product[j], product[k], FIRST, p)


@turning_step
def turned_wishart_2d(bartlett: Array, factor: Array, aim: Array, work: Address, out: Array) -> None:
    """`turned_wishart` for p = 2, where H has the columns (y, −x) and (x, y), the unit vector along aimᵀz."""
    tile, _, _ = work[0]
    g11, g21, g22, c11, c21, c22 = factor[0, 0], factor[1, 0], factor[1, 1], aim[0, 0], aim[1, 0], aim[1, 1]
    z1, z2 = tile.matrices[2, 0, 0], tile.matrices[2, 0, 1]
    a11, a21, a22 = bartlett[0, 0], bartlett[1, 0], bartlett[1, 1]
    u11, u21, u22 = out[0, 0], out[1, 0], out[1, 1]
    for t in range(TILE):
        x, y = fma(c11, z1[t], c21 * z2[t]), c22 * z2[t]
        y = y if x * x + y * y > 1e-200 else 1.0
        scale = 1 / np.sqrt(x * x + y * y)
        x, y = x * scale, y * scale
        h11, h21, h12, h22 = y * a11[t] + x * a21[t], y * a21[t] - x * a11[t], x * a22[t], y * a22[t]
        m11, m12, m21, m22 = g11 * h11, g11 * h12, fma(g21, h11, g22 * h21), fma(g21, h12, g22 * h22)
        u11[t], u21[t], u22[t] = fma(m11, m11, m12 * m12), fma(m11, m21, m12 * m22), fma(m21, m21, m22 * m22)


@compiled
def _set_known(factor: Array, out: Array) -> None:
    for j in range(len(factor)):
        for k in range(j + 1):
            element = 0.0
            for r in range(k + 1):
                element += factor[j, r] * factor[k, r]
            fill(out[j, k], element)


@compiled
def _add_measure(values: Array, origin: float, verdict: Array, weights: Array, lanes: Array) -> None:
    count, total, squares = lanes[0], lanes[1], lanes[2]
    for t in range(TILE):
        usable = (verdict[t] <= MISSED) & (abs(values[t] - origin) < np.inf)
        value, weight = (values[t] - origin if usable else 0.0), (weights[t] if usable else 0.0)
        count[t] += weight
        total[t] += weight * value
        squares[t] += weight * value * value


@compiled
def _add_outcomes(outcomes: Array, weights: Array, fields: Array, reference: float, lanes: Array) -> None:
    """Add one method's outcomes in a tile to its sums for each lane."""
    verdict, chance, failures = outcomes[VERDICT], outcomes[CHANCE], 0
    covered, misses, squares = lanes[_COVERED], lanes[_MISS], lanes[_MISS_SQUARES]
    for t in range(TILE):
        miss = weights[t] * (1 - chance[t] if verdict[t] <= MISSED else 1.0)
        covered[t] += weights[t] if verdict[t] == COVERED else 0.0
        misses[t] += miss
        squares[t] += miss * miss
        failures += verdict[t] > MISSED
    if failures:
        for t in range(TILE):
            lanes[_FAILED, t] += weights[t] if verdict[t] > MISSED else 0.0
            lanes[_UNBOUNDED, t] += weights[t] if verdict[t] == UNBOUNDED else 0.0
    for field, first, origin in ((LOG_VOLUME, _SIZE, reference), (DOF, _DOF, 0.0)):
        if fields[field]:
            _add_measure(outcomes[field], origin, verdict, weights, lanes[first:])


@compiled
def _add_discordant(outcomes: Array, weights: Array, discordant: Array) -> None:
    for method in range(len(discordant)):
        for other in range(method):
            verdict, rival, differ = outcomes[method, VERDICT], outcomes[other, VERDICT], 0.0
            for t in range(TILE):
                differ += weights[t] if (verdict[t] == COVERED) != (rival[t] == COVERED) else 0.0
            discordant[method, other] += differ


@compiled
def _empty_lanes(lanes: Array, sums: Array) -> None:
    for t in range(TILE):
        sums[_MISS + t % SCRAMBLINGS] += lanes[_MISS, t]
        for column in range(_MISS):
            sums[column] += lanes[column, t]
    for column in range(LANE_SUMS):
        fill(lanes[column], 0.0)


@cached
def tally_points(
    steps: Steps,
    points: Points,
    roots: Array,
    factors: Array,
    aims: Array,
    references: Array,
    rules: Rules,
    tile: Tile,
    outcomes: Array,
    lanes: Array,
    sums: Array,
    discordant: Array,
) -> None:
    """Judge the points in each cell, and add to every sum but ``weight``, which is the same for all."""
    reciprocal_dofs, work = rules.reciprocal_dofs, address_of((tile, rules, outcomes))
    for cell in range(len(roots)):
        for i in range(len(reciprocal_dofs)):
            if reciprocal_dofs[i] == 0:
                _set_known(factors[cell, i], tile.u[i])
        for number in range(len(points.weights)):
            weights = points.weights[number]
            _set_error(points.z[number], roots[cell], tile)
            for i in range(len(reciprocal_dofs)):
                if reciprocal_dofs[i] > 0:
                    given = points.bartlett[number, i], factors[cell, i], aims[cell, i], work, tile.u[i]
                    run_turning(steps.assembling[0], given)
            for step in steps.judging:
                run_judging(step, (work, TILE))
            for method in range(len(outcomes)):
                _add_outcomes(outcomes[method], weights, rules.fields, references[cell], lanes[method])
            _add_discordant(outcomes, weights, discordant[cell])
        for method in range(len(outcomes)):
            _empty_lanes(lanes[method], sums[cell, method])
