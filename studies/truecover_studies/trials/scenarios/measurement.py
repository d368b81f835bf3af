"""What a method sees of a simulated measurement with several inputs."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from truecover import Budget, InputError, type_a
from truecover.checks import Floats
from truecover.linalg import cholesky

MAX_RAW_VALUES = 50_000
"""Observations times components in one experiment, wherever raw samples are made."""

Samples = Sequence[Floats]


class Measurement(Budget):
    """A `Budget`, with the observations behind it."""

    _observe: Callable[[], Samples]

    def __init__(self, value: Floats, covariances: Floats, dofs: Floats, observe: Callable[[], Samples]) -> None:
        super().__init__(value, covariances, dofs)
        object.__setattr__(self, "_observe", cache(observe))

    @cached_property
    def samples(self) -> tuple[Floats, ...]:
        """Each input's observations, (..., nᵢ, p). An input whose covariance is known has one row: its estimate."""
        return tuple(self._observe())

    def __getitem__(self, trials: int | slice) -> "Measurement":
        def observe() -> Samples:
            return [sample[trials].copy() for sample in self.samples]

        return Measurement(self.value[trials], self.covariances[trials], self.dofs[trials], observe)


def summarise(samples: Samples, known: Floats) -> tuple[Floats, Floats]:
    """Each input's estimate, (trials, m, p), and its covariance: Type A, or the known one for a single row."""
    estimates, covariances = [], []
    for sample, covariance in zip(samples, known, strict=True):
        estimate = type_a(sample) if sample.shape[1] > 1 else None
        estimates.append(estimate.value if estimate else sample[:, 0])
        covariances.append(estimate.covariance if estimate else np.tile(covariance, (len(sample), 1, 1)))
    return np.stack(estimates, axis=1), np.stack(covariances, axis=1)


def normal_samples(error: Floats, estimated: Floats, true: Floats, sizes: Floats, rng: np.random.Generator) -> Samples:
    """Normal observations, drawn given their sufficient statistics: the sum of the means and each covariance.

    So a method that wants raw data sees the very experiments that the other methods see.
    """
    trials, m, p, _ = estimated.shape
    if sizes[np.isfinite(sizes)].sum() * p > MAX_RAW_VALUES:
        raise InputError(f"raw samples are limited to {MAX_RAW_VALUES:,} values in an experiment")
    means = np.einsum("ijk,tik->tij", cholesky(true), rng.standard_normal((trials, m, p)))
    means += np.einsum("ikj,tk->tij", np.linalg.solve(true.sum(axis=0), true), error - means.sum(axis=1))
    samples = []
    for i, size in enumerate(sizes):
        sample = means[:, i, None, :]
        if np.isfinite(size):
            # The deviations are a uniformly random orthonormal frame, at right angles to the mean, times a root.
            n = int(size)
            noise = rng.standard_normal((trials, n, min(p, n - 1)))
            frame, triangle = np.linalg.qr(noise - noise.mean(axis=1, keepdims=True))
            frame *= np.sign(np.einsum("tjj->tj", triangle))[:, None, :]
            root = cholesky(estimated[:, i])
            largest = np.argsort(-np.abs(root).sum(axis=1), axis=-1)[:, None, : frame.shape[-1]]
            sample = sample + np.sqrt(n * (n - 1)) * frame @ np.take_along_axis(root, largest, axis=-1).mT
        samples.append(sample)
    return samples
