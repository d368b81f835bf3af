"""The quasi estimator: the kernel's chance of covering, averaged over scrambled Sobol points that all cells share.

`sobol` makes the points, `quasi_loop` judges them, and `intervals` turns the sums into estimates.
"""

from collections.abc import Collection, Sequence

import numpy as np

from truecover.checks import Floats
from truecover.linalg import try_whitening

from .compile import aligned
from .driver import Kernel, factorise
from .outcomes import QUASI_SUMS
from .quasi_loop import LANE_SUMS, tally_points, turned_wishart, turned_wishart_2d
from .rules import Dofs, Rule
from .sobol import pieces
from .steps import Program, Steps
from .tile import TILE


class QuasiKernel:
    """`Kernel`'s twin. Threads may share one."""

    def __init__(self, rules: Sequence[Rule], p: int, dofs: Dofs, measures: Collection[str] = ()) -> None:
        self._kernel = Kernel(rules, p, dofs, {*measures, "conditional"})
        turning = turned_wishart_2d if p == 2 else turned_wishart
        self._tally = Program(tally_points, Steps(assembling=[turning], judging=self._kernel.judging))

    def tally(
        self, seed: int, covariances: Floats, start: int, stop: int, references: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The sums, (cells, methods, len(QUASI_SUMS)), and weighted discordant counts, of any range of trials.

        Both merge by addition. The true covariances are (cells, m, p, p), and ``references`` are the log volumes that
        sizes are relative to. The points depend on the seed, p and the degrees of freedom, and are kept for reuse.
        """
        kernel, cells = self._kernel, len(covariances)
        methods = len(kernel.rules.shapes)
        side = methods if kernel.paired else 0
        sums, discordant = np.zeros((cells, methods, len(QUASI_SUMS))), np.zeros((cells, side, side))
        roots, factors = factorise(covariances, kernel.dofs)
        aims = _aims(covariances, factors)
        references = np.zeros(cells) if references is None else np.array(references, float)
        tile, outcomes = kernel.workspace()
        lanes = aligned((methods, LANE_SUMS, TILE))
        for points in pieces(int(seed), kernel.p, tuple(kernel.dofs.tolist()), int(start), int(stop)):
            self._tally(points, roots, factors, aims, references, kernel.rules, tile, outcomes, lanes, sums, discordant)
            sums[..., QUASI_SUMS.index("weight")] += points.weights.sum()
        return sums, discordant


def _aims(covariances: Floats, factors: Floats) -> Floats:
    """The inputs' factors once whitened, each on a scale of 1. Input i sees the error root·z along aimᵢᵀz."""
    aims = try_whitening(covariances.sum(axis=1)).matrix[:, None] @ factors
    largest = np.abs(aims).max(axis=(-2, -1), keepdims=True)
    return aims / np.where(largest > 0, largest, 1)
