"""The propagation of distributions by Monte Carlo, and coverage regions from its sample (JCGM 102:2011, clause 7)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Floats, as_count, as_level, as_vectors
from .errors import InputError, NonFiniteError
from .estimate import Estimate, type_a, warn_of_repeats
from .linalg import cholesky, diagonal
from .model import ComplexInputs, Model, complex_flags
from .regions import Box, Ellipsoid

Sampler = Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True, eq=False)
class PropagatedSample:
    """Draws of the measurand, (trials, p). The covariance is that of the draws, not of their mean."""

    draws: Floats

    @cached_property
    def _mean(self) -> Estimate:
        return type_a(self.draws)

    @property
    def value(self) -> Floats:
        return self._mean.value

    @property
    def covariance(self) -> Floats:
        return self._mean.covariance * len(self.draws)

    @property
    def standard_uncertainty(self) -> Floats:
        return np.sqrt(diagonal(self.covariance))

    def _quantile(self, distances: Floats, level: float) -> float:
        if len(self.draws) * (1 - as_level(level)) < 9.999:
            raise InputError(
                f"a level of {level:g} needs at least {10 / (1 - level):.0f} trials, and better 1000 times that"
            )
        return float(np.quantile(distances, level, method="inverted_cdf"))

    def ellipsoid(self, *, level: float = 0.95) -> Ellipsoid:
        """The ellipsoid of the draws' mean and covariance that holds the given share of them (JCGM 102, 7.7.2)."""
        distances = Ellipsoid(self.value, self.covariance, 1).distance(self.draws)
        return Ellipsoid(self.value, self.covariance, self._quantile(distances, level))

    def box(self, *, level: float = 0.95) -> Box:
        """The box y_j ± k·u(y_j), with one k for all components, that holds that share (JCGM 102, 7.7.3)."""
        u = Box(self.value, self.standard_uncertainty).half_widths
        return Box(self.value, u * self._quantile((np.abs(self.draws - self.value) / u).max(axis=-1), level))


def _draw(x: Estimate, student: bool, name: str, rng: np.random.Generator, trials: int) -> Floats:
    if x.value.ndim > 1:
        raise InputError(f"{name} is a batch; Monte Carlo propagation takes one measurement at a time")
    p = len(x.value)
    errors = rng.standard_normal((trials, p)) @ cholesky(x.covariance).T
    if student and np.isfinite(x.dof):
        if x.dof <= p + 1:
            raise InputError(
                f"{name} has {x.dof:g} degrees of freedom, and its t distribution has a covariance only above {p + 1}; "
                "take more observations, or draw from the normal distribution"
            )
        errors *= np.sqrt(x.dof / rng.chisquare(x.dof - p + 1, (trials, 1)))
    return x.value + errors


def _as_draws(values: ArrayLike, trials: int, name: str) -> Floats:
    draws = as_vectors(values, f"the draws of {name}")
    if len(draws) != trials or draws.ndim > 2:
        raise InputError(f"{name} must give {trials} draws, one per row, not an array of shape {np.shape(values)}")
    return draws.reshape(trials, -1)


def propagate_distributions(
    function: Callable[..., Any],
    inputs: Sequence[Estimate | Sampler],
    *,
    trials: int = 1_000_000,
    student: bool = False,
    complex_inputs: ComplexInputs = None,
    rng: np.random.Generator | int | None = None,
) -> PropagatedSample:
    """Draw the inputs and pass each draw through the function, which is as for `propagate`.

    An `Estimate` is drawn from the normal distribution with its covariance, so that the result differs from that of
    `propagate` only through the function's curvature. With ``student``, one with ν degrees of freedom is drawn from
    the t distribution with ν − p + 1 that JCGM 102 (5.3.2) assigns to repeated observations. Any other distribution
    is a function ``(rng, trials) -> draws``.

    >>> rectangular = lambda rng, trials: rng.uniform(-1, 1, trials)
    >>> sample = propagate_distributions(lambda a, b: a + b, [rectangular, rectangular], rng=1)
    >>> sample.box().half_widths.round(2)  # 2 − 2√0.05
    array([1.55])
    """
    trials, rng = as_count(trials, "trials", 2), np.random.default_rng(rng)
    if (
        not isinstance(inputs, Sequence)
        or not inputs
        or not all(isinstance(x, Estimate) or callable(x) for x in inputs)
    ):
        raise InputError("inputs must be a list in which each is an Estimate or a function (rng, trials) -> draws")
    warn_of_repeats(inputs)
    blocks = []
    for i, x in enumerate(inputs, start=1):
        values = (partial(_draw, x, student, f"input {i}") if isinstance(x, Estimate) else x)(rng, trials)
        blocks.append(_as_draws(values, trials, f"input {i}"))
    sizes = [block.shape[-1] for block in blocks]
    model, points = Model(function, sizes, complex_flags(complex_inputs, sizes)), np.hstack(blocks)
    draws = model(points, len(model.at(points[0]))).astype(float, copy=False)
    if (failed := ~np.isfinite(draws).all(axis=-1)).any():
        raise NonFiniteError(
            f"the measurement function is not finite in {failed.sum()} of {trials} trials, as at {points[failed][0]}; "
            "give the inputs distributions that stay within its domain"
        )
    return PropagatedSample(draws)
