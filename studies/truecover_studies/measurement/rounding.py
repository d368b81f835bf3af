"""Rounding as on a calibration certificate (GUM 7.2.6): the uncertainty sets the last digit of the estimate."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

_EXACT = Context(prec=1000, rounding=ROUND_HALF_UP)


def to_uncertainty(value: float, u: float, digits: int = 2) -> str:
    """A value, to the decimal place of the last significant digit of u.

    >>> to_uncertainty(127.73217, 0.07107), to_uncertainty(1.2345, 0.0996), to_uncertainty(4.71239e-9, 2.3e-12)
    ('127.732', '1.23', '4.7124e-9')
    """
    if u == 0 or not math.isfinite(u):
        return f"{value:.15g}"
    # u is rounded first, since 0.0996 becomes 0.10, with its last digit one place higher.
    place = Context(prec=digits, rounding=ROUND_HALF_UP).create_decimal(repr(float(u))).adjusted() - digits + 1
    rounded = _EXACT.plus(_EXACT.quantize(Decimal(repr(float(value))), Decimal(1).scaleb(place)))
    return format(rounded, "f" if -9 < place < 4 or (place < 0 and rounded.adjusted() > -4) else "e")


def significant(value: float, digits: int = 2) -> str:
    return to_uncertainty(value, abs(value), digits)


def degrees_of_freedom(dof: float | None) -> str:
    return "-" if dof is None else "inf" if math.isinf(dof) else f"{dof:.1f}".removesuffix(".0")
