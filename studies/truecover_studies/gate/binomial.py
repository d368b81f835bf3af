"""Exact tests of a count of covered trials, and what they can detect."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from truecover.checks import Floats

POWER = 0.99


@lru_cache(maxsize=4096)
def critical_count(trials: int, bound: float, alpha: float) -> int:
    """The largest c with P(Binomial(trials, bound) ≤ c) ≤ alpha; -1 if even no successes would not be evidence."""
    low, high = -1, trials
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if special.betaincc(middle + 1, trials - middle, bound) <= alpha else (low, middle)
    return low


def detectable_shortfall(trials: int, bound: float, alpha: float) -> float:
    """How far below the bound a probability must be for the test to fail with probability POWER; inf if it cannot."""
    count = critical_count(trials, bound, alpha)
    if count < 0:
        return np.inf
    caught = float(special.betaincinv(count + 1, trials - count, 1 - POWER))
    if np.isnan(caught):  # SciPy 1.16 gives up near 10¹² trials, where the normal approximation is as good.
        rate = (count + 1) / trials
        caught = rate - special.ndtri(POWER) * np.sqrt(rate * (1 - rate) / trials)
    return bound - caught


def drift_p_value(covered: Any, trials: Any, old_covered: Any, old_trials: Any) -> Floats:
    """The smaller tail of Fisher's exact test. Draws shared by the two runs only make it conservative."""
    from scipy import stats

    law = stats.hypergeom(trials + old_trials, covered + old_covered, trials)
    return np.minimum(law.cdf(covered), law.sf(covered - 1))


def detectable_drift(trials: Any, old_covered: Any, old_trials: Any, alpha: float) -> float:
    """About the largest drift, over the cells, that could escape with probability 1 − POWER (arcsine approximation)."""
    inverse = 1 / trials + 1 / old_trials
    angle = (special.ndtri(POWER) - special.ndtri(alpha)) * np.sqrt(inverse) / 2
    larger = np.maximum(old_covered / old_trials, 1 - old_covered / old_trials)  # A drift towards ½ is the harder.
    moved = np.arcsin(np.sqrt(larger)) - angle
    return float(np.max(np.where(moved > 0, larger - np.sin(moved) ** 2 + inverse, np.inf)))
