"""Coverage, its standard error and a 95% interval, from the sums of the conditional and the quasi estimator.

Both average a chance of missing. At a high level or a small sample, nearly all of that mean can come from trials too
rare to have been drawn, and the spread of those that were says nothing of them. The intervals allow for that.
Every function takes arrays that broadcast together. This module does not load the compiled kernel.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from truecover.checks import Bools, Floats

from .outcomes import CROWDED_INPUTS, MISS_SUMS, QUASI_SUMS, SCRAMBLINGS

INTERVAL_LEVEL = 0.95
FEWEST_QUASI_TRIALS = 1024

UNRESOLVED = (
    "the misses come from too few trials for the standard error to be trusted; "
    "the interval allows for that, and more trials would narrow it"
)

_TAIL = (1 - INTERVAL_LEVEL) / 2
_FEWEST_MISSES = 2 * SCRAMBLINGS
_ROUNDING = 1e-6  # Of the chance of missing, relative: the kernel tabulates k², and its draws are in single precision.


class CoverageEstimate(NamedTuple):
    coverage: Floats
    error: Floats
    low: Floats
    high: Floats
    resolved: Bools
    """False where `UNRESOLVED` applies."""


def conditional_estimate(total: Floats, squares: Floats, trials: Any) -> CoverageEstimate:
    """From the sums of the trials' chances of covering and of their squares. A failed trial has the chance 0."""
    coverage = np.clip(total / trials, 0, 1)
    variance = np.maximum(squares / trials - coverage**2, 0)
    low, high = _bounded_mean_interval(coverage, variance, trials)
    rarer = np.minimum(coverage, 1 - coverage)
    resolved = _enough_misses(rarer, variance + rarer**2, trials) | (coverage == 0)
    return CoverageEstimate(coverage, np.sqrt(variance / trials), low, high, resolved)


def by_name(sums: Floats) -> dict[str, Floats]:
    """The quasi estimator's sums, from an array whose last axis is `QUASI_SUMS`."""
    return dict(zip(QUASI_SUMS, np.moveaxis(sums, -1, 0), strict=True))


def scrambling_coverages(sums: Mapping[str, Floats], trials: Any) -> Floats:
    """Independent, unbiased estimates of the coverage, along a new last axis.

    Cells share points, so their errors are correlated. To pool or compare cells, combine them within each scrambling,
    and take the error from the spread over the scramblings.
    """
    misses = np.stack([sums[name] for name in MISS_SUMS], axis=-1)
    coverages = 1 - misses * SCRAMBLINGS / np.asarray(trials)[..., None]
    always_failed = sums["failed"] >= sums["weight"] * (1 - 1e-12)
    return np.where(always_failed[..., None], 0.0, coverages)


def quasi_estimate(sums: Mapping[str, Floats], trials: Any) -> CoverageEstimate:
    """From the sums ``failed``, ``weight``, ``miss_squares`` and `MISS_SUMS`.

    The interval is Student's, over the scramblings. Where few points carry the misses, it is widened to the one that
    independent points would need. ``trials`` is a multiple of `SCRAMBLINGS`.
    """
    rates = 1 - scrambling_coverages(sums, trials)
    missed = np.clip(rates.mean(axis=-1), 0, 1)
    error = np.hypot(rates.std(axis=-1, ddof=1) / np.sqrt(SCRAMBLINGS), _ROUNDING * missed)
    half = special.stdtrit(SCRAMBLINGS - 1, 1 - _TAIL) * error
    least, most = np.array(missed - half), np.array(missed + half)

    mean_square, trials = np.broadcast_arrays(sums["miss_squares"] / trials, trials)
    resolved = _enough_misses(missed, mean_square, trials)
    rare, heaviest = ~resolved, 2**CROWDED_INPUTS
    variance = np.maximum(mean_square - missed**2, 0)
    low, high = _bounded_mean_interval(missed[rare] / heaviest, variance[rare] / heaviest**2, trials[rare])
    least[rare], most[rare] = np.minimum(least[rare], heaviest * low), np.maximum(most[rare], heaviest * high)
    return CoverageEstimate(1 - missed, error, np.clip(1 - most, 0, 1), np.clip(1 - least, 0, 1), resolved)


def quasi_count(weighted: Floats, weight: Floats, trials: Any) -> Any:
    """A weighted count, such as ``failed``, as a whole number of the trials: at least 1 if it happened at all."""
    return np.maximum(np.rint(weighted / weight * trials), weighted > 0).astype(np.int64)


def quasi_trials(wanted: Any) -> Any:
    """The next power of 2, at which each scrambling's points are evenly spread. Any other length wastes some."""
    return 2 ** np.ceil(np.log2(np.maximum(wanted, FEWEST_QUASI_TRIALS))).astype(np.int64)


def quasi_trials_needed(pilot: CoverageEstimate, pilot_trials: int, precision: float) -> Any:
    """Enough for a standard error of at most ``precision``, from a pilot on other points.

    The error is taken to fall only as that of independent points does. It starts from an upper limit of the pilot's,
    so that an unresolved pilot asks for enough too.
    """
    margin = np.sqrt((SCRAMBLINGS - 1) / special.chdtri(SCRAMBLINGS - 1, 0.99))
    error = margin * np.where(pilot.resolved, pilot.error, (pilot.high - pilot.low) / 4)
    return quasi_trials(pilot_trials * np.maximum(error / precision, 1) ** 2)


def _enough_misses(mean: Floats, mean_square: Floats, trials: Any) -> Bools:
    """Whether the mean rests on enough trials, by Kish's effective number (Σx)²/Σx². Rounding errors do not count."""
    return trials * mean**2 > _FEWEST_MISSES * (mean_square + 1e-15)


def _bounded_mean_interval(mean: Floats, variance: Floats, trials: Any) -> tuple[Floats, Floats]:
    """An interval for the mean of independent values in [0, 1], however skewed.

    Each end supposes one more trial, at 0 or at 1, and is a quantile of the mean under flat Dirichlet weights (Gaffke,
    Mathematical Methods of Statistics 14, 2005). We take the beta distribution with that mean's first two moments, as
    Fay and Feuer (Statistics in Medicine 16, 1997) take a gamma. For counts this is Clopper and Pearson's interval.
    """

    def lower_end(mean: Floats) -> Floats:
        kept = trials / (trials + 1)
        centre = kept * mean
        spread = kept * (variance + mean**2 / (trials + 1)) / (trials + 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = centre * (1 - centre) / spread - 1
            end = special.betaincinv(centre * size, (1 - centre) * size, _TAIL)
        return np.where(mean > 1e-12, np.minimum(end, mean), 0.0)

    return lower_end(mean), 1 - lower_end(1 - mean)
