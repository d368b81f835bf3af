"""The long-term trend of a seasonal series (section 3)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..checks import Bools, Floats, as_count, as_finite, as_real, place
from ..errors import InputError
from .autoregression import AutoregressiveFit
from .regression import LinearFit, Residuals
from .replication import RESAMPLES, Adaptive
from .result import Bootstrap
from .schemes import Indices, Rng

MOST_PARTS = 366


@dataclass(frozen=True, eq=False)
class PeriodMeans:
    """The mean of a series in each period that has a reading. A period is one of ``parts`` equal parts of a year."""

    parts: int
    period: Indices
    """year × parts + part, where the first part of a year is 0."""
    mean: Floats
    count: Indices
    capture: Floats
    """The fraction of the period that its readings fill, at the usual spacing of the series."""

    @property
    def time(self) -> Floats:
        """The middle of each period, in years."""
        return (self.period + 0.5) / self.parts

    @property
    def season(self) -> Indices:
        return self.period % self.parts

    def select(self, keep: Bools) -> "PeriodMeans":
        """Only these periods, as in ``means.select(means.capture >= 0.75)``."""
        return replace(self, **{name: getattr(self, name)[keep] for name in ("period", "mean", "count", "capture")})


def _as_seconds(times: ArrayLike) -> NDArray[np.datetime64]:
    try:
        if np.asarray(times).dtype.kind in "biuf":
            raise TypeError("numbers have no calendar")
        seconds = np.asarray(times, dtype="datetime64[s]")
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be NumPy datetimes or ISO 8601 text ({error})") from None
    if np.isnat(seconds).any():
        raise InputError(f"times has a missing entry{place(np.isnat(seconds))}")
    return seconds


def period_means(times: ArrayLike, values: ArrayLike, *, parts: int = 52) -> PeriodMeans:
    """Average readings over equal parts of each calendar year. A NaN is a gap, and the order does not matter.

    >>> means = period_means(["2001-02-01", "2001-03-01", "2001-09-01", "2002-02-01"], [1, 3, 5, 7], parts=2)
    >>> means.time, means.mean
    (array([2001.25, 2001.75, 2002.25]), array([2., 5., 7.]))
    """
    t, x = _as_seconds(times), as_real(values, "values")
    if as_count(parts, "parts") > MOST_PARTS:
        raise InputError(f"a year can have at most {MOST_PARTS} parts, not {parts}")
    if t.ndim != 1 or t.shape != x.shape:
        raise InputError(f"times and values must be lists of the same length, not of shapes {t.shape} and {x.shape}")
    as_finite(np.where(np.isnan(x), 0, x), "values")
    steps = np.diff(np.unique(t)).astype(np.int64)
    t, x = t[~np.isnan(x)], x[~np.isnan(x)]
    if len(x) == 0 or len(steps) == 0:
        raise InputError("a series needs readings at two or more times")

    year = t.astype("datetime64[Y]")
    elapsed, year_length = ((end - year).astype(np.int64) for end in (t, (year + 1).astype(t.dtype)))
    period, first, which, count = np.unique(
        (year.astype(np.int64) + 1970) * parts + elapsed * parts // year_length,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    # A period has room for a whole number of readings, and repeats at one time fill no more of it.
    room = np.maximum(year_length[first] // parts // np.median(steps), 1)
    filled = np.bincount(which[np.unique(t, return_index=True)[1]])
    return PeriodMeans(parts, period, np.bincount(which, x) / count, count, np.minimum(filled / room, 1))


class SeasonalTrend:
    """The least-squares fit of Y = A·T + B_season: a straight line with a separate level for each season.

    ``time`` is in increasing order, ``season`` numbers the season of each value, and ``weights`` are as in
    `LinearFit`. The fit's first parameter is the slope A, per unit of time.

    >>> trend = SeasonalTrend([0, 0.5, 1, 1.5, 2, 2.5], [0, 1, 0, 1, 0, 1], [1.0, 6.1, 3.1, 8.0, 5.0, 9.9])
    >>> round(trend.slope, 2)
    1.95
    """

    def __init__(
        self, time: ArrayLike, season: ArrayLike, values: ArrayLike, *, weights: ArrayLike | None = None
    ) -> None:
        self.time, labels = as_finite(time, "time"), as_finite(season, "season")
        if self.time.ndim != 1 or labels.shape != self.time.shape:
            raise InputError(f"time and season must be lists of one length, not {self.time.shape} and {labels.shape}")
        if (np.diff(self.time) < 0).any():
            raise InputError("time must be in increasing order, for serial correlation to be seen")
        self.seasons = np.unique(labels)
        if len(labels) < len(self.seasons) + 2:
            raise InputError(
                f"a trend needs seasons that recur, but there are {len(labels)} values in {len(self.seasons)} seasons; "
                "use a series well over a year long"
            )
        self._centred = self.time - self.time.mean()
        self._design = np.column_stack([self._centred, labels[:, None] == self.seasons])
        self.fit = LinearFit(self._design, values, weights=weights)

    def __repr__(self) -> str:
        return f"SeasonalTrend(slope={self.slope}, {len(self.time)} values, {len(self.seasons)} seasons)"

    @property
    def slope(self) -> float:
        return float(self.fit.parameters[0])

    @property
    def factors(self) -> Floats:
        """The level of each of ``seasons`` above the trend line; they sum to zero."""
        return self.fit.parameters[1:] - self.fit.parameters[1:].mean()

    @property
    def line(self) -> Floats:
        """The trend line at each time."""
        return self.slope * self._centred + self.fit.parameters[1:].mean()

    def autoregressive(self) -> AutoregressiveFit:
        """The same model under AR(1) noise. Its φ is for the usual step in time, and decays further across a gap."""
        spacing = np.diff(self.time)
        usual = np.quantile(spacing[spacing > 0], 0.25, method="lower")  # Not the median, which gaps can double.
        return AutoregressiveFit(self._design, self.fit, np.maximum(np.rint(spacing / usual), 1).astype(np.intp))

    def bootstrap(
        self,
        *,
        residuals: Residuals = "blocks",
        block_length: int | None = None,
        resamples: int | Adaptive = RESAMPLES,
        batch: int | None = None,
        rng: Rng = None,
    ) -> Bootstrap:
        """The bootstrap of the slope; see `LinearFit.bootstrap`. A block runs on across a gap."""
        return self.fit.bootstrap(
            lambda a: a[..., 0],
            residuals=residuals,
            block_length=block_length,
            resamples=resamples,
            batch=batch,
            rng=rng,
        )
