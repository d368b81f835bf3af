"""Which delimiter a file has.

An account of a file is a delimiter with a decimal mark. It fits if it gives the lines of data equally many fields, and
leaves no digits unread. Where accounts that fit give different numbers, the header may choose; if not, the user must.
"""

import re
from collections import Counter
from dataclasses import dataclass

from truecover import InputError

from .cells import UNIT, begins_with_gap, is_datum, is_garbled, is_grouped, is_number, number
from .fields import ONE_COLUMN, split
from .form import Note, Row

_NEVER_IN_A_CELL = (";", "|", "\t")
# Where two give the same numbers, the earlier is right: a tab or a space beside a comma is padding.
_DELIMITERS = (";", "|", ",", "\t", ONE_COLUMN, " ")
_OPTION = {";": "semicolon", "|": "'|'", ",": "comma", "\t": "tab", " ": "space"}


@dataclass(frozen=True)
class _Account:
    delimiter: str
    mark: str
    rows: list[Row]

    @property
    def numbers(self) -> list[list[float | complex]]:
        return [[x for cell in row if (x := number(cell, self.mark)) is not None] for row in self.rows]

    @property
    def groups_digits(self) -> bool:
        return any(is_grouped(cell, self.mark) for row in self.rows for cell in row)

    def fits(self, digits: int) -> bool:
        """Whether the rows are alike in width, and at least so many digits are read, all with the one mark."""
        widths = {len(row) for row in self.rows}
        if len(widths) > 1 or (widths == {1} and self.delimiter != ONE_COLUMN):
            return False
        cells = [cell for row in self.rows for cell in row]
        if any(is_garbled(cell) or (is_number(cell) and number(cell, self.mark) is None) for cell in cells):
            return False
        return _readable_digits(self.rows) >= digits

    def option(self) -> str:
        if self.delimiter != ONE_COLUMN:
            return f"--delimiter {_OPTION[self.delimiter]}"
        mark = "point" if self.mark == "." else "comma"
        # Any delimiter that the file lacks leaves one column.
        return f"--decimal {mark} --delimiter tab" if self.groups_digits else f"--decimal {mark}"


def _readable_digits(rows: list[Row]) -> int:
    return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_datum(cell))


def _likeliest(lines: list[str]) -> str:
    """The delimiter that leaves the most digits in cells that can be read, with either decimal mark."""

    def score(delimiter: str) -> int:
        if delimiter == ONE_COLUMN:
            return _readable_digits([split(line, delimiter) for line in lines if len(split(line, " ")) == 1])
        rows = [split(line, delimiter) for line in lines]
        return _readable_digits([row for row in rows if len(row) > 1 or delimiter == " "])

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", ONE_COLUMN, " ")}
    # A few unreadable cells, or digits in a title, must not hand the file to a looser delimiter.
    return next(delimiter for delimiter, digits in scores.items() if digits >= 0.75 * max(scores.values()))


def _lines_of_data(sample: dict[int, str], delimiter: str) -> dict[int, str]:
    """The lines with a number or a date, and with the usual number of fields."""
    rows = {line: row for line, text in sample.items() if any(map(is_datum, row := split(text, delimiter)))}
    widths = Counter(len(row) for row in reversed(rows.values()))  # Of equals, the later is less likely a title's.
    usual = max(widths, key=widths.__getitem__, default=0)
    return {line: sample[line] for line, row in rows.items() if len(row) == usual}


def _fitting(lines: list[str], likeliest: str, marks: str) -> list[_Account]:
    """For each delimiter that fits, its account with the fewest thousands separators."""
    digits = _readable_digits([split(line, likeliest) for line in lines])
    found: list[_Account] = []
    for delimiter in _DELIMITERS:
        if delimiter == " " and any(account.delimiter in _NEVER_IN_A_CELL for account in found):
            continue  # Between those, a space is part of a label such as 'run 2'.
        rows = [split(line, delimiter) for line in lines]
        accounts = [account for mark in marks if (account := _Account(delimiter, mark, rows)).fits(digits)]
        if accounts:
            found.append(min(accounts, key=lambda account: account.groups_digits))
    return found


def _disagree(accounts: list[_Account]) -> bool:
    return any(account.numbers != accounts[0].numbers for account in accounts[1:])


def _question(source: str, data: dict[int, str], accounts: list[_Account]) -> InputError:
    readings = zip(*(account.numbers for account in accounts), strict=True)
    line, numbers = next((line, row) for line, row in zip(data, readings, strict=True) if row.count(row[0]) < len(row))
    choices = {
        " and ".join(f"{x:.15g}" for x in row[:4]): account.option()
        for account, row in reversed(list(zip(accounts, numbers, strict=True)))
    }
    advice = ", or ".join(f"{option} for {shown}" for shown, option in choices.items())
    return InputError(
        f"{source}, line {line}: {data[line].strip()[:60]!r} can be read in more than one way; give {advice}"
    )


def _ends_in_a_unit(header: str, account: _Account) -> bool:
    """'Length, mm' may be one name. One letter, as in 't,V', is taken for a unit only above digits such as 012."""
    last = split(header, account.delimiter)[-1]
    is_fraction = any(re.fullmatch(r"0\d+", row[-1]) for row in account.rows)
    return bool(UNIT.fullmatch(last)) and (len(last) > 1 or is_fraction)


def find_delimiter(source: str, sample: dict[int, str], decimal: str | None, note: Note) -> str:
    """From some of a file's lines, by their numbers. If no account fits, reading with the likeliest finds the fault."""
    uncommented = {line: text for line, text in sample.items() if not text.startswith("#") or begins_with_gap(text)}
    likeliest = _likeliest(list(uncommented.values()))
    data = _lines_of_data(uncommented, likeliest)
    accounts = _fitting(list(data.values()), likeliest, decimal or ".,") if data else []
    if decimal == ",":
        accounts = [account for account in accounts if account.delimiter != ","] or accounts
    if not _disagree(accounts):
        return accounts[0].delimiter if accounts else likeliest

    first = min(data)
    above = [line for line, text in sample.items() if line < first and text.strip()]
    header = sample[above[-1]].lstrip("# ") if above else ""
    columns = [account for account in accounts if account.delimiter != ONE_COLUMN]
    named = [account for account in columns if len(split(header, account.delimiter)) == len(account.rows[0])]
    single = next((account for account in accounts if account.delimiter == ONE_COLUMN), None)
    if single and any(_ends_in_a_unit(header, account) for account in named):
        raise _question(source, data, accounts)
    if named and not _disagree(named):
        return named[0].delimiter

    # A line that none of the delimiters splits is the name of a single column, or else a title.
    one_name = first - 1 in above and not any(delimiter in header.strip() for delimiter in (",", *_NEVER_IN_A_CELL))
    doubt = f"{source}, line {first}: {data[first].strip()!r}"
    if single and not _disagree(columns):
        if one_name and not single.groups_digits:
            note(f"{doubt} was read as one number with a decimal comma; for two columns, give --delimiter comma")
            return ONE_COLUMN
        if not one_name and single.groups_digits:
            note(f"{doubt} was read as several numbers; for one with its digits grouped, give {single.option()}")
            return columns[0].delimiter
    raise _question(source, data, accounts)
