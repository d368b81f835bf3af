"""Results rearranged for figures and tables: cells down, methods across."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from truecover import InputError
from truecover.checks import Floats

from ..design.grid import show_cell
from ..store.summary import parameters_of
from ..support.errors import suggestion


class Layout:
    def __init__(self, results: pd.DataFrame) -> None:
        if (
            not isinstance(results, pd.DataFrame)
            or not {"method", "coverage", "mc_se"} <= set(results)
            or results.empty
        ):
            raise InputError("results must be rows of the frame that run_study gives, or of coverage.parquet")
        self.results, axes = results, parameters_of(results)
        self._method, names = pd.factorize(results["method"])
        self.methods: list[str] = list(names)
        self._cell = results.groupby(axes, sort=False).ngroup().to_numpy() if axes else np.zeros(len(results), int)
        self.cells = results[axes].iloc[np.unique(self._cell, return_index=True)[1]].reset_index(drop=True)

    @cached_property
    def factors(self) -> list[str]:
        """The parameters that vary."""
        return [name for name in self.cells if self.cells[name].nunique() > 1]

    def wide(self, column: str) -> Floats:
        """(cells, methods); NaN where the results have no such row or column."""
        out = np.full((len(self.cells), len(self.methods)), np.nan)
        if column in self.results:
            out[self._cell, self._method] = self.results[column]
        return out

    def levels(self, factor: str) -> tuple[Any, list[Any]]:
        """Each cell's position among a factor's values, and those values: numbers sorted, text in the grid's order."""
        if factor not in self.cells:
            raise InputError(f"the results have no parameter {factor!r}; {suggestion(factor, self.cells)}")
        positions, values = pd.factorize(self.cells[factor], sort=pd.api.types.is_numeric_dtype(self.cells[factor]))
        return positions, list(values)

    def describe(self, cell: int) -> str:
        return self.label({name: self.cells[name][cell] for name in self.factors})

    @staticmethod
    def label(cell: Mapping[Any, Any]) -> str:
        return ", ".join(show_cell({name: value}) for name, value in cell.items()) or "the only cell"
