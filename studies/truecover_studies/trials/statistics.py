"""The statistics that ``truecover bootstrap`` offers. Each takes a stack of samples, with their rows along ``axis``."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from truecover import InputError
from truecover.checks import Floats
from truecover.resampling.result import IntervalMethod
from truecover.resampling.two_samples import Comparison

from ..support.errors import suggestion


class Statistic(NamedTuple):
    function: Callable[..., Floats]
    interval: IntervalMethod
    """The default. Ties can defeat the jackknife behind ``expanded``, so statistics of ordered values go without."""
    paired: bool = False
    """Whether it is one number from two columns, rather than a number for each column."""
    caution: str | None = None
    scatter: Callable[[Floats], Floats] | None = None
    """For two columns, (n, 2): what each row adds to the error, which is what must be independent."""
    comparison: Comparison | None = None
    """The statistic as a function of two means, if it is one: only then need the rows not be pairs."""
    quantile: float | None = None


def _deviations(x: Floats, axis: int) -> Floats:
    shifted = x - x.take([0], axis=axis)  # Equal values then have no deviation at all.
    return shifted - shifted.mean(axis=axis, keepdims=True)


def _variance(x: Floats, axis: int) -> Floats:
    return (_deviations(x, axis) ** 2).sum(axis=axis) / (x.shape[axis] - 1)


def _standard_deviation(x: Floats, axis: int) -> Floats:
    return np.sqrt(_variance(x, axis))


def _root_mean_square(x: Floats, axis: int) -> Floats:
    return np.sqrt((x**2).mean(axis=axis))


def _trimmed_mean(x: Floats, axis: int) -> Floats:
    from scipy import stats

    return stats.trim_mean(x, 0.1, axis=axis)


def _median_absolute_deviation(x: Floats, axis: int) -> Floats:
    return np.median(np.abs(x - np.median(x, axis=axis, keepdims=True)), axis=axis)


def _difference(x: Floats, axis: int) -> Floats:
    return np.subtract(*np.moveaxis(x.mean(axis=axis), -1, 0))


def _ratio(x: Floats, axis: int) -> Floats:
    return np.divide(*np.moveaxis(x.mean(axis=axis), -1, 0))


def _correlation(x: Floats, axis: int) -> Floats:
    a, b = np.moveaxis(_deviations(x, axis), -1, 0)
    return (a * b).sum(axis=-1) / np.sqrt((a * a).sum(axis=-1)) / np.sqrt((b * b).sum(axis=-1))


def _slope(x: Floats, axis: int) -> Floats:
    a, b = np.moveaxis(_deviations(x, axis), -1, 0)
    return (a * b).sum(axis=-1) / (a * a).sum(axis=-1)


def _about_difference(x: Floats) -> Floats:
    return x[:, 0] - x[:, 1]


def _about_ratio(x: Floats) -> Floats:
    return x[:, 0] - _ratio(x, 0) * x[:, 1]


def _about_line(x: Floats) -> Floats:
    return x[:, 1] - _slope(x, 0) * x[:, 0]


_TAILS = "if the data have long tails, an interval for their spread covers far less than its level"

STATISTICS = {
    "mean": Statistic(np.mean, "expanded"),
    "median": Statistic(np.median, "student", quantile=0.5),
    "trimmed-mean": Statistic(_trimmed_mean, "student"),
    "sd": Statistic(_standard_deviation, "expanded", caution=_TAILS),
    "variance": Statistic(_variance, "expanded", caution=_TAILS),
    "rms": Statistic(_root_mean_square, "expanded"),
    "mad": Statistic(_median_absolute_deviation, "symmetric"),
    "difference": Statistic(_difference, "expanded", paired=True, scatter=_about_difference, comparison=np.subtract),
    "ratio": Statistic(_ratio, "expanded", paired=True, scatter=_about_ratio, comparison=np.divide),
    "correlation": Statistic(_correlation, "expanded", paired=True, scatter=_about_line),
    "slope": Statistic(_slope, "expanded", paired=True, scatter=_about_line),
}


def find_statistic(name: str) -> Statistic:
    """One of `STATISTICS`, or a percentile such as p95."""
    if (percentile := re.fullmatch(r"p(\d\d?(?:\.\d+)?)", name)) and float(percentile[1]) > 0:
        q = float(percentile[1])
        return Statistic(partial(np.percentile, q=q), "symmetric", quantile=q / 100)
    if name not in STATISTICS:
        raise InputError(f"there is no statistic {name!r}; {suggestion(name, [*STATISTICS, 'p95'])}")
    return STATISTICS[name]
