"""A user's own method in a search. It is called as in a study, and its misses are counted."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from truecover import InputError
from truecover.checks import Floats

from ..files.usercode import load_object
from ..kernel.keys import term
from ..trials.incidents import Incident
from ..trials.job import Job
from ..trials.methods import Method
from ..trials.scenarios.sums import SumOfInputs
from ..trials.tally import Request
from .inputs import Inputs
from .simulate import Measured


class OwnMethod:
    """From a function, or from ``module:function`` or ``file.py:function``."""

    def __init__(self, given: str | Callable[..., Any], inputs: Inputs, level: float) -> None:
        function = load_object(given) if isinstance(given, str) else given
        if not callable(function):
            raise InputError(f"{given!r} is not a method: give a name, module:function, or a function")
        self.name = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
        self.method, self.inputs = Method(self.name, function), inputs
        self.method.require_usable_signature()
        self.failures: list[Incident] = []
        """Of the latest measurement."""
        self._job = Job(SumOfInputs(), {self.name: self.method}, (level,), frozenset())

    def measure(self, covariances: Floats, trials: int, stream: str) -> Measured:
        """Every cell gets the same standard draws."""
        count = len(covariances)
        cells = {"p": np.full(count, self.inputs.p), "distribution": np.full(count, "normal")}
        for i, dof in enumerate(self.inputs.dofs):
            cells[f"n{i + 1}"] = np.full(count, dof + 1)
            cells[f"cov{i + 1}"] = np.array([json.dumps(cell[i].tolist()) for cell in covariances])
        tally = self._job.tally(Request([self.name], cells, np.tile(term("search", stream), (count, 1)), 0, trials))
        self.failures = list(tally.failures)
        covered, failed = (tally.totals.get(name).reshape(count) / trials for name in ("covered", "failed"))
        return Measured(covered, np.sqrt(covered * (1 - covered) / trials), failed)
