"""Where the table lies among a file's rows: titles, then a header, then the data, then a footer."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from truecover import InputError

from .cells import is_datum, is_gap, is_number
from .form import Grid, Note, Row, TableFormat, listed

_COMMENT = re.compile(r"(?:#|%|!|//)+\s*")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|mean|mittelwert|moyenne|average|avg|median|min|minimum|max|maximum|count"
    r"|s\.?d|st(?:an)?d?(?:ard)?\.? ?(?:dev(?:iation)?|err(?:or)?|uncertainty)|std|variance)[.:]?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%°]|(?:[pnuµμmckMG]?(?:[mgsAKVWFHSNJTlLΩ]|Hz|Pa|[Oo]hms?|rad|mol|bar)|deg|°[CF]|dBm?|pp[mb]|min|h"
    r"|units?)(?:[/·*^ ²³-].*|\d)?"
)


@dataclass(frozen=True)
class Layout:
    """``headers`` holds the row of names first, then any rows of units or group names next to it."""

    headers: list[Row]
    rows: list[Row]
    lines: list[int]
    width: int


@dataclass(frozen=True)
class _Shape:
    """What most rows of the data look like: the columns that hold a datum, the filled extent, the number of fields."""

    columns: tuple[int, ...]
    extent: int
    fields: int

    @classmethod
    def of(cls, rows: list[Row]) -> "_Shape":
        sample = rows[:: len(rows) // 200 + 1][::-1]  # Of equally common shapes, the later is less likely a title's.
        counts = Counter(j for row in sample for j in _data_columns(row))
        return cls(
            tuple(sorted(j for j, count in counts.items() if 2 * count >= max(counts.values()))),
            Counter(map(_extent, sample)).most_common(1)[0][0],
            Counter(map(len, sample)).most_common(1)[0][0],
        )

    def words(self, row: Row) -> list[int]:
        """The columns in which a row has words where the data have numbers."""
        return [j for j in self.columns if j < len(row) and not is_datum(row[j]) and not is_gap(row[j])]

    def is_remark(self, row: Row) -> bool:
        """A line such as 'Temperature, 23.1', which has a number but is not a row of the table."""
        label = next(j for j, cell in enumerate(row) if cell)
        if self.extent > 2 and _extent(row) == 1 and not is_number(row[0]) and len(row) == 1:
            return True
        return label in self.words(row) and (_extent(row) != self.extent or row[label].endswith((":", "=")))


def _extent(row: Row) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def _data_columns(row: Row) -> tuple[int, ...]:
    return tuple(j for j, cell in enumerate(row) if is_datum(cell))


def _shown(row: Row) -> str:
    text = " ".join(filter(None, row))
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _is_comment(row: Row) -> bool:
    return row[0][:1] in "#%!/" and bool(_COMMENT.match(row[0])) and not is_gap(row[0])


def _is_data(row: Row) -> bool:
    return any(map(is_datum, row)) or (all(map(is_gap, row)) and not all(set(cell) <= {"-"} for cell in row))


def _blocks(grid: Grid) -> list[list[int]]:
    """The runs of rows that hold data, as indices. A comment does not end a run."""
    indices = (i for i, row in enumerate(grid.rows) if not _is_comment(row))
    runs = [list(run) for data, run in groupby(indices, lambda i: _is_data(grid.rows[i])) if data]
    return [run for run in runs if any(any(map(is_datum, grid.rows[i])) for i in run)]


def _require_one_table(grid: Grid, blocks: list[list[int]], body: list[int], shape: _Shape) -> None:
    """Data beyond a line of words may be a second table, or the rest of this one: either way they must not be lost."""
    for block in blocks:
        alike = [grid.rows[i] for i in block[:50] if _data_columns(grid.rows[i]) == shape.columns]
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
            f"{grid.source}, line {grid.lines[between]}: {_shown(grid.rows[between])} has no number, but there are "
            "data above and below it; correct it, or choose one table with --lines FIRST:LAST"
        )


def _uncommented(row: Row, grid: Grid) -> Row:
    """A header without the mark that NumPy and instruments put before it. A lone # in a CSV file is a name."""
    if not _is_comment(row):
        return row
    first = _COMMENT.sub("", row[0], count=1)
    return (first, *row[1:]) if first else row[1:] if grid.delimiter == " " else row


def _headers(grid: Grid, start: int, shape: _Shape) -> list[int]:
    """The rows of words just above the data that span its columns, with the row of names first."""

    def filled(i: int) -> list[str]:
        return [cell for cell in _uncommented(grid.rows[i], grid) if cell.strip("-=`")]

    def spans(i: int) -> bool:
        row = _uncommented(grid.rows[i], grid)
        if grid.delimiter == " ":
            return len(row) == shape.fields and bool(filled(i))
        named = sum(j < len(row) and bool(row[j].strip("-=`")) for j in shape.columns)
        return 2 * named >= len(shape.columns) and len(filled(i)) >= min(2, len(shape.columns))

    def is_units(i: int) -> bool:
        # Above a single column, V is likelier its name than its unit.
        return all(map(_UNIT.fullmatch, filled(i))) and (
            len(filled(i)) > 1 or shape.fields > 1 or filled(i)[0][0] in "(["
        )

    near = [i for i in range(start - 1, max(start - 4, -1), -1) if spans(i)]
    return sorted(near, key=lambda i: is_units(i) or 2 * len(filled(i)) <= len(shape.columns))


