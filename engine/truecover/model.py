"""A user's measurement function, seen as a map from rows of real components to rows of real components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from .checks import Floats, as_real, is_complex
from .errors import InputError, TruecoverError

ComplexInputs = bool | Sequence[bool] | None


def complex_flags(complex_inputs: ComplexInputs, sizes: Sequence[int]) -> list[bool]:
    """Which inputs are complex. A pair is never assumed to be either: x * y runs for both, with different results."""
    if complex_inputs is None and 2 in sizes:
        raise InputError(
            f"input {sizes.index(2) + 1} has two components; give complex_inputs=True if the function takes it as a "
            "complex number, False if as a pair, or a list with one of these for each input"
        )
    if complex_inputs is None or isinstance(complex_inputs, bool):
        return [bool(complex_inputs) and size == 2 for size in sizes]
    flags = [bool(flag) for flag in complex_inputs]
    if len(flags) != len(sizes) or any(flag and size != 2 for flag, size in zip(flags, sizes, strict=True)):
        raise InputError(
            f"complex_inputs needs one entry for each input, true only for those with 2 components; they have {sizes}"
        )
    return flags


def _components(result: Any, shape: tuple[int, ...]) -> list[Any]:
    """The real components of a number or of a sequence of numbers, each of the given shape."""
    if isinstance(result, float | np.longdouble) and not shape:  # The usual result of a call for a single point.
        return [result]
    if isinstance(result, list | tuple) or np.ndim(result) > len(shape):
        return [component for item in result for component in _components(item, shape)]
    if result is None:
        raise InputError("the measurement function returned None; it must return the measurand")
    parts = (np.real(result), np.imag(result)) if is_complex(result) else (result,)
    return [np.broadcast_to(_as_real(part), shape) for part in parts]


def _as_real(part: Any) -> Floats:
    if getattr(part, "dtype", None) == np.longdouble and not np.ma.is_masked(part):
        return part  # Derivatives use the further digits.
    return as_real(part, "the measurement function's result")


@dataclass(frozen=True)
class Model:
    """``function`` takes one argument per input, and the inputs have ``sizes`` components."""

    function: Callable[..., Any]
    sizes: Sequence[int]
    is_complex: Sequence[bool]

    def _call(self, x: Floats) -> Floats:
        """The function at one point, (q,), or at many, (n, q). It gets copies, which it is free to change."""
        components = x.T.copy()
        blocks = [components[end - size : end] for size, end in zip(self.sizes, accumulate(self.sizes), strict=True)]
        arguments = [
            block[0] + 1j * block[1] if as_complex else block[0] if len(block) == 1 else block
            for block, as_complex in zip(blocks, self.is_complex, strict=True)
        ]
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(np.array(_components(self.function(*arguments), x.shape[:-1])).T)

    def at(self, x: Floats) -> Floats:
        """The measurand at one point where the function must work."""
        try:
            return self._call(x)
        except TruecoverError:
            raise
        except Exception as error:
            raise InputError(f"the measurement function failed at {x}: {type(error).__name__}: {error}") from error

    def _or_nan(self, x: Floats, p: int) -> Floats:
        try:
            y = self._call(x)
        except Exception:  # Functions refuse a point in many ways: a table's IndexError, an assertion.
            return np.full(p, np.nan)
        return y if len(y) == p else np.full(p, np.nan)  # Python's (-1.0) ** 0.5 is complex.

    def takes_long_doubles(self, x: Floats, p: int) -> bool:
        """Whether the function works at a point in extended precision, as most of SciPy does not."""
        return bool(np.isfinite(self._or_nan(x.astype(np.longdouble), p)).all())

    def __call__(self, x: Floats, p: int) -> Floats:
        """The measurand's p components at each row of x, (n, q); NaN outside the function's domain.

        One call serves all rows if it gives what single calls give. A function written for single numbers, with
        ``math.cos``, an ``if`` or a sum over its argument, is called row by row.
        """
        probes = [0, len(x) // 2, -1]
        singly = np.array([self._or_nan(row, p) for row in x[probes]])
        try:
            y = self._call(x)
            if y.shape == (len(x), p) and np.allclose(y[probes], singly, rtol=1e-13, atol=0, equal_nan=True):
                return y
        except Exception:
            pass
        return np.array([self._or_nan(row, p) for row in x])
