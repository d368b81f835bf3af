"""The normal and the correlated uniform distribution about zero: the density, and the mass of one box or disc."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..linalg import diagonal, whitening

DistributionName = Literal["normal", "uniform"]

_ROOT_3 = math.sqrt(3)
_REACH = 9.0  # Beyond this many standard deviations, a normal distribution has less than 1e-18 of its mass.


def _integral(integrand: Callable[[float], float], low: float, high: float, breaks: Iterable[float]) -> float:
    """Adaptive quadrature, told where the integrand has kinks or steep flanks that it might step over."""
    from scipy.integrate import quad

    if low >= high:
        return 0.0
    margin = 1e-13 * (high - low)
    points = sorted({x for x in breaks if low + margin < x < high - margin})
    return float(
        quad(integrand, low, high, points=points or None, epsabs=1e-13, epsrel=1e-11, limit=200, full_output=1)[0]
    )


def _half_chord(radius: float, distance: float) -> float:
    return math.sqrt(max((radius - distance) * (radius + distance), 0))


def _phi(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _normal_interval(low: float, high: float, sd: float) -> float:
    if sd == 0:
        return float(low <= 0 <= high)
    if high < 0:  # In the upper tail, the difference keeps its digits.
        low, high = -high, -low
    return (math.erfc(low / sd / math.sqrt(2)) - math.erfc(high / sd / math.sqrt(2))) / 2


def _normal_box(covariance: Floats) -> Callable[[list[float], list[float]], float]:
    """The mass of a box as a function of its corners: over the first component, the integral of that of the rest."""
    sd = math.sqrt(max(covariance[0, 0], 0))
    if len(covariance) == 1:
        return lambda low, high: _normal_interval(low[0], high[0], sd)
    slope = covariance[1:, 0] / sd if sd > 1e-8 else np.zeros(len(covariance) - 1)
    conditional = covariance[1:, 1:] - np.outer(slope, slope)
    rest, slopes, spreads = _normal_box(conditional), slope.tolist(), np.sqrt(diagonal(conditional).clip(0)).tolist()

    def mass(low: list[float], high: list[float]) -> float:
        if not any(slopes):
            return _normal_interval(low[0], high[0], sd) * rest(low[1:], high[1:])

        def integrand(z: float) -> float:
            return _phi(z) * rest(*([x - b * z for x, b in zip(c[1:], slopes, strict=True)] for c in (low, high)))

        flanks = [
            (corner[j] + side * _REACH * spread) / b
            for j, (b, spread) in enumerate(zip(slopes, spreads, strict=True), start=1)
            for corner in (low, high)
            for side in (-1, 1)
            if b
        ]
        return _integral(integrand, max(low[0] / sd, -_REACH), min(high[0] / sd, _REACH), flanks)

    return mass


class Distribution(ABC):
    """A distribution with mean zero and one covariance matrix, (p, p)."""

    accuracy = 1e-10
    """The absolute error to expect in a probability."""

    def __init__(self, covariance: Floats) -> None:
        if (diagonal(covariance) <= 0).any():
            raise InputError("every variance must be positive; leave out a component that has no uncertainty")
        self.covariance, self.sd = covariance, np.sqrt(diagonal(covariance))
        self.correlation = np.clip(covariance / self.sd / self.sd[:, None], -1, 1)

    @abstractmethod
    def density(self, points: Floats) -> Floats:
        """The density at each row of (n, p)."""

    @abstractmethod
    def box(self, centre: Floats, half_widths: Floats) -> float: ...

    @abstractmethod
    def disc(self, centre: Floats, radius: float) -> float: ...


class Normal(Distribution):
    def __init__(self, covariance: Floats) -> None:
        super().__init__(covariance)
        # Each correlated component nests one more integral; beyond three, Genz's quasi-Monte Carlo rule takes over.
        self._nested = (np.count_nonzero(self.correlation, axis=-1) > 1).sum() <= 3
        if not self._nested:
            self.accuracy = 1e-5

    def density(self, points: Floats) -> Floats:
        w = whitening(self.covariance)
        squares = ((points @ w.matrix.T) ** 2).sum(axis=-1)
        return np.exp(-(squares + w.log_determinant + len(self.sd) * np.log(2 * np.pi)) / 2)

    def box(self, centre: Floats, half_widths: Floats) -> float:
        low, high = (centre - half_widths) / self.sd, (centre + half_widths) / self.sd
        if self._nested:
            return _normal_box(self.correlation)(low.tolist(), high.tolist())
        from scipy.stats import multivariate_normal

        # The seed is fixed so that a box always gets the same answer.
        normal = multivariate_normal(cov=self.correlation, allow_singular=True, seed=0, abseps=self.accuracy)
        return float(normal.cdf(high, lower_limit=low))

    def disc(self, centre: Floats, radius: float) -> float:
        """Along the principal axes the components are independent, and the disc is still a disc."""
        scale = self.sd.max()
        variances, axes = np.linalg.eigh(self.covariance / scale / scale)
        narrow, wide = np.sqrt(variances.clip(1e-60)).tolist()
        (x, y), a = (centre @ axes / scale).tolist(), float(radius / scale)

        def integrand(z: float) -> float:
            half = _half_chord(a, narrow * z - x)
            return _phi(z) * _normal_interval(y - half, y + half, wide)

        crossings = [_half_chord(a, abs(y) + side * _REACH * wide) for side in (-1, 0, 1)]
        flanks = [(x + side * half) / narrow for half in crossings for side in (-1, 1)]
        return _integral(integrand, max((x - a) / narrow, -_REACH), min((x + a) / narrow, _REACH), flanks)


class CorrelatedUniform(Distribution):
    """The density (1 + ρz₁z₂)/12 of the standardised components on the square |z| ≤ √3 (Iuculano et al., eq. 17).

    It is the Farlie-Gumbel-Morgenstern distribution with rectangular margins. For |ρ| > 1/3 the formula is negative
    in two corners, and is accepted only as ``formal``.
    """

    def __init__(self, covariance: Floats, *, formal: bool = False) -> None:
        super().__init__(covariance)
        if len(covariance) != 2:
            raise InputError(f"the correlated uniform distribution has 2 components, not {len(covariance)}")
        self.rho = float(self.correlation[0, 1])
        if abs(self.rho) > 1 / 3 + 1e-12 and not formal:
            raise InputError(
                f"the correlated uniform distribution needs a correlation between -1/3 and 1/3, not {self.rho:g}: "
                "beyond that its density is negative in two corners"
            )

    def density(self, points: Floats) -> Floats:
        z = points / self.sd
        inside = (np.abs(z) <= _ROOT_3).all(axis=-1)
        return np.where(inside, np.maximum(1 + self.rho * z.prod(axis=-1), 0) / (12 * self.sd.prod()), 0)

    def box(self, centre: Floats, half_widths: Floats) -> float:
        low, high = np.clip(np.array([centre - half_widths, centre + half_widths]) / self.sd, -_ROOT_3, _ROOT_3)
        # The density is bilinear, so its mean over a rectangle is its value at the middle.
        return float((high - low).prod() * (1 + self.rho * ((low + high) / 2).prod()) / 12)

    def disc(self, centre: Floats, radius: float) -> float:
        scale = self.sd.max()
        (x, y), (sd_x, sd_y), a = (centre / scale).tolist(), (self.sd / scale).tolist(), float(radius / scale)

        def integrand(z: float) -> float:
            half = _half_chord(a, sd_x * z - x)
            low, high = (min(max(end / sd_y, -_ROOT_3), _ROOT_3) for end in (y - half, y + half))
            return (high - low) * (1 + self.rho * z * (low + high) / 2) / 12

        crossings = [_half_chord(a, edge * sd_y - y) for edge in (-_ROOT_3, _ROOT_3)]
        kinks = [(x + side * half) / sd_x for half in crossings for side in (-1, 1)]
        return _integral(integrand, max((x - a) / sd_x, -_ROOT_3), min((x + a) / sd_x, _ROOT_3), kinks)


def named_distribution(name: str, covariance: Floats) -> Distribution:
    if name not in ("normal", "uniform"):
        raise InputError(f"there is no distribution {name!r}; choose normal or uniform")
    return Normal(covariance) if name == "normal" else CorrelatedUniform(covariance)
