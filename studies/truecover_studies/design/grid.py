"""A study's cells: the crossed axes, less those that ``where`` rules out. Cells are made on demand, in slabs."""

import copy
import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truecover import InputError
from truecover.checks import Bools

from ..files.validation import parse_number
from ..kernel.keys import Keys, term
from ..support.errors import suggestion
from ..trials.scenarios.base import Cell, Columns, Parameter, Value

MAX_CELLS = 10_000_000
"""Before ``where`` is applied."""

Indices = NDArray[np.intp]
_SLAB = 65_536
_OPERATORS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
_OPERATORS |= {"<": operator.lt, ">": operator.gt}


def slabs(count: int, size: int = _SLAB) -> Iterator[Indices]:
    for start in range(0, count, size):
        yield np.arange(start, min(start + size, count))


def show_value(value: Any) -> str:
    """Short where that loses nothing."""
    if isinstance(value, str):
        return value
    return f"{value:g}" if float(f"{value:g}") == value else repr(float(value)).removesuffix(".0")


def show_cell(cell: Cell) -> str:
    return ",".join(f"{name}={show_value(value)}" for name, value in cell.items())


class Condition:
    """A comparison such as ``n1 <= n2`` or ``0 < rho1 < 1/2``. It is parsed here, and never evaluated as code."""

    def __init__(self, text: object, parameters: Mapping[str, Parameter], available: Sequence[str]) -> None:
        self.text = " ".join(str(text).replace("≤", "<=").replace("≥", ">=").replace("≠", "!=").split())
        parts = [part.strip() for part in re.split(f"({'|'.join(_OPERATORS)})", self.text)]
        if len(parts) < 3:
            raise ValueError(f"{self.text!r} is not a comparison such as n1 <= n2; use {' '.join(_OPERATORS)}")
        self.symbols, self.operands = parts[1::2], parts[::2]
        names = [operand for operand in self.operands if operand in available]
        self.constants: dict[str, Value] = {}
        texts = [name for name in names if parameters[name].is_text or isinstance(parameters[name].default, str)]
        if texts and not set(self.symbols) <= {"==", "!="}:
            raise ValueError(f"{texts[0]} can only be compared with == or !=")
        if texts and len(texts) < len(names):
            raise ValueError(f"{texts[0]} cannot be compared with a number")
        for operand in set(self.operands) - set(names):
            try:
                self.constants[operand] = (
                    parameters[texts[0]].parse(operand.strip("'\"")) if texts else parse_number(operand)
                )
            except ValueError as error:
                raise ValueError(
                    str(error)
                    if texts
                    else f"{operand!r} is no number and no parameter; {suggestion(operand, available)}"
                ) from None
        if not names:
            raise ValueError(f"{self.text!r} names no parameter")

    def __call__(self, cells: Columns) -> Bools:
        values = [self.constants[operand] if operand in self.constants else cells[operand] for operand in self.operands]
        tests = [_OPERATORS[symbol](*values[i : i + 2]) for i, symbol in enumerate(self.symbols)]
        return np.logical_and.reduce(np.broadcast_arrays(*tests))


class Grid:
    """The cells in order, with the last axis changing fastest."""

    def __init__(
        self, axes: Mapping[str, Sequence[Value]], parameters: Mapping[str, Parameter], where: Sequence[Condition] = ()
    ) -> None:
        self.axes = {name: np.array(values) for name, values in axes.items()}
        self.parameters = parameters
        self.defaults = {name: x.default for name, x in parameters.items() if x.default is not None}
        crossed = math.prod(len(values) for values in axes.values())
        if crossed > MAX_CELLS:
            raise ValueError(f"{crossed:,} cells are more than the limit of {MAX_CELLS:,}; split the study")
        self._places = np.arange(crossed)
        if where:
            self._places = np.flatnonzero(self.matches(where))

    def __len__(self) -> int:
        return len(self._places)

    def subset(self, cells: Indices) -> "Grid":
        grid = copy.copy(self)
        grid._places = self._places[cells]
        return grid

    def _positions(self, cells: Indices) -> dict[str, Indices]:
        positions, rest = {}, self._places[cells]
        for name in reversed(self.axes):
            rest, positions[name] = np.divmod(rest, len(self.axes[name]))
        return positions

    def labels(self, cells: Indices) -> dict[str, NDArray[Any]]:
        """The cells' values on the grid's own axes."""
        positions = self._positions(cells)
        return {name: values[positions[name]] for name, values in self.axes.items()}

    def columns(self, cells: Indices) -> Columns:
        """The labels, and the defaults of the other parameters."""
        return {name: np.full(len(cells), value) for name, value in self.defaults.items()} | self.labels(cells)

    def describe(self, cell: int) -> str:
        """As ``--cell`` takes it. A matrix that every cell has is too long to repeat."""
        shown = [name for name, values in self.axes.items() if len(values) > 1 or not self.parameters[name].is_matrix]
        labels = self.labels(np.array([cell]))
        return show_cell({name: labels[name][0] for name in shown})

    def matches(self, conditions: Sequence[Condition]) -> Bools:
        found = np.ones(len(self), bool)
        for cells in slabs(len(self) * bool(conditions)):
            columns = self.columns(cells)
            for condition in conditions:
                found[cells] &= condition(columns)
        return found

    def keys(self, cells: Indices, base: Keys) -> Keys:
        """A parameter at its default adds nothing to a key, so a cell is the same whether or not a grid names it."""
        keys, positions = np.tile(base, (len(cells), 1)), self._positions(cells)
        for name, values in self.axes.items():
            default: Any = self.defaults.get(parent := self.parameters[name].inherits or name)
            if parent != name and parent in self.axes:
                default = self.axes[parent][positions[parent]]
            counts = True if default is None else values[positions[name]] != default
            keys += self._terms[name][positions[name]] * np.reshape(counts, (-1, 1))
        return keys

    @cached_property
    def _terms(self) -> dict[str, Keys]:
        return {name: np.array([term(name, value) for value in values.tolist()]) for name, values in self.axes.items()}

    def find(self, cell: Cell | str) -> int:
        """The one cell with these values, given as a mapping or as ``n1=4,n2=8``."""
        if isinstance(cell, str):
            pairs = [part.partition("=") for part in re.split(r"[,\s]+(?=\w+\s*=)", cell.strip()) if part]
            cell = {name.strip(): value.strip() for name, _, value in pairs}
        wanted = {}
        for name, value in cell.items():
            if name not in self.axes:
                raise InputError(f"the grid has no axis {name!r}; {suggestion(name, self.axes)}")
            try:
                wanted[name] = self.parameters[name].parse(value)
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
        found = np.ones(len(self), bool)
        for cells in slabs(len(self)):
            labels = self.labels(cells)
            for name, value in wanted.items():
                found[cells] &= labels[name] == value
        if (count := int(found.sum())) != 1:
            example = self.describe(int(found.argmax()))
            raise InputError(f"{count} cells match {show_cell(wanted)!r}; name exactly one, such as {example}")
        return int(found.argmax())
