"""The layouts that are refused, since reading them could lose data, or take something else for data."""

import re
from collections import Counter
from itertools import pairwise

from truecover import InputError

from .cells import is_datum, is_gap, is_number, pieces
from .form import Grid, Note, Row
from .numbered import may_be_header
from .rows import SUMMARY, Shape, data_columns, extent_of, is_comment, shown, uncommented

_AVERAGE_OR_TOTAL = re.compile(r"mean|av|mittelwert|moyenne|median|(grand |sub)?total|sum", re.IGNORECASE)


def require_one_table(grid: Grid, blocks: list[list[int]], body: list[int], shape: Shape) -> None:
    """Data beyond a line of words may be a second table, or the rest of this one: either way they must not be lost."""
    for block in blocks:
        alike = [grid.rows[i] for i in block[:50] if data_columns(grid.rows[i]) == shape.columns]
        if block[-1] < body[0]:
            # Lines of 'name, value' above the header look like the rows of a table with labels.
            labelled = shape.columns == (1,) and grid.lines[block[-1] + 1] > grid.lines[block[-1]] + 1
            if not alike or labelled or all(row[0].endswith(":") for row in alike):
                continue
            between = block[-1] + 1
        elif block[0] > body[-1] and (alike or len(block) > 2):
            between = body[-1] + 1
        else:
            continue
        raise InputError(
            f"{grid.source}, line {grid.lines[between]}: {shown(grid.rows[between])} has no number, but there are "
            "data above and below it; correct it, or choose one table with --lines FIRST:LAST"
        )


def require_no_lost_row(grid: Grid, i: int, shape: Shape, advice: str) -> None:
    """Refuse to take for a header or a footer what may be a row of data with a stray word in it."""
    row = grid.rows[i]
    if extent_of(row) == shape.extent > shape.columns[-1] and not is_comment(row):
        pattern = r"(?:\S+ )?[<>~≈]?[-+]?\d*[.,]\d+\S*(?: \S+)?|[<>~≈]?[-+]?\d[\d.,]*[^\s\d]?\d*"
        if all(re.fullmatch(pattern, row[j]) and not is_datum(row[j]) for j in shape.columns):
            j = shape.columns[0]
            raise InputError(
                f"{grid.source}, line {grid.lines[i]}, column {j + 1}: {row[j]!r} is not a number; "
                f"correct it, or {advice}"
            )


def require_no_summary(grid: Grid, body: list[int], note: Note) -> None:
    """A mean or a total with other rows below it. SD or Max may be a name, and so may a label that recurs."""
    labels = {i: label for i in body[2:] if _AVERAGE_OR_TOTAL.match(label := next(filter(None, grid.rows[i])))}
    labels = {i: label for i, label in labels.items() if SUMMARY.fullmatch(label)}
    if not labels or SUMMARY.fullmatch(next(filter(None, grid.rows[body[0]]))):
        return
    i, label = next(iter(labels.items()))
    place = f"{grid.source}, line {grid.lines[i]}"
    if Counter(labels.values())[label] > 1:
        note(f"{place}: this and the other rows labelled {label!r} were used as data")
        return
    raise InputError(
        f"{place}: {shown(grid.rows[i])} looks like a summary of the rows above; end the table with "
        f"--lines :{grid.lines[i] - 1}, or use every row with --lines :{grid.lines[body[-1]]}"
    )


def require_no_label_as_comment(grid: Grid, shape: Shape) -> None:
    """Where rows begin with a label, #1 is likelier a label than a comment."""
    for line, row in zip(grid.lines, grid.rows, strict=True) if 0 not in shape.columns else ():
        if row[0][:1] == "#" and row[0][1:].isdecimal() and data_columns(row) == shape.columns:
            raise InputError(
                f"{grid.source}, line {line}: {shown(row)} may be a comment or a row of data; remove the # or the line"
            )


def _has_other_delimiter(row: Row, model: Row) -> bool:
    """Whether a row differs from a row of data only in what separates its cells."""
    found, expected = pieces(" ".join(row)), pieces(" ".join(model))
    if is_comment(row) or found == [cell for cell in row if not is_gap(cell)]:
        return False
    if len(row) == len(model) and data_columns(row) == data_columns(model):
        return False
    if found[0].endswith((":", "=")) or SUMMARY.fullmatch(found[0]):
        return False
    words, labels = ([piece for piece in line if not is_datum(piece)] for line in (found, expected))
    numbers = list(filter(is_number, found))
    if words == labels:
        return bool(numbers or words)
    return len(words) == len(labels) and not all(map(str.isdecimal, numbers))  # 'Page 1' is not a label and a value.


def require_one_delimiter(grid: Grid, outwards: range, edge: int) -> None:
    """Refuse to leave out the first row beyond an edge of the data, gaps aside, if it may be data too."""
    i = next((i for i in outwards if pieces(" ".join(grid.rows[i]))), None)
    if i is not None and _has_other_delimiter(grid.rows[i], grid.rows[edge]):
        raise InputError(
            f"{grid.source}, line {grid.lines[i]}: {shown(grid.rows[i])} looks like data with another delimiter "
            "than the rest; correct it, or choose the table with --lines FIRST:LAST"
        )


def require_no_header_of_numbers(grid: Grid, headers: list[int], body: list[int]) -> None:
    rows = [grid.rows[i] for i in body[:200]]
    skips = [grid.lines[below] - grid.lines[above] for above, below in pairwise(body[:200])]
    set_apart = len(skips) > 1 and skips[0] > min(skips[1:])
    if may_be_header(rows, named=bool(headers), set_apart=set_apart):
        line = grid.lines[body[0]]
        for_names, for_data = (f"--header --lines {line}:", "--header") if headers else ("--header", "--no-header")
        raise InputError(
            f"{grid.source}, line {line}: {shown(rows[0])} is unlike the rows below it; "
            f"give {for_names} if it holds the columns' names, or {for_data} if it holds data"
        )


def require_aligned(grid: Grid, headers: list[int], body: list[int], shape: Shape) -> None:
    """A field too many, or between white space one too few, would put values in the wrong columns."""
    model = headers[0] if headers else next((i for i in body if len(grid.rows[i]) == shape.fields), body[0])
    cells = uncommented(grid.rows[model], grid)
    fields, spacers = len(cells), [j for j, cell in enumerate(cells) if not cell and grid.delimiter == "\t"]
    for i in body:
        row = grid.rows[i]
        if len(row) == fields:
            continue
        # Where runs of tabs align the columns, a long value takes the place of a tab.
        shifted = len(row) < fields and any(row[j] for j in spacers if j < len(row))
        if shifted or grid.delimiter == " " or extent_of(row) > fields:
            raise InputError(
                f"{grid.source}, line {grid.lines[i]} has {extent_of(row)} fields, but line {grid.lines[model]} has "
                f"{fields}; correct it, or settle the file's form with --delimiter, --decimal or --lines"
            )
