"""From a tile's statistics to each method's outcome in each trial. One loop serves every method."""

import math
from typing import NamedTuple

import numpy as np

from .compile import Array, compiled, inlined, spliced
from .elementary import exp, fma, log
from .general import general_statistics, yao_reciprocal_dof
from .outcomes import CHANCE, COVERED, DOF, LOG_VOLUME, MISSED, SINGULAR_COVARIANCE, UNBOUNDED, VERDICT
from .pair import pair_statistics
from .tile import GV, HY, LOG_DETERMINANT, T_SQUARED, TILE, TV, Tile, add_product, add_scaled, fill

SHAPES = ("ellipsoid", "yao", "box")
ELLIPSOID, YAO_REGION, BOX = range(len(SHAPES))
INTERVALS = 2048
_LOG_LARGEST = math.log(np.finfo(float).max)


class Rules(NamedTuple):
    """The methods, as arrays with a row for each: see `methods.Rule`."""

    shapes: Array
    weights: Array
    poles: Array
    curves: Array
    """Cubic pieces, (methods, INTERVALS, 4), of (1 − s) log k² against s in [0, 1): see `_position`."""
    fixed_dofs: Array
    """A degrees of freedom that is the same in every trial; NaN for none at all; 0 where it is 1/x."""
    wanted: Array
    """Which rows of `Tile.statistics` are needed."""
    fields: Array
    """Which rows of the outcomes are needed."""
    directions: Array
    """Of the quadrature for the volume of Yao's region."""
    use_pair: bool


@inlined
def _position(x: float, pole: float) -> float:
    """Where a statistic falls in its table. s runs from 0 to 1 as x runs to 1/pole, where k² becomes infinite."""
    return x / (1 + (1 - pole) * x)


@compiled
def _log_critical_value(x: Array, pole: float, curve: Array, count: int, out: Array) -> None:
    for t in range(TILE):
        s = _position(x[t], pole)
        out[t] = max(s, 0.0) * INTERVALS if (pole * x[t] < 1) & (s < 1) else 0.0
    for t in range(count):
        piece = np.uint32(out[t])
        f = out[t] - piece
        out[t] = fma(fma(fma(curve[piece, 0], f, curve[piece, 1]), f, curve[piece, 2]), f, curve[piece, 3])
    for t in range(TILE):
        value = out[t] * (1 + (1 - pole) * x[t]) / (1 - pole * x[t])
        out[t] = value if (pole * x[t] < 1) & (value < _LOG_LARGEST) else np.inf


@spliced
def judge(tile: Tile, reciprocal_dofs: Array, rules: Rules, count: int, outcomes: Array) -> None:
    """Fill outcomes, (methods, fields, TILE), for the first ``count`` trials of a tile."""
    if rules.use_pair:
        pair_statistics(tile, reciprocal_dofs, rules.wanted)
    else:
        general_statistics(tile, reciprocal_dofs, rules.wanted)
    statistics, p = tile.statistics, tile.error.shape[0]
    if rules.wanted[HY]:
        _hybrid(statistics, reciprocal_dofs)

    t_squared, log_determinant = statistics[T_SQUARED], statistics[LOG_DETERMINANT]
    x, log_critical, log_t_squared = tile.rows[5], tile.rows[6], tile.rows[7]
    log_unit_ball = p / 2 * math.log(math.pi) - math.lgamma(p / 2 + 1) if rules.fields[LOG_VOLUME] else 0.0
    for t in range(TILE):
        log_t_squared[t] = log(t_squared[t])
    for method in range(len(rules.shapes)):
        out, pole, curve = outcomes[method], rules.poles[method], rules.curves[method]
        if rules.shapes[method] == BOX:
            _judge_box(tile, reciprocal_dofs, curve, count, out, x)
            if rules.fields[CHANCE]:
                for t in range(TILE):
                    x[t] = exp(2 * x[t]) * tile.radius[t]
                _chi_squared_cdf(x, p, out[CHANCE], tile.rows[0])
            continue
        fill(x, 0.0)
        for row in range(rules.weights.shape[1]):
            if rules.weights[method, row] != 0:
                add_scaled(x, rules.weights[method, row], statistics[row])
        _log_critical_value(x, pole, curve, count, log_critical)
        verdict = out[VERDICT]
        for t in range(TILE):
            found = COVERED if log_t_squared[t] <= log_critical[t] else MISSED
            found = found if log_critical[t] < np.inf else UNBOUNDED
            verdict[t] = found if t_squared[t] == t_squared[t] else SINGULAR_COVARIANCE
        if rules.fields[DOF]:
            dof, fixed = out[DOF], rules.fixed_dofs[method]
            for t in range(TILE):
                dof[t] = 1 / x[t] if fixed == 0 else fixed
        if rules.fields[CHANCE]:
            for t in range(TILE):
                x[t] = exp(log_critical[t] - log_t_squared[t]) * tile.radius[t]
            _chi_squared_cdf(x, p, out[CHANCE], tile.rows[0])
        if rules.fields[LOG_VOLUME]:
            log_volume = out[LOG_VOLUME]
            if rules.shapes[method] == YAO_REGION:
                _yao_log_critical_value(tile, reciprocal_dofs, rules.directions, pole, curve, count, log_critical)
            for t in range(TILE):
                log_volume[t] = log_unit_ball + (p * log_critical[t] + log_determinant[t]) / 2


