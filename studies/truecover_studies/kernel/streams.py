"""Random bits: Doty-Humphrey's SFC64 generator, run in many lanes at once.

Trials come in blocks. A block's lanes are seeded from the cell's key and the block's number alone, so any block can
be drawn without those before it.
"""

from typing import Any, NamedTuple

import numpy as np

from .compile import Array, aligned, compiled, inlined
from .keys import BLOCK, mix

LANES = 32
_STEPS = BLOCK // (2 * LANES)  # Each 64-bit word serves two trials.
_WARM_UP = 12  # Outputs discarded after seeding, as in NumPy.

u64 = np.uint64
_mix = inlined(mix)


class Streams(NamedTuple):
    state: Array
    """SFC64's words a, b and c for every lane, one after the other, and then the counter, which all lanes share."""
    words: Array
    """Two rows of outputs, each step by step and lane by lane."""
    bits: Array
    """The same memory as one 32-bit integer per trial."""
    spare: Array
    """The second row of the latest pair of normal variates."""
    has_spare: Array
    scratch: Array


def new_streams() -> Streams:
    words = aligned((2, BLOCK // 2), np.uint64)
    spare, scratch = aligned((BLOCK,), np.float32), aligned((2, BLOCK), np.float32)
    return Streams(aligned((3 * LANES + 1,), np.uint64), words, words.view(np.int32), spare, np.zeros(1, bool), scratch)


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
        state[lane], state[LANES + lane], state[2 * LANES + lane] = a, b, c
    state[3 * LANES] = 1 + _WARM_UP
    streams.has_spare[0] = False


@compiled
def advance(state: Array, words: Array) -> None:
    """Fill a row of ``words``, and with it one of ``bits``, with fresh output."""
    first = state[3 * LANES]
    state[3 * LANES] = first + u64(_STEPS)
    for lane in range(LANES):
        a, b, c, counter = state[lane], state[LANES + lane], state[2 * LANES + lane], first
        for step in range(_STEPS):
            words[step * LANES + lane], a, b, c, counter = _step(a, b, c, counter)
        state[lane], state[LANES + lane], state[2 * LANES + lane] = a, b, c
