"""One trial of a study, drawn again from its cell and its index."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from truecover.checks import as_count

from ..design.study import StudySource, as_study
from ..files.usercode import prints_to_stderr
from ..kernel.outcomes import CAUSES, COVERED, MISSED, VERDICT
from ..trials.scenarios.base import Cell, cell_at, take


@dataclass(frozen=True)
class Trial:
    """``data`` is what a method for one experiment sees. The rest is by method."""

    data: Any
    truth: Any
    verdicts: dict[str, str]
    """``covered``, ``missed``, or ``failed:`` and the cause."""
    results: dict[str, Any]
    """What each method returned, or the exception that it raised, with its traceback."""


@prints_to_stderr
def replay_trial(study: StudySource, cell: Cell | str, trial: int) -> Trial:
    """Draw one trial again and apply every method to it. ``cell`` is like ``{"n1": 4}`` or ``"n1=4,n2=8"``.

    >>> replay_trial("willink-hall-dimensions", {"p": 3}, 41).data.covariances.shape
    (2, 3, 3)
    """
    study, trial = as_study(study), as_count(trial, "trial", 0)
    index = np.array([study.grid.find(cell)])
    [(trials, _)] = study.job.draw(cell_at(study.grid.columns(index), 0), study.keys(index)[0], range(trial, trial + 1))
    verdicts, results = {}, {}
    for name, method in study.job.methods.items():
        outcome, causes = method.apply(trials, measure_size="size" in study.job.measures)
        verdict = outcome[VERDICT, 0]
        failure = f"failed: {causes.get(0) or CAUSES.get(verdict)}"
        verdicts[name] = {COVERED: "covered", MISSED: "missed"}.get(verdict, failure)
        try:
            results[name] = method.call(trials, slice(0, 1) if method.is_batched and not method.rule else 0)
        except (Exception, SystemExit) as error:
            results[name] = error
    return Trial(take(trials.data, 0), trials.truth, verdicts, results)
