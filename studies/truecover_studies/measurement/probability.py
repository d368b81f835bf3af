"""The probability of a box, a disc or an ellipsoid, and the size that gives a probability."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

import truecover
from truecover import Box, Ellipsoid, InputError, Region
from truecover.checks import Floats
from truecover.probability import IntegratedProbability
from truecover.probability.distributions import DistributionName, named_distribution

from ..files.usercode import prints_to_stderr

CLOSED_FORM_ACCURACY = 1e-15


@dataclass(frozen=True)
class Size:
    """A box has ``half_widths`` or ``k``, a disc a ``radius``, and an ellipsoid ``k``. `size_for` adds the others."""

    half_widths: Floats | None = None
    radius: float | None = None
    k: float | None = None
    half_width: float | None = None
    """That of the box with the same probability and equal sides."""
    chebyshev_k: float | None = None
    """The ellipsoid's k for any distribution."""
    gauss_k: float | None = None
    """The same for one symmetric, single-peaked component."""


@dataclass(frozen=True)
class Probability:
    probability: float
    chebyshev_bound: float | None = None
    """The least that an ellipsoid holds of any distribution."""
    gauss_bound: float | None = None
    """The same for one symmetric, single-peaked component."""


def region_of(shape: str, size: Size, covariance: Floats, offset: Floats) -> Region:
    if shape == "box":
        if size.half_widths is not None:
            return Box(offset, size.half_widths)
        return Box(offset, _given(size.k) * np.sqrt(np.diag(covariance)))
    if shape == "ellipsoid":
        return Ellipsoid(offset, covariance, _given(size.k))
    if len(offset) != 2:
        raise InputError(f"a disc needs 2 components, not {len(offset)}")
    return Ellipsoid(offset, np.eye(2), _given(size.radius))


def _given(size: float | None) -> float:
    if size is None:
        raise InputError("a box needs half-widths or k, a disc a radius, and an ellipsoid k")
    return size


def _require_centred_normal(offset: Floats, distribution: DistributionName) -> None:
    if offset.any() or distribution != "normal":
        raise InputError("an ellipsoid's probability is for the normal distribution, with no --offset")


def size_for(
    shape: str, level: float, covariance: Floats, offset: Floats, distribution: DistributionName = "normal"
) -> Size:
    """The size at which a shape, centred at ``offset`` from the mean, has the probability ``level``."""
    if shape == "ellipsoid":
        _require_centred_normal(offset, distribution)
        p = len(covariance)
        return Size(
            k=float(truecover.gaussian_coverage_factor(p, level=level)),
            chebyshev_k=truecover.chebyshev_coverage_factor(p, level=level),
            gauss_k=truecover.gauss_inequality_coverage_factor(level=level) if p == 1 else None,
        )
    if shape == "disc":
        return Size(
            radius=float(truecover.disc_radius(covariance, level=level, offset=offset, distribution=distribution))
        )
    k = float(truecover.box_coverage_factor(covariance, level=level, offset=offset, distribution=distribution))
    u = np.sqrt(np.diag(covariance))
    if np.ptp(u) == 0:
        return Size(k=k, half_width=k * u[0])
    half_width = truecover.box_half_width(covariance, level=level, offset=offset, distribution=distribution)
    return Size(k=k, half_width=float(half_width))


def probability_of(
    shape: str, size: Size, covariance: Floats, offset: Floats, distribution: DistributionName = "normal"
) -> Probability:
    """The probability of a shape that is centred at ``offset`` from the mean."""
    if shape == "ellipsoid":
        _require_centred_normal(offset, distribution)
        return _ellipsoid_probability(len(covariance), _given(size.k))
    region = region_of(shape, size, covariance, offset)
    if isinstance(region, Box):
        inside = truecover.box_probability(region.half_widths, covariance, offset=offset, distribution=distribution)
    else:
        inside = truecover.disc_probability(_given(size.radius), covariance, offset=offset, distribution=distribution)
    return Probability(float(inside))


def _ellipsoid_probability(p: int, k: float) -> Probability:
    gauss = 1 - 4 / (9 * k * k) if k * k >= 4 / 3 else k / math.sqrt(3)
    return Probability(special.gammainc(p / 2, k * k / 2), max(1 - p / k / k, 0), gauss if p == 1 else None)


def accuracy_of(shape: str, covariance: Floats, distribution: DistributionName = "normal") -> float:
    """The absolute error to expect in a probability from `probability_of` or `size_for`."""
    model = named_distribution(distribution, covariance)
    return CLOSED_FORM_ACCURACY if shape == "ellipsoid" else model.accuracy


def integrate_named(
    distribution: DistributionName, covariance: Floats, region: Region, *, points: int, seed: int
) -> IntegratedProbability:
    """A check of `probability_of` by Monte Carlo."""
    density = named_distribution(distribution, covariance).density
    return truecover.integrate_density(density, region, points=points, rng=seed)


def integrate_own(
    density: Callable[[Floats], ArrayLike], region: Region, *, name: str, points: int, seed: int
) -> IntegratedProbability:
    """Integrate a user's density, which an error calls by ``name``."""

    @prints_to_stderr
    def guarded(x: Floats) -> ArrayLike:
        try:
            return density(x)
        except Exception as error:
            raise InputError(f"{name} failed on points of shape {x.shape}: {type(error).__name__}: {error}") from None

    return truecover.integrate_density(guarded, region, points=points, rng=seed)
