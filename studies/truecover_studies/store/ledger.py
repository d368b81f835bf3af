"""Running totals of a study, and which trials they hold.

A *series* is what is counted: one method, ``("tv",)``, or the disagreements of a pair, ``("tv", "hy")``. Each series
of each cell has its own trials done, so more trials, cells or methods leave only their own gaps.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truecover.checks import Floats

from ..design.grid import Indices
from ..kernel.outcomes import SUMS
from ..trials.tally import Failure, Failures, Tally

Series = tuple[str, ...]
Ranges = tuple[tuple[int, int], ...]
"""Sorted ranges of trials, [start, stop), that do not touch."""


class Chunk(NamedTuple):
    """Some series of some cells over one range of trials."""

    cells: Indices
    start: int
    stop: int
    series: tuple[Series, ...]

    @property
    def methods(self) -> list[str]:
        return sorted({name for series in self.series for name in series})


class Record(NamedTuple):
    """What is kept of a chunk's tally. Failures give the cell by its position in the chunk."""

    sums: Floats
    """(cells, single series, kept sums)"""
    discordant: Floats
    """(cells, paired series)"""
    failures: list[Failure]


class Ledger:
    def __init__(self, methods: Sequence[str], measures: frozenset[str], start: int, stops: NDArray[np.int64]) -> None:
        """For trials from ``start`` up to each cell's own stop."""
        self.start, self.stops = start, stops
        self.kept = [name for name in SUMS if "_" not in name or name.partition("_")[0] in measures]
        pairs = list(combinations(sorted(methods), 2)) if "paired" in measures else []
        self.columns: dict[Series, int] = {(name,): i for i, name in enumerate(methods)}
        self.columns |= {pair: i for i, pair in enumerate(pairs)}
        self.sums = np.zeros((len(stops), len(methods), len(self.kept)))
        self.discordant = np.zeros((len(stops), len(pairs)))
        self.failures = Failures()
        # Cells with the same history share a state: the ranges done in each series.
        self._states: list[tuple[Ranges, ...]] = [((),) * len(self.columns)]
        self._numbers = {self._states[0]: 0}
        self._state = np.zeros(len(stops), np.int64)

    @property
    def trials(self) -> NDArray[np.int64]:
        return self.stops - self.start

    def total(self, name: str, cells: Indices | slice = slice(None)) -> Floats:
        """One of `SUMS`, (cells, methods)."""
        return self.sums[cells, :, self.kept.index(name)]

    def extract(self, chunk: Chunk, tally: Tally) -> Record:
        position = {name: i for i, name in enumerate(chunk.methods)}
        singles = [position[series[0]] for series in chunk.series if len(series) == 1]
        pairs = np.array([[position[name] for name in series] for series in chunk.series if len(series) == 2], int)
        first, second = pairs.reshape(-1, 2).T
        return Record(
            tally.sums[:, singles][:, :, [SUMS.index(name) for name in self.kept]],
            tally.discordant[:, second, first],
            [failure for failure in tally.failures.values() if (failure.method,) in chunk.series],
        )

    def add(self, chunk: Chunk, record: Record) -> None:
        """Add what is new and wanted in a record. A cell of -1 is not in this study. No trial is ever counted twice."""
        wanted = np.flatnonzero((chunk.cells >= 0) & (self.stops[chunk.cells] >= chunk.stop))
        states = self._state[chunk.cells[wanted]]
        singles, pairs = ([series for series in chunk.series if len(series) == size] for size in (1, 2))
        for state in np.unique(states).tolist():
            rows = wanted[states == state]
            cells, done = chunk.cells[rows], dict(zip(self.columns, self._states[state], strict=True))
            new = {series for series in chunk.series if series in done and not _overlaps(done[series], chunk)}
            for series in new:
                done[series] = _joined(done[series], chunk.start, chunk.stop)
                if len(series) == 1:
                    self.sums[cells, self.columns[series]] += record.sums[rows, singles.index(series)]
                else:
                    self.discordant[cells, self.columns[series]] += record.discordant[rows, pairs.index(series)]
            members = set(rows.tolist()) if record.failures else set()
            for failure in record.failures:
                if failure.cell in members and (failure.method,) in new:
                    self.failures.add(failure._replace(cell=int(chunk.cells[failure.cell])))
            after = tuple(done.values())
            if after not in self._numbers:
                self._numbers[after] = len(self._states)
                self._states.append(after)
            self._state[cells] = self._numbers[after]

    def gaps(self) -> Iterator[Chunk]:
        """All the work that is left, in pieces of any size."""
        order = np.lexsort((self.stops, self._state))
        changes = (np.diff(self._state[order]) != 0) | (np.diff(self.stops[order]) != 0)
        for cells in np.split(order, 1 + np.flatnonzero(changes)):
            state = self._states[self._state[cells[0]]]
            edges = {self.start, int(self.stops[cells[0]]), *(edge for done in state for part in done for edge in part)}
            for start, stop in pairwise(sorted(edges)):
                gap = Chunk(cells, start, stop, ())
                missing = [series for series, done in zip(self.columns, state, strict=True) if not _overlaps(done, gap)]
                if missing:
                    yield gap._replace(series=tuple(missing))


def _overlaps(ranges: Ranges, chunk: Chunk) -> bool:
    return any(start < chunk.stop and chunk.start < stop for start, stop in ranges)


def _joined(ranges: Ranges, start: int, stop: int) -> Ranges:
    start = next((low for low, high in ranges if high == start), start)
    stop = next((high for low, high in ranges if low == stop), stop)
    return tuple(sorted([(start, stop), *((low, high) for low, high in ranges if not start <= low < stop)]))
