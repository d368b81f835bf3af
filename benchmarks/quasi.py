"""The quasi estimator against counting, in one run on one core: ``python benchmarks/quasi.py``.

For random cells of Willink and Hall's grid, it finds the time that counting would need to match quasi's standard error
in each. Making the points is charged to quasi as in a run of the whole grid. Exits with 1 if the target is missed.
"""

from timing import seconds  # isort: skip

import itertools
import sys

import numpy as np

from kernel import THREE, kernel_run, sample_of_grid
from truecover_studies.kernel import sobol
from truecover_studies.kernel.intervals import by_name, quasi_estimate
from truecover_studies.kernel.quasi import QuasiKernel
from truecover_studies.kernel.rules import RULES

CELLS, CELLS_IN_GRID, COUNTED_TRIALS, TARGET = 630, 229_635, 32_768, 100


def compare(groups, points):
    kernels = [QuasiKernel([RULES[name](2, dofs, 0.95) for name in THREE], 2, dofs) for dofs, _, _ in groups]
    seeds = itertools.count(2)

    def make_points():
        seed = next(seeds)
        for dofs, _, _ in groups:
            list(sobol.pieces(seed, 2, dofs, 0, points))

    def judge(kernel, true):
        return kernel.tally(1, true, 0, points)[0]

    sums, judging = [], 0.0
    for kernel, (_, _, true) in zip(kernels, groups, strict=True):
        sums.append(judge(kernel, true))
        judging += seconds(lambda kernel=kernel, true=true: judge(kernel, true), repeats=1)[0]
    making, counting = seconds(make_points, kernel_run(groups, trials=COUNTED_TRIALS), repeats=1)
    quasi_time, trial_time = judging / CELLS + making / CELLS_IN_GRID, counting / CELLS / COUNTED_TRIALS

    found = quasi_estimate(by_name(np.concatenate(sums)), points)
    ratios = found.coverage * (1 - found.coverage) / found.error**2 * trial_time / quasi_time
    low, median = np.quantile(ratios, [0.1, 0.5])
    cost = quasi_time / points / trial_time
    print(f"{points:7,} {np.median(found.error):15.6f} {cost:22.1f} {median:12,.0f} {low:16,.0f}")
    return median >= TARGET


if __name__ == "__main__":
    grid = sample_of_grid(CELLS)
    print(
        f"{'points':>7} {'median error':>15} {'a point over a trial':>22} {'median gain':>12} {'tenth percentile':>16}"
    )
    met = [compare(grid, points) for points in (8192, 16_384, 65_536)]
    sys.exit(not all(met))
