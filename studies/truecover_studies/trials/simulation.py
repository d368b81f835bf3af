"""Simulated series and roundness traces with a known truth, for the studies, the reproduction and the examples."""

import numpy as np
from numpy.polynomial import polynomial

from truecover.checks import Floats

# Complex amplitudes by harmonic: a component with lobes and fine waviness, and a mainly oval spindle.
_SHAPES = ({2: 1, 3: 0.3 + 0.5j, 5: -0.1 + 0.3j, 9: 0.1j}, {2: 1j, 3: 0.25, 4: -0.15j, 7: 0.05})
_COEFFICIENTS = np.array([[shape.get(k, 0) for k in range(10)] for shape in _SHAPES])
HIGHEST_HARMONIC = _COEFFICIENTS.shape[1] - 1


def _recursion(phi: float, phi2: float) -> list[float]:
    """The autoregressive polynomial with the correlation φ at lag 1 and the partial correlation φ₂ at lag 2."""
    return [1, -phi * (1 - phi2), -phi2]


def autoregressive(rng: np.random.Generator, phi: float, shape: tuple[int, ...], phi2: float = 0.0) -> Floats:
    """Stationary normal noise of variance 1 along the last axis, with the correlations of `autocorrelations`."""
    from scipy import signal

    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - phi**2)
    shocks[..., 2:] *= np.sqrt(1 - phi2**2)
    shocks[..., 1:2] += phi * phi2 * shocks[..., :1]  # The second value has only one before it to follow.
    return signal.lfilter([1], _recursion(phi, phi2), shocks)


def autocorrelations(phi: float, count: int, phi2: float = 0.0) -> Floats:
    """Those of AR(2) noise at the first ``count`` lags, from 0. They are φ^lag if φ₂ = 0."""
    from scipy import signal

    return signal.lfilter([1, phi * phi2], _recursion(phi, phi2), signal.unit_impulse(count))


def _shape(which: int, theta: Floats) -> Floats:
    return polynomial.polyval(np.exp(1j * theta), _COEFFICIENTS[which]).real


_RANGES = [np.ptp(_shape(which, np.linspace(0, 2 * np.pi, 20_000))) for which in range(2)]


def exact_traces(angles: Floats, points: int, component: float, spindle: float) -> Floats:
    """Traces without noise, (q, points), of a component and a spindle with the given out-of-roundness."""
    theta = np.arange(points) * 2 * np.pi / points
    turned = theta - np.radians(angles)[:, None]
    return component / _RANGES[0] * _shape(0, turned) + spindle / _RANGES[1] * _shape(1, theta)


def uneven_angles(count: int) -> Floats:
    """Index angles in degrees whose steps grow steadily, so that no low harmonic repeats from trace to trace."""
    return (360 * (np.arange(count) / count) ** 1.5).round(1)
