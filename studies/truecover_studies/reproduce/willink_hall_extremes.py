"""Willink and Hall's Table 2 without its sampling error, which their footnote 6 concedes."""

from itertools import product
from pathlib import Path

import pandas as pd

from ..design.study import Study
from ..kernel.rules import RULES
from ..search.extremes import true_extreme
from ..support.progress import progress_bar
from ..trials.scenarios.inputs import true_covariances
from .comparison import Table

PRECISION = 0.00005


def true_table2(study: Study, results: pd.DataFrame, path: Path) -> Table:
    """Write each extreme, its standard error and its cell. ``results`` is the study's, with coverage × 10⁴."""
    methods, rows = list(study.job.methods), []
    observed = results["coverage"].to_numpy().reshape(-1, len(methods))
    groups = results[:: len(methods)].reset_index().groupby(["n1", "n2"]).indices
    with progress_bar("true extremes", len(groups), shown=True) as advance:
        for (n1, n2), cells in groups.items():
            dofs, covariances = (n1 - 1, n2 - 1), true_covariances(study.grid.columns(cells))
            for (i, method), (end, sign) in product(enumerate(methods), (("min", 1), ("max", -1))):
                rule, stream = (
                    RULES[method](2, dofs, study.job.levels[0]),
                    f"{study.settings.seed} {dofs} {method} {end}",
                )
                best, *found = true_extreme(rule, dofs, covariances, observed[cells, i], sign, PRECISION, stream)
                coverage, error = (round(1e4 * figure, 1) for figure in found)
                rows.append(
                    (f"{n1:g}", f"{n2:g}", f"{method}_{end}", coverage, error, study.grid.describe(cells[best]))
                )
            advance(1)
    table = pd.DataFrame(rows, columns=["n1", "n2", "extreme", "coverage", "mc_se", "cell"])
    table.to_csv(path, index=False, lineterminator="\n")
    return Table(
        "Table 2 without its sampling error: the true extremes over the grid, × 10⁴",
        ["n1", "n2", *table["extreme"].unique()],
        [[*sizes, *(f"{x:.0f}" for x in part["coverage"])] for sizes, part in table.groupby(["n1", "n2"], sort=False)],
        f"Each was measured on fresh draws, with a standard error of at most {table['mc_se'].max():g}. "
        f"{path.name} names the cells.",
    )
