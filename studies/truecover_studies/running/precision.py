"""Precision on demand: a pilot decides each cell's trials, and is then thrown away (Stein's two-stage idea).

The main run's length is fixed before its first trial is seen, so its estimates and intervals are those of an
ordinary run. Stopping when the running error looks small enough would bias them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truecover.checks import Floats

from ..design.plan import Plan
from ..kernel.intervals import quasi_trials_needed
from ..store.estimates import coverage_estimate, result_columns
from ..store.ledger import Ledger
from ..store.summary import Rows

PILOT_START = 2**50
"""Beyond any trial of a main run."""
PILOT_TRIALS = 10_000
_PILOT_POINTS = 2048
_Z = 3.0  # The pilot's variance is raised by this many of its standard errors.
_STEP = 2**0.125  # Trials are rounded up to a ladder, so that many cells share a chunk.


def trials_for_any_coverage(precision: float) -> int:
    return math.ceil(0.25 / precision**2)


def pilot_ledger(plan: Plan, cells: Any = True) -> Ledger | None:
    """For the cells of a mask. None if the study needs no pilot."""
    if plan.precision is not None and plan.estimator == "quasi":
        return Ledger(plan, PILOT_START, PILOT_START + np.where(cells, _PILOT_POINTS, 0))
    if plan.precision is None or trials_for_any_coverage(plan.precision) <= PILOT_TRIALS:
        return None
    return Ledger(plan, PILOT_START, PILOT_START + np.where(cells, PILOT_TRIALS, 0))


def trials_needed(plan: Plan, pilot: Ledger | None) -> Any:
    """Enough for the standard error of every coverage and rejection rate in a cell to be at most the precision.

    A cell whose pilot is not complete gets none.
    """
    if plan.precision is None:
        return plan.trials
    if pilot is None:
        return trials_for_any_coverage(plan.precision)
    rows, trials = Rows.of(pilot), np.zeros(len(plan.grid), np.int64)
    if plan.estimator == "quasi":
        needed = quasi_trials_needed(coverage_estimate(rows.total, "quasi"), _PILOT_POINTS, plan.precision)
    else:
        columns = result_columns(rows.total, plan.measures & {"rejection"}, plan.estimator)
        error = np.fmax(columns["mc_se"], columns.get("rejection_se", 0))
        needed = _trials(np.nan_to_num(error) ** 2 * PILOT_TRIALS, plan.precision)
    np.maximum.at(trials, rows.cells, needed)
    for gap in pilot.gaps():
        trials[gap.cells] = 0
    return trials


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
