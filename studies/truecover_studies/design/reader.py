"""The keys of a study, and the checks on them. Every problem is noted, so that all can be reported together."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from ..files.usercode import load_object
from ..files.validation import Document, Key, Number, Strict, Whole, as_list, number_between, parse_level, whole_number
from ..search.catalogue import BUILT_IN
from ..support.errors import suggestion
from ..trials import scenarios
from ..trials.methods import Method
from ..trials.scenarios.base import Parameter, Scenario, Value, as_scenario
from ..trials.scenarios.inputs import matrices
from .grid import Condition, Grid, show_value, slabs

MAX_TRIALS = 10**12
DEFAULT_TRIALS = 10_000
DEFAULT_FALSE_ALARM_RATE = 0.001
MEASURES = ("coverage", "failure", "size", "dof", "paired")
_RESULT_COLUMN = re.compile(
    r"method|trials|covered|failed|coverage|mc_se|ci_low|ci_high|(size|dof|failure_rate)(_se)?|discordant_.*"
    r"|cause|count|first_trial"
)


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"must be a fraction from 0 to 1, such as 0.95, not {value:g}")
    return value


def _measure(name: str) -> str:
    if name not in MEASURES:
        raise ValueError(f"there is no measure {name!r}; {suggestion(name, MEASURES)}")
    return name


def _optional_list(value: Any) -> list[Any]:
    return [] if value is None else as_list(value)


Probability = Annotated[Number, AfterValidator(_probability)]
Fraction = Annotated[float, BeforeValidator(number_between(0, 1))]
Texts = Annotated[list[str], BeforeValidator(_optional_list)]


class _Bounds(Strict):
    min: Probability = 0.0
    max: Probability = 1.0
    where: Texts = []
    detect: Fraction | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}")
        return self


class Settings(Strict):
    """The keys of a study. Those of type Any are checked by `Reader`, so that all problems are found in one pass."""

    name: str = "study"
    description: str = ""
    scenario: Any = None
    methods: Any
    level: Annotated[float, BeforeValidator(parse_level)] = 0.95
    trials: Annotated[int, BeforeValidator(whole_number(1, MAX_TRIALS))] | None = None
    precision: Annotated[float, BeforeValidator(number_between(0.5 / MAX_TRIALS**0.5, 0.5))] | None = None
    seed: Annotated[Whole, AfterValidator(whole_number(0, 2**128))] = 1
    estimator: Literal["count", "conditional"] = "count"
    measures: Annotated[list[Annotated[str, AfterValidator(_measure)]], BeforeValidator(_optional_list)] = []
    grid: Any = None
    where: Any = None
    expect: dict[str, Annotated[list[_Bounds], BeforeValidator(as_list)]] = {}
    detect: Fraction | None = None
    false_alarm_rate: Fraction = DEFAULT_FALSE_ALARM_RATE


@dataclass(frozen=True)
class Expectation:
    """One method's coverage should lie in [low, high] in the cells that meet the conditions."""

    method: str
    low: float
    high: float
    where: Sequence[Condition]
    detect: float | None


