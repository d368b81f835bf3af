"""``truecover bootstrap``"""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

import truecover
from truecover import InputError
from truecover.checks import Floats
from truecover.resampling.result import IntervalMethod

from ..resampling.statistics import STATISTICS, find_statistic
from ..tables import Table
from ..tables.cells import is_gap
from ..tables.form import listed
from .common import print_json, print_table
from .groups import with_option_groups
from .resampling_options import ResamplingOptions, cautions_about, figures
from .table_options import SkipMissing, TableOptions

FEW = 30
# Beyond this, BCa's jackknife takes longer than the resampling, and its correction is small.
MOST_FOR_BCA = 10_000


@with_option_groups
def bootstrap(
    file: Annotated[Path, typer.Argument(help="A table with one observation in each row.")],
    *,
    statistic: Annotated[
        str, typer.Option(metavar="NAME", help=f"{', '.join(STATISTICS)}, or a percentile such as p95.")
    ] = "mean",
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column to use; repeat it.  [default: all of numbers]")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Resample whole groups: the rows that agree in this column.")
    ] = None,
    interval: Annotated[
        Literal["symmetric", "shortest", "basic", "bca"] | None,
        typer.Option(help="The kind of interval.  [default: bca; symmetric for statistics of ordered values]"),
    ] = None,
    skip_missing: SkipMissing = False,
    options: ResamplingOptions,
    reading: TableOptions,
) -> None:
    """The uncertainty of a statistic, by resampling rows.

    Several columns give a statistic for each, and their joint region. difference (first - second), ratio (first /
    second), correlation and slope (second on first) take two columns.

    Example: truecover bootstrap examples/simulated-particles.csv --column count --statistic median
    """
    chosen = find_statistic(statistic)
    names, data, groups = _observations(reading.read(file), column, group, skip_missing)
    if chosen.paired and len(names) != 2:
        raise InputError(f"{file}: {statistic} needs 2 columns, not {len(names)}; give --column twice")
    labels = [f"{statistic} of {name}" for name in ([" and ".join(names)] if chosen.paired else names)]
    units, unit = (len(data), "rows") if groups is None else (len(set(groups)), "groups")
    method: IntervalMethod = interval or (chosen.interval if units <= MOST_FOR_BCA else "symmetric")

    with cautions_about([file]) as cautions:
        sample = data if len(names) > 1 else data[:, 0]
        result = truecover.bootstrap(
            sample, chosen.function, groups=groups, resamples=options.number(method), rng=options.seed
        )
        ends = result.interval(options.level, method)
        if units < FEW:
            cautions.append(f"with only {units} {unit}, a bootstrap interval is usually too short")
        joint = _region(result, options.level, cautions) if len(labels) > 1 else {}

    if options.plot:
        from ..plotting import save
        from ..resampling.plots import bootstrap_figure

        save(bootstrap_figure(result, {options.label(method): ends}, labels), options.plot)
    if options.json:
        summary = {"statistic": statistic, "columns": names, "rows": len(data), unit: units}
        summary |= {"estimate": result.estimate, "u": result.standard_uncertainty, "interval": np.transpose(ends)}
        summary |= {"bootstrap_mean": result.distribution.mean, **joint}
        return print_json(summary | options.record(result, method, cautions))
    rows = np.column_stack([result.estimate, result.standard_uncertainty, *ends])
    print_table(
        ["", "estimate", "u", options.label(method)],
        ([label, *figures(*row)] for label, row in zip(labels, rows, strict=True)),
    )
    if joint.get("region"):
        print(f"Joint region: the replicates' ellipsoid with k = {joint['region']['k']:.3g}; --json gives its matrix.")
    print(f"{result.resamples} resamples of {units} {unit}, seed {options.seed}.")


def _observations(
    table: Table, columns: list[str] | None, group: str | None, skip_missing: bool
) -> tuple[list[str], Floats, list[str] | None]:
    """The names of the components, their values in rows, and each row's group."""
    grouping = [] if group is None else [table.column(group)]
    components = []
    for j in [table.column(name) for name in columns or []] or table.numeric_columns(grouping):
        name, x = table.names[j] if table.is_named(j) else table.label(j), table.values(j, gaps=skip_missing)
        components += [(f"Re {name}", x.real), (f"Im {name}", x.imag)] if np.iscomplexobj(x) else [(name, x)]
    data = np.column_stack([x for _, x in components])
    complete = ~np.isnan(data).any(axis=1)
    if not complete.all():
        lines = listed(np.array(table.lines)[~complete].tolist())
        table.note(f"{table.source}: left out {(~complete).sum()} of {len(data)} rows for a missing value ({lines})")
    if not complete.any():
        raise InputError(f"{table.source}: every row has a missing value; choose the columns with --column")
    labels = None
    for j in grouping:
        cells, kept = table.text(j), np.flatnonzero(complete).tolist()
        if blank := [i for i in kept if is_gap(cells[i])]:
            raise InputError(f"{table.place(blank[0], j)}: the group is missing; give every row one")
        labels = [cells[i] for i in kept]
    return [name for name, _ in components], data[complete], labels


def _region(result: truecover.Bootstrap, level: float, cautions: list[str]) -> dict[str, Any]:
    try:
        region = result.region(level)
    except InputError as error:
        cautions.append(f"there is no joint region: {error}")
        return {"covariance": result.covariance, "region": None}
    return {"covariance": result.covariance, "region": {"centre": region.centre, "k": region.k}}
