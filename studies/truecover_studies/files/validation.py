"""Checking a description (a study, a budget) against a pydantic model, with every problem reported at once."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from truecover import InputError

from ..support.errors import suggestion

Key = tuple[str | int, ...]
"""The way to a value: ``("grid", "n1", 0)``."""
Problem = tuple[Key, str]

_MOST_PROBLEMS = 30
_MOST_SOUGHT = 200
_LONGEST_MESSAGE = 2000
_DECIMAL = re.compile(r"[+-]?(\d+(_\d+)*(\.(\d+(_\d+)*)?)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_INFINITY = re.compile(r"([+-]?)(\.?inf|infinity|∞)")


def parse_number(value: object) -> float:
    """A number as people type it: ``1e4``, ``10_000``, ``1/256``, ``inf``, ``.inf`` or ``∞``. Never NaN."""
    if isinstance(value, Real) and not isinstance(value, bool) and value == value:
        return float(value) + 0.0  # Adding zero turns -0.0 into 0.0.
    text = value.strip().lower().replace("−", "-") if isinstance(value, str) else ""
    if infinity := _INFINITY.fullmatch(text):
        return float(infinity[1] + "inf")
    parts = [part.strip() for part in text.split("/")]
    if len(parts) <= 2 and all(_DECIMAL.fullmatch(part) for part in parts):
        numerator, denominator = map(float, [*parts, "1"][:2])
        if denominator != 0 and math.isfinite(numerator / denominator):
            return numerator / denominator + 0.0
    hint = ""
    if "," in text:
        hint = "; write a decimal point and no thousands separator, and put a list in [brackets]"
    elif text.endswith("%"):
        hint = "; write a fraction, such as 0.95"
    raise ValueError("a number is missing" if value is None else f"{_brief(value)} is not a number{hint}")


def parse_whole(value: object) -> int:
    """A whole number in any form that `parse_number` reads. Long integers keep every digit."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and re.fullmatch(r"\d[\d_]{0,60}\d", value.strip(), re.ASCII):
        return int(value)
    number = parse_number(value)
    if not number.is_integer():
        raise ValueError(f"{number:g} is not a whole number")
    return int(number)


def whole_number(low: int, high: float = 10**9) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        if not low <= (count := parse_whole(value)) <= high:
            raise ValueError(f"must be a whole number from {low} to {high:,.0f}, not {count}")
        return count

    return parse


def number_between(low: float, high: float) -> Callable[[Any], float]:
    """A parser for numbers strictly between two limits."""

    def parse(value: Any) -> float:
        if not low < (number := parse_number(value)) < high:
            raise ValueError(f"must be above {low:g} and below {high:g}, not {number:g}")
        return number

    return parse


parse_level = number_between(0.001, 0.9999999)


def parse_argument(name: str, parse: Callable[[Any], Any], value: Any) -> Any:
    """Parse an argument of a public function, and name it in the error."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def as_list(value: Any) -> list[Any]:
    """A scalar is a list of one."""
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return [value]
    return list(value)


Number = Annotated[float, BeforeValidator(parse_number)]
Whole = Annotated[int, BeforeValidator(parse_whole)]


class Strict(BaseModel):
    """A model that refuses an unknown key and suggests the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, data: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(data)
        except ValidationError as error:
            details = []
            for item in error.errors()[: _MOST_SOUGHT + 1]:
                message = _message(item)
                if item["type"] == "extra_forbidden":
                    known = [spec.alias or name for name, spec in cls.model_fields.items()]
                    message = f"unknown key; {suggestion(item['loc'][-1], known)}"
                kind = PydanticCustomError("explained", "{message}", {"message": message})
                details.append(InitErrorDetails(type=kind, loc=item["loc"], input=item["input"]))
            raise ValidationError.from_exception_data(cls.__name__, details) from None


def _message(item: Any) -> str:
    if item["type"] == "missing":
        return "this key is required"
    if item["type"] in ("model_type", "dict_type"):
        return "expected lines of the form 'key: value'"
    return str(item["msg"]).removeprefix("Value error, ").replace("Input should", "must")


ModelT = TypeVar("ModelT", bound=BaseModel)


class _Problems(list[Problem]):
    """Ends the search once it has found plenty: each suggestion for a misspelt name takes milliseconds."""

    def __init__(self, report: Callable[[], None]) -> None:
        self._report = report

    def append(self, problem: Problem) -> None:
        if len(self) > _MOST_SOUGHT:
            self._report()
        super().append(problem)


@dataclass
class Document:
    """A description, where it came from, and the problems found in it so far."""

    data: Any
    source: str
    lines: dict[Key, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.problems: list[Problem] = _Problems(self.raise_problems)

    def attempt(self, model: type[ModelT]) -> ModelT | None:
        """The data as a model, or None with its problems noted."""
        try:
            return model.model_validate(self.data)
        except ValidationError as error:
            self.problems += [(item["loc"], _message(item)) for item in error.errors()]
            return None

    def validate(self, model: type[ModelT]) -> ModelT:
        result = self.attempt(model)
        self.raise_problems()
        assert result is not None
        return result

    def line(self, key: Key) -> int:
        """The line of a value, or of the nearest thing around it; 0 if there is none."""
        return next((self.lines[key[:n]] for n in range(len(key), -1, -1) if key[:n] in self.lines), 0)

    def raise_problems(self) -> None:
        """Raise one `InputError` that lists every problem in the order of the file, if there is any."""
        messages = []
        for key, message in sorted(dict.fromkeys(self.problems), key=lambda problem: self.line(problem[0])):
            where = f"{self.source}, line {self.line(key)}" if self.line(key) else self.source
            name = ".".join(part for part in key if isinstance(part, str))
            messages.append(": ".join(_shortened(part) for part in (where, name, message) if part))
        if len(messages) == 1:
            raise InputError(messages[0])
        if messages:
            at_least = "at least " if len(self.problems) > _MOST_SOUGHT else ""
            lines = [f"{at_least}{len(messages)} problems", *messages[:_MOST_PROBLEMS]]
            if len(messages) > _MOST_PROBLEMS:
                lines.append(f"and {at_least}{len(messages) - _MOST_PROBLEMS} more")
            raise InputError("\n  ".join(lines))


def _shortened(text: str) -> str:
    """Without its middle, if it quotes a very long value."""
    half = _LONGEST_MESSAGE // 2
    return text if len(text) <= _LONGEST_MESSAGE else f"{text[:half]} ... {text[-half:]}"
