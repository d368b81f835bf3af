"""A worker's job: draw a chunk's experiments, apply the methods, and tally. It knows nothing of Dask."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from truecover import Budget, Ellipsoid, InputError, TruecoverError, gaussian_coverage_factor
from truecover.checks import Floats, as_covariance, as_vectors
from truecover.linalg import diagonal, whitening

from ..files.usercode import prints_to_stderr
from ..kernel.keys import Keys
from ..kernel.outcomes import CAUSES, MISSED, SUMS, VERDICT
from ..kernel.rules import Dofs
from .methods import Method, Trials
from .scenarios.base import Cell, Columns, Experiments, Scenario, cell_at, take
from .scenarios.inputs import MAX_DIMENSION, MAX_VARIANCE

if TYPE_CHECKING:
    from ..kernel.driver import Kernel


class Failure(NamedTuple):
    """The failures of one kind in one cell and method. The cause is that of the first."""

    cell: int
    method: str
    cause: str
    count: int  # type: ignore[assignment]
    first_trial: int

    @property
    def kind(self) -> tuple[int, str, str]:
        """An exception's type, without a message that may differ from trial to trial."""
        return self.cell, self.method, self.cause.partition(":")[0]


class Failures(dict[tuple[int, str, str], Failure]):
    def add(self, new: Failure) -> None:
        if old := self.get(new.kind):
            new = min(old, new, key=lambda failure: failure.first_trial)._replace(count=old.count + new.count)
        self[new.kind] = new


