"""A study: what to simulate and what to measure, from a file or from Python, checked before any work starts."""

import copy
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from truecover import InputError

from . import scenarios
from .errors import suggestion
from .grid import Condition, Grid, Indices, show_value, slabs
from .keys import Keys, term
from .methods import BUILT_IN, Method
from .scenarios.base import Parameter, Scenario, Value, as_scenario, number_between, whole_number
from .scenarios.inputs import matrices
from .tally import Job
from .usercode import load_object
from .validation import Document, Key, Number, Strict, Whole, as_list
from .yamlfile import read_yaml

BUNDLED = Path(__file__).with_name("bundled")
MAX_TRIALS = 10**12
DEFAULT_TRIALS = 10_000
DEFAULT_FALSE_ALARM_RATE = 0.001
MEASURES = ("coverage", "failure", "size", "dof", "paired")
RESULT_COLUMNS = ("method", "trials", "covered", "failed", "coverage", "mc_se", "ci_low", "ci_high", "size", "dof")


parse_level = number_between(0.001, 0.9999999)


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


class _Settings(Strict):
    """The keys of a study. Those of type Any are checked by `_Reader`, so that all problems are found in one pass."""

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


class Study:
    """A checked study. The arguments are the keys of a study file; `Study.load` reads one.

    ``methods`` may also hold functions, or map names to them, and ``scenario`` may be a `Scenario`.

    >>> len(Study(methods=["tv", "hy"], grid={"n1": [4, 8], "n2": [4, 8]}, where=["n1 <= n2"]).grid)
    3
    """

    def __init__(self, **settings: Any) -> None:
        self._read(Document(settings, "study"), None)

    @classmethod
    def load(cls, source: str | os.PathLike[str], **changes: Any) -> Self:
        """Read a study file, or a bundled study by name. Keyword arguments replace the file's keys."""
        path = Path(source)
        if not path.is_file() and str(source) in bundled_studies():
            path = bundled_studies()[str(source)]
        if not path.exists():
            hint = f"; of the bundled studies, {suggestion(source, bundled_studies())}" if not path.suffix else ""
            raise InputError(f"there is no study file {source}{hint}")
        document = read_yaml(path)
        if isinstance(document.data, dict):
            document.data = {"name": path.stem} | document.data | changes
            document.lines = {key: line for key, line in document.lines.items() if key[0] not in changes}
            if "trials" in changes and "precision" not in changes:
                document.data.pop("precision", None)
        study = cls.__new__(cls)
        study._read(document, path.parent)
        return study

    def _read(self, document: Document, folder: Path | None) -> None:
        settings = document.attempt(_Settings)
        if not isinstance(document.data, Mapping):
            document.raise_problems()
        reader = _Reader(document, folder)
        scenario = reader.scenario()
        methods, grid = reader.methods(scenario), reader.grid(scenario)
        expectations = reader.expectations(settings, methods, grid) if settings and grid else []
        if settings and settings.trials and settings.precision:
            reader.note(("precision",), "give trials or precision, not both")
        if settings and scenario and grid and settings.estimator == "conditional":
            reader.check_conditional(scenario, methods, grid)
        document.raise_problems()
        assert settings
        assert scenario
        assert grid

        self.source, self.settings, self.grid, self.expectations = document.source, settings, grid, expectations
        self.scenario_name, self.where = reader.scenario_name, reader.where
        self.trials = settings.trials or (None if settings.precision else DEFAULT_TRIALS)
        measures = {*settings.measures, *(["conditional"] if settings.estimator == "conditional" else [])}
        self.job = Job(scenario, methods, settings.level, frozenset(measures - {"coverage"}))

    def __repr__(self) -> str:
        return f"<Study {self.settings.name}: {len(self.grid):,} cells, methods {', '.join(self.job.methods)}>"

    def with_trials(self, trials: int) -> Self:
        study = copy.copy(self)
        study.trials = trials
        return study

    def with_cells(self, cells: Indices) -> Self:
        study = copy.copy(self)
        study.grid = self.grid.subset(cells)
        return study

    def keys(self, cells: Indices) -> Keys:
        base = term("seed", str(self.settings.seed)) + term("scenario", self.scenario_name.rpartition(":")[2])
        return self.grid.keys(cells, base)

    def describe(self) -> dict[str, Any]:
        """The study in the plain form that the manifest keeps."""
        return self.settings.model_dump(exclude={"scenario", "methods", "grid", "where"}) | {
            "scenario": self.scenario_name,
            "methods": list(self.job.methods),
            "trials": self.trials,
            "measures": [measure for measure in MEASURES if measure in self.job.measures],
            "grid": {name: values.tolist() for name, values in self.grid.axes.items()},
            "where": [condition.text for condition in self.where],
        }


StudySource = Study | Mapping[str, Any] | str | os.PathLike[str]


def as_study(study: StudySource) -> Study:
    if isinstance(study, Study):
        return study
    return Study(**study) if isinstance(study, Mapping) else Study.load(study)


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.yaml"), key=lambda path: path.stem)}


class _Reader:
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
        named = {name: Method(name, function) for name, function in scenario.methods.items()}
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
        return Method(label or method.name, method.function, method.rule).checked()

    def grid(self, scenario: Scenario | None) -> Grid | None:
        given = self.data.get("grid") or {}
        if not isinstance(given, Mapping):
            self.note(("grid",), "expected lines of the form 'parameter: [values]'")
        if scenario is None or not isinstance(given, Mapping):
            return None
        given = {str(name): values for name, values in given.items()}
        before, parameters = len(self.document.problems), scenario.known_parameters(given)
        axes = {name: self._axis(name, values, parameters) for name, values in given.items()}
        for name, parameter in parameters.items():
            if name not in axes and parameter.default is None and not parameter.optional:
                self.note(("grid",), f"{name} is required")
        axes = {name: values for name, values in axes.items() if values}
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
        if name in RESULT_COLUMNS:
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

    def expectations(self, settings: _Settings, methods: Mapping[str, Method], grid: Grid) -> list[Expectation]:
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
