"""From text to rows of cells: finding the delimiter, and splitting by it."""

import csv
import re
from collections.abc import Iterator

from truecover import InputError

from .cells import is_datum
from .form import Grid, Note, Row, TableFormat

# Between white space, a field is quoted text, a complex number typed with spaces, or a word with its unit in brackets.
_FIELD = re.compile(
    r'"([^"]*)"|('
    r"\(?[-+\d.,eE]+ +[-+] +(?:[-+\d.,eE]+[ij]|[ij][-+\d.,eE]+)\)?"
    r"|[^\W\d]\S* +[(\[][^\W\d][^)\]]*[)\]]"
    r"|[^ \t]+)"
)
_ONE_COLUMN = "\x1f"  # A delimiter that no file uses.
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(?:,(\d+))?(?:[eE][+-]?\d+)?")


def _fields(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        return tuple((quoted or bare).strip() for quoted, bare in _FIELD.findall(line))
    return tuple(map(str.strip, next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))))


def _find_delimiter(sample: list[str]) -> str:
    """The delimiter that leaves the most digits in cells that can be read. Of equals, the first is likeliest."""

    def readable_digits(delimiter: str) -> int:
        rows = [_fields(line, delimiter) for line in sample]
        if delimiter not in (" ", _ONE_COLUMN):
            rows = [row for row in rows if len(row) > 1]
        elif delimiter == _ONE_COLUMN:  # 100 200 is two numbers, not one with its digits grouped.
            rows = [row for row, line in zip(rows, sample, strict=True) if len(_fields(line, " ")) == 1]
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_datum(cell))

    scores = {delimiter: readable_digits(delimiter) for delimiter in ("\t", ";", "|", ",", _ONE_COLUMN, " ")}
    # A few unreadable cells, or digits in a title, must not hand the file to a looser delimiter.
    return next(delimiter for delimiter, score in scores.items() if score >= 0.75 * max(scores.values()))


def _is_one_column(source: str, sample: dict[int, str], form: TableFormat, note: Note) -> bool:
    """Whether lines such as 5,25 are one number with a decimal comma each, rather than two whole numbers."""
    numeric = {line: text.strip() for line, text in sample.items() if any(map(is_datum, _fields(text, ",")[:1]))}
    matches = [match for text in numeric.values() if (match := _DECIMAL_COMMA.fullmatch(text))]
    if not matches or len(matches) < len(numeric) or form.decimal:
        return len(matches) == len(numeric) > 0 and form.decimal == ","
    first = min(numeric)
    above = [text for line, text in sample.items() if line < first and text.strip()]
    if above and len(_fields(above[-1], ",")) > 1:
        return False
    doubt = f"{source}, line {first}: {numeric[first]!r}"
    if above:
        note(f"{doubt} was read as one number with a decimal comma; for two columns, give --delimiter comma")
        return True
    if any(match[1] is None or re.match(r"0\d", match[1]) for match in matches):
        raise InputError(
            f"{doubt} may be one number or two; give --decimal comma for one, or --delimiter comma for two"
        )
    note(f"{doubt} was read as two whole numbers; for one number with a decimal comma, give --decimal comma")
    return False


def _records(source: str, lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Each row with the line on which it begins. A quoted cell may run over several lines."""
    if delimiter == " ":
        yield from ((line, _fields(text, " ")) for line, text in enumerate(lines, first))
        return
    reader = csv.reader((text + "\n" for text in lines), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            following = first + reader.line_num
            # A stray quotation mark would swallow the rows below it.
            swallowed = lines[line - first + 1 : following - first]
            if swallowed and any(is_datum(cell) for text in swallowed for cell in _fields(text, delimiter)[:1]):
                raise csv.Error
            yield line, tuple(map(str.strip, cells))
            line = following
    except csv.Error:
        raise InputError(f"{source}, line {line}: a quotation mark is not closed, or a cell is far too long") from None


def read_delimited(source: str, text: str, form: TableFormat, note: Note) -> Grid:
    lines = text.split("\n")
    delimiter = form.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):  # Excel's convention.
        delimiter, lines[0] = delimiter or declared[1], ""
    first = form.first_line or 1
    lines = lines[first - 1 : form.last_line]
    if delimiter is None:
        chosen = sorted({*range(min(len(lines), 100)), *range(0, len(lines), len(lines) // 200 + 1)})
        sample = {first + i: lines[i] for i in chosen}
        delimiter = _find_delimiter([line for line in sample.values() if not line.startswith("#")])
        if delimiter == "," and _is_one_column(source, sample, form, note):
            delimiter = _ONE_COLUMN
    grid = Grid(source, [], [], delimiter)
    for line, row in _records(source, lines, first, delimiter):
        if any(row):
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def decimal_comma_is_usual(grid: Grid) -> bool:
    """Spreadsheets separate with semicolons where the comma is the decimal mark, and quote a thousands comma."""
    return grid.delimiter in (";", _ONE_COLUMN)