class Reader:
    """Reads the parts of a study that depend on each other, noting each problem and going on."""

    def __init__(self, document: Document, folder: Path | None) -> None:
        self.document, self.folder = document, folder
        self.data: Mapping[str, Any] = document.data
        self.scenario_name = scenarios.DEFAULT_SCENARIO
        self.where: list[Condition] = []

    def note(self, key: Key, message: str) -> None:
        self.document.problems.append((key, message))

    def attempt(self, key: Key, read: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except ValueError as error:
            self.note(key, str(error))
            return None

    def scenario(self) -> Scenario | None:
        return self.attempt(("scenario",), self._scenario, self.data.get("scenario") or scenarios.DEFAULT_SCENARIO)

    def _scenario(self, given: Any) -> Scenario:
        if isinstance(given, str) and ":" not in given:
            if given not in scenarios.SCENARIOS:
                raise ValueError(f"there is no scenario {given!r}; {suggestion(given, scenarios.SCENARIOS)}")
            self.scenario_name = given
            return scenarios.built_in(given)
        found = load_object(given, self.folder) if isinstance(given, str) else given
        scenario = as_scenario(found)
        self.scenario_name = given if isinstance(given, str) else getattr(found, "__name__", type(found).__name__)
        return scenario

    def methods(self, scenario: Scenario | None) -> dict[str, Method]:
        given = self.data.get("methods")
        entries: list[tuple[Key, Any, Any]] = []
        for index, item in enumerate(_optional_list(given)):
            if not isinstance(item, Mapping):
                entries.append((("methods", index), None, item))
                continue
            place = ("methods",) if item is given else ("methods", index)
            entries += [((*place, label), str(label), method) for label, method in item.items()]
        if "methods" in self.data and not entries:
            self.note(("methods",), "name at least one method")
        methods: dict[str, Method] = {}
        for key, label, item in entries if scenario else []:
            if method := self.attempt(key, self._method, label, item, scenario):
                if method.name in methods:
                    self.note(key, f"{method.name} is given twice; different functions need different names")
                methods[method.name] = method
        return methods

    def _method(self, label: str | None, given: Any, scenario: Scenario) -> Method:
        ours = self.scenario_name in scenarios.SCENARIOS
        named = {name: Method(name, f, built_in=name if ours else None) for name, f in scenario.methods.items()}
        named = (BUILT_IN if scenario.gives_budgets else {}) | named
        if isinstance(given, str) and ":" not in given:
            if given not in named:
                choice = suggestion(given, named) if named else "give your own, as module:function"
                raise ValueError(f"the scenario {self.scenario_name} has no method {given!r}; {choice}")
            method = named[given]
        elif isinstance(given, str):
            method = Method(given, load_object(given, self.folder))
        else:
            method = Method(getattr(given, "__name__", type(given).__name__), given)
        if not callable(method.function):
            raise ValueError(f"{given!r} is not a method: give a name, module:function, or a function")
        if (label or method.name) in named and given != (label or method.name):
            raise ValueError(f"{label or method.name} is the name of a built-in method; give yours another")
        return replace(method, name=label or method.name).checked()

    def grid(self, scenario: Scenario | None) -> Grid | None:
        given = self.data.get("grid") or {}
        if not isinstance(given, Mapping):
            self.note(("grid",), "expected lines of the form 'parameter: [values]'")
        if scenario is None or not isinstance(given, Mapping):
            return None
        given = {str(name): values for name, values in given.items()}
        given = scenario.implied_axes(given) | given
        before, parameters = len(self.document.problems), scenario.known_parameters(given)
        axes = {name: self._axis(name, values, parameters) for name, values in given.items()}
        for name, parameter in parameters.items():
            if name not in axes and parameter.default is None and not parameter.optional:
                self.note(("grid",), f"{name} is required")
        axes = {name: values for name, values in axes.items() if values}
        for name, values in axes.items():
            parameters[name] = replace(parameters[name], is_text=isinstance(values[0], str))
        self.where = self.conditions(("where",), self.data.get("where"), parameters, list(given))
        complete = len(self.document.problems) == before
        required = [name for name, x in parameters.items() if x.default is None and not x.optional]
        if not set(required) <= set(axes) or (self.where and len(axes) < len(given)):
            return None
        grid = self.attempt(("grid",), Grid, axes, parameters, self.where)
        if grid is not None and len(grid) == 0 and complete:
            self.note(("where",), "no cell meets these conditions")
        if grid:
            self._check_cells(scenario, grid)
        return grid if complete else None

    def _axis(self, name: str, given: Any, parameters: Mapping[str, Parameter]) -> list[Value]:
        key = ("grid", name)
        if name not in parameters:
            usual = [known for known in parameters if not re.search(r"_([3-9]|\d\d)$", known)]
            self.note(key, f"unknown parameter; {suggestion(name, usual)}" if usual else "the scenario has none")
            return []
        if _RESULT_COLUMN.fullmatch(name):
            self.note(key, "this is the name of a column of the results; give the parameter another")
        items = matrices(given) if parameters[name].is_matrix else as_list(given)
        if not items:
            self.note(key, "give at least one value")
        values: dict[Value, None] = {}
        for index, item in enumerate(items):
            if (value := self.attempt((*key, index), parameters[name].parse, item)) in values:
                self.note((*key, index), f"{show_value(value)} is given twice")
            elif value is not None:
                values[value] = None
        if len({isinstance(value, str) for value in values}) > 1:
            self.note(key, "give numbers or names, not both")
            return []
        return list(values)

    def conditions(self, key: Key, given: Any, parameters: Mapping[str, Parameter], axes: list[str]) -> list[Condition]:
        available = [name for name, x in parameters.items() if name in axes or x.default is not None]
        texts = enumerate(_optional_list(given))
        found = [self.attempt((*key, index), Condition, text, parameters, available) for index, text in texts]
        return [condition for condition in found if condition]

    def _check_cells(self, scenario: Scenario, grid: Grid) -> None:
        found: dict[tuple[str, str], int] = {}
        for cells in slabs(len(grid)):
            for bad, name, reason in scenario.impossible(grid.columns(cells)):
                if np.any(bad):
                    found.setdefault((name, reason), int(cells[np.argmax(bad)]))
        for (name, reason), cell in found.items():
            self.note(("grid", name) if name else ("grid",), f"the cell {grid.describe(cell)} is impossible: {reason}")

    def expectations(self, settings: Settings, methods: Mapping[str, Method], grid: Grid) -> list[Expectation]:
        found = []
        for name, entries in settings.expect.items():
            if methods and name not in methods:
                self.note(("expect", name), f"this is not one of the study's methods; {suggestion(name, methods)}")
            for bounds in entries:
                where = self.conditions(("expect", name, "where"), bounds.where, grid.parameters, list(grid.axes))
                found.append(Expectation(name, bounds.min, bounds.max, where, bounds.detect or settings.detect))
        return found

    def check_conditional(self, scenario: Scenario, methods: Mapping[str, Method], grid: Grid) -> None:
        """The estimator integrates over the length of a normal error, for an ellipsoid that does not depend on it."""
        key = ("estimator",)
        for name, method in methods.items():
            if method.rule is None or method.rule in (BUILT_IN["yao"].rule, BUILT_IN["box"].rule):
                self.note(
                    key, f"conditional needs a built-in ellipsoid whose k does not depend on the error, not {name}"
                )
        for cells in slabs(len(grid)):
            if sum(len(group[0]) for group in scenario.normal_groups(grid.columns(cells))) < len(cells):
                self.note(key, f"conditional needs normal inputs in the scenario {scenarios.DEFAULT_SCENARIO}")
                break
