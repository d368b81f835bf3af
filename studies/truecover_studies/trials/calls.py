"""Calling one method on trials, and writing down what it made of each."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from truecover import InputError, SingularCovarianceError, UnboundedRegionError
from truecover.checks import Floats

from ..kernel.keys import METHOD, Keys, generator
from ..kernel.outcomes import NO_FIGURES, SINGULAR_COVARIANCE, UNBOUNDED
from ..support.errors import RunError
from .experiments import UNNAMED, Trials
from .incidents import IN_A_BATCH, Event, cause_of, only_in
from .isolation import IN_METHOD, caught_warnings, seed_globals
from .methods import Method
from .reading import Form, NoResult, Reading, ResultReader, Unreadable, is_nothing

RAISED = NO_FIGURES + 1
"""The verdict of a failure whose cause has been noted already."""
_ENGINE_FAILURES: dict[type, float] = {UnboundedRegionError: UNBOUNDED, SingularCovarianceError: SINGULAR_COVARIANCE}
_FLOATS = frozenset({float, np.float64})
_FORM, _LOW, _HIGH, _SE = (Reading._fields.index(name) for name in ("form", "low", "high", "se"))


class Stopped(Exception):
    """A call was ended from outside. The message is the whole cause."""


class Watch(Protocol):
    has_stopped_a_call: bool

    def around(self, key: Keys, method: str, numbers: range) -> AbstractContextManager[None]:
        """Surrounds each call of a method on some trials of a cell. It may raise `Stopped` in place of the call."""


@dataclass
class Readings:
    """What a method made of consecutive trials."""

    table: Floats
    """(levels, estimands, the fields of `Reading`, trials)"""
    failures: list[Event] = field(default_factory=list)
    warnings: list[Event] = field(default_factory=list)

    def __len__(self) -> int:
        return self.table.shape[-1]

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        if len(parts) == 1:
            return parts[0]
        failures = [event for part in parts for event in part.failures]
        warnings = [event for part in parts for event in part.warnings]
        return cls(np.concatenate([part.table for part in parts], axis=-1), failures, warnings)

    def only(self, numbers: range, first: int) -> "Readings":
        """Some of the trials, given the number of the first one here."""
        table = self.table[..., numbers.start - first : numbers.stop - first]
        return Readings(table, only_in(self.failures, numbers), only_in(self.warnings, numbers))


@dataclass(frozen=True, eq=False)
class Caller:
    method: Method
    levels: Sequence[float]
    with_size: bool = False
    watch: Watch | None = None
    seeded: bool = False
    """Whether to seed the global generators for each call."""

    def takes_batches(self, trials: Trials) -> bool:
        """The engine's methods take one budget as readily as a batch."""
        return self.method.is_batched and trials.is_batch

    def call(self, trials: Trials, which: int | slice, level: float) -> Any:
        """The function's own result for one trial or a slice of them."""
        asks_for = self.method.asks_for
        options: dict[str, Any] = {}
        if "level" in asks_for:
            options["level"] = level
        if "cell" in asks_for:
            options["cell"] = dict(trials.cell)
        if "rng" in asks_for:
            options["rng"] = generator(trials.key, _numbers(trials, which).start, METHOD)
        try:
            data = trials.copy_of(which)
        except Exception as error:
            raise Unreadable(f"cannot be given its own copy of the scenario's data ({cause_of(error)})") from None
        if self.seeded:
            seed_globals(trials.key, IN_METHOD, _numbers(trials, which))
        if self.watch is None:
            return self.method.function(data, **options)
        with self.watch.around(trials.key, self.method.name, _numbers(trials, which)):
            return self.method.function(data, **options)

    def readings(self, trials: Trials, span: range, block: int | None = None) -> Readings:
        """For the trials at some positions. A batch holds those of one ``block``, however many were drawn together."""
        shape = len(self.levels), len(trials.truths), len(Reading._fields), len(span)
        found = Readings(np.full(shape, np.nan))
        with caught_warnings() as caught:
            for i, level in enumerate(self.levels):
                if i > 0 and "level" not in self.method.asks_for:
                    found.table[i] = found.table[0]
                    continue
                sheet = _Sheet(self, trials, span, level, found, found.table[i], caught)
                if self.takes_batches(trials):
                    edges = span[block - trials.numbers[span.start] % block :: block] if block else ()
                    for first, stop in pairwise((span.start, *edges, span.stop)):
                        sheet.fill_batch(first, stop)
                    if trials.numbers[span.start] == 0 and len(span) > 2:
                        sheet.refuse_pooled_se()
                else:
                    sheet.fill_one_by_one()
        return found


def _numbers(trials: Trials, which: int | slice) -> range:
    return trials.numbers[which] if isinstance(which, slice) else trials.numbers[which : which + 1]


