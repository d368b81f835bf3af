"""One cell's trials by the long way: drawn in NumPy, given to each method, judged and added to a tally."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from truecover import InputError
from truecover.checks import Floats

from ..kernel.keys import BLOCK, Keys
from ..kernel.outcomes import CAUSES, COVERED, MISSED
from .calls import Caller, Readings, Watch
from .compiled import compiled_readings, reference_log_volume, suits_kernel
from .drawing import Drawer
from .experiments import Cell, Trials
from .incidents import IN_A_BATCH, Event, Log, only_in
from .measures import OF_ONE_NUMBER, judged, totals_of
from .methods import Method
from .reading import Reading
from .tally import TRIAL_ROW, TRIAL_VALUES, Tally

_JUDGED_TOGETHER = 16 * BLOCK  # Spreads the fixed cost of NumPy's calls.
_SECONDS_PER_STEP = 0.1
_FASTEST_GROWTH = 64


@dataclass(frozen=True)
class Procedure:
    """How to go from a cell to each method's readings."""

    drawer: Drawer
    methods: tuple[Method, ...]
    levels: tuple[float, ...]
    measures: frozenset[str]
    keep_trials: bool = False
    watch: Watch | None = None

    @cached_property
    def with_size(self) -> bool:
        """Whether regions must give their volumes, from which the ends of a one-dimensional one follow."""
        return self.keep_trials or bool(self.measures & {"size", *OF_ONE_NUMBER})

    @cached_property
    def callers(self) -> list[Caller]:
        return [Caller(method, self.levels, self.with_size, self.watch, self.drawer.seeded) for method in self.methods]

    def one_trial(self, cell: Cell, key: Keys, number: int) -> Trials:
        return next(self.drawer.trials(cell, key, range(number, number + 1)))

    def is_late(self, deadline: float) -> bool:
        """A call that had to be stopped has taken all the time that there was."""
        return time.perf_counter() > deadline or (self.watch is not None and self.watch.has_stopped_a_call)

    def readings(self, trials: Trials, deadline: float = np.inf) -> list[Readings]:
        """Each method's readings of the trials, or of as many as there is time for."""
        in_kernel = [x for x in self.callers if x.method.rule]
        if in_kernel and not suits_kernel(trials):
            in_kernel = []
        batched = [x for x in self.callers if x not in in_kernel and x.takes_batches(trials)]
        found: dict[Method, Readings] = {}
        if single := [x for x in self.callers if x not in in_kernel and x not in batched]:
            found = self._one_by_one(single, trials, deadline)
            trials = trials.part(slice(len(found[single[0].method])))
        for caller in batched:
            found[caller.method] = self._in_one_call(caller, trials)
        if methods := tuple(caller.method for caller in in_kernel):
            measures = self.measures | {"size"} if self.with_size else self.measures
            found |= zip(methods, compiled_readings(methods, trials, self.levels, measures), strict=True)
        return [found[method] for method in self.methods]

    def _one_by_one(self, callers: list[Caller], trials: Trials, deadline: float) -> dict[Method, Readings]:
        """All the methods advance together, in steps short enough to stop near the deadline."""
        steps: list[list[Readings]] = []
        done, size = 0, 1
        while done < len(trials) and (done == 0 or not self.is_late(deadline)):
            span, began = range(done, min(done + size, len(trials))), time.perf_counter()
            steps.append([caller.readings(trials, span) for caller in callers])
            affordable = _SECONDS_PER_STEP * len(span) / max(time.perf_counter() - began, 1e-9)
            done, size = span.stop, max(1, int(min(affordable, _FASTEST_GROWTH * size)))
        return {x.method: Readings.joined(parts) for x, parts in zip(callers, zip(*steps, strict=True), strict=True)}

    def _in_one_call(self, caller: Caller, trials: Trials) -> Readings:
        size = self.drawer.scenario.block
        if len(trials) == size or not caller.seeded or caller.method.built_in:
            return caller.readings(trials, range(len(trials)), size)
        # What a batch draws from the global generators depends on where it starts, so it must be a whole block.
        first = trials.numbers.start // size * size
        [block] = self.drawer.trials(trials.cell, trials.key, range(first, first + size))
        return caller.readings(block, range(size)).only(trials.numbers, first)


def failure_causes(verdicts: Floats) -> Iterator[tuple[str, Any]]:
    """The causes that verdicts alone tell, each with the positions of its trials."""
    if (verdicts > MISSED).any():
        for verdict, cause in CAUSES.items():
            yield cause, np.flatnonzero(verdicts == verdict)


class _Group(NamedTuple):
    """Trials that have been read and not yet judged. Their data are not kept."""

    truths: Floats
    """(estimands, trials); NaN for a vector."""
    references: Floats
    """(levels, estimands, trials)"""
    readings: list[Readings]


