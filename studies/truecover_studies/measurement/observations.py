"""From a table of repeated observations to a Type A input, or to one for each group of rows."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from truecover import InputError, type_a
from truecover.checks import Floats

from ..files.tables import Table
from ..files.tables.cells import is_gap, is_number
from ..files.tables.form import listed
from .inputs import Group, Grouped, Input, Quantity, about, numbered


def read_rows(
    table: Table, columns: Sequence[int], *, pairs: bool = False, skip_missing: bool = False
) -> tuple[list[Quantity], Floats, list[int]]:
    """The quantities in the columns, the real components of each complete row, and the indices of those rows.

    With ``pairs``, the columns are real and imaginary parts in turn.
    """
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.source}: a column is chosen twice")
    names = [table.names[j] for j in columns]
    if pairs:
        if len(columns) % 2:
            raise InputError(f"{table.source}: --complex needs columns in pairs, but there are {len(columns)}")
        for name in names[::2]:
            if name.casefold().split()[0] in ("im", "imag", "imaginary"):
                raise InputError(f"{table.source}: {name!r} stands for a real part; give the order with --columns")
        parts = [table.numbers(j, gaps=skip_missing) for j in columns]
        quantities = numbered("z", [True] * (len(columns) // 2))
    else:
        values = [table.values(j, gaps=skip_missing) for j in columns]
        complexes = [bool(np.iscomplexobj(column)) for column in values]
        parts = [part for x, c in zip(values, complexes, strict=True) for part in ((x.real, x.imag) if c else (x,))]
        quantities = list(map(Quantity, names, complexes)) if table.has_header else numbered("x", complexes)
    x = np.column_stack(parts)
    complete = ~np.isnan(x).any(axis=1)
    if not complete.all():
        lines = [table.lines[i] for i in np.flatnonzero(~complete)]
        table.note(f"{table.source}: left out {len(lines)} of {len(table)} rows for a missing value ({listed(lines)})")
    return quantities, x[complete], np.flatnonzero(complete).tolist()


def group_values(table: Table, j: int) -> list[float] | list[str]:
    """Numbers where the column has only numbers, so that 1000 and 1e3 are one group."""
    cells = table.text(j)
    if "" in cells:
        raise InputError(f"{table.place(cells.index(''), j)}: the row has no group; fill it in on every row")
    if all(is_number(cell) or is_gap(cell) for cell in set(cells)) and any(map(is_number, cells)):
        return table.numbers(j).tolist()
    return cells


def read_observations(
    table: Table,
    columns: Sequence[str] = (),
    *,
    by: str | None = None,
    pairs: bool = False,
    skip_missing: bool = False,
) -> Grouped:
    """Each row is one observation of the named columns; by default, of every column of numbers."""
    grouping = [] if by is None else [table.column(by)]
    chosen = [table.column(name) for name in columns] or table.numeric_columns(besides=grouping)
    quantities, x, kept = read_rows(table, chosen, pairs=pairs, skip_missing=skip_missing)
    members: dict[Group | None, list[int]] = defaultdict(list)
    if by is None:
        members[None] = list(range(len(x)))
    else:
        groups = [Group(by, value) for value in group_values(table, grouping[0])]
        members.update({group: [] for group in groups})  # A group must not vanish with its incomplete rows.
        for i, row in enumerate(kept):
            members[groups[row]].append(i)
    inputs: Grouped = {}
    for group, rows in members.items():
        with about(table.source, group):
            inputs[group] = Input(table.source, quantities, type_a(x[rows]))
    return inputs
