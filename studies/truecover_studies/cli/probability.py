"""``truecover probability``"""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from scipy import special

import truecover
from truecover import Box, Ellipsoid, InputError, Region
from truecover.checks import Floats, as_covariance
from truecover.probability.distributions import named_distribution

from ..measurement.observations import read_rows
from ..measurement.rounding import to_uncertainty
from .common import Json, Seed, print_json, print_table
from .groups import with_option_groups
from .measurement import Columns, split_names
from .table_options import SkipMissing, TableOptions

Result = dict[str, Any]


def _numbers(text: str | None, option: str) -> Floats | None:
    from ..measurement.typed import parse_point

    return None if text is None else parse_point(text, option)


@dataclass(frozen=True)
class Spread:
    u: Annotated[
        str | None, typer.Option("--u", metavar="U,U", help="The components' standard uncertainties.  [default: 1]")
    ] = None
    correlation: Annotated[
        str | None, typer.Option(metavar="R", help="One for every pair, or the upper triangle: r12,r13,r23.")
    ] = None
    covariance: Annotated[
        str | None, typer.Option(metavar="V,V,V,V", help="The whole matrix, row by row, in place of --u.")
    ] = None
    dimension: Annotated[
        int | None, typer.Option(min=1, max=100, help="The number of components.  [default: as the lists imply, or 2]")
    ] = None

    def matrix(self, *lists: Floats | None) -> Floats:
        """The covariance. Other lists with an entry for each component help to settle the dimension."""
        from ..measurement.typed import covariance_from

        u, r = _numbers(self.u, "--u"), _numbers(self.correlation, "--correlation")
        if (entries := _numbers(self.covariance, "--covariance")) is not None:
            p = self.dimension or math.isqrt(len(entries))
            if u is not None or r is not None or len(entries) != p * p:
                raise InputError("--covariance needs all p × p entries, row by row, and neither --u nor --correlation")
            return as_covariance(entries.reshape(p, p), "--covariance")
        implied = [len(x) for x in (u, *lists) if x is not None and len(x) > 1]
        p = self.dimension or (implied[0] if implied else 2 if r is None else 1 + math.isqrt(2 * len(r)))
        return as_covariance(covariance_from(1 if u is None else u, r, p, "--u"), "the covariance")


def _ellipsoid_factors(p: int, level: float) -> Result:
    result = {"k": truecover.gaussian_coverage_factor(p, level=level)}
    result["chebyshev_k"] = truecover.chebyshev_coverage_factor(p, level=level)
    return result | ({"gauss_k": truecover.gauss_inequality_coverage_factor(level=level)} if p == 1 else {})


def _ellipsoid_probabilities(p: int, k: float) -> Result:
    result = {"probability": special.gammainc(p / 2, k * k / 2), "chebyshev_bound": max(1 - p / k / k, 0)}
    gauss = 1 - 4 / (9 * k * k) if k * k >= 4 / 3 else k / math.sqrt(3)
    return result | ({"gauss_bound": gauss} if p == 1 else {})


def _sizes(shape: str, level: float, given: dict[str, Any]) -> Result:
    if shape == "ellipsoid":
        return _ellipsoid_factors(len(given["covariance"]), level)
    if shape == "disc":
        return {"radius": truecover.disc_radius(level=level, **given)}
    k, u = truecover.box_coverage_factor(level=level, **given), np.sqrt(np.diag(given["covariance"]))
    return {"half_width": k * u[0] if np.ptp(u) == 0 else truecover.box_half_width(level=level, **given), "k": k}


def _exact(shape: str, region: Any, given: dict[str, Any]) -> Result:
    if shape == "ellipsoid":
        return _ellipsoid_probabilities(region.dimension, float(region.k))
    if shape == "disc":
        return {"probability": truecover.disc_probability(region.k, **given)}
    return {"probability": truecover.box_probability(region.half_widths, **given)}


