"""Numerical derivatives, each with a bound on its error.

Central differences are taken on a ladder of steps around the input's standard uncertainty. From there the step grows
for as long as rounding is all that disturbs the slope, and then shrinks until the slope has settled, as in Ridders'
method. Arrays here have the shape (steps, points, components of the measurand), or broadcast to it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Bools, Floats
from .model import Model

TOLERANCE = 1e-3
"""The error that a term may have, as a share of the measurand's standard uncertainty."""

# Steps, in standard uncertainties. Most derivatives need only the short ladder. Powers of two add exactly.
_SHORT_LADDER: NDArray = 4.0 ** np.arange(-6, 4)
_LONG_LADDER: NDArray = 4.0 ** np.arange(-20, 21)
_AMPLE = 1e-9  # A relative error that is not worth improving on.


class Derivative(NamedTuple):
    """∂y/∂x_j at n points. Every field is (n, p)."""

    slope: Floats
    error: Floats
    """Infinite where the function is not finite on both sides."""
    noise: Floats
    """The rounding error of the function's values, a standard uncertainty away."""


def _pick(values: NDArray, step: NDArray[np.intp]) -> NDArray:
    return np.take_along_axis(values, step[None], axis=0)[0]


def _last(mask: Bools) -> NDArray[np.intp]:
    return len(mask) - 1 - mask[::-1].argmax(axis=0)


class _Ladder:
    """The function's values above and below each point x, (n, q), along its component j."""

    def __init__(self, model: Model, x: Floats, y: Floats, j: int, u: Floats, ladder: Floats) -> None:
        self.model, self.x, self.y, self.j = model, x, y, j
        self.resolution = np.spacing(np.abs(x[:, j, None]))
        smallest = np.maximum(2 ** np.round(np.log2(u[:, None])) * ladder[0], 2 * self.resolution)
        self.steps = np.multiply.outer(ladder / ladder[0], smallest)
        self.at_u = np.broadcast_to(np.maximum((self.steps < u[:, None]).sum(axis=0), 3), y.shape)
        self.above, self.below = self.both_sides(self.steps)
        self.moves = np.abs([self.above - y, self.below - y])
        self.moved = self.moves.max(axis=0)

    def both_sides(self, steps: Floats, precision: type = np.float64) -> Floats:
        points = np.tile(self.x, (2, len(steps), 1, 1))
        points[..., self.j] += [steps[..., 0], -steps[..., 0]]
        rows: Floats = points.reshape(-1, self.x.shape[-1]).astype(precision, copy=False)
        return self.model(rows, self.y.shape[-1]).reshape(2, len(steps), *self.y.shape)

    def stair_height(self) -> Floats:
        """The rise of a function that moves only in stairs, as (10¹⁵ + x) − 10¹⁵ does; 0 for any other.

        A function that is truly flat here, such as max(x, 1) at 0, moves on one side only, or goes on moving.
        """
        moves_both_ways = (self.moves > 0).all(axis=0).any(axis=0)
        suspect = (self.moved[0] == 0) & moves_both_ways
        if not suspect.any():
            return np.zeros(self.y.shape)
        first = (self.moved > 0).argmax(axis=0)
        above, below = self.both_sides(self.steps * (1 - 2**-12))
        further_above, further_below = self.both_sides(self.steps * (1 - 2**-11))
        level = (above == further_above) & (below == further_below)
        least_move = self.moves.min(axis=(0, 1), where=self.moves > 0, initial=np.inf)
        return np.where(suspect & _pick(level, first), least_move, 0)

    def scatter(self, change: Floats) -> Floats:
        """The noise of a function such as an iterative solver's, from the smallest steps. A jump is no noise."""
        noise = (change * self.steps[:-1])[1:4].max(axis=0) / 2
        return np.where(noise < _pick(self.moved, self.at_u) / 10, noise, 0)


