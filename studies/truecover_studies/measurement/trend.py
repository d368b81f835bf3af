"""From a series of readings to its long-term slope, with intervals of each kind."""

from dataclasses import dataclass

import numpy as np

from truecover import Adaptive, Bootstrap, InputError, SeasonalTrend, period_means
from truecover.resampling.distribution import Interval
from truecover.resampling.regression import Residuals
from truecover.resampling.replication import RESAMPLES
from truecover.resampling.result import IntervalMethod
from truecover.resampling.trend import PeriodMeans

from ..files.tables.form import Note, python_warning
from .cautions import FEW, caution
from .series import Series

USUAL_CAPTURE = 0.75


@dataclass(frozen=True)
class Slope:
    """A slope per year, by one method."""

    estimate: float
    u: float
    interval: Interval


@dataclass(frozen=True)
class TrendAnalysis:
    model: SeasonalTrend
    resampled: Bootstrap
    block_length: int
    bootstrap: Slope
    gaussian: Slope


def choose_means(
    series: Series,
    *,
    parts: int = 52,
    first_year: int | None = None,
    last_year: int | None = None,
    min_capture: float = 0.0,
    note: Note = python_warning,
) -> PeriodMeans:
    """The period means to fit, with a note of all that is left out."""
    if missing := np.isnan(series.values).sum():
        note(f"{missing} of {len(series.values)} values of {series.name!r} are missing")
    means = period_means(series.times, series.values, parts=parts)
    outside = (means.time < (first_year or -np.inf)) | (means.time > (last_year or np.inf) + 1)
    if outside.all():
        raise InputError(f"the readings are from {int(means.time[0])} to {int(means.time[-1])}, not those years")
    if outside.any():
        note(f"left out {means.count[outside].sum()} readings outside the years asked for")
    means = means.select(~outside)
    if (sparse := ~(means.capture >= min_capture)).any():
        note(f"left out {sparse.sum()} of {len(sparse)} periods for a data capture below {min_capture:g}")
    if min_capture == 0 and (low := means.capture < USUAL_CAPTURE).any():
        caution(
            f"{low.sum()} of {len(low)} periods have a data capture below {USUAL_CAPTURE} (the least is "
            f"{means.capture.min():.2g}) and were used; see --min-capture and --weights"
        )
    return means.select(~sparse)


def analyse_trend(
    means: PeriodMeans,
    *,
    weighted: bool = False,
    residuals: Residuals = "blocks",
    block_length: int | None = None,
    level: float = 0.95,
    method: IntervalMethod = "symmetric",
    resamples: int | Adaptive = RESAMPLES,
    seed: int | None = None,
) -> TrendAnalysis:
    """Fit a line with a level for each season. If ``weighted``, a mean counts by its number of readings."""
    model = SeasonalTrend(means.time, means.season, means.mean, weights=np.sqrt(means.count) if weighted else None)
    fit = model.fit
    resampled = model.bootstrap(residuals=residuals, block_length=block_length, resamples=resamples, rng=seed)
    bootstrap = Slope(model.slope, float(resampled.standard_uncertainty), resampled.interval(level, method))
    low, high = fit.gaussian_interval(level)
    gaussian = Slope(model.slope, fit.standard_uncertainty[0], Interval(low[0], high[0]))
    if fit.dof < FEW:
        caution(f"with only {fit.dof} degrees of freedom, the bootstrap interval may be too short")
    if residuals == "blocks" and fit.serially_correlated:
        caution(
            f"the residuals are serially correlated ({fit.serial_correlation:.2f} at lag 1): "
            "the Gaussian interval ignores this, and blocks allow for most of it, not all"
        )
    length = (block_length or fit.block_length) if residuals == "blocks" else 1
    return TrendAnalysis(model, resampled, length, bootstrap, gaussian)
