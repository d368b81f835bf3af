"""What a user can say about a file's form, and the rows that are read from it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from truecover import InputError

Row = tuple[str, ...]
Note = Callable[[str], None]


def python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def listed(lines: Sequence[int]) -> str:
    """Line numbers for a message: 'line 3', or 'lines 1-4, 9'."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and line == runs[-1][1] + 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    shown = [str(first) if first == last else f"{first}-{last}" for first, last in runs[:6]]
    if len(runs) > len(shown):
        shown.append("...")
    noun = "lines" if len(lines) > 1 else "line"
    return f"{noun} {', '.join(shown)}"


@dataclass(frozen=True)
class TableFormat:
    """Whatever is None is found from the file. The table lies between ``first_line`` and ``last_line``, inclusive.

    ``delimiter`` is one character, where a space stands for any run of white space. ``missing`` holds further
    words or numbers that mark a gap.
    """

    header: bool | None = None
    first_line: int | None = None
    last_line: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"--delimiter must be one character, tab or space, not {self.delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}")

    def includes(self, line: int) -> bool:
        return (self.first_line or 1) <= line and (self.last_line is None or line <= self.last_line)


@dataclass(frozen=True)
class Grid:
    """Rows of trimmed cells with their line numbers, before anything is known of headers or footers."""

    source: str
    rows: list[Row]
    lines: list[int]
    delimiter: str | None = None
