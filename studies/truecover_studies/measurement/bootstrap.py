"""From a table of observations to the bootstrap of a named statistic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import truecover
from truecover import Adaptive, Bootstrap, Ellipsoid, InputError
from truecover.checks import Floats
from truecover.resampling.distribution import Interval
from truecover.resampling.replication import RESAMPLES
from truecover.resampling.result import IntervalMethod

from ..files.tables import Table
from ..trials.statistics import find_statistic
from .cautions import FEW, caution
from .inputs import component_names
from .observations import group_values, read_rows

# Beyond this, BCa's jackknife takes longer than the resampling, and its correction is small.
MOST_FOR_BCA = 10_000
# Below this, the replicates span too little for any interval that stays among them.
FEWEST_FOR_QUANTILES = 8


@dataclass(frozen=True)
class Sample:
    """Observations in rows, with a name for each column and perhaps a group for each row."""

    names: list[str]
    values: Floats
    groups: NDArray[Any] | None = None

    @property
    def unit(self) -> str:
        """What is resampled."""
        return "rows" if self.groups is None else "groups"

    @property
    def units(self) -> int:
        return len(self.values) if self.groups is None else len(set(self.groups))


@dataclass(frozen=True)
class BootstrapAnalysis:
    labels: list[str]
    """What each component of the result is, such as 'mean of mass'."""
    resampled: Bootstrap
    interval: Interval
    region: Ellipsoid | None
    """The joint region of several components, if they have one."""


def read_sample(
    table: Table, columns: Sequence[str] = (), *, group: str | None = None, skip_missing: bool = False
) -> Sample:
    """The named columns; by default, every column of numbers."""
    grouping = [] if group is None else [table.column(group)]
    chosen = [table.column(name) for name in columns] or table.numeric_columns(besides=grouping)
    quantities, values, kept = read_rows(table, chosen, skip_missing=skip_missing)
    if not kept:
        raise InputError(f"{table.source}: every row has a missing value; choose the columns with --column")
    groups = np.array(group_values(table, grouping[0]))[kept] if grouping else None
    return Sample(component_names(quantities), values, groups)


def default_interval(statistic: str, units: int) -> IntervalMethod:
    """The kind of interval that covers best for a statistic of so many rows or groups."""
    if units < FEWEST_FOR_QUANTILES:
        return "student"
    usual = find_statistic(statistic).interval
    return "symmetric" if usual == "expanded" and units > MOST_FOR_BCA else usual


def analyse_sample(
    sample: Sample,
    statistic: str,
    method: IntervalMethod,
    *,
    level: float = 0.95,
    resamples: int | Adaptive = RESAMPLES,
    seed: int | None = None,
) -> BootstrapAnalysis:
    """Resample rows or groups for one of `STATISTICS`, or a percentile such as p95."""
    chosen, names = find_statistic(statistic), sample.names
    if chosen.paired and len(names) != 2:
        raise InputError(f"{statistic} needs 2 columns, not {len(names)}; give --column twice")
    subjects = [" and ".join(names)] if chosen.paired else names
    data = sample.values if len(names) > 1 else sample.values[:, 0]
    resampled = truecover.bootstrap(data, chosen.function, groups=sample.groups, resamples=resamples, rng=seed)
    interval = resampled.interval(level, method)
    if sample.units < FEW:
        caution(f"with only {sample.units} {sample.unit}, a bootstrap interval may be too short")
    if chosen.caution:
        caution(chosen.caution)
    region = _joint_region(resampled, level) if len(subjects) > 1 else None
    return BootstrapAnalysis([f"{statistic} of {subject}" for subject in subjects], resampled, interval, region)


def _joint_region(resampled: Bootstrap, level: float) -> Ellipsoid | None:
    try:
        return resampled.region(level)
    except InputError as error:
        caution(f"there is no joint region: {error}")
        return None
