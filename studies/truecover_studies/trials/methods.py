"""Methods in a study: the engine's by name, and functions that turn a batch of experiments into outcomes."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from truecover import Budget, InputError, Region, SingularCovarianceError, UnboundedRegionError, confidence_region
from truecover.checks import Floats, as_real, as_vectors

from ..kernel.keys import METHOD, Keys, generator
from ..kernel.outcomes import COVERED, DOF, LOG_VOLUME, MISSED, OTHER_FAILURE, SINGULAR_COVARIANCE, UNBOUNDED, VERDICT
from ..kernel.rules import RULES, RuleMaker
from ..support.errors import RunError
from .scenarios.base import Cell, take


@dataclass(frozen=True)
class batched:
    """Mark a method as taking a whole batch of experiments at once, with the trial as the first axis.

    An unmarked method takes one experiment at a time, which is simpler and slower.
    """

    function: Callable[..., Any]

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


class WrongResult(TypeError):
    """What a method returned is neither a region nor an interval of the right shape."""


class Trials(NamedTuple):
    """Consecutive trials of one cell, and all that a method may ask to know of them."""

    data: Any
    truth: Any
    level: float
    cell: Cell
    key: Keys
    numbers: range


@dataclass(frozen=True, eq=False)
class Method:
    """``function(data, level)`` gives a region, or an interval as (low, high). A rule lets the kernel stand in."""

    name: str
    function: Callable[..., Any]
    rule: RuleMaker | None = None
    built_in: str | None = None
    """Its own name, if it is one of ours."""

    @cached_property
    def _asks_for(self) -> list[str]:
        """The function's parameters that we fill. What the user has bound in a partial stays bound."""
        function = self.function.function if isinstance(self.function, batched) else self.function
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} is not a function whose parameters can be read") from None
        bound = function.keywords if isinstance(function, partial) else {}
        asks = [name for name in list(signature.parameters)[1:] if name in {"level", "rng", "cell"} - set(bound)]
        try:
            signature.bind(None, **dict.fromkeys(asks))
        except TypeError as error:
            raise InputError(
                f"{self.name} must take the data first, then any of level, rng and cell by those names ({error})"
            ) from None
        if self.is_batched and "rng" in asks:
            raise InputError(f"{self.name} asks for rng, so it must take one experiment at a time, not a batch")
        return asks

    @property
    def is_batched(self) -> bool:
        return isinstance(self.function, batched)

    def checked(self) -> "Method":
        _ = self._asks_for
        return self

    def call(self, trials: Trials, which: int | slice) -> Any:
        """The function's own result for one trial or a slice of them."""
        options: dict[str, Any] = {"level": trials.level, "cell": dict(trials.cell)}
        if "rng" in self._asks_for and isinstance(which, int):
            options["rng"] = generator(trials.key, trials.numbers[which], METHOD)
        return self.function(take(trials.data, which), **{name: options[name] for name in self._asks_for})

    def apply(self, trials: Trials, measure_size: bool) -> tuple[Floats, dict[int, str]]:
        """Outcomes, (4, trials), and the cause of each failure that has no verdict of its own, by position."""
        out, causes = np.full((4, len(trials.numbers)), np.nan), {}

        def attempt(first: int, stop: int) -> None:
            which = slice(first, stop) if self.is_batched else first
            try:
                shape = (stop - first,) * self.is_batched
                out[:, which] = read_result(self.call(trials, which), trials.truth, shape, measure_size)
            except (ImportError, MemoryError, OSError) as error:
                # These are faults of the machine, not of the method, and must not be stored as its failures.
                raise RunError(f"{self.name} cannot run here: {type(error).__name__}: {error}") from None
            except (Exception, SystemExit) as error:
                if self.is_batched and isinstance(error, WrongResult):  # A smaller batch might fit it by accident.
                    raise InputError(f"{self.name}: {error}") from None
                if stop - first > 1:  # Halve the batch until only the trials at fault are left.
                    attempt(first, (first + stop) // 2)
                    attempt((first + stop) // 2, stop)
                    return
                out[VERDICT, first] = _ENGINE_FAILURES.get(type(error), OTHER_FAILURE)
                if out[VERDICT, first] == OTHER_FAILURE:
                    causes[first] = f"{type(error).__name__}: {str(error)[:200]}"

        step = out.shape[1] if self.is_batched else 1
        for first in range(0, out.shape[1], step):
            attempt(first, first + step)
        return out, causes


_ENGINE_FAILURES: dict[type, float] = {UnboundedRegionError: UNBOUNDED, SingularCovarianceError: SINGULAR_COVARIANCE}


def read_result(result: Any, truth: Any, shape: tuple[int, ...], measure_size: bool) -> Floats:
    """The outcomes, (4, *shape), of what a method returned for one trial (shape ``()``) or a batch."""
    out = np.full((4, *shape), np.nan)
    if hasattr(result, "contains"):
        inside = np.asarray(result.contains(copy.deepcopy(truth)))
        if inside.dtype != bool or inside.shape != shape:
            raise WrongResult(
                f"contains must give booleans of shape {shape}, not {inside.dtype} of shape {inside.shape}"
            )
        out[VERDICT] = np.where(inside, COVERED, MISSED)
        if measure_size and isinstance(result, Region):
            out[LOG_VOLUME] = result.log_volume
        if isinstance(result, Region) and result.dof is not None:
            out[DOF] = result.dof
        return out

    point = as_vectors(truth, "truth")
    # Beyond two plain numbers, a list or an array could as well hold its intervals row by row.
    forms = tuple if shape or len(point) > 1 else (tuple, list, np.ndarray)
    if not isinstance(result, forms) or getattr(result, "ndim", 1) == 0 or len(result) != 2:
        raise WrongResult(f"return a tuple (low, high) or a region with contains, not {type(result).__name__}")
    low, high = (as_real(end, "an interval's end") for end in result)
    if not {low.shape, high.shape} <= {(*shape, len(point)), shape if len(point) == 1 else None}:
        raise WrongResult(f"low and high must have the shape {(*shape, len(point))}, not {low.shape} and {high.shape}")
    low, high = low.reshape(*shape, -1), high.reshape(*shape, -1)
    with np.errstate(all="ignore"):
        width = high - low
        out[LOG_VOLUME] = np.log(width).sum(axis=-1)
    out[VERDICT] = np.select(
        [(np.isnan(low) | np.isnan(high) | (width < 0)).any(axis=-1), ~np.isfinite(width).all(axis=-1)],
        [OTHER_FAILURE, UNBOUNDED],
        np.where(((low <= point) & (point <= high)).all(axis=-1), COVERED, MISSED),
    )
    return out


def _engine_region(name: str, budget: Budget, level: float) -> Region:
    return confidence_region(budget, name, level=level)


ENGINE_METHODS = {
    name: Method(name, batched(partial(_engine_region, name)), rule, name) for name, rule in RULES.items()
}
