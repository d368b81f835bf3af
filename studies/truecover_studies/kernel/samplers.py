"""Standard normal, chi and Wishart variates, one block of trials at a time.

Variates are single-precision numbers, which doubles the vector width. Their relative error is a few parts in 10⁷,
and normal variates reach 6.66 standard deviations. All that is computed from them is in double precision.
"""

import math
from typing import Any

import numpy as np

from .compile import Array, compiled, inlined
from .elementary import f32, fma, log32, sin_cos32
from .keys import BLOCK
from .steps import role
from .streams import FIRST_ROW, SECOND_ROW, Streams, advance, new_streams, seed
from .tile import DRAWS, Draws, like

# Up to here a product of ν/2 uniforms is the cheapest χ², and is all but certain (1 - 1e-20) not to underflow.
_LARGEST_PRODUCT_DOF = 32


@inlined
def _uniform(bits: Any) -> Any:
    """Strictly between 0 and 1, with 31 bits of resolution near 0, where the tails come from."""
    return min(fma(f32(np.int32(bits & 0x7FFFFFFF)), f32(2.0**-31), f32(2.0**-32)), f32(1 - 2.0**-24))


@compiled
def normal(streams: Streams, out: Array) -> None:
    """Box and Muller's method. It makes two rows at once, and keeps one for the next call."""
    spare, first, second = streams.spare, streams.bits[0], streams.bits[1]
    streams.has_spare = not streams.has_spare
    if not streams.has_spare:
        for t in range(BLOCK):
            out[t] = spare[t]
        return
    advance(streams, FIRST_ROW)
    advance(streams, SECOND_ROW)
    for t in range(BLOCK):  # One loop for both would be slower: it needs more registers than there are.
        out[t] = f32(-2) * log32(_uniform(first[t]))
    for t in range(BLOCK):
        radius, bits = np.sqrt(out[t]), second[t]
        # The high 24 bits give an angle within a quarter turn; two low bits choose the quarter.
        sine, cosine = sin_cos32(fma(f32(np.int32(bits >> 8)), f32(math.pi / 2**25), f32(math.pi / 2**26)))
        radius = -radius if bits & 1 else radius
        out[t], spare[t] = radius * (sine if bits & 2 else cosine), radius * (cosine if bits & 2 else sine)


@compiled
def chi(streams: Streams, dof: float, out: Array) -> None:
    """The square root of χ²(ν), for whole ν ≥ 1 or any ν ≥ 2."""
    if dof > _LARGEST_PRODUCT_DOF or dof != int(dof):
        _chi_by_rejection(streams, dof, out)
        return
    # χ²(ν) is -2 log of a product of ⌊ν/2⌋ uniforms, plus a squared normal if ν is odd.
    first, second, z, pairs = streams.bits[0], streams.bits[1], streams.scratch[:], int(dof) // 2
    if pairs == 0:
        normal(streams, out)
        for t in range(BLOCK):
            out[t] = abs(out[t])
        return
    advance(streams, FIRST_ROW)
    if pairs % 2:
        for t in range(BLOCK):
            out[t] = _uniform(first[t])
    else:
        advance(streams, SECOND_ROW)
        for t in range(BLOCK):
            out[t] = _uniform(first[t]) * _uniform(second[t])
    for _ in range((pairs - 1) // 2):
        advance(streams, FIRST_ROW)
        advance(streams, SECOND_ROW)
        for t in range(BLOCK):
            out[t] = out[t] * _uniform(first[t]) * _uniform(second[t])
    if int(dof) % 2:
        normal(streams, z)
        for t in range(BLOCK):
            out[t] = np.sqrt(fma(z[t], z[t], f32(-2) * log32(out[t])))
    else:
        for t in range(BLOCK):
            out[t] = np.sqrt(f32(-2) * log32(out[t]))


@compiled
def _chi_by_rejection(streams: Streams, dof: float, out: Array) -> None:
    """Marsaglia and Tsang (2000): Gamma(ν/2) is d(1 + s)³ for s = z/√(9d), accepted with probability exp(3d·r(s))."""
    d, z = dof / 2 - 1 / 3, streams.scratch[:]
    spread, filled = 1 / math.sqrt(9 * d), 0
    while filled < BLOCK:
        normal(streams, z)
        advance(streams, FIRST_ROW)
        for t in range(BLOCK):
            s, u = spread * z[t], np.float64(_uniform(streams.bits[0, t]))
            # r(s) = log(1 + s) - s + s²/2 - s³/3 ≥ -s⁴/(4 min(1, 1 + s)), which nearly always spares the logarithms.
            if (1 - u) * min(1.0, 1 + s) > 0.75 * d * (s * s) ** 2 or (
                s > -1 and math.log(u) < 3 * d * (math.log1p(s) - s + s * s / 2 - s**3 / 3)
            ):
                out[filled] = 2 * d * (1 + s) ** 3
                filled += 1
                if filled == BLOCK:
                    break
    for t in range(BLOCK):
        out[t] = np.sqrt(out[t])


drawing_step, run_drawing = role(new_streams(), like(1, np.uint64), 0, like(1), DRAWS)


@drawing_step
def draw_block(streams: Streams, key: Array, number: int, dofs: Array, draws: Draws) -> None:
    """The sufficient statistics of a block of experiments, in standard form.

    ``z``, (p, BLOCK), becomes a standard normal vector. ``bartlett``, (m, p, p, BLOCK), becomes each input's lower
    triangular A, for which AAᵀ is Wishart(ν, I); with ν < p its last columns stay zero. For an infinite ν it is left
    as the identity.
    """
    (z, bartlett), p = draws, len(draws.z)
    seed(streams, key, number)
    for j in range(p):
        normal(streams, z[j])
    for i in range(len(dofs)):
        if dofs[i] < np.inf:
            for k in range(min(p, int(dofs[i]))):
                chi(streams, dofs[i] - k, bartlett[i, k, k])
                for j in range(k + 1, p):
                    normal(streams, bartlett[i, j, k])
