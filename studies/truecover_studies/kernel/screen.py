"""The screen: verdicts in single precision, kept only where no rounding error could have changed them.

Its steps estimate each trial's log T², and where they can the methods' statistics, with a bound on their errors: the
trial's *slack*. `decide` then compares log T² with each method's log k². Trials that are too close to call, or too
ill-conditioned, are left to the exact path. So the screen changes no count.

It works in coordinates where the true covariance is I. There T² is the same, and no scale or correlation is extreme.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from truecover.checks import Floats
from truecover.linalg import diagonal, try_whitening

from .compile import Array, aligned, inlined
from .curves import INTERVALS, tabulated_log
from .elementary import f32, fma
from .keys import BLOCK
from .outcomes import SUMS
from .rules import Rule
from .selection import ROOM, Marks, new_marks
from .steps import role
from .tile import DRAWS, STATISTICS, Draws, like

_ROWS = len(STATISTICS) + 6
LOG_T_SQUARED, SLACK, SCRATCH, ONE, TWO, MIXED = range(len(STATISTICS), _ROWS)
"""Rows of `Screen.rows`, after those of the statistics. The last three hold `pair.determinant_shares`."""

MOST_SLACK = f32(0.05)
"""The bounds are of the first order, with a factor of 1.5 or more to spare. That covers the rest up to here."""
_SENSITIVITY = 8
"""A statistic, on a scale where it is at most 1, is wrong by less than this times the slack."""
_DEGREE = 5
COVERED_SUM = SUMS.index("covered")


class Limits(NamedTuple):
    """Where each method's log k² lies. Its statistic x is scaled to be at most 1."""

    weights: Array
    """Of the rows of statistics in x. All are zero if those are not estimated."""
    polynomials: Array
    """In x, lowest power first."""
    margins: Array
    """(methods, 4): the most by which log k² is below the polynomial and above it; the error per slack; the least x."""
    floor: Any
    """Below every method's k²."""


class Screen(NamedTuple):
    factors: Array
    """(cells, 2, m, p, p): the inputs' Gᵢ once whitened, and then merely on a scale of 1."""
    rounding: Array
    """For each cell, the relative error of one operation here, plus 128 times its worst in the exact path."""
    reciprocal_dofs: Array
    """Over the largest of them."""
    wanted: Array
    limits: Limits
    rows: Array
    covered: Array
    """1 where each method seems to cover."""
    doubtful: Array
    """That of `selection.Marks`."""
    matrices: Array
    """Room to work in."""


def _range_of(rule: Rule, p: int, reciprocal_dofs: Floats) -> tuple[float, float]:
    """Each 1/ν is from 1/Σνᵢ to 1/min νᵢ, but that of gv may be 0. The moments are p² and p times such a 1/ν."""
    with np.errstate(divide="ignore"):
        least, most = 1 / (1 / reciprocal_dofs).sum(), reciprocal_dofs.max()
    multiples = {"squared_trace": p * p, "trace_of_square": p}
    weights = {"box": 1} if rule.shape == "box" else rule.weights
    ends = [weight * multiples.get(x, 1) * np.array([0 if x == "gv" else least, most]) for x, weight in weights.items()]
    return sum(map(min, ends)), sum(map(max, ends))


def limits_of(rules: Sequence[Rule], p: int, reciprocal_dofs: Floats, with_statistics: bool) -> Limits | None:
    """None if some region may be unbounded. They are measured on the table that the exact path reads."""
    weights, polynomials, margins = (np.zeros((len(rules), n), np.float32) for n in (len(STATISTICS), _DEGREE + 1, 4))
    log_floor = 70.0
    for i, rule in enumerate(rules):
        least, most = _range_of(rule, p, reciprocal_dofs)
        x = np.linspace(0.99 * least, 1.01 * most, 2 * INTERVALS)  # The exact path's own x is rounded.
        if least < 0 or rule.pole * x[-1] >= 1:
            return None
        with np.errstate(invalid="ignore"):
            exact = tabulated_log(rule, x)
        if not (abs(exact) < 700).all():
            return None
        scaled, coefficients = x / (most or 1), polynomials[i]
        if with_statistics and rule.shape != "box" and most > 0:
            weights[i] = [rule.weights.get(name, 0) * reciprocal_dofs.max() / most for name in STATISTICS]
            coefficients[:] = np.linalg.lstsq(polynomial.polyvander(scaled[::64], _DEGREE), exact[::64])[0]
        else:
            coefficients[0] = exact.min()
        excess = exact - polynomial.polyval(scaled, coefficients.astype(float))
        # What may hide between the points, and the rounding of the polynomial and of the logarithm.
        unseen = abs(np.diff(excess)).max() + 1e-6 * abs(coefficients).sum() + 1e-4
        slope = abs(polynomial.polyval(scaled, polynomial.polyder(coefficients))).max()
        above = np.inf if rule.shape == "box" else excess.max()  # A box holds its ellipsoid, and more.
        margins[i] = unseen - excess.min(), unseen + above, 1 + _SENSITIVITY * slope, scaled[0]
        log_floor = min(log_floor, exact.min() - unseen)
    return Limits(weights, polynomials, margins, f32(np.exp(log_floor)))


