"""Iuculano, Zanobini, Lazzari and Pellegrini Gualtieri's multivariate model, and the confidence-belt paper."""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from truecover import Box, bootstrap_probability, box_probability, disc_probability, integrate_density
from truecover.checks import Floats
from truecover.probability.distributions import CorrelatedUniform, Normal
from truecover.probability.shapes import size_for

from ..support.plotting import COLOURS, new_figure, save
from . import Options
from . import iuculano_printed as printed
from .comparison import POSITIVE, PROBABILITY, Cause, Entry, Erratum, Reproduction, Table

Rows = list[list[str | Entry]]

_EDGE = np.sqrt(3)
_OUTSIDE = (
    "the paper's closed form holds only while the region lies inside the support, ±√3. Beyond it, the formula counts "
    "area that has no probability, so the printed size is too small."
)
_ERF_PRODUCT = (
    "a product of error functions (eq. 29; eq. 5.1 of the confidence-belt paper) is exact only for a box along the "
    "principal axes, which the box μ ± kσ is not. But that product does not give the printed figures either, in the "
    "units of Table III, in amperes or from the correlations, with any signs of the eigenvectors."
)
# The probabilities of the box μ ± kσ from SciPy's multivariate normal distribution function, to five decimals.
_RIGHT = {2: 0.90009, 3: 0.99326, 4: 0.99983}


def _correlated(rho: float) -> Floats:
    return np.array([[1, rho], [rho, 1]])


def _uniform_probability(shape: str, size: float, rho: float, offset: float) -> float:
    uniform, centre = CorrelatedUniform(_correlated(rho), formal=True), np.full(2, -offset)
    return uniform.box(centre, np.full(2, size)) if shape == "square" else uniform.disc(centre, size)


def _size_by_rays(shape: str, level: float, rho: float, offset: float) -> float:
    """The right size, found without the engine: by summing the density along rays from the region's centre."""
    angles = (np.arange(4000) + 0.5) * 2 * np.pi / 4000
    rays = np.array([np.cos(angles), np.sin(angles)])
    to_edge = ((_EDGE + offset * np.sign(rays)) / np.abs(rays)).min(axis=0)

    def probability(size: float) -> float:
        r = np.minimum(size / np.abs(rays).max(axis=0) if shape == "square" else size, to_edge)
        moment = offset**2 * r**2 / 2 - offset * rays.sum(axis=0) * r**3 / 3 + rays.prod(axis=0) * r**4 / 4
        return float(2 * np.pi * np.mean(r**2 / 2 + rho * moment) / 12)

    return float(brentq(lambda size: probability(size) - level, 1, 2.4))


def _uniform_entry(shape: str, level: float, rho: float, offset: float, figure: float) -> Entry:
    size = size_for(lambda size: _uniform_probability(shape, size, rho, offset), level, 1, 1e-10)
    # The paper's closed forms, solved for the size: P = (h²/3)(1 + ρB²) and P = (πa²/12)(1 + ρB²).
    closed_form = np.sqrt(level / (1 + rho * offset**2) * (3 if shape == "square" else 12 / np.pi))
    erratum = None
    if closed_form + offset > _EDGE and abs(size - figure) > 0.001:
        erratum = Erratum(_size_by_rays(shape, level, rho, offset), 1e-5, _OUTSIDE, Cause(closed_form, 0.001))
    return Entry(figure, size, 0.001, 4, erratum, POSITIVE)


def _uniform_table(title: str, shape: str, figures: tuple[tuple[float, ...], ...]) -> Table:
    rows: Rows = []
    for (rho, offset), row in zip(product(printed.CORRELATIONS, printed.OFFSETS), figures, strict=True):
        entries = (_uniform_entry(shape, p, rho, offset, x) for p, x in zip(printed.LEVELS, row, strict=True))
        rows.append([f"{rho:g} (formal)" if abs(rho) > 1 / 3 else f"{rho:g}", f"{offset:g}", *entries])
    note = (
        "The region is centred on (−B, −B). One unit of the last printed digit is allowed. Rows with |ρ| > 1/3 are "
        "formal: eq. 17 is then negative in two corners, and is no density."
    )
    return Table(title, ["ρ", "B", *(f"P = {level:.2f}" for level in printed.LEVELS)], rows, note)


def _squares() -> Table:
    rows: Rows = []
    for rho, (h, figures) in product(printed.CORRELATIONS, printed.SQUARES.items()):
        held = box_probability(h, _correlated(rho), offset=-np.array(printed.OFFSETS)[:, None])
        cells = (
            Entry(x, p, 1e-4, 4, possible=PROBABILITY) if rho == -0.5 else f"{p:.4f}"
            for x, p in zip(figures, held, strict=True)
        )
        rows.append([f"{rho:g}", f"{h:g}", *cells])
    note = "Only the matrix for ρ = −0.5 is legible in our copy of the paper; the others are recomputed only."
    header = ["ρ", "h", *(f"B = {offset:g}" for offset in printed.OFFSETS)]
    return Table("Section V: probability of a square, normal distribution", header, rows, note)


def _discs() -> Table:
    misprint = Erratum(
        1 - np.exp(-2 / np.pi),
        1e-9,
        "for ρ = 0 the probability is 1 − exp(−a²/2) = 0.4709. The printed one may be a misprint.",
    )
    rows: Rows = []
    for rho, figures in printed.DISCS.items():
        held = disc_probability(np.array([2, 3, 4]) / np.sqrt(np.pi), _correlated(rho))
        cells = (
            f"{p:.4f}" if x is None else Entry(x, p, 1e-4, 4, misprint if (rho, j) == (0, 0) else None, PROBABILITY)
            for j, (x, p) in enumerate(zip(figures, held, strict=True))
        )
        rows.append([f"±{rho:g}" if rho else "0", *cells])
    note = (
        "The radii are those of the figure; the text's 2.6/√π and 3.2/√π do not give its values. "
        "One printed entry is illegible in our copy."
    )
    return Table(
        "Fig. 3: probability of a disc, normal distribution", ["ρ", "a = 2/√π", "a = 3/√π", "a = 4/√π"], rows, note
    )


