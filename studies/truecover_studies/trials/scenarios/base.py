"""What a scenario is: grid parameters, and a way to draw experiments whose truth is known."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from truecover import Budget, InputError
from truecover.checks import Bools, Floats

from ...files.validation import parse_number
from ...kernel.keys import BLOCK, Keys, generator

if TYPE_CHECKING:
    from ...kernel.rules import Dofs

Value = int | float | str
Cell = Mapping[str, Any]
"""One value for each parameter."""
Columns = Mapping[str, NDArray[Any]]
"""The parameters of many cells."""
Impossible = tuple[Bools, str, str]
"""Which cells cannot be simulated, the parameter to blame, and why."""


@dataclass(frozen=True)
class Parameter:
    """An axis that a grid may have."""

    default: Value | None = None
    """None if the grid must give it, unless it is ``optional``."""
    parse: Callable[[Any], Value] = parse_number
    """From a value as typed; raises `ValueError` with the reason."""
    optional: bool = False
    inherits: str | None = None
    """Another parameter whose value is this one's default."""
    is_matrix: bool = False
    is_text: bool = False
    """Set for an axis of text that has no default to show it."""


@dataclass(frozen=True)
class Experiments:
    """A batch of simulated experiments."""

    data: Any
    """What a method sees: an array or a `Budget` with the trial as its first axis, or a tuple or dict of them."""
    truth: ArrayLike
    """The value that a region should contain, the same in every trial."""
    covariance: ArrayLike | None = None
    """The true covariance of the estimate, if known. Region sizes are relative to its Gaussian region."""


class Scenario:
    """Subclass this, set ``parameters`` and write `draw`."""

    parameters: ClassVar[Mapping[str, Parameter | Value | None]] = {}
    """The axes that a grid may have, each with its default (None if it is required) or a `Parameter`."""
    methods: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """Methods that a study of this scenario can name, written as a user's own would be."""
    gives_budgets: ClassVar[bool] = False
    """Whether the data are a `Budget`, so that the engine's methods apply."""
    block: ClassVar[int] = BLOCK
    """How many trials `draw` makes at a time. It is part of the random streams, so changing it changes results."""

    def draw(self, cell: Cell, rng: np.random.Generator, trials: int) -> Experiments:
        """Simulate experiments for one cell, taking every random number from ``rng``."""
        raise NotImplementedError(f"{type(self).__name__} must define draw(self, cell, rng, trials)")

    def impossible(self, cells: Columns) -> Iterator[Impossible]:
        """Check combinations of values, before any work starts."""
        yield from ()

    def implied_axes(self, grid: Mapping[str, Any]) -> dict[str, Any]:
        """Values that follow from the grid's, for axes that it leaves out."""
        return {}

    def known_parameters(self, grid: Mapping[str, Any]) -> dict[str, Parameter]:
        """The parameters that a grid with these axes has or could have."""
        return {name: _as_parameter(given) for name, given in self.parameters.items()}

    def draw_block(self, cell: Cell, key: Keys, number: int) -> Experiments:
        rng = generator(key, number)
        source: Any = rng.bit_generator
        unused = str(source.state)
        drawn = self.draw(cell, rng, self.block)
        if isinstance(drawn, Experiments) and str(source.state) == unused and not source.seed_seq.n_children_spawned:
            raise InputError("draw must take its random numbers from rng, or else its trials may repeat")
        return drawn

    def normal_groups(self, cells: Columns) -> Iterator[tuple[NDArray[np.intp], "Dofs", Floats]]:
        """Cells that the kernel can draw by itself: their positions, their shared dofs and their true covariances."""
        yield from ()

    def cost(self, cells: Columns) -> Floats | float:
        """Roughly the seconds to draw a trial. It sizes the first chunks; measured times take over."""
        return 1e-5


def _as_parameter(given: Any) -> Parameter:
    """A user's parameter has the type of its default. Without one, values keep the type that they are written in."""
    if isinstance(given, Parameter):
        return given
    parsers: dict[type, Any] = {bool: _truth_value, int: _number_or_whole, float: parse_number, str: str}
    return Parameter(given, next((parse for kind, parse in parsers.items() if isinstance(given, kind)), _as_written))


def _truth_value(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError(f"must be true or false, not {value!r}")
    return str(value).lower() == "true"


def _number_or_whole(value: Any) -> Value:
    number = parse_number(value)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _as_written(value: Any) -> Value:
    if str(value).lower() in ("true", "false"):
        return _truth_value(value)
    if isinstance(value, str) and value[:1].isalpha() and value.lower() not in ("inf", "infinity", "nan"):
        return value
    return parse_number(value) if "." in str(value) else _number_or_whole(value)


def cell_at(cells: Columns, index: int) -> dict[str, Any]:
    return {name: column[index].item() for name, column in cells.items()}


def take(data: Any, trials: int | slice) -> Any:
    """Some trials of a batch, as a copy that a method may change without harm to the next."""
    if isinstance(data, Mapping):
        return {name: take(part, trials) for name, part in data.items()}
    if isinstance(data, tuple):
        parts: Sequence[Any] = [take(part, trials) for part in data]
        return data._make(parts) if hasattr(data, "_make") else tuple(parts)
    if type(data) is Budget:
        return Budget(data.value[trials], data.covariances[trials], data.dofs[trials])
    part = data[trials]
    return part if isinstance(part, Budget) else copy.deepcopy(part)  # A budget's arrays are read-only.


class _FunctionScenario(Scenario):
    """A function ``draw(rng, trials, a, b=1)``, whose other arguments are the grid's parameters."""

    gives_budgets = True  # If it does not, the engine's methods say so in every trial.

    def __init__(self, function: Callable[..., Experiments]) -> None:
        self.function = function
        self.arguments = dict(inspect.signature(function).parameters)
        if list(self.arguments)[:2] != ["rng", "trials"]:
            raise ValueError("a scenario function takes rng, trials and then the grid's parameters")

    def known_parameters(self, grid: Mapping[str, Any]) -> dict[str, Parameter]:
        known = {}
        for name, x in list(self.arguments.items())[2:]:
            if isinstance(x.default, Value):
                known[name] = _as_parameter(x.default)
            elif x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD):  # Any other default is left to the function.
                parse = parse_number if x.annotation in (float, "float") else _as_written
                known[name] = Parameter(None, parse, optional=x.default is not x.empty)
        return known

    def draw(self, cell: Cell, rng: np.random.Generator, trials: int) -> Experiments:
        return self.function(rng, trials, **cell)


def as_scenario(given: Any) -> Scenario:
    """From a `Scenario`, its class, or a function."""
    if isinstance(given, type) and issubclass(given, Scenario):
        try:
            return given()
        except TypeError as error:
            raise ValueError(f"{given.__name__} cannot be made without arguments: {error}") from None
    if isinstance(given, Scenario):
        return given
    if not callable(given):
        raise ValueError(f"{given!r} is not a scenario: give a name, a Scenario, or a function")
    return _FunctionScenario(given)
