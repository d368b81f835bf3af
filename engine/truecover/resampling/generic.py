"""The bootstrap of any statistic, by resampling rows or whole groups of rows (section 2.1)."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Floats, as_finite, as_real, as_vectors, is_complex
from ..errors import InputError, NonFiniteError
from .replication import RESAMPLES, Adaptive, batch_size, replicate
from .result import Bootstrap, Jackknife
from .schemes import Groups, Indices, Rng, independent


def as_statistic(value: ArrayLike, name: str) -> Floats:
    """What a user's function gives for the data themselves: a scalar or a vector."""
    estimate = as_real(value, f"the {name}")
    if not np.isfinite(estimate).all():
        raise NonFiniteError(f"the {name} is {estimate} for these data, as when it divides by a mean or spread of zero")
    if estimate.ndim > 1 or estimate.size == 0:
        raise InputError(f"the {name} must give a number or a vector, not shape {estimate.shape}")
    return estimate[()]


@np.errstate(divide="ignore", invalid="ignore")
def check_vectorised(function: Callable[[Floats], ArrayLike], stack: Floats, remedy: str) -> None:
    """Refuse a function that, given a stack of different inputs, does not return the value of each in its own row."""
    singly = np.array([as_real(function(one.copy()), "the function's value") for one in stack])
    together = as_real(function(stack.copy()), "the function's value")
    rounding = 1e-12 * np.abs(stack).max()
    if together.shape != singly.shape or not np.allclose(together, singly, rtol=1e-6, atol=rounding, equal_nan=True):
        raise InputError(f"the function gives other values for inputs in a stack than one by one; {remedy}")


def _takes_axis(statistic: Callable[..., ArrayLike]) -> bool:
    try:
        return "axis" in inspect.signature(statistic).parameters
    except ValueError:  # A built-in such as max has no signature.
        return False


def bootstrap(
    data: ArrayLike,
    statistic: Callable[..., ArrayLike],
    *,
    groups: ArrayLike | None = None,
    resamples: int | Adaptive = RESAMPLES,
    batch: int | None = None,
    rng: Rng = None,
) -> Bootstrap:
    """Resample the rows of ``data``, (n,) or (n, columns), with replacement, and evaluate a statistic of each resample.

    ``statistic(sample)`` gives a number or a vector. If it has an ``axis`` parameter, as NumPy's reductions do, it is
    given ``batch`` resamples at once, with their rows along that axis, which is much faster. Complex data become the
    columns (real, imaginary). With ``groups``, a label for each row, whole groups are resampled: use it where rows
    are dependent within a group, such as a day or an operator. The replicates do not depend on ``batch``.

    >>> result = bootstrap([1.2, 1.3, 1.0, 1.5], np.mean, rng=1)
    >>> float(result.estimate), round(float(result.standard_uncertainty), 2)
    (1.25, 0.09)
    """
    x = as_vectors(data, "data") if is_complex(data) else as_finite(data, "data")
    if x.ndim not in (1, 2) or x.size == 0:
        raise InputError(f"data must have shape (n,) or (n, columns), with one observation per row, not {x.shape}")
    grouping = None if groups is None else Groups(groups, len(x))
    units = len(x if grouping is None else grouping)
    if units < 2:
        raise InputError(f"the bootstrap needs at least 2 {'rows' if grouping is None else 'groups'}, not {units}")

    vectorised = _takes_axis(statistic)
    function = partial(statistic, axis=-x.ndim) if vectorised else statistic
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = as_statistic(function(x.copy()), "statistic")
    if vectorised:
        trial = independent(np.random.default_rng(0), np.size(estimate) + 1, len(x))
        check_vectorised(function, x[trial], "reduce along `axis`, and put a vector's components last")

    @np.errstate(divide="ignore", invalid="ignore")  # The NaN of a degenerate resample is counted later.
    def of_rows(rows: Indices) -> Floats:
        samples = x.take(rows, axis=0)
        values: Any = function(samples) if vectorised else [function(sample) for sample in samples]
        return as_real(values, "the statistic")

    def of_units(chosen: Indices) -> Floats:
        if grouping is None:
            return of_rows(chosen)
        values = np.empty((len(chosen), *np.shape(estimate)))
        for which, rows in grouping.expand(chosen):
            values[which] = of_rows(rows)
        return values

    generator, batch = np.random.default_rng(rng), batch_size(batch, x.size)
    return replicate(
        lambda count: of_units(independent(generator, count, units)).copy(),  # A view would keep its batch alive.
        lambda rows, degenerate: Bootstrap(estimate, rows, degenerate, Jackknife(of_units, units, batch)),
        resamples,
        batch,
    )
