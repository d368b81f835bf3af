"""Results rearranged for figures and tables: cells down, methods across."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from truecover import InputError
from truecover.checks import Floats, as_level

from ..design.grid import show_cell
from ..store.frames import own_column, parameters_of
from ..support.errors import RunWarning, suggestion


def require_results(results: pd.DataFrame) -> None:
    if not isinstance(results, pd.DataFrame) or not {"method", "coverage", "mc_se"} <= set(results) or results.empty:
        raise InputError("results must be rows of the frame that run_study gives, or of coverage.parquet")


def at_level(results: pd.DataFrame, level: float | None) -> tuple[pd.DataFrame, float]:
    """The rows to hold to one level, and that level: the one asked for, or else the results' own."""
    require_results(results)
    column = own_column(results, "level")
    levels = [] if column is None else results[column].unique().tolist()
    if len(levels) > 1:
        if level is None or level not in levels:
            raise InputError(f"the results have several levels; give one of {', '.join(f'{x:g}' for x in levels)}")
        return results[results[column] == level], level
    if level is None and not levels:
        warnings.warn("these results do not say their level, so it is taken as 0.95; give level", RunWarning, 3)
    return results, as_level([*levels, 0.95][0] if level is None else level)


class Layout:
    """For results at one level. Where there are several estimands, each counts as a method of its own."""

    def __init__(self, results: pd.DataFrame) -> None:
        require_results(results)
        self.results, axes, labels = results, parameters_of(results), results["method"]
        if (column := own_column(results, "estimand")) and results[column].nunique() > 1:
            labels = labels + ": " + results[column]
        self._method, names = pd.factorize(labels)
        self.methods: list[str] = list(names)
        self._wide: dict[str, Floats] = {}
        self._cell = results.groupby(axes, sort=False).ngroup().to_numpy() if axes else np.zeros(len(results), int)
        self.cells = results[axes].iloc[np.unique(self._cell, return_index=True)[1]].reset_index(drop=True)

    @cached_property
    def factors(self) -> list[str]:
        """The parameters that vary."""
        return [name for name in self.cells if self.cells[name].nunique() > 1]

    def wide(self, column: str) -> Floats:
        """(cells, methods); NaN where the results have no such row or column."""
        if column not in self._wide:
            self._wide[column] = np.full((len(self.cells), len(self.methods)), np.nan)
            if column in self.results and column not in self.cells:
                self._wide[column][self._cell, self._method] = self.results[column]
        return self._wide[column]

    def error_of_mean(self, errors: Floats) -> Floats:
        """The standard error of a mean over cells, from theirs along the first axis. NaN stands for no cell.

        Under ``quasi`` the cells share their points, so their errors are added as if they were fully correlated.
        """
        are_shared = "scramblings" in self.results and "scramblings" not in self.cells
        total = np.nansum(errors, axis=0) if are_shared else np.sqrt(np.nansum(errors**2, axis=0))
        count = (~np.isnan(errors)).sum(axis=0)
        return total / np.where(count > 0, count, np.nan)

    def errors_by_group(self, errors: Floats, groups: Any) -> pd.DataFrame:
        """`error_of_mean` for each group of cells, with a column for each method."""
        names = np.unique(groups)
        return pd.DataFrame([self.error_of_mean(errors[groups == name]) for name in names], names)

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
