"""``truecover region``"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from truecover import Region
from truecover.checks import as_level
from truecover.methods import DEFAULT_METHOD

from ..measurement.certificate import certificate, group_table
from ..measurement.inputs import about
from ..measurement.model import Measurement
from ..measurement.statement import (
    ASSUME_KNOWN_COVARIANCE,
    METHOD_NAMES,
    check_linearisation,
    region_for,
    require_method,
    state_estimate,
    state_region,
)
from .common import Json, Level, Seed, print_json, print_table, warn
from .groups import with_option_groups
from .measurement import MeasurementOptions, split_names

_FEW_DOF_PER_COMPONENT = 5


@with_option_groups
def region(
    source: MeasurementOptions,
    method: Annotated[str, typer.Option(help=f"{', '.join(METHOD_NAMES)}.")] = DEFAULT_METHOD,
    level: Level = 0.95,
    compare: Annotated[str | None, typer.Option(metavar="A,B", help="Further methods to show beside it.")] = None,
    contains: Annotated[
        str | None, typer.Option(metavar="POINT", help="Say whether a point, such as 1,2 or 1+2j, is inside.")
    ] = None,
    monte_carlo: Annotated[
        int | None,
        typer.Option(min=2, metavar="TRIALS", help="Check the linearisation by propagating this many random draws."),
    ] = None,
    seed: Seed = 1,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the regions: .png, .svg or .pdf.")] = None,
    digits: Annotated[int, typer.Option(min=1, max=15, help="Significant digits of a printed uncertainty.")] = 2,
    json: Json = False,
) -> None:
    """A confidence region from repeated observations, or from an uncertainty budget.

    The measurand is the sum of the inputs, each times its coefficient, or else the result of --model.

    Example: truecover region examples/gum-h2.csv --model examples/gum_h2.py:impedance
    """
    level, methods = as_level(level), list(dict.fromkeys([method, *split_names(compare)]))
    for name in methods:
        require_method(name)
    point = None
    if contains is not None:
        from ..measurement.typed import parse_point

        point = parse_point(contains, "--contains")
    measurements, rng = source.read(), np.random.default_rng(seed)
    regions: dict[str, list[Region]] = {name: [] for name in methods}
    statements = []
    for measurement in measurements:
        with about(measurement.source, measurement.group):
            for name in methods:
                regions[name].append(region_for(measurement.budget, name, level))
            chosen, *others = (
                state_region(measurement.budget, regions[name][-1], name, level, point) for name in methods
            )
            statement = state_estimate(measurement) | chosen | ({"compare": others} if others else {})
            if monte_carlo:
                statement["monte_carlo"] = check_linearisation(measurement, level, monte_carlo, rng)
        statements.append(statement)
    _warn_of_assumptions(measurements, methods, statements)

    groups = [str(measurement.group or "") for measurement in measurements]
    if plot is not None:
        from ..measurement.figure import draw_regions
        from ..support.plotting import save

        title = f"{100 * level:.10g}% regions" + (f" by {source.by}" if source.by else "")
        save(draw_regions(regions, measurements[0].components, title, groups, point), plot)
    if json:
        print_json(statements[0] if source.by is None else {"by": source.by, "regions": statements})
        return
    blocks = (
        certificate(statements[0], digits) if source.by is None else group_table(source.by, groups, statements, digits)
    )
    for number, block in enumerate(blocks):
        print(end="\n" * (number > 0))
        if isinstance(block, str):
            print(block)
        else:
            print_table(block[0], block[1:])


def _warn_of_assumptions(measurements: list[Measurement], methods: list[str], statements: list[dict]) -> None:
    fewest = min(measurement.budget.dofs.min() for measurement in measurements)
    if np.isfinite(fewest) and (naive := [name for name in methods if name in ASSUME_KNOWN_COVARIANCE]):
        warn(
            f"the level of {' and '.join(naive)} holds for a known covariance, "
            f"but an input here has {fewest:g} degrees of freedom"
        )
    budgets = [measurement.budget for measurement in measurements]
    if methods[0] not in ("calibrated", "min-dof") and any(
        len(budget.dofs) > 1 and budget.dofs.min() < _FEW_DOF_PER_COMPONENT * budget.dimension for budget in budgets
    ):
        warn(
            f"with {fewest:g} degrees of freedom in an input, {methods[0]} may cover less than its level; "
            "truecover audit, on the same input, says by how much",
            "note",
        )
    for measurement, statement in zip(measurements, statements, strict=True):
        if (check := statement.get("monte_carlo")) and not check["agrees"]:
            where = f" at {measurement.group.equation}" if measurement.group else ""
            warn(
                f"the first-order normal ellipsoid{where} holds {check['first_order_share']:.4f} of the Monte Carlo "
                f"trials, not {statement['level']:g}: the model is not linear enough, or an input not normal enough"
            )