def _require_no_lost_row(grid: Grid, i: int, shape: _Shape, advice: str) -> None:
    """Refuse to take for a header or a footer what may be a row of data with a stray word in it."""
    row = grid.rows[i]
    if _extent(row) == shape.extent > shape.columns[-1] and not _is_comment(row):
        pattern = r"(?:\S+ )?[<>~≈]?[-+]?\d*[.,]\d+\S*(?: \S+)?|[<>~≈]?[-+]?\d[\d.,]*[^\s\d]?\d*"
        if all(re.fullmatch(pattern, row[j]) and not is_datum(row[j]) for j in shape.columns):
            j = shape.columns[0]
            raise InputError(
                f"{grid.source}, line {grid.lines[i]}, column {j + 1}: {row[j]!r} is not a number; "
                f"correct it, or {advice}"
            )


def _split_header(grid: Grid, body: list[int], shape: _Shape, form: TableFormat) -> tuple[list[int], list[int]]:
    """The indices of the header's rows, and of the data's."""
    if form.header is False:
        return [], body
    if form.header and form.first_line:
        return [0], [i for i in body if i > 0]
    first = grid.rows[body[0]]
    if headers := _headers(grid, body[0], shape):
        if form.header is None:
            _require_no_lost_row(grid, headers[0], shape, "give --header if the line holds the columns' names")
        return headers, body
    if form.header or (shape.words(first) and not set(shape.columns) & set(_data_columns(first))):
        return body[:1], body[1:]
    if words := shape.words(first):
        raise InputError(
            f"{grid.source}, line {grid.lines[body[0]]}, column {words[0] + 1}: {first[words[0]]!r} is not a number; "
            "correct it, or give --header if the line holds the columns' names"
        )
    return [], body


def _require_aligned(grid: Grid, headers: list[int], body: list[int], shape: _Shape) -> None:
    """A field too many, or between white space one too few, would put values in the wrong columns."""
    model = headers[0] if headers else next((i for i in body if len(grid.rows[i]) == shape.fields), body[0])
    fields = len(_uncommented(grid.rows[model], grid))
    for i in body:
        row = grid.rows[i]
        if len(row) != fields and (grid.delimiter == " " or _extent(row) > fields):
            raise InputError(
                f"{grid.source}, line {grid.lines[i]} has {_extent(row)} fields, but line {grid.lines[model]} has "
                f"{fields}; correct it, or settle the file's form with --delimiter, --decimal or --lines"
            )


def _tell_left_out(grid: Grid, headers: list[int], body: list[int], note: Note) -> None:
    inside = range(grid.lines[body[0]], grid.lines[body[-1]] + 1)
    groups = {
        "above the data": [i for i in range(body[0]) if i not in headers[:1]],
        "of comment": sorted(set(range(body[0], body[-1])) - set(body)) if body[-1] - body[0] >= len(body) else [],
        "below the data": list(range(body[-1] + 1, len(grid.rows))),
    }
    for where, indices in groups.items():
        if indices:
            lines, count = listed([grid.lines[i] for i in indices]), f"{len(indices)} row{'s' * (len(indices) > 1)}"
            note(f"{grid.source}: left out {count} {where} ({lines}): {_shown(grid.rows[indices[0]])}")
    if len(inside) > body[-1] - body[0] + 1:
        empty = sorted(set(inside) - set(grid.lines))
        note(f"{grid.source}: left out {len(empty)} empty row{'s' * (len(empty) > 1)} in the data ({listed(empty)})")


def find_layout(grid: Grid, form: TableFormat, note: Note) -> Layout:
    rows, blocks = grid.rows, _blocks(grid)
    if not blocks:
        found = f"line {grid.lines[-1]} reads {_shown(rows[-1])}" if rows else "it is empty"
        raise InputError(f"{grid.source} has no rows of numbers: {found}")
    # Squared, so that a short table outweighs a long list of 'name, value' lines. The later of equals wins.
    body = max(reversed(blocks), key=lambda block: len(block) * len(_data_columns(rows[block[len(block) // 2]])) ** 2)
    shape = _Shape.of([rows[i] for i in body])
    _require_one_table(grid, blocks, body, shape)

    while not form.first_line and len(body) > 1 and shape.is_remark(rows[body[0]]):
        if _headers(grid, body[0], shape):
            break
        body = body[1:]
    while not form.last_line and len(body) > 1:
        previous, label = (next(filter(None, rows[i])) for i in body[-2:])
        if not (shape.is_remark(rows[body[-1]]) or (_SUMMARY.fullmatch(label) and label != previous)):
            break
        body = body[:-1]
    if body[-1] + 1 < len(rows):
        _require_no_lost_row(grid, body[-1] + 1, shape, f"end the table with --lines :{grid.lines[body[-1]]}")

    headers, body = _split_header(grid, body, shape, form)
    if not body:
        raise InputError(f"{grid.source} has no rows of numbers below its header")
    if not headers and body[0] > 0:
        _require_no_lost_row(grid, body[0] - 1, shape, f"begin the table with --lines {grid.lines[body[0]]}:")
    _require_aligned(grid, headers, body, shape)
    _tell_left_out(grid, headers, body, note)
    names = [_uncommented(rows[i], grid) for i in headers]
    width = _extent(names[0]) if names else 0
    data = [rows[i] for i in body]
    width = max([width, *(_extent(row) for row in data if len(row) > width)])
    return Layout(names, data, [grid.lines[i] for i in body], width)
