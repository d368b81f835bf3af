"""The unknown covariances of m inputs, as points of a unit cube whose faces reach the singular boundaries.

Input i has Σᵢ = A Rᵢ diag(sᵢ) Rᵢᵀ Aᵀ. The shares sᵢ add up to 1 in each component. Two inputs can be diagonalised
together, so they need no rotations Rᵢ. A method that ignores linear maps needs no A: with two inputs its coverage
depends only on the p shares of the first, the eigenvalues of Σ⁻¹Σ₁.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from truecover.checks import Floats
from truecover.linalg import try_whitening

_DECADES = 3  # Of a component's standard deviation, either way.
_LARGEST_CONDITION = 1e8
_MOST_LEVELS = 17


class Space:
    def __init__(self, p: int, m: int, *, invariant: bool) -> None:
        self.p, self.m = p, m
        self._shares = p * (1 if m == 2 else m)
        self._rotations = m * p * p * (m > 2 and p > 1)
        self._frame = (p + 2 * p * p) * (not invariant and p > 1)
        self.size = self._shares + self._rotations + self._frame

    def covariances(self, points: Floats) -> Floats:
        """(count, m, p, p)"""
        p, m, count = self.p, self.m, len(points)
        shares, rotations, frame = np.split(points, np.cumsum([self._shares, self._rotations]), axis=1)
        # Cubes crowd the points towards small shares, where coverage changes fastest.
        weights = (np.stack([shares, 1 - shares], axis=1) if m == 2 else shares.reshape(count, m, p)) ** 3
        weights[:, 0] += weights.sum(axis=1) == 0
        plain = np.sqrt(weights / weights.sum(axis=1, keepdims=True))[..., None, :] * np.eye(p)
        roots = plain
        if self._rotations:
            roots = _orthogonal(rotations.reshape(count, m, p, p)) @ roots
        if self._frame:
            scales, shears, turn = np.split(frame, [p, p + p * p], axis=1)
            lower = np.eye(p) + np.tril(np.sinh(10 * (shears.reshape(count, p, p) - 0.5)) / 2, -1)
            lower *= 10 ** (_DECADES * (2 * scales - 1))[..., None] / np.linalg.norm(lower, axis=-1, keepdims=True)
            roots = (lower @ _orthogonal(turn.reshape(count, p, p)))[:, None] @ roots
        out = roots @ roots.mT
        unusable = try_whitening(out.sum(axis=1)).condition > _LARGEST_CONDITION
        out[unusable] = plain[unusable] ** 2
        return out / out.sum(axis=1).max(axis=(1, 2))[:, None, None, None]

    def cover(self, count: int, rng: np.random.Generator) -> Floats:
        """About ``count`` points: a lattice of shares with its boundaries, and random ones if more can vary."""
        lattice = self._lattice(count if self.size == self._shares else count // 3)
        if self.m == 2 and self.size == self._shares:
            return lattice
        points = np.clip(rng.uniform(-0.15, 1.15, (max(count, 2 * len(lattice)), self.size)), 0, 1)
        points[: len(lattice)] = 0.5
        points[: len(lattice), : self._shares] = lattice
        return points

    def _lattice(self, count: int) -> Floats:
        """For two inputs, every sorted choice of shares. For more, each input against all the rest, equal or one."""
        p, m = self.p, self.m
        if m == 1:
            return np.ones((1, p))
        rivals = [(i, j) for i in range(m) for j in range(i, m)] if m > 2 else [(0, 1)]
        levels = max((n for n in range(2, _MOST_LEVELS + 1) if comb(n + p - 1, p) * len(rivals) <= count), default=2)
        first = np.array(list(combinations_with_replacement(np.linspace(0, 1, levels), p)))
        if m == 2:
            return first
        points = np.zeros((len(rivals), len(first), m, p))
        for block, (i, j) in zip(points, rivals, strict=True):
            block[:, j if j > i else slice(None)] = (1 - first) if j > i else (1 - first[:, None])
            block[:, i] = first
        points = np.unique(points.reshape(-1, m * p), axis=0)
        return points[:: -(-len(points) // max(count, 1))]


def _orthogonal(entries: Floats) -> Floats:
    """Any orthogonal matrix, from entries in [0, 1]; the identity from ½."""
    q, r = np.linalg.qr(np.eye(entries.shape[-1]) + 6 * (entries - 0.5))
    return q * np.where(np.einsum("...jj->...j", r) < 0, -1, 1)[..., None, :]