@dataclass
class _Sheet:
    """The readings at one level, while they are being made."""

    caller: Caller
    trials: Trials
    span: range
    level: float
    found: Readings
    table: Floats
    """(estimands, fields, span)"""
    caught: list[Warning]

    def fill_one_by_one(self) -> None:
        truth = self.trials.truths.get(UNNAMED)
        is_scalar = truth is not None and truth.dimension == 1
        forms, lows, highs = self.table[0, _FORM], self.table[0, _LOW], self.table[0, _HIGH]
        plain_pair = float(Form.PLAIN_PAIR)
        for column, position in enumerate(self.span):
            try:
                result = self.caller.call(self.trials, position, self.level)
                # The commonest result is read here, since the general way takes some microseconds.
                if is_scalar and type(result) is tuple and len(result) == 2 and _FLOATS.issuperset(map(type, result)):
                    forms[column] = plain_pair
                    lows[column], highs[column] = result
                else:
                    self._write(result, position)
            except (Exception, SystemExit) as error:
                self._raise_if_fatal(error, position)
                self._fail(error, position)
            if self.caught:
                self._note_warnings(position)

    def fill_batch(self, first: int, stop: int) -> None:
        which = slice(first, stop)
        try:
            result = self.caller.call(self.trials, which, self.level)
            if self._is_plain_pair(result, stop - first):
                columns = self._columns(which)
                self.table[0, _FORM, columns] = float(Form.PLAIN_PAIR)
                self.table[0, _LOW, columns], self.table[0, _HIGH, columns] = result
            else:
                self._write(result, which)
        except (Exception, SystemExit) as error:
            self._raise_if_fatal(error, which)
            if stop - first > 1:  # Halve the batch until only the trials at fault are left.
                self.caught.clear()
                self.fill_batch(first, (first + stop) // 2)
                self.fill_batch((first + stop) // 2, stop)
            else:
                self._fail(error, first)
        self._note_warnings(which)

    def _is_plain_pair(self, result: Any, trials: int) -> bool:
        """The commonest result of a batch, for which the general way would cost a tenth of SciPy's t interval."""
        truth = self.trials.truths.get(UNNAMED)
        if truth is None or truth.dimension != 1 or type(result) is not tuple or len(result) != 2:
            return False
        return all(type(end) is np.ndarray and end.dtype == np.float64 and end.shape == (trials,) for end in result)

    def refuse_pooled_se(self) -> None:
        """One standard error for a whole batch may be a known one. It is a mistake if it changes with the batch."""
        se = self.table[:, _SE]
        is_shared = (se == se[:, :1]).all(axis=1)
        if not is_shared.any():
            return
        table = np.full(self.table.shape, np.nan)
        shorter = replace(self, found=Readings(table), table=table)
        shorter.fill_batch(self.span.start, self.span.start + 2)
        if (abs(table[is_shared, _SE, 0] - se[is_shared, 0]) > 1e-9 * se[is_shared, 0]).any():
            raise InputError(
                f"{self.caller.method.name} gives one se for a whole batch, and it changes with the batch; "
                "compute one for each trial, as with axis=1"
            )

    def _columns(self, which: int | slice) -> int | slice:
        offset = self.span.start
        return which - offset if isinstance(which, int) else slice(which.start - offset, which.stop - offset)

    def _write(self, result: Any, which: int | slice) -> None:
        reader, truths = ResultReader(which, self.caller.with_size), self.trials.truths
        parts = reader.by_estimand(result, truths)
        readings = {name: reader.read(part, truths[name]) for name, part in parts.items() if not is_nothing(part)}
        columns = self._columns(which)
        for rows, name in zip(self.table, truths, strict=True):
            if name not in readings:
                self.found.failures.append((f"no result for {name}", _numbers(self.trials, which)))
            for row, values in zip(rows, readings.get(name, Reading(Form.VERDICT, verdict=RAISED)), strict=True):
                if values is not np.nan:  # The table starts as NaN.
                    row[columns] = values

    def _raise_if_fatal(self, error: BaseException, which: int | slice) -> None:
        name = self.caller.method.name
        if isinstance(error, ImportError | MemoryError | OSError):
            # These are faults of the machine, not of the method, and must not be stored as its failures.
            raise RunError(f"{name} cannot run here: {cause_of(error)}") from None
        if isinstance(error, Unreadable):
            trial = _numbers(self.trials, which).start
            raise InputError(f"in trial {trial} of the cell {self.trials.cell}, {name} {error}") from None

    def _fail(self, error: BaseException, position: int) -> None:
        verdict = _ENGINE_FAILURES.get(type(error), RAISED)
        self.table[:, :, self._columns(position)] = Reading(Form.VERDICT, verdict=verdict)
        if verdict == RAISED:
            cause = str(error) if isinstance(error, NoResult | Stopped) else cause_of(error)
            self.found.failures.append((cause, _numbers(self.trials, position)))

    def _note_warnings(self, which: int | slice) -> None:
        where = IN_A_BATCH if isinstance(which, slice) else ""
        self.found.warnings += [(cause_of(warning, where), _numbers(self.trials, which)) for warning in self.caught]
        self.caught.clear()
