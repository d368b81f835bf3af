"""A rule's critical value as a table: cubic pieces of (1 − s) log k² against s, which runs from 0 to 1 as the rule's
statistic x runs to 1/pole, where k² becomes infinite.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from truecover.checks import Floats

from .rules import Rule

INTERVALS = 2048
_NODES = np.arange(INTERVALS) / INTERVALS


@lru_cache(maxsize=32)
def tabulate(rule: Rule) -> Floats:
    """The coefficients, (INTERVALS, 4), highest power first."""
    critical = rule.critical_value(_NODES / (1 - (1 - rule.pole) * _NODES))
    usable = critical < 1e250  # The scaled curve is nearly straight by then, so the spline carries it on.
    if not usable.any():
        return np.full((INTERVALS, 4), np.inf)
    spline = CubicSpline(np.flatnonzero(usable), ((1 - _NODES) * np.log(critical))[usable])
    pieces = [spline(np.arange(INTERVALS), order) / factorial for order, factorial in ((3, 6), (2, 2), (1, 1), (0, 1))]
    return np.stack(pieces, axis=-1)


def position(x: Floats, pole: float) -> Floats:
    """s"""
    return x / (1 + (1 - pole) * x)


def tabulated_log(rule: Rule, x: Floats) -> Floats:
    """log k² as the kernel reads it from the table, for x from 0 to below the pole."""
    s = position(x, rule.pole)
    fraction, piece = np.modf(s * INTERVALS)
    return np.polyval(tabulate(rule)[piece.astype(int)].T, fraction) / (1 - s)
