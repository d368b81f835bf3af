"""Coverage at many covariances at once."""

import os
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from truecover import Ellipsoid, gaussian_coverage_factor
from truecover.checks import Floats

from ..kernel.driver import Kernel
from ..kernel.keys import BLOCK, term
from ..kernel.outcomes import SUMS
from ..kernel.rules import Dofs, Rule

_TRIALS_PER_TASK = 500 * BLOCK


class Measured(NamedTuple):
    """Each is (cells, rules)."""

    coverage: Floats
    error: Floats
    failure_rate: Floats
    size: Floats


def simulate(
    rules: Sequence[Rule],
    dofs: Dofs,
    covariances: Floats,
    trials: int,
    stream: str,
    measures: Collection[str] = (),
    level: float = 0.95,
) -> Measured:
    """Every cell, (m, p, p), gets the same standard draws, named by ``stream``, so that differences are precise.

    The result does not depend on the number of threads. ``level`` is that of the region which sizes are relative to.
    """
    cells, _, p, _ = covariances.shape
    kernel, keys = Kernel(rules, p, dofs, measures), np.tile(term("search", stream), (cells, 1))
    references = np.zeros(cells)
    if "size" in measures:
        known = Ellipsoid(np.zeros(p), covariances.sum(axis=1), gaussian_coverage_factor(p, level=level))
        references = known.log_volume
    step = max(1, _TRIALS_PER_TASK // trials)
    tasks = [(slice(i, i + step), start) for i in range(0, cells, step) for start in range(0, trials, _TRIALS_PER_TASK)]

    def tally(task: tuple[slice, int]) -> Floats:
        part, start = task
        stop = min(trials, start + _TRIALS_PER_TASK)
        return kernel.tally(keys[part], covariances[part], start, stop, references[part])[0]

    sums = np.zeros((cells, len(rules), len(SUMS)))
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        for (part, _), found in zip(tasks, pool.map(tally, tasks), strict=True):
            sums[part] += found
    finally:
        pool.shutdown(cancel_futures=True)

    total = dict(zip(SUMS, np.moveaxis(sums, -1, 0), strict=True))
    first, second = ("conditional_sum", "conditional_squares") if "conditional" in measures else ("covered",) * 2
    coverage = total[first] / trials
    error = np.sqrt(np.maximum(total[second] / trials - coverage**2, 0) / trials)
    with np.errstate(invalid="ignore", over="ignore"):
        return Measured(coverage, error, total["failed"] / trials, np.exp(total["size_sum"] / total["size_count"]))
