"""From the outcomes of a tile's first trials to a cell's sums."""

import numpy as np

from .compile import Array
from .outcomes import CHANCE, COVERED, LOG_VOLUME, MISSED, SUMS, VERDICT
from .steps import role
from .tile import like

_COVERED, _FAILED, _MEASURES = map(SUMS.index, ("covered", "failed", "size_count"))

adding_step, run_adding = role(like(3), 0, like(1, bool), 0.0, like(2), like(2))


@adding_step
def add_verdicts(outcomes: Array, count: int, fields: Array, reference: float, sums: Array, discordant: Array) -> None:
    """``discordant``, unless it is empty, counts below its diagonal the trials that just one of two methods covers."""
    for method in range(len(outcomes)):
        verdict, covered, failed = outcomes[method, VERDICT], 0, 0
        for t in range(count):
            covered += verdict[t] == COVERED
            failed += verdict[t] > MISSED
        sums[method, _COVERED] += covered
        sums[method, _FAILED] += failed
        for other in range(min(method, len(discordant))):
            rival, differ = outcomes[other, VERDICT], 0
            for t in range(count):
                differ += (verdict[t] == COVERED) != (rival[t] == COVERED)
            discordant[method, other] += differ


@adding_step
def add_measures(outcomes: Array, count: int, fields: Array, reference: float, sums: Array, discordant: Array) -> None:
    """Volumes are summed relative to the reference log volume."""
    for method in range(len(outcomes)):
        verdict = outcomes[method, VERDICT]
        for field in range(LOG_VOLUME, CHANCE + 1):
            if fields[field]:
                values, origin = outcomes[method, field], reference if field == LOG_VOLUME else 0.0
                finite, total, squares = 0, 0.0, 0.0
                for t in range(count):
                    usable = (verdict[t] <= MISSED) & (abs(values[t] - origin) < np.inf)
                    value = values[t] - origin if usable else 0.0
                    finite, total, squares = finite + usable, total + value, squares + value * value
                first = _MEASURES + 3 * (field - LOG_VOLUME)
                sums[method, first] += finite
                sums[method, first + 1] += total
                sums[method, first + 2] += squares
