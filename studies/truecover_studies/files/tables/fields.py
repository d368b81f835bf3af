"""From lines to cells, once the delimiter is chosen."""

import csv
import re
from collections.abc import Iterator

from .cells import QUOTES, unquoted
from .form import Row

ONE_COLUMN = "\x1f"
"""A delimiter that no file uses."""

# Between white space, a field is quoted text, a complex number typed with spaces, or a word with its unit in brackets.
_FIELD = re.compile(
    r'"([^"]*)"(?!\S)|('
    r"'[^']*'(?!\S)"
    r"|\(?[-+\d.,eE]+ +[-+] +(?:[-+\d.,eE]+[ij]|[ij][-+\d.,eE]+)\)?"
    r"|[^\W\d]\S* +[(\[][^\W\d][^)\]]*[)\]]"
    r"|[^ \t]+)"
)


def records(lines: list[str], delimiter: str) -> Iterator[tuple[int, Row]]:
    """Each row, with the number of lines read so far: a quoted cell may run over several."""
    if delimiter == " ":
        for count, line in enumerate(lines, start=1):
            yield count, tuple(unquoted(quoted or bare) for quoted, bare in _FIELD.findall(line))
        return
    # A tab that is not the delimiter is padding, which must not hide a quotation mark.
    padding = " " if delimiter == "\t" else "\t"
    reader = csv.reader(
        (line.replace(padding, " ") + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    text = "".join(lines)
    trim = unquoted if any(quote in text for quote in QUOTES) else str.strip  # Which is much faster.
    for cells in reader:
        yield reader.line_num, tuple(map(trim, cells))


def split(line: str, delimiter: str) -> Row:
    _, row = next(records([line[:100_000]], delimiter))
    return row