class CellTally:
    def __init__(self, procedure: Procedure, cell: Cell, key: Keys, tally: Tally, index: int) -> None:
        self.procedure, self.cell, self.key, self.tally, self.index = procedure, cell, key, tally, index
        self._groups: list[_Group] = []
        self._estimands: list[str] = []
        self._scenario_warnings: list[Event] = []

    def fill(self, numbers: range, deadline: float) -> None:
        """Add the trials to the tally, but stop early if the deadline passes. There is always some progress."""
        judged_to = reached = numbers.start
        began = time.perf_counter()
        for trials in self.procedure.drawer.trials(self.cell, self.key, numbers, self._scenario_warnings):
            drawing = time.perf_counter() - began
            self.tally.drawing_seconds += drawing
            # To stop inside a block means drawing it again, so a slow draw earns its methods more time.
            readings = self.procedure.readings(trials, max(deadline, time.perf_counter() + 4 * drawing))
            self._hold(trials, readings)
            reached += len(readings[0])
            if reached - judged_to >= _JUDGED_TOGETHER:
                self._judge(range(judged_to, reached))
                judged_to = reached
            if self.procedure.is_late(deadline) or reached < trials.numbers.stop:
                break
            began = time.perf_counter()
        if reached > judged_to:
            self._judge(range(judged_to, reached))
        warned = Log(only_in(self._scenario_warnings, range(numbers.start, reached)))
        for method in self.procedure.methods:
            self.tally.warnings.extend(warned.incidents(self.index, method.name))
        self.tally.reached[self.index] = reached

    def _hold(self, trials: Trials, readings: list[Readings]) -> None:
        if self._estimands and self._estimands != list(trials.truths):
            found = f"{self._estimands} and {list(trials.truths)}"
            raise InputError(f"every trial of the cell {self.cell} must have the same estimands in order, not {found}")
        self._estimands, count, levels = list(trials.truths), len(readings[0]), self.procedure.levels
        truths = np.full((len(trials.truths), count), np.nan)
        references = np.full((len(levels), *truths.shape), np.nan)
        for e, truth in enumerate(trials.truths.values()):
            if truth.dimension == 1:
                truths[e] = truth.points[:count, 0]
            if "size" in self.procedure.measures and (covariance := truth.part(slice(count)).covariance) is not None:
                for i, level in enumerate(levels):
                    references[i, e] = reference_log_volume(covariance, level)
        self._groups.append(_Group(truths, references, readings))

    def _judge(self, numbers: range) -> None:
        procedure, groups, self._groups = self.procedure, self._groups, []
        truths = np.concatenate([group.truths for group in groups], axis=-1)
        references = np.concatenate([group.references for group in groups], axis=-1)
        estimands = [self.tally.totals.estimand(name, position) for position, name in enumerate(self._estimands)]
        with_tests = procedure.keep_trials or "rejection" in procedure.measures
        covered = np.empty((len(procedure.methods), *references.shape), bool)
        for m, method in enumerate(procedure.methods):
            readings = Readings.joined([group.readings[m] for group in groups])
            failed, warned = Log(readings.failures), Log(readings.warnings)
            for i, e in np.ndindex(references.shape[:2]):
                level = procedure.levels[i]
                trials = judged(Reading(*readings.table[i, e]), truths[e], level, with_tests)
                totals = totals_of(trials, truths[e], level, procedure.measures, references[i, e])
                totals["warned"] = _trials_warned(warned)
                if method.built_in:  # Its pairs are known to be ends.
                    totals["like_estimate_and_se"] = totals["reversed_pairs"] = 0
                if i > 0 and "level" not in method.asks_for:
                    with_interval = np.count_nonzero((trials.verdict == COVERED) | (trials.verdict == MISSED))
                    totals["reused_intervals"] = with_interval - totals["from_se"]
                self.tally.totals.add((self.index, m, estimands[e], i), totals)
                covered[m, i, e] = trials.verdict == COVERED
                for cause, positions in failure_causes(trials.verdict):
                    failed.note(cause, (numbers.start + positions).tolist())
                if procedure.keep_trials:
                    self._keep(trials, truths[e], numbers, method=m, estimand=estimands[e], level=i)
            self.tally.failures.extend(failed.incidents(self.index, method.name))
            self.tally.warnings.extend(warned.incidents(self.index, method.name))
        if self.tally.pairs.columns:
            self._count_disagreements(covered)

    def _count_disagreements(self, covered: Any) -> None:
        discordant = np.array([(first != second).sum(axis=-1) for first, second in combinations(covered, 2)])
        for e, name in enumerate(self._estimands):
            place = self.index, slice(None), self.tally.pairs.estimand(name, e), slice(None)
            self.tally.pairs.add(place, {"discordant": discordant[:, :, e]})

    def _keep(self, trials: Reading, truth: Floats, numbers: range, **places: int) -> None:
        values = trials._asdict() | {"truth": truth}
        columns = {name: values[name] for name in TRIAL_VALUES} | places
        columns |= {"cell": self.index, "trial": np.arange(numbers.start, numbers.stop)}
        columns |= {"covered": trials.verdict == COVERED, "failed": trials.verdict > MISSED}
        rows = np.empty(len(numbers), TRIAL_ROW)
        for name, column in columns.items():
            rows[name] = column
        self.tally.rows.append(rows)


def _trials_warned(warned: Log) -> float:
    """NaN where a batch warned, since that does not say in which of its trials."""
    if any(kind.endswith(IN_A_BATCH) for kind in warned.trials):
        return np.nan
    return len(set().union(*warned.trials.values()))
