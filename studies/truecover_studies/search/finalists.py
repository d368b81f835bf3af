"""The search itself: a look over the whole space, and then a few rounds of refinement."""

import numpy as np

from truecover.checks import Floats

from ..kernel.rules import Dofs, Rule
from .simulate import simulate
from .space import Space

_COVER = (1200, 8192)
"""Points and trials of the first look."""
_ROUNDS = ((8, 12, 0.25, 16), (6, 10, 0.15, 32), (4, 12, 0.08, 64), (3, 8, 0.04, 256), (3, 4, 0.02, 768))
"""Points kept, neighbours of each, the step to them, and thousands of trials."""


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
