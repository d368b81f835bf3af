"""A user's methods and scenarios. The stored runs hold a fingerprint of this source, so it must never change."""

import truecover_studies as ts
from truecover import Ellipsoid, hotelling_critical_value
from truecover_studies import Experiments, Scenario, batched


def pooled(data, level):
    k = hotelling_critical_value(data.dofs.sum(), data.dimension, level=level) ** 0.5
    return Ellipsoid(data.value, data.covariance, k)


@batched
def two_sigma(data):
    return data.value - 2 * data.standard_uncertainty, data.value + 2 * data.standard_uncertainty


def uniform(rng, trials, n, top=2.0):
    return Experiments(rng.uniform(0, top, (trials, n)), top)


@batched
def stretched(x):
    return x.max(axis=1), 1.25 * x.max(axis=1)


def jittered(x, rng, cell):
    return x.max(), x.max() * (1 + rng.random() * 5 / cell["n"])


class Counts(Scenario):
    parameters = {"rate": None, "n": 10}
    block = 100

    def draw(self, cell, rng, trials):
        return ts.Experiments(rng.poisson(cell["rate"], (trials, cell["n"])), cell["rate"], cell["rate"] / cell["n"])


def wald(x):
    half = 1.96 * (x.mean() / len(x)) ** 0.5
    return x.mean() - half, x.mean() + half


def flaky(x):
    if x[0] > 1.5:
        raise ArithmeticError("too large")
    return (float("nan") if x[0] < -1.5 else x.min()), x.max()


def one_sided(x):
    return x.mean() - 2.132 * x.std(ddof=1) / len(x) ** 0.5, float("inf")
