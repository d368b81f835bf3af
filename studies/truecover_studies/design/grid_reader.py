"""A study's ``grid``, ``cells`` and ``where``."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.validation import Key, as_list
from ..support.errors import suggestion
from ..trials.scenarios.base import Parameter, Scenario, Value
from ..trials.scenarios.inputs import matrices
from .conditions import Condition
from .grid import Grid, show_value, slabs
from .parts import PartReader
from .settings import optional_list

_RESULT_COLUMN = re.compile(
    r"method|trials|covered|failed|coverage|mc_se|ci_low|ci_high|(size|dof|failure_rate)(_se)?|discordant_.*"
    r"|cause|count|first_trial"
)


class GridReader(PartReader):
    where: list[Condition] = []

    def grid(self, scenario: Scenario | None, reserved: Collection[str]) -> Grid | None:
        """``reserved`` are the columns that this study's options add to its results."""
        before, self._reserved = len(self.document.problems), reserved
        given = self.data.get("grid") or {}
        if not isinstance(given, Mapping):
            self.note(("grid",), "expected lines of the form 'parameter: [values]'")
        rows = self.attempt(("cells",), _rows, self.data.get("cells"))
        if scenario is None or not isinstance(given, Mapping) or rows is None:
            return None
        given = {str(name): values for name, values in given.items()}
        columns = {name: [row[name] for row in rows if name in row] for name in {x: 0 for row in rows for x in row}}
        given = scenario.implied_axes(columns | given) | given
        parameters = scenario.known_parameters(columns | given)

        axes, listed = self._listed(rows, list(columns), parameters)
        for name, values in given.items():
            if name in columns:
                self.note(("grid", name), "this is in cells too; give it in one place")
            axes[name] = self._axis(name, values, parameters)
        required = [name for name, x in parameters.items() if x.default is None and not x.optional]
        for name in required:
            if name not in axes:
                self.note(("grid",), f"{name} is required")
        named, axes = list(axes), {name: values for name, values in axes.items() if values}
        for name, values in axes.items():
            parameters[name] = replace(parameters[name], is_text=isinstance(values[0], str))
        self.where = self.conditions(("where",), self.data.get("where"), parameters, named)
        complete = len(self.document.problems) == before
        if not set(required) <= set(axes) or (not complete and rows) or (self.where and len(axes) < len(named)):
            return None

        grid = self.attempt(("grid",), Grid, axes, parameters, listed)
        if grid and self.where:
            kept = self.attempt(("where",), grid.matches, self.where)
            grid = None if kept is None else grid.subset(np.flatnonzero(kept))
        if grid is not None and len(grid) == 0 and complete:
            self.note(("where",), "no cell meets these conditions")
        if grid:
            self._check_cells(scenario, grid)
        return grid if complete else None

    def _is_parameter(self, key: Key, name: str, parameters: Mapping[str, Parameter]) -> bool:
        if name not in parameters:
            usual = [known for known in parameters if not re.search(r"_([3-9]|\d\d)$", known)]
            advice = f"unknown parameter; {suggestion(name, usual)}" if usual else "the scenario has none"
            self.note(
                key, "for several levels, write level: [0.9, 0.95] beside the grid" if name == "level" else advice
            )
        elif _RESULT_COLUMN.fullmatch(name) or name in self._reserved:
            self.note(key, "this is the name of a column of the results; give the parameter another")
        return name in parameters

    def _is_of_one_type(self, key: Key, values: Collection[Value]) -> bool:
        if mixed := len({isinstance(value, str) for value in values}) > 1:
            self.note(key, "give numbers or names, not both")
        return not mixed

    def _axis(self, name: str, given: Any, parameters: Mapping[str, Parameter]) -> list[Value]:
        key = ("grid", name)
        if not self._is_parameter(key, name, parameters):
            return []
        items = matrices(given) if parameters[name].is_matrix else as_list(given)
        if not items:
            self.note(key, "give at least one value")
        values: dict[Value, None] = {}
        for index, item in enumerate(items):
            if (value := self.attempt((*key, index), parameters[name].parse, item)) in values:
                self.note((*key, index), f"{show_value(value)} is given twice")
            elif value is not None:
                values[value] = None
        return list(values) if self._is_of_one_type(key, values) else []

    def _listed(
        self, rows: list[dict[str, Any]], names: list[str], parameters: Mapping[str, Parameter]
    ) -> tuple[dict[str, list[Value]], dict[str, list[int]]]:
        """The axes of the listed cells, and each cell's position on them."""
        before = len(self.document.problems)
        axes: dict[str, list[Value]] = {name: [] for name in names}
        listed: dict[str, list[int]] = {}
        for name in names:
            key = ("cells", next(i for i, row in enumerate(rows) if name in row), name)
            if self._is_parameter(key, name, parameters):
                values = [self._listed_value(i, row, name, parameters) for i, row in enumerate(rows)]
                positions = {value: i for i, value in enumerate(dict.fromkeys(values))}
                if None not in positions and self._is_of_one_type(key, positions):
                    axes[name], listed[name] = list(positions), [positions[value] for value in values]
        if len(self.document.problems) == before:
            first: dict[tuple[int, ...], int] = {}
            for index, cell in enumerate(zip(*listed.values(), strict=True)):
                if first.setdefault(cell, index) != index:
                    self.note(("cells", index), f"cell {index + 1} is the same as cell {first[cell] + 1}")
        return axes, listed

    def _listed_value(self, index: int, row: dict[str, Any], name: str, parameters: Mapping[str, Parameter]) -> Any:
        def parse() -> Value:
            parameter = parameters[name]
            if name not in row and parameter.default is None:
                raise ValueError(f"cell {index + 1} lacks it, although another cell has it")
            try:
                return parameter.parse(row.get(name, parameter.default))
            except ValueError as error:
                raise ValueError(f"in cell {index + 1}, {error}") from None

        return self.attempt(("cells", index, name), parse)

    def conditions(self, key: Key, given: Any, parameters: Mapping[str, Parameter], axes: list[str]) -> list[Condition]:
        available = [name for name, x in parameters.items() if name in axes or x.default is not None]
        texts = enumerate(optional_list(given))
        found = [self.attempt((*key, index), Condition, text, parameters, available) for index, text in texts]
        return [condition for condition in found if condition]

    def _check_cells(self, scenario: Scenario, grid: Grid) -> None:
        found: dict[tuple[str, str], int] = {}
        for cells in slabs(len(grid)):
            for bad, name, reason in scenario.impossible(grid.columns(cells)):
                if np.any(bad):
                    found.setdefault((name, reason), int(cells[np.argmax(bad)]))
        for (name, reason), cell in found.items():
            key = ("cells",) if name in grid.listed else ("grid", name) if name else ("grid",)
            self.note(key, f"the cell {grid.describe(cell)} is impossible: {reason}")


def _rows(given: Any) -> list[dict[str, Any]]:
    """Listed cells, from mappings or a frame. A gap stands for the parameter's default."""
    if given is None:
        return []
    if hasattr(given, "to_dict") and hasattr(given, "columns"):
        given = given.astype(object).where(given.notna(), None).to_dict("records")
    rows = as_list(given)
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise ValueError("expected a list of cells, each like {n: 10, slope: 0.5}, or a data frame")
    found = [{str(name): value for name, value in row.items() if value is not None} for row in rows]
    if not any(found):
        raise ValueError("no cell names a parameter")
    return found
