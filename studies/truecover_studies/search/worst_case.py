"""The lowest and the highest coverage that a method has at given sample sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

from truecover import InputError
from truecover.checks import Floats, as_count

from ..files.validation import as_list, number_between, parse_argument, parse_level
from ..kernel.rules import Dofs
from ..trials.scenarios.inputs import MAX_INPUTS, parse_dimension, parse_sample_size
from .catalogue import rule_of
from .finalists import finalists
from .simulate import simulate
from .space import Space

CONFIRMING_TRIALS = 4_000_000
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


def find_extreme(method: str, p: int, dofs: Dofs, level: float, sign: int, seed: int, effort: float) -> Extreme:
    rule = rule_of(method, p, dofs, level)
    space = Space(p, len(dofs), invariant=method not in _DEPEND_ON_AXES)
    best = finalists(rule, dofs, space, sign, seed, effort)[:1]
    fresh = simulate([rule], dofs, best, max(int(CONFIRMING_TRIALS * effort), 10_000), f"{seed} confirm {sign}")
    return Extreme(fresh.coverage.item(), fresh.error.item(), fresh.failure_rate.item(), best[0])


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
    sizes = tuple(parse_argument("sample sizes", parse_sample_size, size) for size in as_list(sample_sizes))
    if not 1 <= len(sizes) <= MAX_INPUTS:
        raise InputError(f"give the sample sizes of 1 to {MAX_INPUTS} inputs")
    p, level = parse_argument("p", parse_dimension, p), parse_argument("level", parse_level, level)
    effort, seed = parse_argument("effort", parse_effort, effort), as_count(seed, "seed", 0)
    dofs = tuple(size - 1.0 for size in sizes)
    lowest, highest = (find_extreme(method, p, dofs, level, sign, seed, effort) for sign in (1, -1))
    return WorstCase(method, sizes, p, level, lowest, highest)
