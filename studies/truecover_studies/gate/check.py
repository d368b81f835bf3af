"""The gate: exact tests of a study's coverage or rejection rates, with a bound on false alarms and a stated power."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from truecover import InputError

from ..design.grid import Indices
from ..design.settings import MAX_TRIALS
from ..design.study import Study, StudySource, as_study
from ..running.run import Runner
from ..store.estimates import gives_no_interval, wilson_interval
from ..store.ledger import Ledger
from ..store.notes import all_notes
from ..store.summary import Rows
from .criteria import Criterion, baselines, bounds, estimands_of

if TYPE_CHECKING:
    from ..running.cluster import Client

WORST_CELLS = 5


class FailedCell(NamedTuple):
    cell: str
    coverage: float
    """Or the rejection rate, if that is the measure."""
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
    """The lowest and the highest figure."""
    detectable: dict[str, float]
    worst: list[FailedCell]
    measure: str = "coverage"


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
    estimands = estimands_of(study)
    criteria: list[Criterion] = [x for expectation in study.expectations for x in bounds(study, expectation, estimands)]
    if baseline is not None:
        criteria += baselines(study, Path(baseline), estimands)
    if not criteria:
        raise InputError(f"{study.source} has nothing to check; add an expect block, or give a baseline")
    study = study.for_counting({criterion.subject.measure for criterion in criteria} - {"coverage"})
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
    _require_power(study, criteria, int(ledger.stops.max()), alpha)
    findings = [found for criterion in criteria if (found := _examine(study, ledger, cells, criterion, alpha))]
    if not findings:
        raise InputError(f"{study.source}: no expectation concerns the cell {cell}")
    settings = study.settings
    return Check(settings.name, settings.seed, settings.false_alarm_rate, findings, all_notes(ledger))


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


def _counts(study: Study, ledger: Ledger, cells: Indices, criterion: Criterion) -> list[Any]:
    """The trials, the hits, and the trials with nothing to judge, in some of a ledger's cells."""
    subject, plan = criterion.subject, ledger.plan
    places = (
        plan.methods.index(subject.method),
        ledger.totals.estimand(subject.estimand),
        plan.levels.index(subject.level),
    )
    total = Rows(ledger, cells, *(np.full(len(cells), place) for place in places)).total
    trials = total("trials")
    if subject.measure == "rejection":
        counts, never_given = [trials, total("rejected"), trials - total("tested")], not total("tested").any()
        advice = "gives no p-value; return Inference(p_value=...) or a library's test result"
    else:
        counts, never_given = (
            [trials, total("covered"), total("failed") + total("no_interval")],
            gives_no_interval(total).all(),
        )
        advice = "gives no interval; to bound its rejection rate, write 'measure: rejection'"
    if never_given and (total("failed") < trials).any():
        raise InputError(f"{study.source}: {subject.method} {advice}")
    return [count.astype(np.int64) for count in counts]


def _examine(study: Study, ledger: Ledger, cells: Indices, criterion: Criterion, alpha: float) -> Finding | None:
    """``cells`` gives the place in the whole grid of each of the ledger's cells."""
    _, places, rows = np.intersect1d(cells, criterion.cells, assume_unique=True, return_indices=True)
    if len(rows) == 0:
        return None
    subject = criterion.subject
    trials, hits, failed = _counts(study, ledger, places, criterion)
    failing = np.flatnonzero(criterion.violations(rows, hits, failed, trials, alpha))
    share = hits / trials
    low, high, *interval = np.broadcast_arrays(*criterion.target(rows), *wilson_interval(share, trials))
    distance = np.maximum(low - share, share - high)

    def pair(ends: Any, i: int) -> tuple[float, float]:
        return float(ends[0][i]), float(ends[1][i])

    worst = [
        FailedCell(
            study.grid.describe(places[i]),
            float(share[i]),
            pair(interval, i),
            pair((low, high), i),
            int(trials[i]),
            int(failed[i]),
        )
        for i in failing[np.argsort(-distance[failing], kind="stable")[:WORST_CELLS]]
    ]
    observed, detectable = (float(share.min()), float(share.max())), criterion.detectable(trials, alpha)
    return Finding(
        criterion.text, subject.method, len(rows), len(failing), observed, detectable, worst, subject.measure
    )
