"""From totals to estimates, each with its Monte Carlo error: one row per cell and method."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from truecover import InputError, gaussian_coverage_factor
from truecover.checks import Floats

from ..design.grid import Indices, slabs
from ..design.study import Study
from ..files.writing import replacing
from ..support.errors import suggestion
from .ledger import Ledger

INTERVAL_LEVEL = 0.95
_ROWS_AT_ONCE = 200_000


def wilson_interval(proportion: Floats, trials: Any) -> tuple[Floats, Floats]:
    spread = gaussian_coverage_factor(1, level=INTERVAL_LEVEL) ** 2 / trials
    centre = (proportion + spread / 2) / (1 + spread)
    half = np.sqrt(spread * proportion * (1 - proportion) + spread**2 / 4) / (1 + spread)
    return np.clip(centre - half, 0, proportion), np.clip(centre + half, proportion, 1)


def coverage_and_variance(ledger: Ledger, cells: Indices | slice) -> tuple[Floats, Floats]:
    """The mean and the variance of a trial's contribution, (cells, methods). A failed trial contributes 0."""
    trials = ledger.trials[cells, None]
    if "conditional_sum" not in ledger.kept:
        mean = ledger.total("covered", cells) / trials
        return mean, mean * (1 - mean)
    mean = np.clip(ledger.total("conditional_sum", cells) / trials, 0, 1)
    return mean, np.maximum(ledger.total("conditional_squares", cells) / trials - mean**2, 0)


def _mean(ledger: Ledger, measure: str, cells: Indices) -> tuple[Floats, Floats]:
    """A measure's mean over the trials where it is finite, and the standard error of that; NaN without any."""
    count, total, squares = (ledger.total(f"{measure}_{part}", cells) for part in ("count", "sum", "squares"))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total / count
        return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))


def _estimates(study: Study, ledger: Ledger, cells: Indices) -> Iterator[tuple[str, Any]]:
    """Each column as an array that broadcasts to (cells, methods)."""
    trials, measures = ledger.trials[cells, None], study.job.measures
    coverage, variance = coverage_and_variance(ledger, cells)
    yield "trials", trials
    yield from ((name, ledger.total(name, cells).astype(np.int64)) for name in ("covered", "failed"))
    yield "coverage", coverage
    yield "mc_se", np.sqrt(variance / trials)
    # The conditional estimator's interval is that of a count with the same standard error.
    gain = np.maximum(coverage * (1 - coverage), 1e-300) / np.maximum(variance, 1e-300)
    yield from zip(("ci_low", "ci_high"), wilson_interval(coverage, trials * np.clip(gain, 1, 1e30)), strict=True)
    if "failure" in measures:
        yield "failure_rate", (rate := ledger.total("failed", cells) / trials)
        yield "failure_rate_se", np.sqrt(rate * (1 - rate) / trials)
    if "size" in measures:
        log_size, error = _mean(ledger, "size", cells)
        with np.errstate(over="ignore"):
            yield from (("size", np.exp(log_size)), ("size_se", np.exp(log_size) * error))
    if "dof" in measures:
        yield from zip(("dof", "dof_se"), _mean(ledger, "dof", cells), strict=True)
    if "paired" in measures:
        for rival in study.job.methods:
            counts = np.zeros(coverage.shape, np.int64)
            for i, name in enumerate(study.job.methods):
                if name != rival:
                    counts[:, i] = ledger.discordant[cells, ledger.columns[min(name, rival), max(name, rival)]]
            yield f"discordant_{rival}", counts


def coverage_tables(study: Study, ledger: Ledger) -> Iterator[pa.Table]:
    """The results in pieces, so that the whole table need never be in memory."""
    names = pa.array(list(study.job.methods))
    for cells in slabs(len(study.grid), max(1, _ROWS_AT_ONCE // len(names))):
        columns = {name: np.repeat(values, len(names)) for name, values in study.grid.labels(cells).items()}
        columns["method"] = names.take(np.tile(np.arange(len(names)), len(cells)))
        shape = len(cells), len(names)
        yield pa.table(
            columns | {name: np.broadcast_to(x, shape).ravel() for name, x in _estimates(study, ledger, cells)}
        )


def failure_table(study: Study, ledger: Ledger) -> pd.DataFrame:
    """A row for each cause of failure in each cell and method."""
    failures = sorted(ledger.failures.values())
    labels = study.grid.labels(np.array([failure.cell for failure in failures], np.intp))
    details = pd.DataFrame(failures, columns=["cell", "method", "cause", "count", "first_trial"])
    return pd.concat([pd.DataFrame(labels), details.drop(columns="cell")], axis=1)


def write_summary(folder: Path, study: Study, ledger: Ledger) -> None:
    with replacing(folder / "failures.parquet") as partial:
        failure_table(study, ledger).to_parquet(partial, index=False)
    tables = coverage_tables(study, ledger)
    first = next(tables)
    with replacing(folder / "coverage.parquet") as partial, pq.ParquetWriter(partial, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def parameters_of(results: pd.DataFrame) -> list[str]:
    """The grid's columns, which come before ``method``."""
    return list(results.columns[: results.columns.get_loc("method")])


def paired_difference(results: pd.DataFrame, first: str, second: str) -> pd.DataFrame:
    """The counted coverage of one method less that of another in each cell, with its Monte Carlo error.

    Both saw the same draws, so only the trials on which they disagree add to the error. The study must have had the
    measure ``paired``.
    """
    for name in (first, second):
        if not (results["method"] == name).any():
            raise InputError(f"the results have no method {name!r}; {suggestion(name, results['method'].unique())}")
    if f"discordant_{second}" not in results:
        raise InputError("a paired difference needs a study with 'measures: [paired]'")
    axes = parameters_of(results)
    rows, rival = (results[results["method"] == name] for name in (first, second))
    both = rows.merge(rival[[*axes, "covered"]], how="inner" if axes else "cross", on=axes or None, suffixes=("", "_2"))
    difference = (both["covered"] - both["covered_2"]) / both["trials"]
    variance = both[f"discordant_{second}"] / both["trials"] - difference**2
    return both[[*axes, "trials"]].assign(difference=difference, mc_se=np.sqrt(variance / both["trials"]))
