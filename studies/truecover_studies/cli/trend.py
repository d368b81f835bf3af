"""``truecover trend``"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from truecover import InputError, SeasonalTrend, period_means
from truecover.resampling.distribution import Interval
from truecover.resampling.regression import Residuals
from truecover.resampling.trend import MOST_PARTS, PeriodMeans

from ..files.dates import DateForm
from ..measurement.series import Series, Stamps, read_series
from .common import print_json, print_table
from .groups import with_option_groups
from .resampling_options import FEW, ResamplingOptions, cautions_about, figures
from .table_options import TableOptions, note

USUAL_CAPTURE = 0.75


@dataclass(frozen=True)
class SeriesOptions:
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of readings.  [default: the only one of numbers]")
    ] = None
    time: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The column of dates; repeat it for a time of day.  [default: found]"),
    ] = None
    dates: Annotated[DateForm | None, typer.Option(help="How the dates are written.  [default: found]")] = None
    stamps: Annotated[
        Stamps | None,
        typer.Option(help="Which end of its reading a time marks.  [default: end if 24:00 occurs, else start]"),
    ] = None
    first_year: Annotated[int | None, typer.Option(metavar="YEAR", help="Leave out earlier years.")] = None
    last_year: Annotated[int | None, typer.Option(metavar="YEAR", help="Leave out later years.")] = None
    parts: Annotated[int, typer.Option(min=1, max=MOST_PARTS, help="The equal parts of a year to average over.")] = 52
    min_capture: Annotated[
        float, typer.Option(min=0, max=1, metavar="FRACTION", help="Leave out the periods with less data than this.")
    ] = 0.0

    def means(self, series: Series, cautions: list[str]) -> PeriodMeans:
        """The period means to fit, with a note of all that is left out."""
        if missing := np.isnan(series.values).sum():
            note(f"{missing} of {len(series.values)} values of {series.name!r} are missing")
        means = period_means(series.times, series.values, parts=self.parts)
        outside = (means.time < (self.first_year or -np.inf)) | (means.time > (self.last_year or np.inf) + 1)
        if outside.all():
            raise InputError(f"the readings are from {int(means.time[0])} to {int(means.time[-1])}, not those years")
        if outside.any():
            note(f"left out {means.count[outside].sum()} readings outside the years asked for")
        means = means.select(~outside)
        if (sparse := ~(means.capture >= self.min_capture)).any():
            note(f"left out {sparse.sum()} of {len(sparse)} periods for a data capture below {self.min_capture:g}")
        if self.min_capture == 0 and (low := means.capture < USUAL_CAPTURE).any():
            cautions.append(
                f"{low.sum()} of {len(low)} periods have a data capture below {USUAL_CAPTURE} (the least is "
                f"{means.capture.min():.2g}) and were used; see --min-capture and --weights"
            )
        return means.select(~sparse)


@with_option_groups
def trend(
    files: Annotated[list[Path], typer.Argument(help="Tables of dated readings, joined into one series.")],
    *,
    series: SeriesOptions,
    weights: Annotated[
        Literal["none", "count"], typer.Option(help="count weights each mean by its number of readings.")
    ] = "none",
    residuals: Annotated[
        Residuals, typer.Option(help="What to resample: raw or leverage-corrected residuals, or blocks of the latter.")
    ] = "blocks",
    block_length: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Periods in a block.  [default: from the serial correlation]")
    ] = None,
    interval: Annotated[
        Literal["symmetric", "shortest", "basic"], typer.Option(help="The kind of bootstrap interval.")
    ] = "symmetric",
    options: ResamplingOptions,
    reading: TableOptions,
) -> None:
    """The long-term trend of a seasonal time series, per year.

    Averages the readings over equal parts of each year, fits a straight line with a level for each part, and gives
    the slope with its Gaussian and bootstrap intervals.

    Example: truecover trend examples/simulated-ozone.csv --column ozone --plot trend.png
    """
    tables = [reading.read(file) for file in files]
    readings = read_series(
        tables, column=series.column, time=series.time or (), dates=series.dates, stamps=series.stamps
    )
    with cautions_about(files) as cautions:
        means = series.means(readings, cautions)
        model = SeasonalTrend(
            means.time, means.season, means.mean, weights=np.sqrt(means.count) if weights == "count" else None
        )
        fit = model.fit
        result = model.bootstrap(
            residuals=residuals, block_length=block_length, resamples=options.number(interval), rng=options.seed
        )
        ends = result.interval(options.level, interval)
        gaussian = Interval(*(end[0] for end in fit.gaussian_interval(options.level)))
        length = (block_length or fit.block_length) if residuals == "blocks" else 1
        if fit.dof < FEW:
            cautions.append(f"with only {fit.dof} degrees of freedom, the bootstrap interval may be too short")
        if residuals == "blocks" and fit.serially_correlated:
            cautions.append(
                f"the residuals are serially correlated ({fit.serial_correlation:.2f} at lag 1): "
                "the Gaussian interval ignores this, and blocks allow for most of it, not all"
            )

    if options.plot:
        from ..measurement.plots import trend_figure
        from ..support.plotting import save

        intervals = {options.label(interval): ends, options.label("Gaussian"): gaussian}
        save(trend_figure(model, result, intervals, readings.name), options.plot)
    years, u = [int(means.time[0]), int(means.time[-1])], result.standard_uncertainty
    if options.json:
        summary = {
            "column": readings.name,
            "slope": model.slope,
            "u": u,
            "interval": ends,
            "bootstrap_mean": result.distribution.mean,
            "gaussian": {"u": fit.standard_uncertainty[0], "interval": gaussian, "dof": fit.dof},
            "years": years,
            "readings": means.count.sum(),
            "means": len(means.mean),
            "parts": means.parts,
            "seasonal_factors": dict(zip(model.seasons.astype(int) + 1, model.factors, strict=True)),
            "serial_correlation": fit.serial_correlation,
            "weights": weights,
            "residuals": residuals,
            "block_length": length,
        }
        return print_json(summary | options.record(result, interval, cautions))
    print(f"{readings.name}, {years[0]} to {years[1]}: {len(means.mean)} means of {means.count.sum()} readings")
    scheme = f"blocks of {length}" if residuals == "blocks" else f"{residuals} residuals"
    print_table(
        ["", "slope per year", "u", options.label(interval)],
        [
            [f"bootstrap, {scheme}", *figures(model.slope, u, *ends)],
            ["Gaussian", *figures(model.slope, fit.standard_uncertainty[0], *gaussian)],
        ],
    )
    print(f"Serial correlation {fit.serial_correlation:.2f}; {result.resamples} resamples, seed {options.seed}.")
