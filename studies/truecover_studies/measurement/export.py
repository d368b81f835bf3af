"""A statement at full precision, for other programs: JSON and CSV."""

import csv
import json
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..files.writing import replacing
from ..support.output import plain, to_json
from .inputs import Group
from .statement import Statement, by_group, major_axis_angle


def _strict(array: np.ndarray) -> list[Any]:
    return array.tolist() if np.isfinite(array).all() else plain(array)


def as_json(statement: Statement, groups: Sequence[Group]) -> str:
    """A sweep has a line for each group, which is also several times quicker to write than indented JSON."""
    statements = by_group(statement, groups, _strict)
    if not groups:
        return to_json(statements[0])
    lines = ",\n".join(map(json.JSONEncoder(allow_nan=False, check_circular=False).encode, statements))
    return f'{{"by": {json.dumps(groups[0].column)}, "regions": [\n{lines}\n]}}'


def _cells(stated: Statement, region: Statement) -> Iterator[tuple[str, Any]]:
    names = stated["components"]
    yield from zip(names, stated["estimate"], strict=True)
    yield from ((f"u({name})", u) for name, u in zip(names, stated["u"], strict=True))
    for j, k in combinations(range(len(names)), 2):
        yield f"r({names[j]}; {names[k]})", stated["correlation"][j][k]
    yield from ((key, region[key]) for key in ("method", "level", "dof", "k"))
    blank = [None] * len(names)
    yield from ((f"reach({name})", h) for name, h in zip(names, region["half_widths"] or blank, strict=True))
    if len(names) > 1:
        yield from ((f"semi-axis {j}", a) for j, a in enumerate(region.get("semi_axes", blank), start=1))
    if len(names) == 2:
        yield "angle/deg", major_axis_angle(region) if "axes" in region else None
    yield "volume", region["volume"]
    if "contains" in region:
        yield "contains", region["contains"]
    if check := stated.get("monte_carlo"):
        yield from ((f"Monte Carlo {name}", y) for name, y in zip(names, check["estimate"], strict=True))
        yield from ((f"Monte Carlo u({name})", u) for name, u in zip(names, check["u"], strict=True))
        yield "Monte Carlo share", check["first_order_share"]


def write_csv(statement: Statement, groups: Sequence[Group], path: Path) -> None:
    """A row for each group and method. A figure that a method does not have is an empty cell."""
    rows = []
    for i, stated in enumerate(by_group(statement, groups, _strict)):
        group = [(groups[i].column, str(groups[i]))] if groups else []
        rows += [[*group, *_cells(stated, region)] for region in (stated, *stated.get("compare", []))]
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(title for title, _ in rows[0])
        writer.writerows([cell for _, cell in row] for row in rows)
