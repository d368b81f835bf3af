"""Scrambled Sobol points, mapped to the standard draws of `samplers.draw_block`, each with a weight.

A region misses mostly when the last diagonal element of a Bartlett factor is near zero. For the two smallest samples,
that element's probability is therefore v², not v, which crowds the points there and gives each the weight 2v.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from truecover.checks import Floats

from .compile import Array, aligned
from .outcomes import CROWDED_INPUTS, SCRAMBLINGS
from .rules import Dofs
from .tile import TILE

_BITS = 30
_EPOCH = 2**20
"""Trials after which every scrambling starts afresh. Any trial is then in reach, though SciPy skips ahead slowly."""
_MOST_VALUES = 2**21  # In one piece.


class Points(NamedTuple):
    """Whole tiles of trials. The tile is the first axis, so that one tile's values lie together."""

    z: Array
    """(tiles, p, TILE)"""
    bartlett: Array
    """(tiles, m, p, p, TILE); unused for an input with infinite degrees of freedom."""
    weights: Array
    """(tiles, TILE), with a mean of 1; 0 for a trial outside the range."""


def pieces(seed: int, p: int, dofs: Dofs, start: int, stop: int) -> Iterator[Points]:
    """Trials start to stop, in pieces of bounded size. The scramblings take turns, trial by trial."""
    size = 2**16
    while size > TILE and size * len(dofs) * p * p > _MOST_VALUES:
        size //= 2
    for first in range(start - start % size, stop, size):
        yield _piece(seed, p, dofs, max(first, start), min(first + size, stop))


@lru_cache(maxsize=16)
def _piece(seed: int, p: int, dofs: Dofs, start: int, stop: int) -> Points:
    first, tiles = start - start % TILE, -(-stop // TILE) - start // TILE
    finite = [int(i) for i in np.argsort(dofs, kind="stable") if dofs[i] < np.inf]
    ranks = {i: min(p, int(dofs[i])) for i in finite}
    # Sobol's early coordinates are the most even, so they go to what matters most: last rows before the others.
    others = [
        (i, j, k)
        for j in reversed(range(p))
        for i in finite
        for k in range(min(j + 1, ranks[i]))
        if not j == k == ranks[i] - 1
    ]
    columns = iter(_uniforms(seed, len(finite) + len(others) + p, first, tiles * TILE).reshape(-1, tiles, TILE))

    points = Points(
        aligned((tiles, p, TILE), np.float32),
        aligned((tiles, len(dofs), p, p, TILE), np.float32),
        aligned((tiles, TILE)),
    )
    numbers = np.arange(tiles * TILE).reshape(tiles, TILE)
    points.weights[:] = (numbers >= start - first) & (numbers < stop - first)
    for i in finite:
        v, k = next(columns), ranks[i] - 1
        if i in finite[:CROWDED_INPUTS]:
            points.weights[:] *= 2 * v
            v = v * v
        points.bartlett[:, i, k, k] = _chi(dofs[i] - k, v)
    direction = _direction([next(columns) for _ in range(p - 1)])
    for i, j, k in others:
        v = next(columns)
        points.bartlett[:, i, j, k] = _chi(dofs[i] - k, v) if j == k else special.ndtri(v)
    radius = _chi(p, next(columns))
    for j in range(p):
        points.z[:, j] = radius * direction[j]
    return points


@lru_cache(maxsize=4)
def _uniforms(seed: int, dimension: int, first: int, count: int) -> Floats:
    """(dimension, count), strictly between 0 and 1."""
    epoch, skipped = divmod(first, _EPOCH)
    out = np.empty((dimension, count))
    for scrambling in range(SCRAMBLINGS):
        engine = qmc.Sobol(dimension, bits=_BITS, rng=np.random.default_rng([scrambling, epoch, seed]))
        # The first point is drawn alone, since SciPy warns of a first draw that is no power of 2.
        origin = engine.random(1)
        if skipped:
            engine.fast_forward(skipped // SCRAMBLINGS - 1)
            drawn = engine.random(count // SCRAMBLINGS)
        else:
            drawn = np.vstack([origin, engine.random(count // SCRAMBLINGS - 1)])
        out[:, scrambling::SCRAMBLINGS] = drawn.T
    return out + 2.0 ** -(_BITS + 1)


def _direction(columns: list[Floats]) -> list[Floats]:
    """A uniform unit vector with one more component than there are columns, up to its sign, which no region notices."""
    if not columns:
        return [np.ones(())]
    vector = [np.cos(np.pi * columns[0]), np.sin(np.pi * columns[0])]
    for v in columns[1:]:
        shape = len(vector) / 2
        height = 2 * special.betaincinv(shape, shape, v) - 1
        vector = [*(component * np.sqrt(1 - height**2) for component in vector), height]
    return vector


def _chi(dof: float, probability: Floats) -> Floats:
    """Quantiles of χ(ν), to single precision, at a twentieth of the cost of inverting the distribution function."""
    return np.exp(_log_chi_table(dof)(special.ndtri(probability)))


@lru_cache(maxsize=256)
def _log_chi_table(dof: float) -> CubicSpline:
    """log χ(ν) against the standard normal variate with the same probability."""
    normal = np.linspace(-9.5, 6.5, 257)
    return CubicSpline(normal, np.log(2 * special.gammaincinv(dof / 2, special.ndtr(normal))) / 2)
