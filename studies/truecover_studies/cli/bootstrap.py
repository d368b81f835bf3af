"""``truecover bootstrap``"""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer
from numpy.typing import NDArray

import truecover
from truecover import InputError
from truecover.checks import Floats
from truecover.resampling.result import IntervalMethod

from ..files.tables import Table
from ..measurement.inputs import component_names
from ..measurement.observations import group_values, read_rows
from ..trials.statistics import STATISTICS, Statistic, find_statistic
from .common import print_json, print_table
from .groups import with_option_groups
from .resampling_options import FEW, ResamplingOptions, cautions_about, figures
from .table_options import SkipMissing, TableOptions

# Beyond this, BCa's jackknife takes longer than the resampling, and its correction is small.
MOST_FOR_BCA = 10_000
# Below this, the replicates span too little for any interval that stays among them.
FEWEST_FOR_QUANTILES = 8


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
        Literal["symmetric", "shortest", "basic", "bca", "expanded", "student"] | None,
        typer.Option(help="The kind of interval.  [default: by statistic; expanded for the mean]"),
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
    method = interval or _default_interval(chosen, units)

    with cautions_about([file]) as cautions:
        sample = data if len(names) > 1 else data[:, 0]
        result = truecover.bootstrap(
            sample, chosen.function, groups=groups, resamples=options.number(method), rng=options.seed
        )
        ends = result.interval(options.level, method)
        if units < FEW:
            cautions.append(f"with only {units} {unit}, a bootstrap interval may be too short")
        cautions += filter(None, [chosen.caution])
        joint = _region(result, options.level, cautions) if len(labels) > 1 else {}

    if options.plot:
        from ..measurement.plots import bootstrap_figure
        from ..support.plotting import save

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


def _default_interval(statistic: Statistic, units: int) -> IntervalMethod:
    if units < FEWEST_FOR_QUANTILES:
        return "student"
    return "symmetric" if statistic.interval == "expanded" and units > MOST_FOR_BCA else statistic.interval


def _observations(
    table: Table, columns: list[str] | None, group: str | None, skip_missing: bool
) -> tuple[list[str], Floats, NDArray[Any] | None]:
    """The names of the components, their values in rows, and each row's group."""
    grouping = [] if group is None else [table.column(group)]
    chosen = [table.column(name) for name in columns or []] or table.numeric_columns(besides=grouping)
    quantities, data, kept = read_rows(table, chosen, skip_missing=skip_missing)
    if not kept:
        raise InputError(f"{table.source}: every row has a missing value; choose the columns with --column")
    labels = np.array(group_values(table, grouping[0]))[kept] if grouping else None
    return component_names(quantities), data, labels


def _region(result: truecover.Bootstrap, level: float, cautions: list[str]) -> dict[str, Any]:
    try:
        region = result.region(level)
    except InputError as error:
        cautions.append(f"there is no joint region: {error}")
        return {"covariance": result.covariance, "region": None}
    return {"covariance": result.covariance, "region": {"centre": region.centre, "k": region.k}}
