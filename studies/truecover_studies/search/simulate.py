"""Coverage at many covariances at once, by the quasi estimator."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from truecover.checks import Floats

from ..kernel.intervals import by_name, quasi_estimate
from ..kernel.keys import term
from ..kernel.outcomes import QUASI_SUMS
from ..kernel.quasi import QuasiKernel
from ..kernel.rules import Dofs, Rule
from ..support.machine import usable_cores

_TRIALS_AT_ONCE = 2**16
_WORK_PER_TASK = 2**21  # In points times matrix elements: some hundredths of a second.
_threads = cache(usable_cores)  # A search asks hundreds of times.


class Measured(NamedTuple):
    """Each has the cell as its first axis, and the rule as its second if there are several."""

    coverage: Floats
    error: Floats
    failure_rate: Floats


def tally(
    rules: Sequence[Rule], dofs: Dofs, covariances: Floats, trials: int, stream: str, measures: Collection[str] = ()
) -> dict[str, Floats]:
    """The quasi estimator's sums, each (cells, rules), on points that all cells share and ``stream`` names.

    The result does not depend on the number of threads.
    """
    dofs, covariances = _without_absent_inputs(rules, dofs, covariances)
    kernel, seed = QuasiKernel(rules, covariances.shape[-1], dofs, measures), int(term("search", stream)[0])
    sums = np.zeros((len(covariances), len(rules), len(QUASI_SUMS)))

    def add(cells: slice, start: int) -> None:
        sums[cells] += kernel.tally(seed, covariances[cells], start, min(trials, start + _TRIALS_AT_ONCE))[0]

    step = max(1, _WORK_PER_TASK // (min(trials, _TRIALS_AT_ONCE) * covariances[0].size))
    parts = [slice(first, first + step) for first in range(0, len(covariances), step)]
    pool = ThreadPoolExecutor(_threads())
    try:
        for start in range(0, trials, _TRIALS_AT_ONCE):
            add(parts[-1], start)  # This makes the points, which the threads then find ready.
            list(pool.map(add, parts[:-1], [start] * len(parts)))
    finally:
        pool.shutdown(cancel_futures=True)
    return by_name(sums)


def simulate(rules: Sequence[Rule], dofs: Dofs, covariances: Floats, trials: int, stream: str) -> Measured:
    """Coverage at true covariances, (cells, m, p, p). The cells share their points, so differences are precise."""
    sums = tally(rules, dofs, covariances, trials, stream)
    found = quasi_estimate(sums, trials)
    # Where few points carry the misses, the interval's width is the honest error.
    error = np.where(found.resolved, found.error, (found.high - found.low) / 4)
    return Measured(found.coverage, error, np.minimum(sums["failed"] / sums["weight"], 1))


def simulate_by_pairs(rules: Sequence[Rule], dofs: Dofs, covariances: Floats, trials: int, stream: str) -> Measured:
    """`simulate`, but a cell with only one or two inputs is simulated without the rest: faster, and more precise."""
    present = np.asarray(covariances.any(axis=(-2, -1)))
    present[present.sum(axis=1) > 2] = True
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    out = np.empty((len(Measured._fields), len(covariances), len(rules)))
    for pattern in range(len(patterns)):
        cells = which.ravel() == pattern
        out[:, cells] = simulate(rules, dofs, covariances[cells], trials, stream)
    return Measured(*out)


def _without_absent_inputs(rules: Sequence[Rule], dofs: Dofs, covariances: Floats) -> tuple[Dofs, Floats]:
    """Leave out the inputs that have no variance in any cell.

    ``hy`` is held between the least and the sum of all degrees of freedom, so for it up to two empty inputs stay.
    """
    present, nu = covariances.any(axis=(0, 2, 3)), np.array(dofs)
    absent, stand_ins = np.sort(nu[~present]), []
    if len(absent) and any("hy" in rule.weights for rule in rules):
        stand_ins = [absent[0], absent[1:].sum()] if len(absent) > 1 else [absent[0]]
    empty = np.zeros((len(covariances), len(stand_ins), *covariances.shape[2:]))
    return (*nu[present].tolist(), *stand_ins), np.concatenate([covariances[:, present], empty], axis=1)
