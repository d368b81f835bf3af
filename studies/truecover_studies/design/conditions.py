"""Conditions on a cell's parameters, such as ``n1 <= 2 * n2 or rho1 in [0, 0.5]``. They are never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ..files.validation import parse_number
from ..support.errors import suggestion
from ..support.output import counted
from ..trials.scenarios.base import Columns, Parameter

Formula = Callable[[Columns], Any]

FALSE, UNDEFINED, TRUE = 0, 1, 2
"""A comparison with 0/0 is undefined. In this order, ``and`` is the minimum and ``or`` the maximum."""

_MOST_CHARACTERS, _DEEPEST = 10_000, 30
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
_COMPARISONS |= {"<": operator.lt, ">": operator.gt}
_ARITHMETIC: dict[type, Any] = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_ARITHMETIC |= {ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power}
_ARITHMETIC |= {ast.USub: np.negative, ast.UAdd: np.positive}
_FUNCTIONS: dict[str, Any] = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "min": np.minimum, "max": np.maximum}
_QUOTED_OR_BRACKET = r"""(?<!\w)(?:"[^"]*"|'[^']*')|[(\[]|[)\]]"""


class Condition:
    """Called on cells, it gives `FALSE`, `UNDEFINED` or `TRUE` for each."""

    def __init__(self, text: object, parameters: Mapping[str, Parameter], available: Sequence[str]) -> None:
        self.text = " ".join(str(text).replace("≤", "<=").replace("≥", ">=").replace("≠", "!=").split())
        if len(self.text) > _MOST_CHARACTERS:
            raise ValueError(f"a condition is limited to {_MOST_CHARACTERS:,} characters")
        self._parameters = {name: parameters[name] for name in available}
        self._names_a_parameter = False
        self._formula = self._clause(self.text, 0)
        if not self._names_a_parameter:
            raise ValueError(f"{self.text!r} names no parameter")

    def __call__(self, cells: Columns) -> Any:
        with np.errstate(all="ignore"):
            return self._formula(cells)

    def _clause(self, text: str, depth: int) -> Formula:
        if depth > _DEEPEST:
            raise ValueError(f"a condition may be nested at most {_DEEPEST} deep")
        for word, combine in ((" or ", np.maximum), (" and ", np.minimum)):
            if len(parts := _split(text, word)[::2]) > 1:
                return _combined(combine, [self._clause(part, depth + 1) for part in parts])
        if text.startswith(("not ", "not(")):
            return _negated(self._clause(text[3:].strip(), depth + 1))
        if len(parts := _split(text, " not in | in ")) == 3:
            name, word, listed = parts
            if not re.fullmatch(r"\[.+\]|\(.+\)", listed):
                raise ValueError(f"{text!r} needs a list in brackets, such as n1 in [4, 8]")
            items = [item for item in _split(listed[1:-1], ",")[::2] if item]
            any_equal = _combined(np.maximum, [self._comparison([name, item], ["=="]) for item in items])
            return any_equal if word == "in" else _negated(any_equal)
        if len(parts := _split(text, "|".join(_COMPARISONS))) >= 3:
            return self._comparison(parts[::2], parts[1::2])
        if text.startswith("(") and text.endswith(")"):
            return self._clause(text[1:-1].strip(), depth + 1)
        raise ValueError(f"{text!r} is not a comparison such as n1 <= n2; use {' '.join(_COMPARISONS)} or in")

    def _comparison(self, operands: list[str], symbols: list[str]) -> Formula:
        names = [operand for operand in operands if operand in self._parameters]
        if texts := [name for name in names if self._is_text(name)]:
            self._names_a_parameter = True
            if not set(symbols) <= {"==", "!="}:
                raise ValueError(f"{texts[0]} can only be compared with == or !=")
            if len(texts) < len(names):
                raise ValueError(f"{texts[0]} cannot be compared with a number")
            parse = self._parameters[texts[0]].parse
            sides = [operator.itemgetter(x) if x in names else _constant(parse(x.strip("'\""))) for x in operands]
        else:
            sides = [self._number(operand) for operand in operands]
        is_computed = not texts and not all(x in names or _plain_number(x) is not None for x in operands)
        tests = [_compared(symbol, sides[i], sides[i + 1], is_computed) for i, symbol in enumerate(symbols)]
        return _combined(np.minimum, tests)

    def _is_text(self, name: str) -> bool:
        return self._parameters[name].is_text or isinstance(self._parameters[name].default, str)

    def _number(self, text: str) -> Formula:
        if text in self._parameters:
            self._names_a_parameter = True
            return lambda cells: cells[text].astype(float)
        if (value := _plain_number(text)) is not None:
            return _constant(value)
        try:
            return self._arithmetic(ast.parse(text.replace("^", "**").replace("−", "-"), mode="eval").body, 0)
        except (SyntaxError, MemoryError, RecursionError):
            raise self._unknown(text) from None

    def _arithmetic(self, node: ast.expr, depth: int) -> Formula:
        arguments: Sequence[ast.expr]
        match node:
            case ast.Name(id=name) if name in self._parameters and self._is_text(name):
                raise ValueError(f"{name} is not a number")
            case ast.Name(id=name) if name in self._parameters or _plain_number(name) is not None:
                return self._number(name)
            case ast.Constant(value=int() | float() as value):
                return _constant(parse_number(str(value)))
            case ast.BinOp(left, symbol, right) if type(symbol) in _ARITHMETIC:
                function, arguments = _ARITHMETIC[type(symbol)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                function, arguments = _ARITHMETIC[type(sign)], [operand]
            case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
                function = _FUNCTIONS[name]
                if len(arguments) != function.nin:
                    raise ValueError(f"{name} takes {counted(function.nin, 'argument')}, not {len(arguments)}")
            case _:
                raise self._unknown(ast.unparse(node))
        if depth > _DEEPEST:
            raise ValueError(f"a condition may be nested at most {_DEEPEST} deep")
        parts = [self._arithmetic(argument, depth + 1) for argument in arguments]
        return lambda cells: function(*(part(cells) for part in parts))

    def _unknown(self, text: str) -> ValueError:
        return ValueError(f"{text!r} is no number and no parameter; {suggestion(text, self._parameters)}")


def _split(text: str, separator: str) -> list[str]:
    """As `re.split` with a group would, but not inside quotes or brackets."""

    def pieces() -> Iterator[str]:
        depth = start = 0
        for found in re.finditer(f"({separator})|{_QUOTED_OR_BRACKET}", text):
            if found[0] in ("(", "["):
                depth += 1
            elif found[0] in (")", "]"):
                depth -= 1
            elif found[1] and depth <= 0:
                yield from (text[start : found.start()], found[0])
                start = found.end()
        yield text[start:]

    return [piece.strip() for piece in pieces()]


def _plain_number(text: str) -> float | None:
    with suppress(ValueError):
        return parse_number({"true": 1, "false": 0}.get(text.lower(), text))
    return None


def _constant(value: Any) -> Formula:
    return lambda cells: value


def _negated(formula: Formula) -> Formula:
    return lambda cells: TRUE - formula(cells)


def _combined(combine: Any, formulas: list[Formula]) -> Formula:
    return lambda cells: reduce(combine, [formula(cells) for formula in formulas])


def _compared(symbol: str, left: Formula, right: Formula, is_computed: bool) -> Formula:
    def test(cells: Columns) -> Any:
        a, b = left(cells), right(cells)
        if not is_computed:
            return TRUE * _COMPARISONS[symbol](a, b)
        a = np.where(np.isclose(a, b, rtol=1e-12, atol=0), b, a)  # So that 0.1 + 0.2 == 0.3.
        return np.where(np.isnan(a) | np.isnan(b), UNDEFINED, TRUE * _COMPARISONS[symbol](a, b))

    return test
