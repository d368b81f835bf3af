"""From a table's columns to real and complex quantities: as they stand, or in pairs, which may be polar."""

import re
from collections.abc import Sequence

import numpy as np

from truecover import InputError
from truecover.checks import Floats

from ..files.tables import Table
from ..support.errors import suggestion
from .inputs import Quantity, numbered

POLAR_FORMS = ("mag-deg", "mag-rad", "db-deg", "db-rad")

# What a header can say that its column is. The first that fits counts, so "magnitude (dB)" is in dB.
_WORDS = {
    "db": {"db", "dbm", "dbv", "dbc", "decibel", "decibels", "mlog"},
    "deg": {"deg", "degs", "degree", "degrees", "°"},
    "rad": {"rad", "rads", "radian", "radians"},
    "im": {"im", "imag", "imaginary"},
    "re": {"re", "real"},
    "angle": {"phase", "pha", "ang", "angle", "arg", "theta", "∠"},
    "mag": {"mag", "magn", "magnitude", "linmag", "mlin", "abs", "amp", "ampl", "amplitude", "modulus", "|"},
}
_MEANINGS = {
    "db": "a level in dB",
    "deg": "an angle in degrees",
    "rad": "an angle in radians",
    "angle": "an angle",
    "mag": "a magnitude",
    "im": "an imaginary part",
    "re": "a real part",
}
_NO_ANGLE = re.compile(r"(°|deg(rees?)?)[ _]?([CFK]\b|celsius)|\b(in|out.of).phase", re.IGNORECASE)
_DECIBELS = re.compile(r"dB|(?i:log.?mag)")
ANGLES = ("deg", "rad", "angle")


def stated_kind(heading: str) -> str | None:
    """The key of `_WORDS` that a heading states.

    >>> [stated_kind(text) for text in ("S11(DB)", "phaseDeg", "|S21|", "T (°C)", "radius")]
    ['db', 'deg', 'mag', None, None]
    """
    text = _DECIBELS.sub(" db ", _NO_ANGLE.sub("", heading))
    words = set(re.findall(r"[a-z]+|[°|∠]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    return next((kind for kind, marks in _WORDS.items() if words & marks), None)


def polar_form(text: str) -> str:
    form = str(text).strip().lower()
    if form not in POLAR_FORMS:
        raise InputError(f"there is no polar form {text!r}; {suggestion(form, POLAR_FORMS)}")
    return form


def _form_of_pair(table: Table, first: int, second: int, polar: str | None) -> str:
    """``re-im`` or a polar form: the one asked for, or that the header states. The two must not disagree."""
    size, angle = (stated_kind(table.heading(j)) for j in (first, second))
    if polar is None and f"{size}-{angle}" in POLAR_FORMS:
        table.note(f"{table.source}: {table.label(first)} and the next were read as --polar {size}-{angle}")
        return f"{size}-{angle}"
    form = polar or "re-im"
    for j, stated, wanted in zip((first, second), (size, angle), form.split("-"), strict=True):
        is_unit_unstated = (stated, wanted) in (("angle", "deg"), ("angle", "rad"), ("mag", "db"))
        if stated is not None and stated != wanted and not is_unit_unstated:
            raise InputError(
                f"{table.source}: {table.label(j)} stands for {_MEANINGS[wanted]}, but its header says that it is "
                f"{_MEANINGS[stated]}; give the order with --columns, or the form with --polar {'|'.join(POLAR_FORMS)}"
            )
    return form


def _read_pair(table: Table, first: int, second: int, polar: str | None, gaps: bool) -> list[Floats]:
    """The real and imaginary parts. Each row is converted by itself, since a mean of phases or of dB misleads."""
    form = _form_of_pair(table, first, second, polar)
    a, b = (table.numbers(j, gaps=gaps) for j in (first, second))
    point_out_sentinel(table, first, a)
    if form == "re-im":
        return [a, b]
    if form.endswith("rad") and (np.abs(b) > 4 * np.pi).any() and stated_kind(table.heading(second)) != "rad":
        table.note(f"{table.source}: {table.label(second)} was read in radians, but exceeds two turns; check --polar")
    with np.errstate(over="ignore"):
        magnitude = 10 ** (a / 20) if form.startswith("db") else a
    if (wrong := (magnitude < 0) | np.isinf(magnitude)).any():
        i = int(wrong.argmax())
        raise InputError(f"{table.place(i, first)}: {a[i]:g} cannot be {_MEANINGS[form.split('-')[0]]}; check --polar")
    phase = np.radians(b) if form.endswith("deg") else b
    return [magnitude * np.cos(phase), magnitude * np.sin(phase)]


def point_out_sentinel(table: Table, j: int, values: Floats) -> None:
    """A value such as −999, or an instrument's 9.9E37, far from all the others, is likelier a mark than a reading."""
    distinct = np.unique(values[~np.isnan(values)])
    for extreme, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])) if len(distinct) > 1 else ():
        nines = re.fullmatch(r"-?(99+(\.9+)?|9\.9+1?e\+\d+)", f"{extreme:.10g}")
        if nines and (extreme < 0 <= rest[0] or np.abs(rest - extreme).min() > np.ptp(rest)):
            table.note(
                f"{table.place(int(np.argmax(values == extreme)), j)}: {extreme:.10g} was used as a reading; "
                f"if it marks a gap, give --missing {extreme:.10g}"
            )


def read_columns(
    table: Table, columns: Sequence[int], *, pairs: bool = False, polar: str | None = None, gaps: bool = False
) -> tuple[list[Quantity], Floats]:
    """The quantities in the columns, and their real components in each row, with NaN for a gap if those are allowed."""
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.source}: a column is chosen twice")
    parts: list[Floats] = []
    if pairs or polar:
        if len(columns) % 2:
            option = "--polar" if polar else "--complex"
            raise InputError(f"{table.source}: {option} needs columns in pairs, but there are {len(columns)}")
        for first, second in zip(columns[::2], columns[1::2], strict=True):
            parts += _read_pair(table, first, second, polar, gaps)
        return numbered("z", [True] * (len(columns) // 2)), np.column_stack(parts)
    quantities = []
    for j in columns:
        values = table.values(j, gaps=gaps)
        point_out_sentinel(table, j, values.real)
        quantities.append(Quantity(table.names[j], bool(np.iscomplexobj(values))))
        parts += [values.real, values.imag] if quantities[-1].is_complex else [values]
    if not table.has_header:
        quantities = numbered("x", [q.is_complex for q in quantities])
    return quantities, np.column_stack(parts)