@dataclass
class Tally:
    """Counts and sums for some cells and methods over one range of trials."""

    sums: Floats
    """(cells, methods, len(SUMS))"""
    discordant: Floats
    """(cells, methods, methods), below the diagonal; empty unless the paired measure is asked for."""
    failures: Failures = field(default_factory=Failures)
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Job:
    """All of a study that a worker needs, apart from the cells."""

    scenario: Scenario
    methods: dict[str, Method]
    level: float
    measures: frozenset[str]

    @prints_to_stderr
    def tally(self, names: Sequence[str], cells: Columns, keys: Keys, start: int, stop: int) -> Tally:
        began = time.perf_counter()
        methods = tuple(self.methods[name] for name in names)
        pairs = len(methods) * ("paired" in self.measures)
        tally = Tally(np.zeros((len(keys), len(methods), len(SUMS))), np.zeros((len(keys), pairs, pairs)))

        done = np.zeros(len(keys), bool)
        if all(method.rule for method in methods):
            for members, dofs, true in self.scenario.normal_groups(cells):
                kernel = _kernel(methods, true.shape[-1], dofs, self.level, self.measures)
                sums, discordant = kernel.tally(keys[members], true, start, stop, self._reference(true.sum(axis=1)))
                # The fused loop only counts failures. Cells that have any go the long way, which names their causes.
                clean = ~sums[:, :, SUMS.index("failed")].any(axis=1)
                tally.sums[members[clean]], tally.discordant[members[clean]] = sums[clean], discordant[clean]
                done[members[clean]] = True
        for index in np.flatnonzero(~done).tolist():
            self._tally_cell(methods, cell_at(cells, index), keys[index], range(start, stop), tally, index)
        tally.seconds = time.perf_counter() - began
        return tally

    def _tally_cell(
        self, methods: tuple[Method, ...], cell: Cell, key: Keys, numbers: range, tally: Tally, index: int
    ) -> None:
        from ..kernel.driver import accumulate

        for trials, covariance in self.draw(cell, key, numbers):
            outcomes, causes = self._apply(methods, trials, covariance)
            reference = np.nan if covariance is None else float(self._reference(covariance))
            sums, discordant = accumulate(outcomes, self.measures, reference)
            tally.sums[index] += sums
            tally.discordant[index] += discordant
            for method, verdicts, special in zip(methods, outcomes[:, VERDICT], causes, strict=True):
                for failure in _failures(verdicts, special):
                    tally.failures.add(Failure(index, method.name, *failure[:2], trials.numbers[failure[2]]))

    def draw(self, cell: Cell, key: Keys, numbers: range) -> Iterator[tuple[Trials, Floats | None]]:
        """A range of a cell's trials, block by block, each with the true covariance of the estimate."""
        size = self.scenario.block
        for block in range(numbers.start // size, -(-numbers.stop // size)):
            part = range(max(numbers.start, block * size), min(numbers.stop, (block + 1) * size))
            try:
                drawn = self.scenario.draw_block(dict(cell), key, block)
                data, covariance = _checked(drawn, size, slice(part.start - block * size, part.stop - block * size))
            except Exception as error:
                cause = error if isinstance(error, TruecoverError) else f"{type(error).__name__}: {error}"
                raise InputError(f"the scenario cannot draw the cell {cell}: {cause}") from error
            yield Trials(data, drawn.truth, self.level, cell, key, part), covariance

    def _reference(self, covariance: Floats) -> Floats:
        """The log volume of the region that a known covariance would give."""
        if "size" not in self.measures:
            return np.zeros(covariance.shape[:-2])
        p = covariance.shape[-1]
        return Ellipsoid(np.zeros(p), covariance, gaussian_coverage_factor(p, level=self.level)).log_volume

    def _apply(
        self, methods: tuple[Method, ...], trials: Trials, covariance: Floats | None
    ) -> tuple[Floats, list[dict[int, str]]]:
        outcomes = np.empty((len(methods), 4, len(trials.numbers)))
        causes: list[dict[int, str]] = [{} for _ in methods]
        budget = trials.data
        compiled = [i for i, method in enumerate(methods) if method.rule]
        if compiled and _suits_kernel(budget):
            errors, radii = budget.value - as_vectors(trials.truth, "truth"), None
            if "conditional" in self.measures and covariance is not None:
                radii = ((errors @ whitening(covariance).matrix.T) ** 2).sum(axis=-1)
            chosen, dofs = tuple(methods[i] for i in compiled), tuple(budget.dofs[0].tolist())
            kernel = _kernel(chosen, budget.dimension, dofs, self.level, self.measures)
            outcomes[compiled] = kernel.judge(errors, budget.covariances, radii)
        else:
            compiled = []
        for i, method in enumerate(methods):
            if i not in compiled:
                outcomes[i], causes[i] = method.apply(trials, "size" in self.measures)
        return outcomes, causes


def _checked(drawn: Experiments, size: int, part: slice) -> tuple[object, Floats | None]:
    if not isinstance(drawn, Experiments):
        raise InputError(f"draw must return Experiments(data, truth), not {type(drawn).__name__}")
    if as_vectors(drawn.truth, "the truth").ndim != 1:
        raise InputError("the truth must be one number or one vector, the same in every trial")
    parts = drawn.data.values() if isinstance(drawn.data, dict) else drawn.data
    for array in parts if isinstance(drawn.data, dict | tuple) else [drawn.data]:
        if (length := len(array.value if isinstance(array, Budget) else array)) != size:
            raise InputError(f"the first axis of the data must be the trial, of length {size}, not {length}")
    data = drawn.data if part == slice(0, size) else take(drawn.data, part)
    return data, None if drawn.covariance is None else as_covariance(drawn.covariance)


def _suits_kernel(data: object) -> bool:
    """The kernel takes one set of dofs at a time, and a limited range of scales. The engine takes the rest."""
    if not isinstance(data, Budget) or data.dimension > MAX_DIMENSION or data.dofs.min() < 1:
        return False
    variances = diagonal(data.covariance)
    in_range = (variances < 1e20 * MAX_VARIANCE) & (variances > 1e-20 / MAX_VARIANCE)
    return bool(in_range.all() and (data.dofs == data.dofs[0]).all())


def _failures(verdicts: Floats, special: dict[int, str]) -> Iterator[tuple[str, int, int]]:
    """Each cause, with its count and the position of its first trial."""
    yield from ((cause, 1, position) for position, cause in special.items())
    plain = verdicts > MISSED
    plain[list(special)] = False
    positions = np.flatnonzero(plain)
    for verdict, first, count in zip(*np.unique(verdicts[plain], return_index=True, return_counts=True), strict=True):
        yield CAUSES[verdict], int(count), int(positions[first])


@lru_cache(maxsize=64)
def _kernel(methods: tuple[Method, ...], p: int, dofs: Dofs, level: float, measures: frozenset[str]) -> "Kernel":
    from ..kernel.driver import Kernel

    return Kernel([method.rule(p, dofs, level) for method in methods if method.rule], p, dofs, measures)