def _region(shape: str, size: Floats, centre: Floats, covariance: Floats) -> Region:
    if shape == "box":
        return Box(centre, size)
    if shape == "disc" and len(centre) != 2:
        raise InputError(f"a disc needs 2 components, not {len(centre)}")
    return Ellipsoid(centre, np.eye(2) if shape == "disc" else covariance, size[0])


def _users_density(spec: str) -> Callable[[Floats], Any]:
    from ..files.usercode import load_object

    function = load_object(spec)

    def density(points: Floats) -> Any:
        try:
            return function(points)
        except Exception as error:
            raise InputError(
                f"{spec} failed on points of shape {points.shape}: {type(error).__name__}: {error}"
            ) from None

    return density


def _shape(shape: str | None, sizes: dict[str, Any]) -> str:
    chosen = [option for option, value in sizes.items() if value is not None]
    if len(chosen) != 1:
        raise InputError("give one of --half-width, --radius and --k for a probability, or --level for a size")
    fitting = {"--half-width": ["box"], "--radius": ["disc"], "--k": ["box", "ellipsoid"]}
    shapes = fitting.get(chosen[0], ["box", "disc", "ellipsoid"])
    if shape not in (None, *shapes):
        raise InputError(f"with {chosen[0]}, --shape must be {' or '.join(shapes)}, not {shape!r}")
    if chosen != ["--level"] and not np.all(np.isfinite(size := sizes[chosen[0]]) & (np.asarray(size) > 0)):
        raise InputError(f"{chosen[0]} must be positive and finite")
    return shape or shapes[0]


@with_option_groups
def probability(
    *,
    half_width: Annotated[
        str | None, typer.Option(metavar="H,H", help="A box with these half-widths, or one for all components.")
    ] = None,
    radius: Annotated[float | None, typer.Option(help="A disc with this radius.")] = None,
    k: Annotated[
        float | None, typer.Option("--k", help="A box of ± k standard uncertainties, or an ellipsoid.")
    ] = None,
    level: Annotated[float | None, typer.Option(help="Find the size that has this probability, a fraction.")] = None,
    shape: Annotated[
        str | None, typer.Option(help="For --level and --k: box (the default), disc or ellipsoid.")
    ] = None,
    offset: Annotated[
        str, typer.Option(metavar="X,Y", help="The region's centre, from the mean; one value serves all components.")
    ] = "0",
    spread: Spread,
    distribution: Annotated[str, typer.Option(help="normal, or uniform for two rectangular components.")] = "normal",
    monte_carlo: Annotated[
        int | None, typer.Option(min=2, metavar="POINTS", help="Also integrate the density by Monte Carlo.")
    ] = None,
    density: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Integrate your own density, of points (n, p).")
    ] = None,
    sample: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Estimate the probability from observations, by the bootstrap.")
    ] = None,
    resamples: Annotated[int, typer.Option(min=2, help="The number of resamples of --sample.")] = 50_000,
    resample_size: Annotated[int | None, typer.Option(min=1, help="Rows in a resample.  [default: all]")] = None,
    columns: Columns = None,
    skip_missing: SkipMissing = False,
    reading: TableOptions,
    seed: Seed = 1,
    json: Json = False,
) -> None:
    """The probability of a box, a disc or an ellipsoid, or the size that gives a probability.

    For an ellipsoid, the distribution-free figures of Chebyshev and Gauss stand beside the normal one. With --density
    or --sample, --offset is the region's centre in their own coordinates.

    Example: truecover probability --half-width 2 --correlation -0.5 --offset 0.1
    """
    widths, centre = _numbers(half_width, "--half-width"), _numbers(offset, "--offset")
    assert centre is not None
    shape = _shape(shape, {"--half-width": widths, "--radius": radius, "--k": k, "--level": level})
    own = density is not None or sample is not None
    if own and (level is not None or distribution != "normal" or (sample and (density or monte_carlo))):
        raise InputError("--density and --sample each stand alone, and need a region's size rather than --level")
    if own and k is not None and spread.u is None and spread.covariance is None:
        raise InputError("with --density or --sample, --k needs --u or --covariance to give the region its size")
    rows = None
    if sample is not None:
        table = reading.read(sample)
        chosen = [table.column(name) for name in split_names(columns)] or table.numeric_columns()
        rows = read_rows(table, chosen, skip_missing=skip_missing)[1]
        spread = replace(spread, dimension=rows.shape[1])
    covariance = spread.matrix(widths, centre)
    p = len(covariance)
    for option, values in (("--half-width", widths), ("--offset", centre)):
        if values is not None and len(values) not in (1, p):
            raise InputError(f"{option} has {len(values)} values for {p} components")
    centre = np.broadcast_to(centre, p)
    if shape == "ellipsoid" and not own and (centre.any() or distribution != "normal"):
        raise InputError("an ellipsoid's probability is for the normal distribution, with no --offset")

    result: Result = {"shape": shape, "dimension": p, "offset": centre}
    given: dict[str, Any] = {"covariance": covariance, "offset": centre, "distribution": distribution}
    if not own:
        result |= given
    if level is not None:
        result |= {"probability": level} | _sizes(shape, level, given)
        radius, k = result.get("radius"), result.get("k")
    if shape == "box" and widths is None:
        widths = k * np.sqrt(np.diag(covariance))
    region = _region(shape, np.array(widths if shape == "box" else [radius or k]), centre, covariance)
    result |= {name: size for name, size in (("radius", radius), ("k", k)) if size is not None}
    if isinstance(region, Box):
        result["half_widths"] = region.half_widths

    if rows is not None:
        result |= asdict(
            truecover.bootstrap_probability(rows, region, resamples=resamples, size=resample_size, rng=seed)
        )
    elif density is not None:
        result |= asdict(
            truecover.integrate_density(_users_density(density), region, points=monte_carlo or 10**6, rng=seed)
        )
    else:
        model = named_distribution(distribution, covariance)
        result |= {} if level is not None else _exact(shape, region, given)
        result["accuracy"] = 1e-15 if shape == "ellipsoid" else model.accuracy
        if monte_carlo:
            result["monte_carlo"] = asdict(
                truecover.integrate_density(model.density, region, points=monte_carlo, rng=seed)
            )
    if json:
        print_json(result)
    else:
        header, *lines = _lines(result)
        print_table(header, lines)


