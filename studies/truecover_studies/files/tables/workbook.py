"""From an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from truecover import InputError

from ...support.errors import suggestion
from .cells import Stored, is_datum, unquoted
from .decoding import SIZE_LIMIT
from .form import Grid, Note, TableFormat


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are a zip archive, as xlsx is, or a compound file, as xls and encrypted workbooks are."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    return "" if value is None else unquoted(str(value))


def _grid(source: str, sheet: Any, form: TableFormat) -> Grid:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    rows = {
        line: row
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1)
        if form.includes(line) and any(row := tuple(map(_cell, values)))
    }
    width = max(map(len, rows.values()), default=0)
    return Grid(source, [row + ("",) * (width - len(row)) for row in rows.values()], list(rows))


def _sheets(source: str, data: bytes, form: TableFormat) -> dict[str, Grid]:
    """The sheet that the user chose, or else every visible one."""
    import openpyxl

    if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 5 * SIZE_LIMIT:
        raise InputError(f"{source} unpacks to more than the limit of {5 * SIZE_LIMIT / 1e6:g} MB; save it as CSV")
    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    if form.sheet is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        named = [sheet for sheet in sheets if sheet.title.casefold() == form.sheet.casefold()]
        sheets = named or [sheet for number, sheet in enumerate(sheets, start=1) if str(number) == form.sheet]
        if not sheets:
            raise InputError(f"{source} has no sheet {form.sheet!r}; {suggestion(form.sheet, titles)}")
    return {
        sheet.title: _grid(f"{source}, sheet {sheet.title!r}" if len(titles) > 1 else source, sheet, form)
        for sheet in sheets
    }


def read_workbook(source: str, data: bytes, form: TableFormat, note: Note) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions, not values.
            grids = _sheets(source, data, form)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{source} is not a readable xlsx workbook ({error}); save it as xlsx or CSV, without a password"
        ) from None
    tables = [title for title, grid in grids.items() if sum(any(map(is_datum, row)) for row in grid.rows[:1000]) > 1]
    if len(tables) > 1:
        raise InputError(f"{source} has numbers on the sheets {', '.join(map(repr, tables))}; choose one with --sheet")
    if tables and len(grids) > 1:
        note(f"{source}: read the sheet {tables[0]!r}, the only one with a table of numbers")
    return grids[tables[0]] if tables else next(iter(grids.values()), Grid(source, [], []))
