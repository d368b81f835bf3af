"""Precision on demand: a pilot decides each cell's trials, and is then thrown away (Stein's two-stage idea).

The main run's length is fixed before its first trial is seen, so its estimates and intervals are those of an
ordinary run. Stopping when the running error looks small enough would bias them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from truecover.checks import Floats

from ..store.ledger import Ledger
from ..store.summary import coverage_and_variance

PILOT_START = 2**50
"""Beyond any trial of a main run."""
PILOT_TRIALS = 10_000
_Z = 3.0  # The pilot's variance is raised by this many of its standard errors.
_STEP = 2**0.125  # Trials are rounded up to a ladder, so that many cells share a chunk.


def trials_for_any_coverage(precision: float) -> int:
    return math.ceil(0.25 / precision**2)


def trials_needed(pilot: Ledger, precision: float) -> NDArray[np.int64]:
    """Enough for the standard error of every method in a cell to be at most ``precision``."""
    return _trials(coverage_and_variance(pilot, slice(None))[1].max(axis=1), precision)


def typical_trials(level: float, precision: float) -> int:
    """What a counted coverage near the level would need, with its pilot."""
    if trials_for_any_coverage(precision) <= PILOT_TRIALS:
        return trials_for_any_coverage(precision)
    return PILOT_TRIALS + int(_trials(np.array(level * (1 - level)), precision))


def _trials(variance: Floats, precision: float) -> NDArray[np.int64]:
    # A trial's value lies in [0, 1], so an estimate of its variance v has a standard error of at most √(v/n).
    margin = _Z / (2 * math.sqrt(PILOT_TRIALS))
    bound = (margin + np.sqrt(margin**2 + variance)) ** 2
    steps = np.ceil(np.log(np.maximum(bound / precision**2 / PILOT_TRIALS, 1)) / math.log(_STEP))
    return np.minimum(np.ceil(PILOT_TRIALS * _STEP**steps), trials_for_any_coverage(precision)).astype(np.int64)
