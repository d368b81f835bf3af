"""The inputs of a measurement, with the names that the user knows them by."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from truecover import Estimate, InputError
from truecover.monte_carlo import Sampler


class Quantity(NamedTuple):
    """A real or complex number. One without a name in its file has ``named`` false, and a name made up for it."""

    name: str
    is_complex: bool = False
    named: bool = True


def component_names(quantities: Iterable[Quantity]) -> list[str]:
    return [f"{part}{q.name}" for q in quantities for part in (("Re ", "Im ") if q.is_complex else ("",))]


def numbered(name: str, complexes: list[bool]) -> list[Quantity]:
    """Quantities that the user has not named: y alone, or y1, y2..."""
    return [Quantity(f"{name}{j if len(complexes) > 1 else ''}", c, False) for j, c in enumerate(complexes, start=1)]


@dataclass(frozen=True)
class Input:
    """Quantities that were estimated together, and independently of every other input."""

    name: str
    quantities: list[Quantity]
    estimate: Estimate
    sensitivity: ArrayLike | None = None
    sampler: Sampler | None = None
    """How Monte Carlo propagation draws an input that is not normal."""


class Group(NamedTuple):
    """The rows that have one value, such as a frequency, in the column of ``--by``."""

    column: str
    value: float | str

    def __str__(self) -> str:
        return self.value if isinstance(self.value, str) else f"{self.value:.15g}"

    @property
    def equation(self) -> str:
        return f"{self.column} = {self}"


Grouped = dict[Group | None, Input]
"""An input for each group, or under None one input for all of them."""


@contextmanager
def about(subject: object, group: Group | None = None) -> Iterator[None]:
    """Begin the message of any `InputError` with the file or input, and the group, that it concerns."""
    try:
        yield
    except InputError as error:
        where = f"{subject}, {group.equation}" if group else subject
        raise type(error)(f"{where}: {error}") from None


def by_group(inputs: list[Grouped]) -> dict[Group | None, list[Input]]:
    """All the inputs of each group, in the order in which the groups first appear."""
    groups: list[Group | None] = list(dict.fromkeys(group for grouped in inputs for group in grouped if group))
    for grouped in inputs:
        if None not in grouped and (absent := [group for group in groups if group and group not in grouped]):
            name = next(iter(grouped.values())).name
            raise InputError(f"{name} has no rows with {absent[0].equation}, but another input has")
    return {group: [x[None] if None in x else x[group] for x in inputs] for group in groups or [None]}
