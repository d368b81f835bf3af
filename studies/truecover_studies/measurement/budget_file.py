"""The budget file: a list of inputs, each with its estimate and uncertainty, or with a file of observations."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from truecover import Estimate
from truecover.checks import Floats, as_vectors

from ..files.validation import Number, Strict, as_list
from ..files.yamlfile import read_yaml
from ..support.errors import suggestion
from .inputs import Grouped, Input, Quantity, numbered
from .typed import covariance_from, parse_value

# Each distribution on [−1, 1], by its standard deviation and its draws (JCGM 101, table 1).
_BOUNDED: dict[str, tuple[float, Callable[[np.random.Generator, tuple[int, int]], Floats]]] = {
    "rectangular": (1 / math.sqrt(3), lambda rng, shape: rng.uniform(-1, 1, shape)),
    "triangular": (1 / math.sqrt(6), lambda rng, shape: rng.triangular(-1, 0, 1, shape)),
    "arcsine": (1 / math.sqrt(2), lambda rng, shape: np.cos(rng.uniform(0, np.pi, shape))),
}


def _distribution(value: Any) -> str:
    name = str(value).strip().lower()
    name = {"uniform": "rectangular", "u-shaped": "arcsine"}.get(name, name)
    if name not in _BOUNDED:
        raise ValueError(f"{value!r} is not a distribution for half_width; {suggestion(name, _BOUNDED)}")
    return name


def _array(value: Any) -> Any:
    """A number, a list of numbers, or a matrix as a list of rows."""
    if not isinstance(value, list):
        return parse_value(value)
    items = [_array(item) for item in value]
    if len({np.shape(item) for item in items}) != 1:
        raise ValueError("the rows differ in length" if items else "the list is empty")
    return np.array(items)


Array = Annotated[Any, BeforeValidator(_array)]
Values = Annotated[list[Annotated[Any, BeforeValidator(parse_value)]], BeforeValidator(as_list), Field(min_length=1)]
Names = Annotated[list[str], BeforeValidator(as_list)]


class _Entry(Strict):
    name: Names = Field(default_factory=list)
    estimate: Values | None = None
    u: Array = None
    correlation: Array = None
    covariance: Array = None
    half_width: Array = None
    distribution: Annotated[str, BeforeValidator(_distribution)] = "rectangular"
    dof: Number = math.inf
    observations: str | None = None
    columns: Names = Field(default_factory=list)
    sensitivity: Array = None
    note: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if empty := sorted(key for key in given if getattr(self, key) is None):
            raise ValueError(f"{empty[0]} has no value")
        sources = given & {"u", "covariance", "half_width", "observations"}
        if len(sources) != 1:
            raise ValueError("give exactly one of u, covariance, half_width and observations")
        source = sources.pop()
        extras = {"u": {"correlation"}, "half_width": {"distribution"}, "observations": {"columns"}}.get(source, set())
        stated = set() if source == "observations" else {"estimate", "dof"}
        if stray := sorted(given - {"name", "note", "sensitivity", source} - extras - stated):
            raise ValueError(f"{stray[0]} does not go with {source}")
        if source != "observations":
            self.stated_input("")  # What the engine refuses is then reported with its line.
        return self

    def _quantities(self, complexes: list[bool]) -> list[Quantity]:
        if len(self.name) == len(complexes):
            return list(map(Quantity, self.name, complexes))
        if len(self.name) > 1:
            raise ValueError(f"there are {len(self.name)} names for {len(complexes)} values")
        return numbered(self.name[0] if self.name else "x", complexes)

    def stated_input(self, label: str) -> Input:
        if self.estimate is None:
            raise ValueError("estimate is required; for a correction, it is 0")
        value = np.concatenate([as_vectors(item, "estimate") for item in self.estimate])
        sd, draw = _BOUNDED[self.distribution]
        if self.half_width is not None:
            covariance = covariance_from(np.multiply(self.half_width, sd), None, len(value), "half_width")
        else:
            covariance = self.covariance if self.u is None else covariance_from(self.u, self.correlation, len(value))
        estimate = Estimate(value, [covariance] if np.shape(covariance) == (1,) else covariance, self.dof)
        if estimate.value.ndim > 1:
            raise ValueError("covariance must be one matrix")

        def sampler(rng: np.random.Generator, trials: int) -> Floats:
            return value + self.half_width * draw(rng, (trials, len(value)))

        quantities = self._quantities([isinstance(item, complex) for item in self.estimate])
        label = ", ".join(self.name) or label
        return Input(label, quantities, estimate, self.sensitivity, None if self.half_width is None else sampler)

    def observed_input(self, observed: Input) -> Input:
        complexes = [q.is_complex for q in observed.quantities]
        quantities = self._quantities(complexes) if len(self.name) == len(complexes) else observed.quantities
        label = ", ".join(self.name) or observed.name
        return replace(observed, name=label, quantities=quantities, sensitivity=self.sensitivity)


class _BudgetFile(Strict):
    name: str | None = None
    components: Names = Field(default_factory=list)
    inputs: list[_Entry] = Field(min_length=1)


def read_budget_file(path: Path, observe: Callable[[Path, list[str]], Grouped]) -> tuple[list[Grouped], list[str]]:
    """The inputs, and any names for the measurand's components. ``observe`` reads the given columns of a file."""
    budget = read_yaml(path).validate(_BudgetFile)
    inputs: list[Grouped] = []
    for number, entry in enumerate(budget.inputs, start=1):
        if entry.observations is None:
            inputs.append({None: entry.stated_input(f"input {number}")})
        else:
            observed = observe(path.parent / entry.observations.replace("\\", "/"), entry.columns)
            inputs.append({group: entry.observed_input(x) for group, x in observed.items()})
    return inputs, budget.components
