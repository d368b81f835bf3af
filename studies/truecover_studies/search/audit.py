"""What each method really covers for one measurement."""

from dataclasses import dataclass

import numpy as np

from truecover import Budget, InputError, UnboundedRegionError, confidence_region
from truecover.checks import as_count
from truecover.methods import DEFAULT_METHOD

from ..files.validation import parse_argument
from ..support.progress import progress_bar
from ..trials.scenarios.inputs import MAX_INPUTS
from .calibration import checked_budget, whole_dofs
from .catalogue import BUILT_IN, rule_of
from .simulate import simulate
from .worst_case import CONFIRMING_TRIALS, find_extreme, parse_effort

_TOLERATED_EXCESS = 0.1
"""A method is good enough if, at worst, it misses this much more often than it should: 0.945 for 0.95."""


@dataclass(frozen=True)
class MethodAudit:
    coverage: float
    """If the observed covariances were the true ones."""
    mc_se: float
    failure_rate: float
    worst_case: float
    """The lowest at any covariances, with these sample sizes."""
    worst_case_se: float
    volume: float
    """Of this measurement's region; inf if it is unbounded."""
    size: float
    """That volume over the ``chi2`` region's."""


@dataclass(frozen=True)
class Audit:
    level: float
    sample_sizes: tuple[float, ...]
    methods: dict[str, MethodAudit]
    recommended: str | None
    recommendation: str


def audit_budget(
    budget: Budget, *, level: float = 0.95, seed: int = 1, effort: float = 1.0, progress: bool = False
) -> Audit:
    """Simulate one measurement, as independent normal inputs, under every built-in method.

    Fractional degrees of freedom are rounded down for the simulation. The time is proportional to ``effort``.
    """
    p, level = checked_budget(budget, level)
    if budget.value.ndim > 1 or len(budget.dofs) > MAX_INPUTS:
        raise InputError(f"an audit takes one budget, not a batch, with at most {MAX_INPUTS} inputs")
    effort, seed = parse_argument("effort", parse_effort, effort), as_count(seed, "seed", 0)
    reference = confidence_region(budget, "chi2", level=level).log_volume
    dofs = tuple(whole_dofs(budget.dofs).tolist())
    observed = budget.covariances / budget.covariance.max()
    methods = {}
    with progress_bar("audit", len(BUILT_IN) + 1, shown=progress) as advance:
        rules = [rule_of(name, p, dofs, level) for name in BUILT_IN]
        here = simulate(rules, dofs, observed[None], max(int(CONFIRMING_TRIALS * effort), 10_000), f"{seed} audit")
        advance(1)
        for i, (name, method) in enumerate(BUILT_IN.items()):
            worst = find_extreme(name, p, dofs, level, 1, seed, effort)
            try:
                log_volume = method.function(budget, level).log_volume
            except UnboundedRegionError:
                log_volume = np.inf
            with np.errstate(over="ignore"):
                sizes = np.exp([log_volume, log_volume - reference]).tolist()
            coverage, error, failure_rate, _ = (float(figure[0, i]) for figure in here)
            methods[name] = MethodAudit(coverage, error, failure_rate, worst.coverage, worst.mc_se, *sizes)
            advance(1)
    return Audit(level, tuple(dof + 1 for dof in dofs), methods, *_recommend(methods, p, level))


def _recommend(methods: dict[str, MethodAudit], p: int, level: float) -> tuple[str | None, str]:
    """The choice rests on the sample sizes alone. Picking the smallest region for these data would lower coverage."""
    usual, safe = methods[DEFAULT_METHOD], methods["calibrated"]
    if usual.worst_case >= level - _TOLERATED_EXCESS * (1 - level):
        return DEFAULT_METHOD, f"Use {DEFAULT_METHOD}: it covers at least {usual.worst_case:.3f} at these sample sizes."
    if np.isinf(safe.size):
        return None, f"No bounded region is safe here: take at least {p + 1} observations of each input."
    return "calibrated", (
        f"Use calibrated: {DEFAULT_METHOD} can fall to {usual.worst_case:.3f} at these sample sizes, and calibrated "
        f"holds {safe.worst_case:.3f} with a region {safe.size / usual.size:.2f} times the size."
    )
