"""Shards: the parts of a study that the jobs of an array compute, each knowing only its own number."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from truecover import InputError

from ..design.plan import Plan
from ..kernel.keys import BLOCK, mix

_CELLS_PER_SHARD = 100
"""With this many, whole cells are dealt out. With fewer, every shard takes a part of each cell's trials."""

Ends = tuple[NDArray[np.int64], NDArray[np.int64]]
"""Each cell's first trial, and the one after its last."""


class Shard(NamedTuple):
    number: int
    count: int  # type: ignore[assignment]

    @classmethod
    def parse(cls, text: str) -> "Shard":
        found = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
        if found is None or int(found[1]) >= int(found[2]):
            raise InputError(f"a shard is I/N, with I from 0 to N - 1, such as 0/8 to 7/8, not {text!r}")
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def folder(self, out: Path) -> Path:
        """Its own, so that all the shards can be given the same ``out``."""
        return out / f"shard-{self.number}-of-{self.count}"

    def cells(self, plan: Plan) -> NDArray[np.bool_]:
        """The cells of which it computes any part."""
        count = len(plan.grid)
        if count < _CELLS_PER_SHARD * self.count:
            return np.ones(count, bool)
        # Neighbours cost about the same. Each round of dealing starts at random, lest it fall in step with an axis.
        rounds, places = np.divmod(np.arange(count, dtype=np.uint64), np.uint64(self.count))
        return (places + mix(rounds) % np.uint64(self.count)) % np.uint64(self.count) == self.number

    def ends(self, plan: Plan, trials: Any) -> Ends:
        """Its own trials, out of each cell's number."""
        cells = len(plan.grid)
        trials = np.broadcast_to(np.asarray(trials, np.int64), cells)
        if cells >= _CELLS_PER_SHARD * self.count:
            return np.zeros(cells, np.int64), np.where(self.cells(plan), trials, 0)
        unit = np.where(trials >= 16 * BLOCK * self.count, BLOCK, 1)
        turn = (self.number + np.arange(cells)) % self.count  # So that each shard gets as many of the larger parts.
        units = -(-trials // unit)
        start, stop = (np.minimum(units * edge // self.count * unit, trials) for edge in (turn, turn + 1))
        return start, stop


WHOLE = Shard(0, 1)
