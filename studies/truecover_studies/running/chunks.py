"""Cutting the work into chunks that take about the same time. No result depends on where the cuts fall."""

import statistics
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from truecover.checks import Floats

from ..design.grid import slabs
from ..design.study import Study
from ..store.ledger import Chunk

SECONDS = 0.3
"""Long enough to hide the scheduler's cost per task; short enough to balance the load and to lose little."""

_MOST_VALUES = 400_000  # Bounds a chunk's message: cells times series.
_SECONDS_PER_CELL = 1e-6
_SECONDS_PER_CALL = {True: 5e-6, False: 1e-3}  # Of a Python method, batched or not: guesses on the slow side.


def guessed_cost(study: Study, chunk: Chunk) -> Floats:
    """Seconds per trial in each cell, before anything has been measured."""
    methods = [study.job.methods[name] for name in chunk.methods]
    python = sum(_SECONDS_PER_CALL[method.is_batched] for method in methods if not method.rule)
    parts = [chunk.cells[part] for part in slabs(len(chunk.cells))]
    drawing = [np.broadcast_to(study.job.scenario.cost(study.grid.columns(cells)), len(cells)) for cells in parts]
    return np.concatenate(drawing) + python


class Cutter:
    """Yields chunks one by one, each with its guessed seconds, and learns from their measured times."""

    def __init__(self, study: Study, gaps: Sequence[Chunk]) -> None:
        self.study, self.seconds = study, SECONDS
        self.gaps = [(gap, guessed_cost(study, gap)) for gap in gaps]
        self.total = sum(float(self._per_cell(gap, cost).sum()) for gap, cost in self.gaps)
        # The median ignores a chunk that happened to include compilation.
        self._ratios = deque([1.0, 1.0], maxlen=5)

    @staticmethod
    def _per_cell(gap: Chunk, cost: Floats) -> Floats:
        return cost * (gap.stop - gap.start) + _SECONDS_PER_CELL

    def learn(self, guessed: float, measured: float) -> None:
        self._ratios.append(measured / guessed)

    def _allowance(self) -> float:
        return self.seconds / statistics.median(self._ratios)

    def __iter__(self) -> Iterator[tuple[Chunk, float]]:
        block = self.study.job.scenario.block
        for gap, cost in self.gaps:
            per_cell = self._per_cell(gap, cost)
            ends, first = np.cumsum(per_cell), 0
            while first < len(ends):
                stop = int(np.searchsorted(ends, ends[first] - per_cell[first] + self._allowance(), "right"))
                stop = min(stop, first + max(1, _MOST_VALUES // max(len(gap.series), 20)))
                if stop > first:
                    yield gap._replace(cells=gap.cells[first:stop]), float(per_cell[first:stop].sum())
                    first = stop
                    continue
                start = gap.start  # One cell is too much for a chunk: cut its trials, at the edges of blocks.
                while start < gap.stop:
                    end = min(gap.stop, (start // block + max(1, int(self._allowance() / cost[first] / block))) * block)
                    share = per_cell[first] * (end - start) / (gap.stop - gap.start)
                    yield Chunk(gap.cells[first : first + 1], start, end, gap.series), float(share)
                    start = end
                first += 1
