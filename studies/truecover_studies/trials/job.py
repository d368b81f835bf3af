"""A worker's job: draw a chunk's experiments, apply the methods, and tally. It knows nothing of Dask."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from truecover.checks import Floats

from ..files.usercode import prints_to_stderr
from ..kernel.outcomes import QUASI_SUMS, SUMS
from ..kernel.rules import Dofs
from .calls import Watch
from .cell import CellTally, Procedure
from .compiled import Ranks, by_ranks, kernel_for, quasi_kernel_for, reference_log_volume
from .drawing import Drawer
from .experiments import UNNAMED
from .isolation import GlobalRandomness, Result
from .measures import OF_ONE_NUMBER
from .methods import Method
from .scenarios.base import Scenario, cell_at
from .tally import Request, Tally

_QUASI_TOTALS = tuple("too_few_dof" if name == "unbounded" else name for name in QUASI_SUMS)
"""Among totals, an unbounded interval is one that is judged. The kernel's are failures."""


@dataclass(frozen=True, eq=False)
class Job:
    """All of a study that a worker needs, apart from the cells."""

    scenario: Scenario
    methods: dict[str, Method]
    levels: tuple[float, ...]
    measures: frozenset[str]
    keep_trials: bool = False
    quasi_seed: int | None = None
    """Of the points that all cells share, if the estimator is ``quasi``."""

    @cached_property
    def randomness(self) -> GlobalRandomness:
        return GlobalRandomness()

    @cached_property
    def is_batched(self) -> bool:
        return Drawer(self.scenario).is_batched

    @prints_to_stderr
    def follow(self, names: list[str], work: Callable[[Procedure], Result], watch: Watch | None = None) -> Result:
        """Do some work with the procedure for these methods. All calls of a user's methods and scenario come here."""
        methods = tuple(self.methods[name] for name in names)

        def attempt(seeded: bool) -> Result:
            drawer = Drawer(self.scenario, seeded)
            return work(Procedure(drawer, methods, self.levels, self.measures, self.keep_trials, watch))

        return self.randomness.run(attempt)

    def tally(self, request: Request, watch: Watch | None = None) -> Tally:
        began, methods = time.perf_counter(), tuple(self.methods[name] for name in request.methods)
        tally = Tally.empty(request, len(self.levels), "paired" in self.measures)
        if all(method.rule for method in methods) and not (self.keep_trials or self.measures & OF_ONE_NUMBER):
            self._tally_in_kernel(methods, request, tally)
        if (tally.reached < request.stop).any():
            tally = self.follow(request.methods, partial(_tally_the_rest, request, tally), watch)
        tally.seconds = time.perf_counter() - began
        return tally

    def _tally_in_kernel(self, methods: tuple[Method, ...], request: Request, tally: Tally) -> None:
        """Normal cells with built-in methods never leave the kernel."""
        groups = (
            (members[alike], dofs, ranks, true[alike])
            for members, dofs, true in self.scenario.normal_groups(request.cells)
            for alike, ranks in by_ranks(methods, true, dofs)
        )
        for members, dofs, ranks, true in groups:
            found = [self._sums(methods, dofs, ranks, true, request, members, level) for level in self.levels]
            sums, discordant = zip(*found, strict=True)
            names = SUMS if self.quasi_seed is None else _QUASI_TOTALS
            totals = dict(zip(names, np.moveaxis(np.stack(sums, axis=2), -1, 0), strict=True))
            # The kernel only counts failures. Cells that have any go the long way, which names their causes.
            clean = ~totals["failed"].any(axis=(1, 2)) | (self.quasi_seed is not None)
            totals["trials"] = np.full(totals["failed"].shape, request.stop - request.start)
            place = members[clean], slice(None), tally.totals.estimand(UNNAMED), slice(None)
            tally.totals.add(place, {name: values[clean] for name, values in totals.items()})
            if tally.pairs.columns:
                first, second = np.triu_indices(len(methods), 1)
                tally.pairs.estimand(UNNAMED)
                tally.pairs.add(place, {"discordant": np.stack(discordant, axis=-1)[clean][:, second, first]})
            tally.reached[members[clean]] = request.stop

    def _sums(
        self,
        methods: tuple[Method, ...],
        dofs: Dofs,
        ranks: Ranks,
        true: Floats,
        request: Request,
        members: Any,
        level: float,
    ) -> tuple[Floats, Floats]:
        references = reference_log_volume(true.sum(axis=1), level) if "size" in self.measures else None
        which = methods, true.shape[-1], dofs, level, self.measures, ranks
        if self.quasi_seed is None:
            return kernel_for(*which).tally(request.keys[members], true, request.start, request.stop, references)
        return quasi_kernel_for(*which).tally(self.quasi_seed, true, request.start, request.stop, references)


def _tally_the_rest(request: Request, begun: Tally, procedure: Procedure) -> Tally:
    tally, deadline = copy.deepcopy(begun), time.perf_counter() + request.seconds
    for index in np.flatnonzero(tally.reached < request.stop).tolist():
        cell = CellTally(procedure, cell_at(request.cells, index), request.keys[index], tally, index)
        cell.fill(range(request.start, request.stop), deadline)
        if procedure.is_late(deadline):
            break
    return tally
