"""The piecewise-linear distribution function of a set of equally probable values (sections 2.2 and 2.3)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Bools, Floats, as_finite, as_level
from ..errors import InputError


class Interval(NamedTuple):
    low: Floats
    high: Floats

    def contains(self, value: ArrayLike) -> Bools:
        """Whether the value lies inside the interval or at an end."""
        x = as_finite(value, "value")
        return (self.low <= x) & (x <= self.high)


def fewest_values(level: float) -> int:
    """The fewest values M for which the sloping part of the function, 1/2M to 1 − 1/2M, spans the level."""
    return int(np.ceil(1 / (1 - as_level(level)) - 1e-9))


class EmpiricalDistribution:
    """The function Ĝ that joins the points (y₍ᵣ₎, (r − ½)/M) of M sorted values, (..., M), by straight lines (eq. 1).

    Equal values make a step, and so does the probability 1/2M that remains at either end.

    >>> squares = EmpiricalDistribution([0, 1, 4, 9, 16])
    >>> float(squares.cdf(2.5)), float(squares.quantile(0.4))
    (0.4, 2.5)
    >>> np.round(squares.symmetric_interval(0.6), 6), np.round(squares.shortest_interval(0.6), 6)
    (array([ 0.5, 12.5]), array([0., 9.]))
    """

    def __init__(self, values: ArrayLike) -> None:
        y = as_finite(values, "values")
        if y.ndim == 0 or y.shape[-1] < 2:
            raise InputError(f"a distribution function needs at least 2 values along the last axis, not {y.shape}")
        self.values = np.sort(y, axis=-1)
        self.size = y.shape[-1]

    def __repr__(self) -> str:
        return f"EmpiricalDistribution({self.size} values, mean={self.mean}, u={self.standard_uncertainty})"

    @property
    def probabilities(self) -> Floats:
        """The cumulative probability assigned to each sorted value."""
        return (np.arange(self.size) + 0.5) / self.size

    @property
    def mean(self) -> Floats:
        """The report's estimate ŷ."""
        return self.values[..., 0] + self._shifted.mean(axis=-1)

    @property
    def standard_uncertainty(self) -> Floats:
        return (self._shifted / self.scale[..., None]).std(axis=-1, ddof=1) * self.scale

    @property
    def scale(self) -> Floats:
        """A power of two near the range. Dividing by it is exact, and keeps squares and cubes from overflowing."""
        return np.ldexp(1.0, np.frexp(self.values[..., -1] - self.values[..., 0])[1])

    @property
    def _shifted(self) -> Floats:
        # Differences of close values are exact, so equal values have no spread at all.
        return self.values - self.values[..., :1]

    def cdf(self, value: ArrayLike) -> Floats:
        """Ĝ(η), the probability of a value of at most η. The batch axes come first in the result, then those of η."""
        eta = as_finite(value, "value")

        def one(y: Floats) -> Floats:
            # At a step, NumPy interpolates from the last of the equal values, which makes Ĝ right-continuous.
            return np.where(eta >= y[-1], 1.0, np.interp(eta, y, self.probabilities, left=0.0))

        return np.apply_along_axis(one, -1, self.values)[()]

    def quantile(self, probability: ArrayLike) -> Floats:
        """Ĝ⁻¹(β). The batch axes come first in the result, then those of β."""
        beta = as_finite(probability, "probability")
        if ((beta < 0) | (beta > 1)).any():
            raise InputError("a probability must lie between 0 and 1")
        rank = np.clip(beta * self.size - 0.5, 0, self.size - 1)
        below = rank.astype(np.intp)
        low, high = self.values[..., below], self.values[..., np.minimum(below + 1, self.size - 1)]
        return np.minimum(low + (rank - below) * (high - low), high)[()]

    def symmetric_interval(self, level: float = 0.95) -> Interval:
        """The interval that leaves the same probability on either side, also called the percentile interval."""
        tail = (1 - self._resolvable(level)) / 2
        return Interval(self.quantile(tail), self.quantile(1 - tail))

    def shortest_interval(self, level: float = 0.95) -> Interval:
        """The interval [Ĝ⁻¹(α), Ĝ⁻¹(α + P)] of least length, on the sloping part of Ĝ."""
        level, p = self._resolvable(level), self.probabilities
        # The length is piecewise linear in α, so it is least where one end meets a sorted value. The symmetric
        # interval comes first, to win a tie.
        starts = p[p + level <= p[-1]]
        alpha = np.concatenate([[(1 - level) / 2], starts, np.maximum(1 - level - starts, 0)])
        low, high = self.quantile(alpha), self.quantile(np.minimum(alpha + level, 1))
        best = (high - low).argmin(axis=-1)[..., None]
        return Interval(*(np.take_along_axis(end, best, axis=-1)[..., 0][()] for end in (low, high)))

    def _resolvable(self, level: float) -> float:
        if self.size < fewest_values(level):
            raise InputError(
                f"{self.size} values cannot resolve the tails of a {level:g} interval; "
                f"it needs at least {fewest_values(level)} resamples, and a hundred times that is advisable"
            )
        return float(level)
