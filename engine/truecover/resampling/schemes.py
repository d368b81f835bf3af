"""Resampling schemes: each draws the indices of ``count`` resamples, one resample per row."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..checks import Bools
from ..errors import InputError

Indices = NDArray[np.intp]
Rng = np.random.Generator | np.random.SeedSequence | int | None


def independent(rng: np.random.Generator, count: int, n: int) -> Indices:
    """n draws with replacement from n units (section 2.1)."""
    return rng.integers(n, size=(count, n))


def circular_blocks(rng: np.random.Generator, count: int, n: int, *, length: int, size: int) -> Indices:
    """``size`` indices into n units, in runs of ``length`` that wrap round, so that every unit is equally likely."""
    starts = rng.integers(n, size=(count, -(-size // length)))
    runs = np.lib.stride_tricks.sliding_window_view(np.arange(n + length - 1) % n, length)
    return runs[starts].reshape(count, -1)[:, :size]


class Groups:
    """Rows that share a label, and so enter a resample together or not at all."""

    def __init__(self, labels: ArrayLike, rows: int) -> None:
        names = np.asarray(labels)
        if names.shape != (rows,):
            raise InputError(f"groups must hold one label for each of the {rows} rows, not shape {names.shape}")
        if (names != names).any():
            raise InputError("groups has a missing label; give every row a group")
        try:
            _, group, self.sizes = np.unique(names, return_inverse=True, return_counts=True)
        except TypeError:
            raise InputError("the labels in groups must be all numbers or all text, with none missing") from None
        self._rows = np.argsort(group, kind="stable")
        self._starts = self.sizes.cumsum() - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def expand(self, chosen: Indices) -> Iterator[tuple[Bools, Indices]]:
        """Turn resamples of groups into rows. Those with equally many rows come together, with a mask of which."""
        totals = self.sizes[chosen].sum(axis=-1)
        for total in np.unique(totals):
            groups = chosen[totals == total].ravel()
            sizes = self.sizes[groups]
            positions = np.arange(sizes.sum()) + np.repeat(self._starts[groups] - (sizes.cumsum() - sizes), sizes)
            yield totals == total, self._rows[positions].reshape(-1, total)
