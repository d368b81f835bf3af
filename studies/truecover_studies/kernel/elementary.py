"""Logarithm, exponential, sine and cosine as short polynomials: a call to the C library would stop vectorisation."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from .compile import inlined

f32 = np.float32
_TWINS: dict[Any, Any] = {types.float32: types.int32, types.float64: types.int64}
_TWINS |= {whole: real for real, whole in _TWINS.items()}


@intrinsic
def _fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    return a(a, a, a), lambda context, builder, signature, arguments: builder.fma(*arguments)


@intrinsic
def _reinterpret(_context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return _TWINS[x](x), generate


@intrinsic
def _store_word(_context: Any, array: Any, index: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        builder.store(arguments[2], builder.bitcast(place, arguments[2].type.as_pointer()), align=1)

    return types.none(array, index, word), generate


store_word: Any = _store_word
"""Write a word over the narrower elements of an array, from an index on."""
fma: Any = _fma
"""a·b + c with one rounding, in the precision of a."""
reinterpret: Any = _reinterpret
"""The integer with a float's bits, or the float with an integer's."""


@inlined
def _horner(x: Any, coefficients: Any) -> Any:
    total = coefficients[0]
    for power in range(1, len(coefficients)):
        total = fma(total, x, coefficients[power])
    return total


def _log_coefficients() -> tuple[np.float32, ...]:
    """Of log(1 + f)/f on [√½ − 1, √2 − 1], highest power first. Rounding to 10 decimals makes them portable."""
    fit = Chebyshev.interpolate(lambda f: np.log1p(f) / f, 8, domain=[0.5**0.5 - 1, 2**0.5 - 1])
    return tuple(f32(round(c, 10)) for c in fit.convert(kind=Polynomial).coef[::-1])


_LOG32 = _log_coefficients()
_SIN32 = tuple(f32((-1) ** k / math.factorial(2 * k + 1)) for k in reversed(range(5)))
_COS32 = tuple(f32((-1) ** k / math.factorial(2 * k)) for k in reversed(range(5)))
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(10)))
_EXP = tuple(1 / math.factorial(k) for k in reversed(range(13)))
_LN2 = math.log(2)
_ROOT_HALF32, _ROOT_HALF = int(f32(0.5**0.5).view(np.int32)), int(np.float64(0.5**0.5).view(np.int64))
_RECIPROCAL_CUBE_ROOT = 0x54A23000  # Less a third of a float's bits, it gives those of x^(−⅓) within 3.5%.
_TINY = float(np.finfo(float).tiny)


@inlined
def log32(x: Any) -> Any:
    """log x for a positive, normal float32, to a relative error of 3e-7."""
    exponent = np.int32(np.int32(reinterpret(x) - _ROOT_HALF32) >> 23)
    f = reinterpret(np.int32(reinterpret(x) - (exponent << 23))) - f32(1)
    return fma(f32(exponent), f32(_LN2), f * _horner(f, _LOG32))


@inlined
def sin_cos32(x: Any) -> tuple[Any, Any]:
    """sin x and cos x for a float32 with |x| ≤ π/4, to a relative error of 2e-7."""
    return x * _horner(x * x, _SIN32), _horner(x * x, _COS32)


@inlined
def cube_root32(x: Any) -> Any:
    """∛x for a float32 from 1 to 1e30, to a relative error of 3e-5: two of Newton's steps towards its reciprocal."""
    y = reinterpret(np.int32(_RECIPROCAL_CUBE_ROOT - np.int32(f32(reinterpret(x)) * f32(1 / 3))))
    for _ in range(2):
        y *= fma(f32(-1 / 3) * x * y, y * y, f32(4 / 3))
    return x * y * y


@inlined
def log(x: float) -> float:
    """log x to a relative error of 1e-15. Below the smallest normal number it is -inf; inf and NaN pass through."""
    exponent = (reinterpret(x) - _ROOT_HALF) >> 52
    mantissa = reinterpret(reinterpret(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    result = fma(np.float64(np.int32(exponent)), _LN2, s * _horner(s * s, _ATANH))
    result = result if x < np.inf else x
    return -np.inf if x < _TINY else result


@inlined
def exp(x: float) -> float:
    """eˣ to a relative error of 1e-13; 0 below -708 and inf above 709."""
    # Adding 1.5 × 2⁵² rounds to a whole number, and leaves it in the low bits.
    shifted = fma(x, 1 / _LN2, 1.5 * 2.0**52)
    result = _horner(fma(shifted - 1.5 * 2.0**52, -_LN2, x), _EXP) * reinterpret((reinterpret(shifted) + 1023) << 52)
    result = np.inf if x > 709 else result
    return 0.0 if x < -708 else result
