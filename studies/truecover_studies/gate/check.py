"""The gate: exact tests of a study's coverage, with a bound on false alarms and a stated power."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from truecover import InputError

from ..design.grid import Indices
from ..design.reader import MAX_TRIALS
from ..design.study import Study, StudySource, as_study
from ..running.run import Runner, failure_notes
from ..store.ledger import Ledger
from ..store.summary import wilson_interval
from .criteria import Bounds, Criterion, baselines

if TYPE_CHECKING:
    from ..running.cluster import Client

WORST_CELLS = 5


class FailedCell(NamedTuple):
    cell: str
    coverage: float
    interval: tuple[float, float]
    expected: tuple[float, float]
    trials: int
    failed: int


@dataclass(frozen=True)
class Finding:
    """How one criterion fared."""

    criterion: str
    method: str
    cells: int
    failing_cells: int
    observed: tuple[float, float]
    """The lowest and the highest coverage."""
    detectable: dict[str, float]
    worst: list[FailedCell]


@dataclass(frozen=True)
class Check:
    name: str
    seed: int
    false_alarm_rate: float
    findings: list[Finding]
    notes: list[str]

    @property
    def passed(self) -> bool:
        return not any(finding.failing_cells for finding in self.findings)


def check_study(
    study: StudySource,
    *,
    baseline: str | os.PathLike[str] | None = None,
    cell: str | None = None,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Check:
    """Run a study and test it against its ``expect`` block and, if given, the stored run in the folder ``baseline``.

    ``cell`` runs that cell alone, with the verdict that it has in the whole study. The rest is as for `run_study`.

    >>> check_study({"methods": "chi2", "grid": {"n1": 5}, "expect": {"chi2": {"min": 0.95}}}, workers=0).passed
    False
    """
    study = as_study(study)
    criteria: list[Criterion] = [Bounds(study, expectation) for expectation in study.expectations]
    criteria += [] if baseline is None else baselines(study, Path(baseline))
    if not criteria:
        raise InputError(f"{study.source} has nothing to check; add an expect block, or give a baseline")
    # Bonferroni's correction: the methods of a cell share their draws, so the tests are not independent.
    alpha = study.settings.false_alarm_rate / sum(criterion.sides * len(criterion.cells) for criterion in criteria)
    if any(criterion.detect for criterion in criteria):
        study = study.with_trials(_trials_to_detect(study, criteria, alpha))
    if study.trials:
        _require_power(study, criteria, study.trials, alpha)

    cells = np.arange(len(study.grid))
    if cell is not None:
        cells = np.array([study.grid.find(cell)])
        study = study.with_cells(cells)
    with Runner(client=client, scheduler=scheduler, workers=workers, progress=progress) as runner:
        ledger = runner.run(study)
    _require_power(study, criteria, int(ledger.trials.max()), alpha)
    findings = [found for criterion in criteria if (found := _examine(study, ledger, cells, criterion, alpha))]
    if not findings:
        raise InputError(f"{study.source}: no expectation concerns the cell {cell}")
    settings = study.settings
    return Check(settings.name, settings.seed, settings.false_alarm_rate, findings, failure_notes(study, ledger))


def _require_power(study: Study, criteria: list[Criterion], trials: int, alpha: float) -> None:
    for criterion in criteria:
        if min(criterion.detectable(trials, alpha).values()) == np.inf:
            raise InputError(f"{study.source}: {criterion.text} could not fail in {trials} trials; use more, or detect")


def _trials_to_detect(study: Study, criteria: list[Criterion], alpha: float) -> int:
    """Enough trials for every ``detect``, and no fewer than the study asks for."""
    if study.settings.precision:
        raise InputError(f"{study.source}: give detect or precision, not both")

    def lacking(trials: int) -> list[Criterion]:
        return [x for x in criteria if x.detect and max(x.detectable(trials, alpha).values()) > x.detect]

    if beyond := lacking(MAX_TRIALS):
        advice = "ask for less, or give a baseline more trials"
        raise InputError(
            f"{study.source}: no number of trials can detect {beyond[0].detect:g} for {beyond[0].text}; {advice}"
        )
    high = study.settings.trials or 1
    low = high - 1
    while lacking(high):
        low, high = high, min(2 * high, MAX_TRIALS)
    while high - low > 1:  # Power is a sawtooth in the trials, but `high` always has enough.
        middle = (low + high) // 2
        low, high = (middle, high) if lacking(middle) else (low, middle)
    return high


def _examine(study: Study, ledger: Ledger, cells: Indices, criterion: Criterion, alpha: float) -> Finding | None:
    """``cells`` gives the place in the whole grid of each of the ledger's cells."""
    _, places, rows = np.intersect1d(cells, criterion.cells, assume_unique=True, return_indices=True)
    if len(rows) == 0:
        return None
    column, trials = ledger.columns[criterion.method,], ledger.trials[places]
    covered, failed = (ledger.total(name, places)[:, column].astype(np.int64) for name in ("covered", "failed"))
    failing = np.flatnonzero(criterion.violations(rows, covered, failed, trials, alpha))
    coverage = covered / trials
    low, high, *interval = np.broadcast_arrays(*criterion.target(rows), *wilson_interval(coverage, trials))
    distance = np.maximum(low - coverage, coverage - high)

    def pair(ends: Any, i: int) -> tuple[float, float]:
        return float(ends[0][i]), float(ends[1][i])

    worst = [
        FailedCell(
            study.grid.describe(places[i]),
            float(coverage[i]),
            pair(interval, i),
            pair((low, high), i),
            int(trials[i]),
            int(failed[i]),
        )
        for i in failing[np.argsort(-distance[failing], kind="stable")[:WORST_CELLS]]
    ]
    observed, detectable = (float(coverage.min()), float(coverage.max())), criterion.detectable(trials, alpha)
    return Finding(criterion.text, criterion.method, len(rows), len(failing), observed, detectable, worst)
