"""Whether a first row of numbers may be a header: of channels, years, angles or wavelengths."""

import re
from itertools import pairwise

from .cells import is_gap, number
from .form import Row

_WHOLE = re.compile(r"[+-]?\d+")
_FAR = 10  # Times the range of the values below.


def _real(cell: str) -> float | None:
    value = number(cell, ".")
    value = number(cell, ",") if value is None else value
    return value if isinstance(value, float) else None


def _is_far(top: float, below: list[str]) -> bool:
    values = [x for x in map(_real, below) if x is not None]
    if len(values) < 2:
        return False
    low, high = min(values), max(values)
    spread = high - low or abs(high) / _FAR  # Equal values say little of how far the next may lie.
    return not low - _FAR * spread <= top <= high + _FAR * spread


def may_be_header(rows: list[Row], *, named: bool, set_apart: bool) -> bool:
    """Whether the first row stands out from the rest, in its size, its form or by an empty line below it.

    If the columns are ``named`` by a row of words above, it takes more to doubt that this row holds data.
    """
    first, *rest = rows
    tops = {j: x for j, cell in enumerate(first) if (x := _real(cell)) is not None}
    if not tops or len(rest) < 2:
        return False
    below = {j: [row[j] for row in rest if j < len(row) and not is_gap(row[j])] for j in tops}
    far = [_is_far(top, below[j]) for j, top in tops.items()]
    steps = [right - left for left, right in pairwise(tops.values())]
    labels = all(_WHOLE.fullmatch(first[j]) for j in tops) and all(step > 0 for step in steps)
    counts = labels and set(steps) == {1}
    if named:
        return labels and len(tops) > 1 and all(far)
    only_whole_row = labels and not any(_WHOLE.fullmatch(cell) for cells in below.values() for cell in cells)
    return (
        set_apart
        or (only_whole_row and len(tops) > 1)
        or (counts and any(far))
        or (all(far) and (labels or (len(tops) > 1 and len(rest) > 2)))
    )
