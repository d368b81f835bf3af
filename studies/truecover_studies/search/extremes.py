"""The true lowest and highest coverage over a set of cells, free of the noise that inflates observed extremes."""

import numpy as np

from truecover.checks import Floats

from ..kernel.rules import Dofs, Rule
from .simulate import simulate

_ROUNDS = ((1024, 32_768), (256, 131_072), (64, 524_288), (12, 2_097_152))
"""The cells that go on to each round, and its trials."""


def true_extreme(
    rule: Rule, dofs: Dofs, covariances: Floats, observed: Floats, sign: int, precision: float, stream: str
) -> tuple[int, float, float]:
    """The cell with the lowest coverage (the highest, for sign -1), that coverage and its standard error.

    The cells race, starting from their observed coverage, on shared draws with ever more trials. The winner is then
    measured on fresh draws, so that the figure owes nothing to the luck that made it win.
    """
    order, variance = np.argsort(sign * observed, kind="stable"), 0.25
    for kept, trials in _ROUNDS:
        cells = order[:kept]
        # Counts are cheaper, and the conditional estimator is more precise where the last differences are decided.
        measures = ["conditional"] * (trials > 500_000)
        measured = simulate([rule], dofs, covariances[cells], trials, f"{stream} race {kept}", measures)
        ranks = np.argsort(sign * measured.coverage[:, 0], kind="stable")
        order, variance = cells[ranks], measured.error[ranks[0], 0] ** 2 * trials
    trials = max(100_000, int(1.1 * variance / precision**2))
    fresh = simulate([rule], dofs, covariances[order[:1]], trials, f"{stream} confirm", ["conditional"])
    return int(order[0]), fresh.coverage.item(), fresh.error.item()
