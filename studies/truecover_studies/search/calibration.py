"""The ``calibrated`` method: degrees of freedom from the inputs' shares, lowered until the worst case is nominal.

x = Σ (tr Bᵢ/p)²/νᵢ is Welch and Satterthwaite's 1/ν for the inputs' mean shares, and one of the two terms of
Krishnamoorthy and Yu's. The region is Hotelling's for 1/ν = x + h(x)·(1/min νᵢ − x), so h = 1 gives ``min-dof``, which
never under-covers. h is the polynomial that makes regions smallest while coverage stays nominal at every covariance
searched. It depends only on the dimension, the inputs' degrees of freedom and the level.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from filelock import FileLock
from scipy import optimize, special

from truecover import Budget, Ellipsoid, InputError, hotelling_critical_value
from truecover.checks import Floats
from truecover.dof import reciprocal, share_moments
from truecover.estimate import as_budget
from truecover.factors import hotelling_or_inf

from ..files.validation import parse_argument, parse_level
from ..files.writing import replacing
from ..kernel.compile import cache_folder
from ..kernel.rules import RULES, Dofs, Rule
from ..trials.scenarios.inputs import parse_dimension
from .finalists import finalists
from .simulate import simulate
from .space import Space

_DEGREE = 5
_WARP = 0.25  # The smaller, the more of the polynomial's freedom goes to small x.
_FIT_CELLS, _FIT_TRIALS = 32, 65_536
_TRUST_RADII = (0.4, 0.3, 0.2, 0.1, 0.05)
_FINAL_CELLS, _FINAL_TRIALS = 8, 2_048_000
_RAISES = (0, 0.01, 0.03, 0.1, 0.3, 1)


@dataclass(frozen=True)
class Calibration:
    p: int
    dofs: Dofs
    level: float
    coefficients: tuple[float, ...] = (0.0,) * (_DEGREE + 1)
    """Of h in the Bernstein basis, each from 0 to 1."""

    @property
    def _lowest(self) -> float:
        """x·min νᵢ runs from this to 1."""
        return min(self.dofs) / sum(self.dofs)

    def basis(self, scaled: Floats) -> Floats:
        """What each coefficient adds to x·min νᵢ."""
        span = ((scaled - self._lowest) / (1 - self._lowest))[..., None]
        t, k = span * (1 + _WARP) / (span + _WARP), np.arange(_DEGREE + 1)
        return (1 - scaled)[..., None] * special.comb(_DEGREE, k) * t**k * (1 - t) ** (_DEGREE - k)

    def dof(self, scaled: Floats) -> Floats:
        """ν, from x·min νᵢ."""
        return min(self.dofs) * reciprocal(scaled + self.basis(scaled) @ self.coefficients)

    def rule(self) -> Rule:
        """The kernel's statistic is x·min νᵢ, so that its table is fine however large the νᵢ are."""

        def critical_value(scaled: Floats) -> Floats:
            out, near = np.full(scaled.shape, np.inf), (scaled > self._lowest - 0.003) & (scaled < 1.01)
            out[near] = hotelling_or_inf(self.dof(scaled[near]), self.p, self.level)
            return out

        return Rule(critical_value, {"squared_trace": min(self.dofs) / self.p**2}, dof=np.nan)

    def with_coefficients(self, coefficients: Floats) -> "Calibration":
        return Calibration(self.p, self.dofs, self.level, tuple(np.asarray(coefficients, float).tolist()))


def _coverage(start: Calibration, choices: Floats, cells: Floats, trials: int, stream: str) -> tuple[Floats, Floats]:
    """Coverage and its standard error, (cells, choices), for several sets of coefficients on the same draws."""
    rules = [start.with_coefficients(choice).rule() for choice in choices]
    return simulate(rules, start.dofs, cells, trials, f"calibration {stream}", ["conditional"])[:2]


def _fit(start: Calibration, typical: Floats, hard: Floats) -> Floats:
    """The coefficients that minimise the mean log volume over typical cells, with hard ones held at the level.

    The problem is nearly linear, so it is solved by linear programs in a shrinking trust region.
    """
    size, step = _DEGREE + 1, 1e-4
    ends = _coverage(start, np.array([np.zeros(size), np.ones(size)]), hard, _FIT_TRIALS, "fit")[0]
    # Where one input dominates, every choice is exact, and only sampling error could put it below the level.
    targets = np.minimum(start.level, ends @ [0.1, 0.9])
    needy = np.flatnonzero(ends[:, 0] < targets - 1e-3 * (1 - start.level))
    # ν must not rise with x.
    grid = start._lowest + (1 - start._lowest) * np.linspace(0, 1, 41) ** 2
    falling = -np.diff(start.basis(grid), axis=0) / np.diff(grid)[:, None]

    coefficients = np.full(size, 0.3 * bool(len(needy)))
    for radius in _TRUST_RADII if len(needy) else ():
        margins = _coverage(start, coefficients[None], hard[needy], _FIT_TRIALS, "fit")[0][:, 0] - targets[needy]
        tight = needy[np.argsort(margins / np.ptp(ends[needy], axis=1), kind="stable")[:_FIT_CELLS]]
        choices = coefficients + np.vstack([np.zeros(size), step * np.eye(size)])
        rules = [start.with_coefficients(choice).rule() for choice in choices]
        sizes = np.log(simulate(rules, start.dofs, typical, 1024, "calibration size", ["size"]).size).mean(axis=0)
        missed = 1 - _coverage(start, choices, hard[tight], _FIT_TRIALS, "fit")[0]
        excess = np.log(np.maximum(missed, 1e-300) / (1 - targets[tight, None]))
        costs, slopes = sizes[1:] - sizes[0], (excess[:, 1:] - excess[:, :1]) / step
        # The last variable is a slack, at a high price, for when the level is out of this step's reach.
        solution = optimize.linprog(
            np.r_[costs / costs.sum(), 1e3 / np.abs(slopes).max()],
            np.block([[slopes, -np.ones((len(tight), 1))], [falling, np.zeros((len(falling), 1))]]),
            np.r_[slopes @ coefficients - excess[:, 0], np.ones(len(falling))],
            bounds=[*np.clip(coefficients[:, None] + [-radius, radius], 0, 1), (0, None)],
        )
        coefficients = np.clip(solution.x[:size], 0, 1)
    return coefficients


