"""The plainest scenario: one sample, for a function that gives an interval or a region for its mean."""

from collections.abc import Iterator

import numpy as np

from truecover.linalg import cholesky

from ...files.validation import number_between, whole_number
from .base import Cell, Columns, Experiments, Impossible, Parameter, Scenario
from .distributions import parse_distribution, standard_sample
from .inputs import impossible_correlation, parse_dimension
from .measurement import MAX_RAW_VALUES


class OneSample(Scenario):
    """A method sees n observations: (n,) for p = 1, and otherwise (n, p)."""

    parameters = {
        "n": Parameter(None, whole_number(2, MAX_RAW_VALUES)),
        "p": Parameter(1, parse_dimension),
        "mean": Parameter(0.0, number_between(-1e100, 1e100)),
        "sd": Parameter(1.0, number_between(1e-100, 1e100)),
        "rho": Parameter(0.0, number_between(-1, 1)),
        "distribution": Parameter("normal", parse_distribution),
    }

    def impossible(self, cells: Columns) -> Iterator[Impossible]:
        yield impossible_correlation(cells, "rho")
        yield cells["n"] * cells["p"] > MAX_RAW_VALUES, "n", f"n times p is limited to {MAX_RAW_VALUES:,}"

    def draw(self, cell: Cell, rng: np.random.Generator, trials: int) -> Experiments:
        n, p = cell["n"], cell["p"]
        covariance = np.where(np.eye(p, dtype=bool), 1.0, cell["rho"]) * float(cell["sd"]) ** 2
        x = cell["mean"] + standard_sample(cell["distribution"], rng, (trials, n, p)) @ cholesky(covariance).T
        return Experiments(x[..., 0] if p == 1 else x, np.full(p, float(cell["mean"])), covariance / n)
