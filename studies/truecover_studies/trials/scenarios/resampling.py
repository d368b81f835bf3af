"""Scenarios for the three bootstraps: a skewed sample, a seasonal trend and roundness traces.

A method sees one experiment. Its resamples are made once, when first needed, and serve every kind of interval.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from truecover import (
    Bootstrap,
    ResamplingWarning,
    RoundnessSeparation,
    SeasonalTrend,
    bootstrap,
    gaussian_coverage_factor,
)
from truecover.checks import Floats
from truecover.resampling.regression import Residuals
from truecover.resampling.result import IntervalMethod
from truecover.resampling.roundness import FEWEST_TRACES_TO_RESAMPLE, PROFILES, RoundnessBootstrap
from truecover.resampling.trend import MOST_PARTS

from ...files.validation import number_between, parse_number, whole_number
from ...support.errors import suggestion
from ..simulation import HIGHEST_HARMONIC, autocorrelations, autoregressive, exact_traces, uneven_angles
from ..statistics import STATISTICS
from .base import Cell, Columns, Experiments, Impossible, Parameter, Scenario

Ends = tuple[Floats, Floats]

_RESAMPLES = Parameter(1000, whole_number(20, 10**6))
_PHI = Parameter(0.0, number_between(-1, 1))
# A study measures what the warnings warn of.
_quietly = partial(warnings.catch_warnings, action="ignore", category=ResamplingWarning)


def _one_of(*names: str) -> Parameter:
    def parse(value: Any) -> str:
        if value not in names:
            raise ValueError(f"there is no {value!r}; {suggestion(value, names)}")
        return value

    return Parameter(names[0], parse)


def _from_zero_to(limit: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        if not 0 <= (number := parse_number(value)) <= limit:
            raise ValueError(f"must be from 0 to {limit:g}, not {number:g}")
        return number

    return parse


@dataclass(frozen=True, eq=False)
class _Experiment:
    values: Floats
    cell: Cell
    seed: int

    @classmethod
    def each(cls, values: Floats, cell: Cell, rng: np.random.Generator) -> list[Any]:
        values.flags.writeable = False
        return [cls(x, cell, int(rng.integers(2**63))) for x in values]

    def __deepcopy__(self, memo: object) -> "_Experiment":
        """It is read-only, so the methods can share it, and with it the resamples."""
        return self

    @property
    def resampling(self) -> dict[str, Any]:
        return {"resamples": self.cell["resamples"], "rng": self.seed}


class Sample(_Experiment):
    """``values`` is (n,)."""

    @cached_property
    def resampled(self) -> Bootstrap:
        with _quietly():
            return bootstrap(self.values, STATISTICS[self.cell["statistic"]].function, **self.resampling)

    def interval(self, level: float, method: IntervalMethod) -> Ends:
        return self.resampled.interval(level, method)


class SkewedSample(Scenario):
    """n values of (exp(σz) − 1)/σ for standard normal z: log-normal, and normal in the limit σ = 0."""

    parameters = {
        "n": Parameter(None, whole_number(3, 10**5)),
        "sigma": Parameter(1.0, _from_zero_to(3)),
        "statistic": _one_of("mean", "median", "sd"),
        "resamples": _RESAMPLES,
    }
    methods = {name: partial(Sample.interval, method=name) for name in Bootstrap.methods}
    block = 50

    def draw(self, cell: Cell, rng: np.random.Generator, trials: int) -> Experiments:
        sigma, z = cell["sigma"], rng.standard_normal((trials, cell["n"]))
        mean = sigma / 2 * special.exprel(sigma**2 / 2)
        variance = np.exp(sigma**2) * special.exprel(sigma**2)
        truth = {"mean": mean, "median": 0.0, "sd": np.sqrt(variance)}[cell["statistic"]]
        covariance = variance / cell["n"] if cell["statistic"] == "mean" else None
        return Experiments(Sample.each(z * special.exprel(sigma * z), cell, rng), truth, covariance)

    def cost(self, cells: Columns) -> Floats:
        return 2e-3 + 1e-8 * cells["n"] * cells["resamples"]


class Series(_Experiment):
    """``values`` holds a mean for each part of each year, (years × parts,)."""

    @cached_property
    def trend(self) -> SeasonalTrend:
        period, parts = np.arange(len(self.values)), self.cell["parts"]
        return SeasonalTrend(period / parts, period % parts, self.values)

    def interval(self, level: float, residuals: Residuals) -> Ends:
        with _quietly():
            return self.trend.bootstrap(residuals=residuals, **self.resampling).interval(level)

    def gaussian(self, level: float) -> Ends:
        low, high = self.trend.fit.gaussian_interval(level)
        return low[0], high[0]

    def ar1(self, level: float) -> Ends:
        low, high = self.trend.autoregressive().interval(level)
        return low[0], high[0]


class SeasonalSeries(Scenario):
    """A trend, a yearly cycle, and noise of variance 1 with the correlation φ from one period to the next.

    The noise is AR(1), or AR(2) with the partial correlation ``phi2`` at lag 2. Each year may add a level of its own,
    with the standard deviation ``year_sd``.
    """

    parameters = {
        "years": Parameter(7, whole_number(2, 200)),
        "parts": Parameter(52, whole_number(1, MOST_PARTS)),
        "phi": _PHI,
        "phi2": _PHI,
        "year_sd": Parameter(0.0, _from_zero_to(1e6)),
        "resamples": _RESAMPLES,
    }
    methods = {
        "gaussian": Series.gaussian,
        **{name: partial(Series.interval, residuals=name) for name in ("raw", "leverage", "blocks")},
        "ar1": Series.ar1,
    }
    block = 25
    slope = 0.1

    def impossible(self, cells: Columns) -> Iterator[Impossible]:
        yield (cells["parts"] == 1) & (cells["years"] == 2), "years", "must be at least 3 for yearly means"

    def draw(self, cell: Cell, rng: np.random.Generator, trials: int) -> Experiments:
        years, parts, year_sd = cell["years"], cell["parts"], cell["year_sd"]
        period = np.arange(years * parts)
        time, year = period / parts, period // parts
        noise = autoregressive(rng, cell["phi"], (trials, len(time)), cell["phi2"])
        if year_sd > 0:
            noise += rng.normal(0, year_sd, (trials, years))[:, year]
        values = self.slope * time + 3 * np.sin(2 * np.pi * time) + noise
        # The least-squares slope is Σwx/Σw², where w is the year less the middle year.
        w = year - (years - 1) / 2
        lags = np.abs(np.arange(1 - len(w), len(w)))
        correlations = autocorrelations(cell["phi"], len(w), cell["phi2"])[lags]
        variance = np.correlate(w, w, "full") @ correlations / (w @ w) ** 2 + year_sd**2 * parts / (w @ w)
        return Experiments(Series.each(values, cell, rng), self.slope, variance)

    def cost(self, cells: Columns) -> Floats:
        return 3e-3 + 3e-8 * cells["years"] * cells["parts"] * cells["resamples"]


class TraceSet(_Experiment):
    """``values`` is (traces, points), taken at ``angles``."""

    @property
    def angles(self) -> Floats:
        return uneven_angles(len(self.values))

    @cached_property
    def separation(self) -> RoundnessSeparation:
        with _quietly():
            return RoundnessSeparation(self.values, self.angles, harmonics=self.cell["harmonics"])

    @cached_property
    def resampled(self) -> Bootstrap:
        with _quietly():
            return self.separation.bootstrap(**self.resampling)

    def _of_profile(self, low: Floats, high: Floats) -> Ends:
        j = PROFILES.index(self.cell["profile"])
        return low[j], high[j]

    def interval(self, level: float, method: IntervalMethod) -> Ends:
        return self._of_profile(*self.resampled.interval(level, method))

    def independence(self, level: float) -> Ends:
        half_width = gaussian_coverage_factor(1, level=level) * self.separation.independence.roundness
        return self._of_profile(self.separation.roundness - half_width, self.separation.roundness + half_width)


class RoundnessTraces(Scenario):
    """Traces at uneven index angles, with AR(1) noise of variance 1 along each. The truth is one out-of-roundness."""

    parameters = {
        "traces": Parameter(22, whole_number(FEWEST_TRACES_TO_RESAMPLE, 360)),
        "points": Parameter(360, whole_number(2 * HIGHEST_HARMONIC + 2, 10**5)),
        "harmonics": Parameter(15, whole_number(HIGHEST_HARMONIC, 5000)),
        "component": Parameter(4.5, _from_zero_to(1e6)),
        "spindle": Parameter(33.0, _from_zero_to(1e6)),
        "phi": _PHI,
        "profile": _one_of(*PROFILES),
        "resamples": _RESAMPLES,
    }
    methods = {
        "independence": TraceSet.independence,
        **{name: partial(TraceSet.interval, method=name) for name in RoundnessBootstrap.methods},
    }
    block = 10

    def impossible(self, cells: Columns) -> Iterator[Impossible]:
        yield cells["points"] < 2 * cells["harmonics"] + 2, "harmonics", "must be below half the number of points"

    def draw(self, cell: Cell, rng: np.random.Generator, trials: int) -> Experiments:
        exact = exact_traces(uneven_angles(cell["traces"]), cell["points"], cell["component"], cell["spindle"])
        values = exact + autoregressive(rng, cell["phi"], (trials, *exact.shape))
        return Experiments(TraceSet.each(values, cell, rng), cell[cell["profile"]])

    def cost(self, cells: Columns) -> Floats:
        return 3e-3 + 2e-7 * np.maximum(cells["harmonics"], 60) * cells["resamples"]
