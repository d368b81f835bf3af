"""The compiled path: draws normal experiments and applies the built-in methods, vectorised across trials.

This module is the Python face of it. Tests hold every formula in the folder to the engine, trial by trial.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from truecover.checks import Floats
from truecover.linalg import cholesky
from truecover.regions import quadrature_directions

from . import loops
from .compile import Array, aligned
from .keys import BLOCK, Keys
from .outcomes import LOG_VOLUME, MEASURES, SUMS
from .rules import Dofs, Rule
from .streams import new_streams
from .tile import GV, HY, LOG_DETERMINANT, STATISTICS, TILE, TV, Tile, new_tile
from .verdicts import INTERVALS, SHAPES, Rules

_NODES = np.arange(INTERVALS) / INTERVALS


@lru_cache(maxsize=32)
def _tabulate(rule: Rule) -> tuple[Floats, float]:
    """A rule's curve as `verdicts.Rules` wants it, and the least k² that it can give."""
    critical = rule.critical_value(_NODES / (1 - (1 - rule.pole) * _NODES))
    usable = critical < 1e250  # The scaled curve is nearly straight by then, so the spline carries it on.
    if not usable.any():
        return np.full((INTERVALS, 4), np.inf), 0.0
    spline = CubicSpline(np.flatnonzero(usable), ((1 - _NODES) * np.log(critical))[usable])
    pieces = [spline(np.arange(INTERVALS), order) / factorial for order, factorial in ((3, 6), (2, 2), (1, 1), (0, 1))]
    return np.stack(pieces, axis=-1), float(critical.min())


def _fields(measures: Collection[str]) -> Array:
    return np.array([True, *(measure in measures for measure in MEASURES)])


def _new_block(p: int, dofs: Floats) -> loops.Block:
    drawn, waiting = (
        loops.Draws(aligned((p, width), np.float32), aligned((len(dofs), p, p, width), np.float32))
        for width in (BLOCK, TILE)
    )
    drawn.bartlett[np.isinf(dofs)] = np.eye(p)[..., None]
    return loops.Block(drawn, np.ones(BLOCK, np.uint8), np.zeros(BLOCK, np.uint32), waiting)


def factorise(covariances: Floats, dofs: Floats) -> tuple[Floats, Floats]:
    """Roots of the combined covariance, and the Gᵢ that scale standard Wishart matrices to the inputs' uᵢ."""
    scale = np.sqrt(np.where(np.isinf(dofs), 1, dofs))[:, None, None]
    return cholesky(covariances.sum(axis=-3)), cholesky(covariances) / scale


def draw(key: Keys, covariances: Floats, dofs: Dofs, first_block: int, blocks: int) -> tuple[Floats, Floats]:
    """The errors, (trials, p), and the estimated covariances, (trials, m, p, p), of whole blocks of one cell."""
    (m, p, _), nu = covariances.shape, np.array(dofs, float)
    errors, estimated = np.empty((blocks * BLOCK, p)), np.empty((blocks * BLOCK, m, p, p))
    (root, factors), block, tile = factorise(covariances, nu), _new_block(p, nu), new_tile(p, m, with_gv=False)
    loops.draw_experiments(key.copy(), root, factors, nu, first_block, new_streams(), block, tile, errors, estimated)
    return errors, estimated


class Kernel:
    """A set of methods, ready to run on experiments with one dimension and one set of degrees of freedom."""

    def __init__(self, rules: Sequence[Rule], p: int, dofs: Dofs, measures: Collection[str] = ()) -> None:
        self.p, self.dofs, self.paired = p, np.array(dofs, float), "paired" in measures
        weights = np.array([[rule.weights.get(name, 0) for name in STATISTICS] for rule in rules], float)
        fields = _fields(measures)
        wanted = np.zeros(LOG_DETERMINANT + 1, bool)
        wanted[: len(STATISTICS)] = weights.any(axis=0)
        wanted[[TV, GV]] |= wanted[HY]
        wanted[LOG_DETERMINANT] = fields[LOG_VOLUME]
        curves, floors = zip(*map(_tabulate, rules), strict=True)
        yao_volume = bool(fields[LOG_VOLUME]) and any(rule.shape == "yao" for rule in rules)
        use_pair = p == len(dofs) == 2 and min(dofs) >= 2 and not yao_volume
        self.rules = Rules(
            np.array([SHAPES.index(rule.shape) for rule in rules]),
            weights,
            np.array([rule.pole for rule in rules], float),
            np.array(curves),
            np.array([rule.dof or 0 for rule in rules], float),
            wanted,
            fields,
            np.array(quadrature_directions(p) if yao_volume else np.empty((0, p))),
            use_pair,
        )
        # When only verdicts are counted, a trial whose T² is below every method's least k² needs no more work.
        # That holds if the region is sure to be bounded, which it is when every input has ν ≥ p.
        self.floor = min(floors) * (1 - 1e-4) if min(dofs) >= p and not fields[1:].any() else 0.0

    def workspace(self) -> tuple[Tile, Array]:
        """Made anew for each call, so that threads can share a kernel."""
        tile = new_tile(self.p, len(self.dofs), with_gv=self.rules.wanted[GV])
        return tile, aligned((len(self.rules.shapes), len(self.rules.fields), TILE))

    def tally(
        self, keys: Keys, covariances: Floats, start: int, stop: int, references: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The sums and discordant counts of some trials of normal cells with true covariances (cells, m, p, p)."""
        cells, methods = len(keys), len(self.rules.shapes)
        side = methods if self.paired else 0
        sums, discordant = np.zeros((cells, methods, len(SUMS))), np.zeros((cells, side, side))
        loops.tally_cells(
            np.array(keys, order="C"),
            *factorise(covariances, self.dofs),
            np.zeros(cells) if references is None else np.array(references, float),
            self.dofs,
            1 / self.dofs,
            int(start),
            int(stop),
            self.rules,
            self.floor,
            new_streams(),
            _new_block(self.p, self.dofs),
            *self.workspace(),
            sums,
            discordant,
        )
        return sums, discordant

    def judge(self, errors: Floats, covariances: Floats, radii: Floats | None = None) -> Floats:
        """Outcomes, (methods, 4, trials), of given experiments. The conditional measure needs their radii dᵀΣ⁻¹d."""
        out = np.empty((len(self.rules.shapes), len(self.rules.fields), len(errors)))
        given = (errors, covariances, np.zeros(len(errors)) if radii is None else radii)
        errors, covariances, radii = (np.require(array, float, ["C", "W"]) for array in given)
        loops.judge_experiments(errors, covariances, radii, 1 / self.dofs, self.rules, *self.workspace(), out)
        return out
