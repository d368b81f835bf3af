"""Random bits: Doty-Humphrey's SFC64 generator, run in many lanes at once.

Trials come in blocks. A block's lanes are seeded from the cell's key and the block's number alone, so any block can
be drawn without those before it.
"""

from typing import Any

import numpy as np

from .compile import Array, aligned, compiled, inlined
from .elementary import store_word
from .keys import BLOCK, mix

LANES = 32
_STEPS = BLOCK // (2 * LANES)  # Each 64-bit word serves two trials.
_WARM_UP = 12  # Outputs discarded after seeding, as in NumPy.

FIRST_ROW, SECOND_ROW = np.arange(2)
"""Of the bits. Numba would compile `advance` again for each plain number."""

u64 = np.uint64
_mix = inlined(mix)


_RECORD = np.dtype(
    [
        ("bits", np.int32, (2, BLOCK)),  # Two rows of outputs, each step by step and lane by lane.
        ("spare", np.float32, BLOCK),  # The second row of the latest pair of normal variates.
        ("scratch", np.float32, BLOCK),  # Passed on as a slice, which has the type of any other row.
        ("state", np.uint64, (3, LANES)),  # SFC64's words a, b and c.
        ("counter", np.uint64),  # Which all lanes share.
        ("has_spare", np.bool_),
    ],
    align=True,
)
Streams = Any
"""One such record. Numba passes it by address, where it would copy a tuple of arrays word by word in every call."""


def new_streams() -> Streams:
    return aligned((1,), _RECORD)[0]


@inlined
def _step(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    output = a + b + counter
    return output, b ^ (b >> u64(11)), c + (c << u64(3)), ((c << u64(24)) | (c >> u64(40))) + output, counter + u64(1)


@compiled
def seed(streams: Streams, key: Array, block: int) -> None:
    state, low, high = streams.state, key[0], key[1]
    for lane in range(LANES):
        c = _mix(u64(block * LANES + lane + 1))
        a, b, counter = _mix(low ^ c), _mix(high + c), u64(1)
        for _ in range(_WARM_UP):
            _, a, b, c, counter = _step(a, b, c, counter)
        state[0, lane], state[1, lane], state[2, lane] = a, b, c
    streams.counter, streams.has_spare = 1 + _WARM_UP, False


@compiled
def advance(streams: Streams, row: Any) -> None:
    """Fill a row of ``streams.bits`` with fresh output. Masking the row shows the compiler that it is 0 or 1."""
    state, first = streams.state, streams.counter
    streams.counter = first + u64(_STEPS)
    for lane in range(LANES):
        a, b, c, counter = state[0, lane], state[1, lane], state[2, lane], first
        for step in range(_STEPS):
            word, a, b, c, counter = _step(a, b, c, counter)
            store_word(streams.bits[row & 1], 2 * (step * LANES + lane), word)
        state[0, lane], state[1, lane], state[2, lane] = a, b, c
