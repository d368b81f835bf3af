"""From text to rows of cells, with the line on which each begins."""

import csv
import re
from collections.abc import Iterator

from truecover import InputError

from .accounts import find_delimiter
from .cells import is_datum
from .fields import ONE_COLUMN, records, split
from .form import Grid, Note, Row, TableFormat


def _numbered_rows(source: str, lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, Row]]:
    done = 0
    try:
        for read, row in records(lines, delimiter):
            # A stray quotation mark would swallow the rows below it.
            swallowed = lines[done + 1 : read]
            if swallowed and any(is_datum(cell) for text in swallowed for cell in split(text, delimiter)[:1]):
                raise csv.Error
            yield first + done, row
            done = read
    except csv.Error:
        raise InputError(
            f"{source}, line {first + done}: a quotation mark is not closed, or a cell is far too long"
        ) from None


def read_delimited(source: str, text: str, form: TableFormat, note: Note) -> Grid:
    lines = text.split("\n")
    delimiter = form.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):  # Excel's convention.
        delimiter, lines[0] = delimiter or declared[1], ""
    first = form.first_line or 1
    lines = lines[first - 1 : form.last_line]
    if delimiter is None:
        chosen = sorted({*range(min(len(lines), 100)), *range(0, len(lines), len(lines) // 200 + 1)})
        delimiter = find_delimiter(source, {first + i: lines[i] for i in chosen}, form.decimal, note)
    grid = Grid(source, [], [], delimiter)
    for line, row in _numbered_rows(source, lines, first, delimiter):
        if any(row):
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def decimal_comma_is_usual(grid: Grid) -> bool:
    """Spreadsheets separate with semicolons where the comma is the decimal mark, and quote a thousands comma."""
    return grid.delimiter in (";", ONE_COLUMN)
