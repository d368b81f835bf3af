"""Random measurement functions, to hold numerical derivatives to GTC's exact ones."""

import cmath
import math
import warnings
from types import SimpleNamespace

import GTC
import numpy as np

from truecover import DerivativeError, Estimate, PropagationWarning, propagate

NUMPY = SimpleNamespace(sin=np.sin, exp=np.exp, atan=np.arctan, log=np.log, sqrt=np.sqrt, phase=np.angle)
MATH = SimpleNamespace(sin=math.sin, exp=math.exp, atan=math.atan, log=cmath.log, sqrt=cmath.sqrt, phase=cmath.phase)
KINDS = ("plain", "large input", "large result", "cancelled offset", "branch cut")

OPERATIONS = [
    lambda lib, a, b: a + b,
    lambda lib, a, b: a - 0.7 * b,
    lambda lib, a, b: a * b,
    lambda lib, a, b: a / (1 + b * b),
    lambda lib, a, b: lib.sin(a) + b,
    lambda lib, a, b: lib.exp(lib.atan(a)) * b,
]


def expression(rng, depth):
    """A function of a library and three real numbers, which it uses any number of times."""
    if depth == 0:
        j = rng.integers(3)
        return lambda lib, x: x[j]
    operation = OPERATIONS[rng.integers(len(OPERATIONS))]
    left, right = expression(rng, depth - 1), expression(rng, rng.integers(depth))
    return lambda lib, x: operation(lib, left(lib, x), right(lib, x))


def random_model(kind, rng):
    """A function, with the values and the uncertainties of its three inputs."""
    f, g = expression(rng, 3), expression(rng, 2)
    values, u = rng.uniform(0.5, 2, 3), 10 ** rng.uniform(-7, -2) * rng.uniform(0.1, 1, 3)
    offset = float(u.max() * 10 ** rng.uniform(9, 15))
    if kind == "plain":
        return f, values, u
    if kind == "large input":
        return f, values, values * 10 ** rng.uniform(-15, -9, 3)
    if kind == "large result":
        return lambda lib, x: offset + f(lib, x), values, u
    if kind == "cancelled offset":
        return lambda lib, x: (offset + f(lib, x)) - offset + g(lib, x), values, u
    name = rng.choice(["phase", "log", "sqrt"])
    values[1] = rng.choice([-1, 0, 1], p=[0.45, 0.1, 0.45]) * u[1] * 10 ** rng.uniform(-14, 1)

    def near_the_cut(lib, x):
        result = getattr(lib, name)(-x[0] + 1j * x[1])
        return (result if name == "phase" else result.imag) + 0.1 * g(lib, x)

    return near_the_cut, values, u


def compare(kind, library, seed):
    """The largest error of an input's contribution, over GTC's combined uncertainty; None for a refusal."""
    function, values, u = random_model(kind, np.random.default_rng([KINDS.index(kind), seed]))
    influences = [GTC.ureal(float(x), float(sd)) for x, sd in zip(values, u, strict=True)]
    exact = np.abs([GTC.component(function(GTC, influences), x) for x in influences])
    try:
        with warnings.catch_warnings(action="ignore", category=PropagationWarning):
            budget = propagate(lambda *x: function(library, x), list(map(Estimate, values, u**2)))
    except DerivativeError:
        return None
    return np.abs(np.sqrt(budget.covariances.ravel()) - exact).max() / np.linalg.norm(exact)
