"""The options of every command that reads a table.

@with_option_groups
def command(file: Path, *, reading: TableOptions, json: Json = False) -> None:
    table = reading.read(file)
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from truecover import InputError

from ..files.tables import Table, TableFormat, read_table
from .common import warn

SkipMissing = Annotated[
    bool, typer.Option("--skip-missing", help="Leave out the rows with a missing value, and count them.")
]

_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}


def note(message: str) -> None:
    warn(message, "note")


def _character(option: str | None) -> str | None:
    return option and _SPELLED.get(option.lower(), option)


@dataclass(frozen=True)
class TableOptions:
    header: Annotated[
        bool | None,
        typer.Option(
            "--header/--no-header", help="Whether the table begins with the columns' names.  [default: found]"
        ),
    ] = None
    lines: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST", help="The lines of the table, with its header: 5:40, 5: or :40.")
    ] = None
    delimiter: Annotated[
        str | None, typer.Option(metavar="CHAR", help="comma, semicolon, tab, space or any one character.")
    ] = None
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1251.")] = None
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet, by name or number.")] = None
    missing: Annotated[
        list[str] | None, typer.Option(metavar="WORD", help="A further mark of a missing value, such as -999.")
    ] = None

    def read(self, path: Path, *, header: bool | None = None) -> Table:
        """Read a table, with notes on standard error. ``header`` is the command's default for ``--header``."""
        span = re.fullmatch(r"([1-9]\d*)?:([1-9]\d*)?", self.lines or ":")
        if span is None:
            raise InputError(f"--lines must be FIRST:LAST, counted from 1, such as 5:40, 5: or :40, not {self.lines!r}")
        first, last = (int(line) if line else None for line in span.groups())
        form = TableFormat(
            header=header if self.header is None else self.header,
            first_line=first,
            last_line=last,
            delimiter=_character(self.delimiter),
            decimal=_character(self.decimal),
            encoding=self.encoding,
            sheet=self.sheet,
            missing=tuple(self.missing or ()),
        )
        return read_table(path, form, note=note)