def _secure(start: Calibration, coefficients: Floats, cells: Floats) -> Floats:
    """Move towards ``min-dof`` until every cell is a standard error above the level, on fresh draws."""
    first = _coverage(start, coefficients[None], cells, _FINAL_TRIALS // 8, "choose")[0][:, 0]
    cells = cells[np.argsort(first, kind="stable")[:_FINAL_CELLS]]
    choices = coefficients + np.outer(_RAISES, 1 - coefficients)
    coverage, error = _coverage(start, choices, cells, _FINAL_TRIALS, "final")
    # Where min-dof is within that error too, every choice is as good as exact.
    targets = np.minimum(start.level + error[:, 0], coverage[:, -1] - error[:, 0])
    needed = max(np.interp(target, row, _RAISES) for target, row in zip(targets, coverage, strict=True))
    return coefficients + needed * (1 - coefficients)


def _calibrate(start: Calibration) -> Calibration:
    space = Space(start.p, len(start.dofs), invariant=True)
    typical = hard = space.covariances(space.cover(150, np.random.default_rng(0)))
    for seed in range(1 if len(start.dofs) == 2 and start.p <= 2 else 2):
        coefficients = _fit(start, typical, hard)
        found = finalists(start.with_coefficients(coefficients).rule(), start.dofs, space, 1, seed)
        hard = np.concatenate([hard, found])
    return start.with_coefficients(np.ceil(_secure(start, coefficients, hard) * 1e4) / 1e4)


def _needs_none(p: int, dofs: Dofs) -> bool:
    """``min-dof`` is exact for one input or known covariances, and with ν < p no bounded region can be made safe."""
    return len(dofs) == 1 or min(dofs) == np.inf or min(dofs) < p


@lru_cache(maxsize=1024)
def calibration(p: int, dofs: Dofs, level: float) -> Calibration:
    """For sorted, whole degrees of freedom. It is found once, and kept beside the compiled kernel."""
    start, folder = Calibration(p, dofs, level), cache_folder()
    if folder is None:
        return _calibrate(start)
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    path = folder / f"calibration-{hashlib.sha256(sources + repr(start).encode()).hexdigest()[:24]}.json"
    with FileLock(path.with_suffix(".lock")):
        with suppress(OSError, ValueError, TypeError):
            stored = np.array(json.loads(path.read_bytes()), float)
            if stored.shape == (_DEGREE + 1,) and ((stored >= 0) & (stored <= 1)).all():
                return start.with_coefficients(stored)
        found = _calibrate(start)
        with replacing(path) as partial:
            partial.write_text(json.dumps(found.coefficients))
    return found


def calibrated_rule(p: int, dofs: Dofs, level: float) -> Rule:
    if _needs_none(p, dofs):
        return RULES["min-dof"](p, dofs, level)
    return calibration(p, tuple(sorted(map(float, dofs))), level).rule()


def calibrated_region(budget: Budget, *, level: float = 0.95) -> Ellipsoid:
    """An ellipsoid that holds the level whatever the true covariances, for independent normal inputs.

    That is a numerical result, not a theorem: see docs/calibration.md. The first call for a set of degrees of freedom
    simulates for some seconds. Fractional degrees of freedom are rounded down.
    """
    p, level = checked_budget(budget, level)
    whole = whole_dofs(budget.dofs)
    nu, ordered = np.empty(whole.shape[:-1]), np.sort(whole, axis=-1)
    for row in np.unique(ordered.reshape(-1, whole.shape[-1]), axis=0):
        dofs, members = tuple(row.tolist()), (ordered == row).all(axis=-1)
        if _needs_none(p, dofs):
            nu[members] = min(dofs)
        else:
            x = share_moments(budget.covariances[members], whole[members])[0] / p**2
            nu[members] = calibration(p, dofs, level).dof(x * min(dofs))
    return Ellipsoid(budget.value, budget.covariance, np.sqrt(hotelling_critical_value(nu, p, level=level)), dof=nu)


def checked_budget(budget: Budget, level: float) -> tuple[int, float]:
    """The dimension and the level, if they can be simulated."""
    return parse_argument("p", parse_dimension, as_budget(budget).dimension), parse_argument(
        "level", parse_level, level
    )


def whole_dofs(dofs: Floats) -> Floats:
    """Degrees of freedom that a sample can have: rounded down, as the GUM does, and infinite beyond a billion."""
    if dofs.min() < 1:
        raise InputError(f"simulating an input needs at least 1 degree of freedom, not {dofs.min():g}")
    return np.where(dofs < 1e9, np.floor(dofs + 1e-9), np.inf)