def _differentiate(ladder: _Ladder) -> Derivative:
    above, below, steps, at_u = ladder.above, ladder.below, ladder.steps, ladder.at_u
    central = (above - below) / (2 * steps)
    slope = central[:-1] + (central[:-1] - central[1:]) / 15  # Richardson's extrapolation.
    # Half the gap between the one-sided slopes is in proportion to the step, unless there is a corner.
    gap = ((above - ladder.y) + (below - ladder.y)) / (2 * steps)
    change = np.full(slope.shape, np.inf)
    change[1:] = np.maximum(np.abs(np.diff(slope, axis=0)), np.abs(4 * gap[:-2] - gap[1:-1]) / 8)
    change[np.isnan(change)] = np.inf

    # Extended precision shows what the function loses inside, which the spacing of its results does not.
    precise_above, precise_below = above, below
    if ladder.model.takes_long_doubles(ladder.x[0], ladder.y.shape[-1]):
        precise_above, precise_below = ladder.both_sides(steps, np.longdouble)
    lost = np.maximum(np.abs(precise_above - above), np.abs(precise_below - below)).astype(float)
    noise = np.spacing(np.maximum(np.abs(above), np.abs(below)))
    noise = np.fmax(noise, np.fmax.accumulate(lost, axis=0))
    noise = np.fmax(noise, np.maximum(ladder.stair_height(), ladder.scatter(change)))
    rounding = np.fmax(noise, np.abs(central) * ladder.resolution / 2)[:-1] / steps[:-1]
    error = np.where(np.isfinite(change), change + rounding, np.inf)
    only_rounding = np.isfinite(change) & (change <= 4 * rounding)

    index = np.arange(len(slope))[:, None, None]
    stop_growing = (index >= at_u) & (~only_rounding | (error <= _AMPLE * np.abs(slope)))
    stop_growing[-1] = True
    allowed = index <= stop_growing.argmax(axis=0)
    settled = allowed & np.isfinite(error) & (only_rounding | (error <= TOLERANCE * np.abs(slope)))
    settled[2:] &= error[2:] <= np.minimum(error[1:-1], error[:-2])
    least_error = np.where(allowed, error, np.inf).argmin(axis=0)
    best = np.where(settled.any(axis=0), _last(settled), least_error)
    found, bound = _pick(slope, best), _pick(error, best)

    # Steps beyond u say nothing of the slope here unless they found one: a bounded term fades at any long step.
    faded = (best > at_u) & (bound > np.abs(found) / 20)
    bound = np.where(faded, _pick(error, at_u), bound)
    uneven = (np.abs(above - below) > 0) | (np.abs(precise_above - precise_below) > 0)
    even = ~_pick(np.logical_or.accumulate(uneven, axis=0), best + 1) & np.isfinite(bound)
    flat = even & (best >= np.where(_pick(ladder.moved, best) == 0, at_u - 3, at_u))
    # At a stationary point the slope need only be small beside the curvature.
    reach = _pick(ladder.moves.min(axis=0) / steps, at_u)
    stationary = (np.abs(found) <= bound) & (bound < TOLERANCE * reach)
    zero = flat | stationary
    return Derivative(np.where(zero, 0, found), np.where(zero, 0, bound), np.nan_to_num(_pick(noise, at_u)))


def derivative(model: Model, x: Floats, y: Floats, j: int, u: Floats) -> Derivative:
    """∂y/∂x_j at the points x, (n, q), where the model gives y, (n, p), and x_j has the uncertainty u, (n,)."""
    result = Derivative(np.zeros(y.shape), np.zeros(y.shape), np.zeros(y.shape))
    rows = u > 0
    for steps in (_SHORT_LADDER, _LONG_LADDER):
        if not rows.any():
            break
        with np.errstate(all="ignore"):
            found = _differentiate(_Ladder(model, x[rows], y[rows], j, u[rows], steps))
        result.slope[rows], result.error[rows], result.noise[rows] = found
        rows &= ~(result.error < 100 * _AMPLE * np.abs(result.slope)).all(axis=-1)
    return result
