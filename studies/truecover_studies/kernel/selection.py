"""Picking out the trials of a block that still need work."""

from typing import Any, NamedTuple

import numba
import numpy as np

from .compile import Array, aligned, inlined
from .elementary import store_word
from .keys import BLOCK
from .steps import role
from .tile import DRAWS, Draws, like

ENOUGH = 4 * BLOCK
"""Trials are picked from block after block until there are this many, which spreads the fixed cost of each step."""
ROOM = ENOUGH + BLOCK + 16
"""A cache line more than is needed, or the rows would compete for the same places in the cache."""

# For each pattern of four marks: how many are set, and their positions, as four 16-bit numbers in one word.
_PATTERNS = np.unpackbits(np.arange(16, dtype=np.uint8)[:, None], axis=1, count=4, bitorder="little")
_COUNTS = _PATTERNS.sum(axis=1, dtype=np.uint64)
_POSITIONS = np.argsort(1 - _PATTERNS, axis=1, kind="stable").astype(np.uint16).view(np.uint64).ravel()
_NEXT_FOUR = np.uint64(0x0004_0004_0004_0004)


class Marks(NamedTuple):
    doubtful: Array
    """1 for each trial that is not settled."""
    fours: Array
    """The same memory, four trials at a time."""
    positions: Array


def new_marks() -> Marks:
    doubtful = aligned((ROOM,), np.uint8)
    return Marks(doubtful, doubtful.view(np.uint32), aligned((ROOM + 4,), np.uint16))


@inlined
def mark(doubtful: Array, first: int, stop: int) -> None:
    """Of the trials before ``stop``, those from ``first`` on."""
    for t in range(stop):
        doubtful[t] = t >= first


selecting_step, run_selecting = role(new_marks(), 0, like(1), DRAWS, DRAWS, 0, returns=numba.intp)


@selecting_step
def copy_marked(marks: Marks, count: int, dofs: Array, source: Draws, target: Draws, offset: int) -> int:
    """Copy the marked ones of ``count`` trials to an offset, and return how many. The two may be the same draws."""
    found: Any = np.uint64(0)
    firsts = np.uint64(0)
    for t in range(count, (count + 3) & ~3):
        marks.doubtful[t] = 0
    for four in range((count + 3) // 4):  # Without a branch, which would often be mispredicted.
        pattern = np.uint32(marks.fours[four] * np.uint32(0x1020_4080)) >> np.uint32(28)  # Collects each byte's bit.
        store_word(marks.positions, found, _POSITIONS[pattern] + firsts)
        found, firsts = found + _COUNTS[pattern], firsts + _NEXT_FOUR
    for j in range(len(source.z)):
        _gather(source.z[j], marks.positions, found, target.z[j], np.uint64(offset))
        for i in range(len(dofs)):
            for k in range(j + 1 if dofs[i] < np.inf else 0):
                _gather(source.bartlett[i, j, k], marks.positions, found, target.bartlett[i, j, k], np.uint64(offset))
    return int(np.intp(found))


@inlined
def _gather(row: Array, positions: Array, count: Any, out: Array, offset: Any) -> None:
    """Unsigned indices spare the test for a negative one."""
    for t in range(count):
        out[offset + t] = row[positions[t]]
