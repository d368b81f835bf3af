"""What the gate holds a study to: expected bounds, and a stored baseline."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from truecover import InputError
from truecover.checks import Bools

from ..design.grid import Indices
from ..design.reader import Expectation
from ..design.study import Study
from ..store.results import read_results
from ..store.summary import parameters_of
from . import binomial


class Criterion(ABC):
    """Tests of one method in some cells. ``alpha`` is always the false-alarm rate of one one-sided test."""

    method: str
    cells: Indices
    text: str
    sides: int
    detect: float | None

    @abstractmethod
    def detectable(self, trials: Any, alpha: float) -> dict[str, float]:
        """For each kind of departure, the smallest that is caught with 99% probability in any cell."""

    @abstractmethod
    def violations(self, rows: Indices, covered: Any, failed: Any, trials: Any, alpha: float) -> Bools:
        """Which of ``cells[rows]`` fail, given their counts."""

    @abstractmethod
    def target(self, rows: Indices) -> tuple[Any, Any]:
        """The lowest and the highest coverage expected in ``cells[rows]``."""


class Bounds(Criterion):
    def __init__(self, study: Study, expectation: Expectation) -> None:
        self.method, self.low, self.high = expectation.method, expectation.low, expectation.high
        self.cells, self.detect = np.flatnonzero(study.grid.matches(expectation.where)), expectation.detect
        self.sides = (self.low > 0) + (self.high < 1)
        self.text = f"{self.method} in [{self.low:g}, {self.high:g}]"
        if expectation.where:
            self.text += f" where {', '.join(condition.text for condition in expectation.where)}"
        if len(self.cells) == 0:
            raise InputError(f"{study.source}: expect: {self.text} matches no cell")
        if self.sides == 0:
            raise InputError(f"{study.source}: expect: {self.text} could not fail; give a min or a max")

    def detectable(self, trials: Any, alpha: float) -> dict[str, float]:
        bounds = {"shortfall": self.low, "excess": 1 - self.high}  # An excess is a shortfall of misses.
        return {
            kind: max(binomial.detectable_shortfall(n, bound, alpha) for n in np.unique(trials).tolist())
            for kind, bound in bounds.items()
            if bound > 0
        }

    def violations(self, rows: Indices, covered: Any, failed: Any, trials: Any, alpha: float) -> Bools:
        # Failed trials are not covered. With no lower bound to catch them, they must not help to meet the upper one.
        missed = trials - covered - failed * (self.low == 0)
        sizes, which = np.unique(trials, return_inverse=True)
        lowest, highest = (
            np.array([binomial.critical_count(n, bound, alpha) for n in sizes.tolist()], np.int64)[which]
            for bound in (self.low, 1 - self.high)
        )
        return (covered <= lowest) | (missed <= highest)

    def target(self, rows: Indices) -> tuple[Any, Any]:
        return self.low, self.high


class Baseline(Criterion):
    sides = 2

    def __init__(self, study: Study, method: str, stored: pd.DataFrame) -> None:
        self.method, self.cells, self.detect = method, np.arange(len(study.grid)), study.settings.detect
        self.text = f"{method} as in the baseline"
        self.covered, self.trials = stored["covered"].to_numpy(np.int64), stored["trials"].to_numpy(np.int64)

    def detectable(self, trials: Any, alpha: float) -> dict[str, float]:
        return {"drift": binomial.detectable_drift(np.min(trials), self.covered, self.trials, alpha)}

    def violations(self, rows: Indices, covered: Any, failed: Any, trials: Any, alpha: float) -> Bools:
        return binomial.drift_p_value(covered, trials, self.covered[rows], self.trials[rows]) <= alpha

    def target(self, rows: Indices) -> tuple[Any, Any]:
        return (self.covered[rows] / self.trials[rows],) * 2


def baselines(study: Study, folder: Path) -> Iterator[Baseline]:
    """One criterion for each method. Every cell and method must be in the stored run."""
    manifest, results = read_results(folder)
    described = study.describe()
    for key in ("scenario", "level"):
        if (stored := manifest["study"][key]) != described[key]:
            raise InputError(f"the baseline {folder} has {key} {stored}, but the study has {described[key]}")
    labels = pd.DataFrame(study.grid.labels(np.arange(len(study.grid))), index=range(len(study.grid)))
    if set(axes := parameters_of(results)) != set(labels):
        raise InputError(f"the baseline {folder} has the axes {axes}, but the study has {list(labels)}")
    numeric = dict.fromkeys(
        labels.select_dtypes("number").columns.intersection(results.select_dtypes("number").columns), float
    )
    labels, results = labels.astype(numeric), results.astype(numeric)
    for method in study.job.methods:
        found = labels.assign(method=method).merge(results, how="left", on=[*axes, "method"])
        if (missing := found["trials"].isna()).any():
            cell = study.grid.describe(int(missing.argmax()))
            raise InputError(f"the baseline {folder} lacks {method} in the cell {cell}; extend it with truecover run")
        yield Baseline(study, method, found)