@compiled
def _hybrid(statistics: Array, reciprocal_dofs: Array) -> None:
    total, highest = 0.0, 0.0
    for weight in reciprocal_dofs:
        total, highest = total + 1 / weight, max(highest, weight)
    tv, gv, out, lowest = statistics[TV], statistics[GV], statistics[HY], 1 / total
    for t in range(TILE):
        harmonic_mean = 2 * tv[t] * gv[t] / (tv[t] + gv[t]) if gv[t] > 0 else 0.0
        out[t] = min(max(harmonic_mean, lowest), highest)


@compiled
def _chi_squared_cdf(x: Array, p: int, out: Array, term: Array) -> None:
    """From p = 1 or 2 upwards, by F(x; n + 2) = F(x; n) − (x/2)^(n/2) e^(−x/2) / Γ(n/2 + 1)."""
    for t in range(TILE):
        x[t] = min(x[t], 1e4) / 2
        term[t] = exp(-x[t])
    if p % 2:
        for t in range(TILE):
            out[t] = math.erf(math.sqrt(x[t]))
            term[t] *= 2 * math.sqrt(x[t] / math.pi)
    else:
        for t in range(TILE):
            out[t] = 1 - term[t]
            term[t] *= x[t]
    for n in range(2 - p % 2, p, 2):
        for t in range(TILE):
            out[t] -= term[t]
            term[t] *= x[t] * (2 / (n + 2))


@compiled
def _yao_log_critical_value(
    tile: Tile, reciprocal_dofs: Array, directions: Array, pole: float, curve: Array, count: int, out: Array
) -> None:
    """log k² of the ellipsoid with the volume of Yao's region: kᵖ is the mean of kᵖ over directions."""
    p, z, x, along = directions.shape[1], tile.matrices[2, 0], tile.rows[1], tile.rows[2]
    fill(out, 0.0)
    for direction in range(len(directions)):
        for j in range(p):
            fill(z[j], directions[direction, j])
        yao_reciprocal_dof(tile.shares, reciprocal_dofs, z, x, tile.rows[0])
        _log_critical_value(x, pole, curve, count, along)
        for t in range(TILE):
            out[t] += exp(p / 2 * along[t])
    for t in range(TILE):
        out[t] = 2 / p * log(out[t] / len(directions))


@compiled
def _judge_box(tile: Tile, reciprocal_dofs: Array, curve: Array, count: int, out: Array, room: Array) -> None:
    """``room`` becomes the logarithm of the factor by which the error could grow and stay inside."""
    variance, x, log_critical = tile.rows[0], tile.rows[1], tile.rows[2]
    verdict, log_volume = out[VERDICT], out[LOG_VOLUME]
    fill(verdict, COVERED)
    fill(log_volume, 0.0)
    fill(out[DOF], np.nan)
    fill(room, np.inf)
    for j in range(tile.error.shape[0]):
        fill(variance, 0.0)
        fill(x, 0.0)
        for i in range(len(reciprocal_dofs)):
            add_scaled(variance, 1.0, tile.u[i, j, j])
            add_product(x, reciprocal_dofs[i], tile.u[i, j, j], tile.u[i, j, j])
        for t in range(TILE):
            x[t] /= variance[t] * variance[t]
        _log_critical_value(x, 0.0, curve, count, log_critical)
        error = tile.error[j]
        for t in range(TILE):
            log_half_width = (log_critical[t] + log(variance[t])) / 2
            log_volume[t] += math.log(2) + log_half_width
            log_error = log(abs(error[t]))
            room[t] = min(room[t], log_half_width - log_error)
            found = COVERED if log_error <= log_half_width else MISSED
            found = found if log_critical[t] < np.inf else UNBOUNDED
            verdict[t] = max(verdict[t], found if variance[t] > 0 else SINGULAR_COVARIANCE)