_LABELS = {
    "offset": "offset of the centre",
    "radius": "radius",
    "half_width": "half-width, if equal for all components",
    "k": "coverage factor k",
    "half_widths": "half-widths",
    "chebyshev_k": "k for any distribution (Chebyshev)",
    "gauss_k": "k for a symmetric, single-peaked one (Gauss)",
    "probability": "probability",
    "chebyshev_bound": "at least, for any distribution (Chebyshev)",
    "gauss_bound": "at least, for a symmetric, single-peaked one (Gauss)",
    "standard_error": "standard error",
    "spread": "standard deviation between resamples",
    "interval": "95% interval for the probability",
}


def _lines(result: Result) -> Iterator[tuple[str, str]]:
    yield result["shape"], f"{result['dimension']}-dimensional, {result.get('distribution', 'your own distribution')}"
    digits = 4 if result.get("accuracy", 0) > 1e-6 else 6
    for key, label in _LABELS.items():
        if key in result and (key != "offset" or result[key].any()):
            values = np.atleast_1d(result[key])
            if "standard_error" in result and key in ("probability", "standard_error", "spread", "interval"):
                yield label, ", ".join(to_uncertainty(x, result["standard_error"] or 1e-3) for x in values)
            elif key == "probability" and digits == 6:  # Six digits would show a probability near 1 as certainty.
                yield label, f"{values[0]:.{10 if values[0] > 0.9999 or values[0] < 1e-4 else 6}f}"
            else:
                yield label, ", ".join(f"{x:.{digits}g}" for x in values)
    if "inside" in result:
        yield "observations inside", f"{result['inside']} of {result['observations']}"
    if check := result.get("monte_carlo"):
        yield "by Monte Carlo", f"{check['probability']:.4f} (standard error {check['standard_error']:.2g})"