def new_screen(
    covariances: Floats, factors: Floats, reciprocal_dofs: Floats, wanted: Array, limits: Limits, marks: Marks
) -> Screen:
    """For cells with these true covariances, and the factors that `driver.factorise` gives."""
    total, p = covariances.sum(axis=1), covariances.shape[-1]
    whitening, scale = try_whitening(total), np.sqrt(diagonal(total).sum(axis=-1))
    with np.errstate(all="ignore"):  # A singular cell has infinite rounding, and so no verdicts.
        both = np.stack([whitening.matrix[:, None] @ factors, factors / scale[:, None, None, None]], axis=1)
        return Screen(
            both.astype(np.float32),
            (2.0**-24 + 2.0**-46 * whitening.condition).astype(np.float32),
            (reciprocal_dofs / (reciprocal_dofs.max() or 1)).astype(np.float32),
            wanted,
            limits,
            aligned((_ROWS, ROOM), np.float32),
            aligned((len(limits.weights), ROOM), np.uint8),
            marks.doubtful,
            aligned((2, p, p, BLOCK), np.float32),
        )


NO_LIMITS = Limits(like(2, np.float32), like(2, np.float32), like(2, np.float32), floor=f32(0))
_SCREEN = new_screen(like(4) + 1, like(4), like(1), like(1, bool), NO_LIMITS, new_marks())
screening_step, run_screening = role(DRAWS, _SCREEN, 0, 0, like(2), like(2))
"""(draws, screen, cell, count, sums, discordant): work on the first ``count`` trials of a cell's draws."""


@inlined
def whole_vectors(count: int) -> int:
    """It is quicker to work on some stale trials too than to finish a loop one trial at a time."""
    return (count + 15) & ~15


@screening_step
def decide(draws: Draws, screen: Screen, cell: int, count: int, sums: Array, discordant: Array) -> None:
    """Mark the doubtful trials, and tally the others."""
    (weights, polynomials, margins, _), rows, doubtful = screen.limits, screen.rows, screen.doubtful
    log_t_squared, slack, x, width = rows[LOG_T_SQUARED], rows[SLACK], rows[SCRATCH], whole_vectors(count)
    for t in range(width):
        doubtful[t] = not slack[t] < MOST_SLACK
    for method in range(len(weights)):
        for t in range(width):
            x[t] = 0
        for row in range(len(STATISTICS)):
            weight = weights[method, row]
            if weight != 0:
                for t in range(width):
                    x[t] = fma(weight, rows[row, t], x[t])
        (c0, c1, c2, c3, c4, c5), (below, above, per_slack, least) = polynomials[method], margins[method]
        covered = screen.covered[method]
        for t in range(width):
            s = least if x[t] < least else f32(1) if x[t] > 1 else x[t]
            gap = log_t_squared[t] - fma(fma(fma(fma(fma(c5, s, c4), s, c3), s, c2), s, c1), s, c0)
            inside = fma(per_slack, slack[t], gap) < -below
            outside = fma(-per_slack, slack[t], gap) > above
            covered[t] = inside
            doubtful[t] |= not (inside | outside)

    doubtful[count:width] = 1
    for method in range(len(weights)):
        covered, total = screen.covered[method], np.int16(0)
        for t in range(width):
            total = np.int16(total + (covered[t] > doubtful[t]))
        sums[method, COVERED_SUM] += total
        for other in range(min(method, len(discordant))):
            rival, total = screen.covered[other], np.int16(0)
            for t in range(width):
                total = np.int16(total + ((covered[t] ^ rival[t]) > doubtful[t]))
            discordant[method, other] += total
