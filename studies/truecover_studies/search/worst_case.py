"""The lowest and the highest coverage that a method has at given sample sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from truecover import InputError
from truecover.checks import Floats, as_count

from ..design.reader import parse_level
from ..files.validation import as_list
from ..kernel.rules import Dofs, Rule
from ..support.errors import suggestion
from ..trials.methods import BUILT_IN
from ..trials.scenarios.base import number_between
from ..trials.scenarios.inputs import MAX_INPUTS, parse_dimension, parse_sample_size
from .simulate import simulate
from .space import Space

CONFIRMING_TRIALS = 4_000_000
_COVER = (1200, 8192)
"""Points and trials of the first look."""
_ROUNDS = ((8, 12, 0.25, 16), (6, 10, 0.15, 32), (4, 12, 0.08, 64), (3, 8, 0.04, 256), (3, 4, 0.02, 768))
"""Points kept, neighbours of each, the step to them, and thousands of trials."""
_DEPEND_ON_AXES = ("tv", "hy", "nvm", "box")

parse_effort = number_between(0, 1e4)


@dataclass(frozen=True)
class Extreme:
    """A coverage measured on draws that the search never saw, and the covariances, (m, p, p), that give it."""

    coverage: float
    mc_se: float
    failure_rate: float
    covariances: Floats


@dataclass(frozen=True)
class WorstCase:
    method: str
    sample_sizes: tuple[float, ...]
    p: int
    level: float
    lowest: Extreme
    highest: Extreme


def finalists(rule: Rule, dofs: Dofs, space: Space, sign: int, seed: int, effort: float = 1) -> Floats:
    """The covariances with the lowest coverage (the highest, for sign -1), best first.

    After a look over the whole space, the best points breed neighbours, with shorter steps and more trials each round.
    """
    rng = np.random.default_rng(seed)

    def ranked(points: Floats, trials: float, name: object) -> Floats:
        points = np.unique(points, axis=0)
        measured = simulate([rule], dofs, space.covariances(points), max(int(trials), 256), f"{seed} search {name}")
        return points[np.argsort(sign * measured.coverage[:, 0], kind="stable")]

    breadth = effort**0.5  # Effort is split evenly between more points and more trials.
    points = ranked(space.cover(max(int(_COVER[0] * breadth), 30), rng), _COVER[1] * breadth, "cover")
    for number, (kept, neighbours, step, thousands) in enumerate(_ROUNDS):
        parents = np.repeat(points[:kept], max(round(neighbours * breadth), 2), axis=0)
        moved = rng.random(parents.shape) < max(0.5, 1 / space.size)  # The others stay put, on a boundary or not.
        children = np.clip(parents + moved * rng.normal(0, step, parents.shape), 0, 1)
        points = ranked(np.vstack([points[: 2 * kept], children]), 1024 * thousands * breadth, number)
    return space.covariances(points)


def find_extreme(method: str, p: int, dofs: Dofs, level: float, sign: int, seed: int, effort: float) -> Extreme:
    rule = rule_of(method, p, dofs, level)
    space = Space(p, len(dofs), invariant=method not in _DEPEND_ON_AXES)
    best = finalists(rule, dofs, space, sign, seed, effort)[:1]
    fresh = simulate([rule], dofs, best, max(int(CONFIRMING_TRIALS * effort), 10_000), f"{seed} confirm {sign}")
    return Extreme(fresh.coverage.item(), fresh.error.item(), fresh.failure_rate.item(), best[0])


def rule_of(method: str, p: int, dofs: Dofs, level: float) -> Rule:
    if method not in BUILT_IN:
        raise InputError(f"there is no method {method!r}; {suggestion(method, BUILT_IN)}")
    maker = BUILT_IN[method].rule
    assert maker is not None
    return maker(p, dofs, level)


def checked(name: str, parse: Any, value: Any) -> Any:
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def worst_case(
    method: str,
    sample_sizes: Sequence[float | str],
    *,
    p: int = 2,
    level: float = 0.95,
    seed: int = 1,
    effort: float = 1.0,
) -> WorstCase:
    """Search the true covariances of independent normal inputs for a method's lowest and highest coverage.

    The search is thorough for two inputs, and heuristic for more. Its time is proportional to ``effort``.

    >>> round(worst_case("ky", [3, 3], effort=0.1).lowest.coverage, 2)
    0.91
    """
    sizes = tuple(checked("sample sizes", parse_sample_size, size) for size in as_list(sample_sizes))
    if not 1 <= len(sizes) <= MAX_INPUTS:
        raise InputError(f"give the sample sizes of 1 to {MAX_INPUTS} inputs")
    p, level = checked("p", parse_dimension, p), checked("level", parse_level, level)
    effort, seed = checked("effort", parse_effort, effort), as_count(seed, "seed", 0)
    dofs = tuple(size - 1.0 for size in sizes)
    lowest, highest = (find_extreme(method, p, dofs, level, sign, seed, effort) for sign in (1, -1))
    return WorstCase(method, sizes, p, level, lowest, highest)