def _simulated(figure: float, estimate: float, ours: float, theirs: float, k: int, source: str) -> Entry:
    """Two simulations, with our standard error and the paper's, agree within four of their difference."""
    erratum = None
    if abs(figure - _RIGHT[k]) > 4 * theirs + 1e-5:
        reason = f"with {source}, the printed value is over four standard errors from the right one."
        erratum = Erratum(_RIGHT[k], 4 * ours + 1e-5, reason)
    tolerance = 4 * np.hypot(ours, theirs) + 1e-5
    # The paper's wide error must not excuse an estimate of ours that is far from the right value.
    if abs(estimate - _RIGHT[k]) > 5 * ours + 1e-5:
        tolerance = 0
    return Entry(figure, estimate, tolerance, 4, erratum, PROBABILITY, overshoot=4 * ours)


def _three_variate(rng: np.random.Generator) -> list[Table]:
    mean, sd = np.array(printed.MEANS), np.array(printed.DEVIATIONS)
    covariance = np.outer(sd, sd) * printed.CORRELATION
    normal, population = Normal(covariance), rng.multivariate_normal(mean, covariance, 100_000, method="cholesky")
    analytical: Rows = []
    monte_carlo: Rows = []
    belt: Rows = []
    for k, figure in printed.ANALYTICAL.items():
        box = Box(mean, k * sd)
        probability = float(box_probability(k * sd, covariance))
        exact = Entry(figure, probability, None, 5, Erratum(_RIGHT[k], 1e-5, _ERF_PRODUCT), PROBABILITY)
        integral = integrate_density(lambda x: normal.density(x - mean), box, points=10**6, rng=rng)
        estimate, large = integral.probability, integral.standard_error
        small = large * np.sqrt(10**6 / 5000)
        resampled = bootstrap_probability(population, box, resamples=50_000, size=100, rng=rng)
        # So few of the population lie outside the widest box that its own spread is no guide to the error.
        error = np.sqrt(_RIGHT[k] * (1 - _RIGHT[k]) * (1 / 100_000 + 1 / (100 * 50_000)))
        table_v = _simulated(printed.MONTE_CARLO[k], estimate, large, large, k, "10⁶ points")
        integrated = _simulated(printed.BELT[k], estimate, large, small, k, "5000 points")
        bootstrapped = _simulated(printed.BELT[k], resampled.probability, error, error, k, "a population of 10⁵")
        analytical.append([str(k), exact])
        monte_carlo.append([str(k), table_v, f"{large:.4f}"])
        belt.append([str(k), exact, integrated, f"{small:.4f}", bootstrapped, f"{error:.5f}"])
    return [
        Table("Table IV: probability of the box μ ± kσ for V, I and φ", ["k", "probability"], analytical),
        Table(
            "Table V: the same by Monte Carlo integration",
            ["k", "probability", "standard error"],
            monte_carlo,
            "From 10⁶ points, as in the paper. The estimate is unbiased, so it can exceed 1, and is then not "
            "comparable. Its standard error, which the paper does not give, is too large for it to confirm or refute "
            "Table IV at k = 3 and 4.",
        ),
        Table(
            "Confidence-belt paper, Table 2",
            [
                "k",
                "analytical",
                "Monte Carlo",
                "its error from 5000 points",
                "bootstrap",
                "the bootstrap's standard error",
            ],
            belt,
            "The paper labels the rows 0.002, 0.003 and 0.004, and prints one 'Bootstrap-Montecarlo' column, which is "
            "set beside both of its procedures: integration, where ours is that of Table V and the paper's has 5000 "
            "points, and 50,000 resamples of 100 from a simulated population of 10⁵.",
        ),
    ]


def _draw_support(path: Path) -> None:
    figure, radii = new_figure(), np.linspace(1.5, 2.3, 81)
    axes = figure.add_subplot(xlabel="radius a", ylabel="probability of the disc", ylim=(0.58, 1.02))
    axes.plot(radii, disc_probability(radii, np.eye(2), distribution="uniform"), color=COLOURS[0], label="recomputed")
    axes.plot(radii, np.pi * radii**2 / 12, "--", color=COLOURS[1], label="eq. 24")
    row = printed.TABLE_II[printed.CORRELATIONS.index(0) * len(printed.OFFSETS)]
    axes.plot(row, printed.LEVELS, "o", color=COLOURS[1], label="Table II as printed")
    axes.axvline(_EDGE, color="0.3", linestyle=":", label="edge of the support, √3")
    axes.legend(loc="lower right")
    save(figure, path)


def reproduce(out: Path, options: Options) -> Reproduction:
    tables = [
        _uniform_table("Table I: half-width h of a square, uniform distribution", "square", printed.TABLE_I),
        _uniform_table("Table II: radius a of a disc, uniform distribution", "disc", printed.TABLE_II),
        _squares(),
        _discs(),
        *_three_variate(np.random.default_rng(options.seed)),
    ]
    _draw_support(out / "support.png")
    caption = "Table II for ρ = B = 0: the closed form overstates the probability once the disc leaves the support."
    return Reproduction("Iuculano et al.", tables, figures={"support.png": caption})
