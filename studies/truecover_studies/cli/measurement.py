"""The arguments and options that describe a measurement, for every command that takes one.

@with_option_groups
def command(source: MeasurementOptions, json: Json = False) -> None:
    for measurement in source.read():  # One, or one for each group of --by.
        measurement.budget
"""

import csv
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from truecover import InputError

from ..measurement.inputs import Grouped, about, by_group
from ..measurement.model import Measurement, linear_measurement, modelled_measurement
from ..measurement.observations import read_observations
from .table_options import SkipMissing, TableOptions, note

Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE", help="One file for each independent input, with an observation in each row."),
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="The columns to use, by name or number.  [default: every column of numbers]"),
]


def split_names(text: str | None) -> list[str]:
    """Names separated by commas. One that holds a comma is put in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True))] if text else []


@dataclass(frozen=True, kw_only=True)
class MeasurementOptions:
    files: Files = None
    budget: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A budget file, YAML or JSON, in place of the files.")
    ] = None
    coefficients: Annotated[
        str | None, typer.Option(metavar="1,-1", help="A real or complex factor for each input.  [default: 1 each]")
    ] = None
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:NAME", help="A measurement function of the quantities, in place of their sum."),
    ] = None
    columns: Columns = None
    pairs: Annotated[
        bool, typer.Option("--complex", help="Take the columns in pairs, as real and imaginary parts.")
    ] = False
    by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="One measurement for each value in a column, such as frequency."),
    ] = None
    skip_missing: SkipMissing = False
    reading: TableOptions = field(default_factory=TableOptions)

    def _observe(self, path: Path, columns: list[str]) -> Grouped:
        table, columns = self.reading.read(path), columns or split_names(self.columns)
        return read_observations(table, columns, by=self.by, pairs=self.pairs, skip_missing=self.skip_missing)

    def _inputs(self) -> tuple[list[Grouped], list[str]]:
        """The inputs, and any names that a budget file gives the components."""
        if self.files and self.budget is None:
            for path in self.files:
                if path.suffix.lower() in (".yaml", ".yml", ".json"):
                    raise InputError(f"{path} looks like a budget file, not observations; give it with --budget")
            if len({path.resolve() for path in self.files}) < len(self.files):
                note("a file is given twice, and counts as two independent inputs")
            return [self._observe(path, []) for path in self.files], []
        if self.files or self.budget is None:
            raise InputError("give either files of observations, one for each input, or one --budget file")
        from ..measurement.budget_file import read_budget_file

        inputs, components = read_budget_file(self.budget, self._observe)
        if self.by is not None and all(None in grouped for grouped in inputs):
            raise InputError(f"--by needs files of observations, and {self.budget} names none")
        return inputs, components

    def _with_coefficients(self, inputs: list[Grouped]) -> list[Grouped]:
        if self.coefficients is None:
            return inputs
        from ..measurement.typed import parse_values

        coefficients = parse_values(self.coefficients, "--coefficients")
        if len(coefficients) != len(inputs):
            raise InputError(f"--coefficients has {len(coefficients)} values for {len(inputs)} inputs")
        if any(x.sensitivity is not None for grouped in inputs for x in grouped.values()):
            raise InputError(f"{self.budget} has sensitivities, so --coefficients cannot be given too")
        return [
            {group: replace(x, sensitivity=c) for group, x in grouped.items()}
            for grouped, c in zip(inputs, coefficients, strict=True)
        ]

    def read(self) -> list[Measurement]:
        """The measurement, or one for each group of ``by``. Notes go to standard error."""
        grouped, components = self._inputs()
        function, note_once = None, cache(note)
        if self.model is not None:
            from ..files.usercode import load_object

            function = load_object(self.model)
        measurements = []
        for group, inputs in by_group(self._with_coefficients(grouped)).items():
            source = str(self.budget or ", ".join(x.name for x in inputs))
            with about(source, group):
                result = (
                    linear_measurement(inputs)
                    if function is None
                    else modelled_measurement(inputs, function, note_once, group)
                )
                if components and len(components) != result.budget.dimension:
                    raise InputError(f"components has {len(components)} names for {result.budget.dimension} components")
            measurements.append(replace(result, components=components or result.components, source=source, group=group))
        return measurements
