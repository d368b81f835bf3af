"""What a run would do, and about how long it would take, without writing anything."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..design.study import Study
from ..store.folder import Store
from ..store.ledger import Chunk
from . import precision
from .chunks import Cutter, guessed_cost
from .run import arguments, new_ledger

_SAMPLED_CELLS = 12
_SECONDS_PER_CELL = 0.03


@dataclass(frozen=True)
class Preview:
    cells: int
    experiments: int
    remaining: int
    """The experiments that the folder does not hold yet."""
    core_seconds: float


def preview(study: Study, out: Path | None) -> Preview:
    """The time is from a short run of a few cells here. Under ``precision``, coverage is taken as nominal."""
    trials, level = study.trials, study.job.level
    if trials is None:
        trials = precision.typical_trials(level, study.settings.precision or 1)
    ledger = new_ledger(study, trials)
    if out is not None and study.trials:
        Store(out, study).load("chunks", ledger, set_aside=False)
    gaps = list(ledger.gaps())
    remaining = sum(len(gap.cells) * (gap.stop - gap.start) for gap in gaps)
    seconds = 0.0
    if gaps:
        largest = max(gaps, key=lambda gap: len(gap.cells) * (gap.stop - gap.start))
        seconds = Cutter(study, gaps).total * _measured_over_guessed(study, largest)
    return Preview(len(study.grid), len(study.grid) * trials, remaining, seconds)


def _measured_over_guessed(study: Study, gap: Chunk) -> float:
    cells = np.random.default_rng(0).choice(gap.cells, min(len(gap.cells), _SAMPLED_CELLS), replace=False)
    measured = guessed = 0.0
    for cell, cost in zip(cells, guessed_cost(study, gap._replace(cells=cells)), strict=True):
        sample = gap._replace(cells=np.array([cell]), start=0, stop=max(1, int(_SECONDS_PER_CELL / cost)))
        study.job.tally(*arguments(study, sample._replace(stop=1)))  # Compiles, tabulates and calibrates.
        measured += study.job.tally(*arguments(study, sample)).seconds / sample.stop
        guessed += cost
    return measured / guessed
