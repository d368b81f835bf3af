"""Derivatives are right or refused, and a misleading first order gets a warning."""

import copy
import math
import warnings

import numpy as np
import pytest
from scipy import optimize

import random_models
from truecover import (
    DerivativeError,
    Estimate,
    PropagationWarning,
    linear_combination,
    propagate,
    propagate_distributions,
)
from truecover.derivatives import TOLERANCE

CLOCK, C = 429228004229873.0, 299792458.0
HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).eps < np.finfo(float).eps
extended = pytest.mark.skipif(not HAS_EXTENDED_PRECISION, reason="needs a long double that is longer than a double")


@pytest.mark.slow
@pytest.mark.parametrize("library", [random_models.NUMPY, random_models.MATH], ids=["numpy", "math"])
@pytest.mark.parametrize("kind", random_models.KINDS)
def test_random_models_agree_with_gtc_or_are_refused(kind, library):
    results = [random_models.compare(kind, library, seed) for seed in range(20)]
    assert max(error for error in results if error is not None) < TOLERANCE
    # Most models near a cut are on it, or within a millionth of an uncertainty of it.
    assert results.count(None) <= {"plain": 0, "branch cut": 14}.get(kind, 3)


@pytest.mark.filterwarnings("ignore::truecover.PropagationWarning")
@pytest.mark.parametrize(
    ("function", "value", "u", "slope"),
    [
        (lambda x: CLOCK + x, 0, 1e-4, 1),
        (lambda x: (math.fsum([CLOCK, x]) - CLOCK) / CLOCK, 0.3, 1e-3, 1 / CLOCK),
        pytest.param(lambda x: (CLOCK + x) - CLOCK + x / 1000, 0.1, 1e-3, 1.001, marks=extended),
        (lambda height: CLOCK * (1 + 9.81 * height / C**2), 1, 0.01, CLOCK * 9.81 / C**2),
        (lambda speed: CLOCK * math.sqrt(1 - (speed / C) ** 2), 10, 1, CLOCK * 10 / C**2),
        (lambda x: float(np.float32(x) ** 2), 1.3, 1e-5, 2.6),
        (lambda x: x + 1e-7 * np.sin(1e15 * x), 1.3, 1e-4, 1),  # Noise.
        (lambda x: optimize.brentq(lambda t: t**3 + t - x, 0, 9, xtol=1e-6), 2, 1e-3, 1 / 4),
        (lambda x: x + np.sin(x), 0, 1e-12, 2),  # Long steps would settle on 1.
        (lambda x: np.sin(1e6 * x), 0, 1, 1e6),
        (lambda y: math.atan2(y, -1), 1e-6, 0.003, 1),
        (lambda x: [0, 2 * x][int(x)], 1.5, 0.4, 2),  # Long steps raise IndexError.
        (lambda x: max(x, 1), 0, 0.01, 0),
        (lambda x: np.sign(x) * max(abs(x) - 1, 0), 0.2, 0.01, 0),  # A dead zone is no rounding.
        (np.cos, np.pi, 1e-3, 0),
        (lambda x: (x - 0.3) ** 2, 0.3, 0.1, 0),
        (lambda x: x**5, 0, 1, 0),
        (lambda x: CLOCK, 0, 1, 0),
    ],
)
def test_slopes(function, value, u, slope):
    found = propagate(function, [Estimate(value, u**2)]).standard_uncertainty[0] / u
    assert found == pytest.approx(slope, rel=TOLERANCE, abs=0)


@pytest.mark.parametrize(
    ("function", "value", "u", "cause"),
    [
        (lambda y: math.atan2(y, -1), 0, 0.003, "does not settle"),
        (lambda y: math.atan2(y, -1) + y, 1e-17, 1e-6, "does not settle"),
        (lambda x: x % 360, 0, 0.1, "does not settle"),
        (lambda x: 1 + abs(x), 0, 1e-6, "does not settle"),
        (np.cbrt, 0, 1, "does not settle"),
        (np.tan, np.pi / 2, 1e-3, "does not settle"),
        (math.acos, 1, 1e-3, "not finite on both sides"),
        (lambda x: CLOCK + math.sin(x), 0, 0.1, "lost in the rounding"),
        (lambda x: CLOCK + 0.3 * math.tanh(x), 0, 0.1, "lost in the rounding"),
        pytest.param(lambda x: CLOCK + 0.01 * np.sin(x), 0, 0.1, "lost in the rounding", marks=extended),
    ],
)
def test_refusals_give_the_cause(function, value, u, cause):
    with pytest.raises(DerivativeError, match=cause):
        propagate(function, [Estimate(value, u**2)])


def test_a_doubtful_term_is_let_pass_only_if_it_is_negligible():
    def function(a, b):
        return a + abs(b)

    assert propagate(function, [Estimate(1, 1), Estimate(0, 1e-12)]).standard_uncertainty == pytest.approx([1])
    with pytest.raises(DerivativeError, match="input 2 at its estimate at index 1500"):
        propagate(function, [Estimate(1, 1), Estimate(np.arange(-1500, 2)[:, None], 0.01)])


def polar(magnitude, phase):
    return magnitude * np.exp(1j * phase)


@pytest.mark.parametrize(
    ("function", "values", "u", "warns"),
    [
        (np.square, [1], [0.5], True),
        (np.square, [1], [0.1], False),
        (lambda x: x**3, [0], [1], True),
        (np.multiply, [0, 0], [1, 1], True),  # Only the cross term bends.
        (np.multiply, [10, 10], [1, 1], False),
        (lambda y: np.arctan2(y, -1), [0.003], [0.003], True),  # The cut is near.
        (polar, [1, 0.8], [1e-5, 0.01], True),  # Each component is straight, but the thin ellipse is bent.
        (polar, [1, 0.8], [1e-3, 0.01], False),
        (lambda x: CLOCK + x, [0], [0.01], False),  # Rounding is no curvature.
        (lambda x: (x, 3 * x, 7), [1], [1], False),
    ],
)
def test_curvature_gets_a_warning(function, values, u, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        propagate(function, list(map(Estimate, values, np.square(u))))
    assert [w.category for w in caught] == ([PropagationWarning] if warns else [])


@pytest.mark.parametrize(
    "combine",
    [
        linear_combination,
        lambda inputs: propagate(np.add, inputs),
        lambda inputs: propagate_distributions(np.add, inputs, trials=10),
    ],
)
def test_one_estimate_twice_gets_a_warning(combine):
    x = Estimate(1, 0.01, 4)
    with pytest.warns(PropagationWarning, match=r"inputs 1 and 2 are the same .*\[2\].*copy\.copy") as caught:
        combine([x, x])
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        combine([x, copy.copy(x)])
