"""The law of propagation of uncertainty through a user's function (JCGM 102:2011, clause 6)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .checks import Floats, as_finite, common_batch
from .errors import InputError
from .estimate import Budget, Estimate, linear_combination
from .model import ComplexInputs, Model, complex_flags

# Steps of the differences, in standard uncertainties. On that scale the function must be smooth for the law to hold,
# and rounding costs the measurand's uncertainty no more than it costs the measurand's value.
_STEPS = 0.25 ** np.arange(9)
_SMALLEST_START = 1e-10  # Of the input's value, so that the last step still changes it.


def _derivative(model: Model, x: Floats, j: int, u: Floats, p: int) -> Floats:
    """∂y/∂x_j, (n, p), by central differences with Richardson's extrapolation.

    As in Ridders' method, the step shrinks until successive values agree and have stopped converging fast: from
    there on, rounding would gain more than truncation loses.
    """
    steps = np.outer(_STEPS, np.maximum(u, _SMALLEST_START * np.abs(x[:, j])))
    points = np.tile(x, (2, len(_STEPS), 1, 1))
    points[..., j] += [steps, -steps]
    above, below = model(points.reshape(-1, x.shape[-1]), p).reshape(2, *steps.shape, p)
    with np.errstate(all="ignore"):
        slopes = (above - below) / (points[0, ..., j] - points[1, ..., j])[..., None]
        extrapolated = slopes[1:] + (slopes[1:] - slopes[:-1]) / 15
        change = np.abs(np.diff(extrapolated, axis=0))
        rounding = np.spacing(np.abs(above[2:])) / steps[2:, :, None]
        agree = change <= 0.05 * np.abs(extrapolated[:-1]) + 2 * rounding
    # Rounded values can agree by chance, so the next two changes are consulted.
    settled = agree[:-2] & (change[:-2] <= 8 * np.maximum(change[1:-1], change[2:]))
    best = np.where(settled.any(axis=0), settled.argmax(axis=0), len(change) - 1)
    return np.where(u[:, None] > 0, np.take_along_axis(extrapolated, best[None], axis=0)[0], 0)


def propagate(
    function: Callable[..., Any], inputs: Sequence[Estimate], *, complex_inputs: ComplexInputs = None
) -> Budget:
    """The budget of y = function(x₁, …, x_m), to first order: input i contributes Jᵢ cov(xᵢ) Jᵢᵀ.

    The inputs are independent of each other, so quantities that were observed together are one input. A Type B input
    is an `Estimate` with the default, infinite, degrees of freedom.

    The function takes one argument per input: a number, or an array with the components along its first axis. For
    inputs with two components, ``complex_inputs`` must say whether it takes a complex number: True or False for all
    of them, or a list with an entry per input. It returns a real or complex number, or a sequence of them.

    >>> from truecover import type_a
    >>> def impedance(observed):
    ...     volts, milliamperes, phase = observed
    ...     return 1000 * volts / milliamperes * np.exp(1j * phase)
    >>> readings = [[5.007, 19.663, 1.0456], [4.994, 19.639, 1.0438], [5.005, 19.640, 1.0468],
    ...             [4.990, 19.685, 1.0428], [4.999, 19.678, 1.0433]]
    >>> budget = propagate(impedance, [type_a(readings)])
    >>> budget.value.round(3), budget.standard_uncertainty.round(4)
    (array([127.732, 219.847]), array([0.0711, 0.2956]))
    """
    if not isinstance(inputs, Sequence) or len(inputs) == 0 or not all(isinstance(x, Estimate) for x in inputs):
        raise InputError("inputs must be a list of at least one Estimate; type_a makes one from observations")
    sizes = [x.value.shape[-1] for x in inputs]
    model = Model(function, sizes, complex_flags(complex_inputs, sizes))
    batch = common_batch(**{f"input {i}": x.value.shape[:-1] for i, x in enumerate(inputs, start=1)})
    if 0 in batch:
        raise InputError("the batch of inputs is empty")

    def rows(parts: list[Floats]) -> Floats:
        return np.hstack(
            [np.broadcast_to(part, (*batch, part.shape[-1])).reshape(-1, part.shape[-1]) for part in parts]
        )

    x, u = rows([x.value for x in inputs]), rows([x.standard_uncertainty for x in inputs])
    p = len(model.at(x[0]))
    value = as_finite(model(x, p).reshape(*batch, p), "the measurement function's value")
    jacobian = np.stack([_derivative(model, x, j, u[:, j], p) for j in range(sum(sizes))], axis=-1)
    sensitivities = np.split(jacobian.reshape(*batch, p, -1), np.cumsum(sizes)[:-1], axis=-1)
    for i, sensitivity in enumerate(sensitivities, start=1):
        if not np.isfinite(sensitivity).all():
            raise InputError(
                f"the measurement function has no derivative with respect to input {i} at its estimate, "
                "so the law of propagation does not apply"
            )
    linearised = linear_combination(inputs, sensitivities)
    return Budget(value, linearised.covariances, linearised.dofs)
