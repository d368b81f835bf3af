"""What is stated about a measurement's region, at full precision. These dicts are the JSON of ``truecover region``."""

from typing import Any

import numpy as np

from truecover import (
    Box,
    Budget,
    Ellipsoid,
    InputError,
    Region,
    confidence_region,
    gauss_inequality_coverage_factor,
    gaussian_coverage_factor,
    propagate_distributions,
    welch_satterthwaite_dof,
)
from truecover.checks import Floats
from truecover.linalg import diagonal
from truecover.methods import METHODS

from ..support.errors import suggestion
from .model import Measurement

METHOD_NAMES = (*METHODS, "calibrated", "gauss")
ASSUME_KNOWN_COVARIANCE = ("chi2", "chebyshev", "gauss")


def require_method(method: str) -> None:
    if method not in METHOD_NAMES:
        raise InputError(f"there is no method {method!r}; {suggestion(method, METHOD_NAMES)}")


def region_for(budget: Budget, method: str, level: float) -> Region:
    """The one place where ``truecover region`` turns a budget into a region."""
    if method == "calibrated":
        from ..search.calibration import calibrated_region

        return calibrated_region(budget, level=level)
    if method != "gauss":
        return confidence_region(budget, method, level=level)
    if budget.dimension != 1:
        raise InputError(f"Gauss's inequality is for one component, not {budget.dimension}; chebyshev takes any number")
    return Ellipsoid(budget.value, budget.covariance, gauss_inequality_coverage_factor(level=level))


def _correlation(covariance: Floats) -> Floats:
    u = np.sqrt(diagonal(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        return covariance / u / u[:, None]


def state_estimate(measurement: Measurement) -> dict[str, Any]:
    budget, group = measurement.budget, measurement.group
    return {
        **({"group": group.value} if group else {}),
        "components": measurement.components,
        "estimate": budget.value,
        "u": budget.standard_uncertainty,
        "covariance": budget.covariance,
        "correlation": _correlation(budget.covariance),
        "inputs": [
            {"name": x.name, "dof": dof, "u": np.sqrt(diagonal(share)), "covariance": share}
            for x, dof, share in zip(measurement.inputs, budget.dofs, budget.covariances, strict=True)
        ],
    }


def state_region(budget: Budget, region: Region, method: str, level: float, point: Floats | None) -> dict[str, Any]:
    """``k`` and ``dof`` are None where no single figure describes the region. ``half_widths`` is its reach."""
    u = budget.standard_uncertainty
    stated = {"method": method, "level": level, "dof": region.dof, "k": None, "half_widths": None}
    if isinstance(region, Ellipsoid):
        stated |= {"k": region.k, "half_widths": region.k * u, "semi_axes": region.semi_axes, "axes": region.axes}
    elif isinstance(region, Box):
        dofs = welch_satterthwaite_dof(diagonal(budget.covariances).T, budget.dofs)
        stated |= {"half_widths": region.half_widths, "component_k": region.half_widths / u, "component_dof": dofs}
    elif region.dimension == 2:
        stated["half_widths"] = np.abs(region.outline(3601) - region.centre).max(axis=0)
    if region.dimension == 1 and not isinstance(region, Ellipsoid):  # Both are Welch and Satterthwaite's interval.
        dof = welch_satterthwaite_dof(budget.covariances.ravel(), budget.dofs)
        stated |= {"dof": dof, "k": region.volume / 2 / u[0], "half_widths": np.array([region.volume / 2])}
    stated["volume"] = region.volume
    if point is not None:
        stated |= {"point": point, "contains": bool(region.contains(point))}
        if isinstance(region, Ellipsoid):
            stated["distance"] = region.distance(point)
    return stated


def check_linearisation(
    measurement: Measurement, level: float, trials: int, rng: np.random.Generator
) -> dict[str, Any]:
    """JCGM 102's regions from Monte Carlo draws, and the share of the draws in the first-order normal ellipsoid.

    Every covariance is taken as known, so the share departs from the level only through the model's curvature and
    through inputs that are not normal.
    """
    inputs, budget = [x.sampler or x.estimate for x in measurement.inputs], measurement.budget
    sample = propagate_distributions(measurement.function, inputs, trials=trials, complex_inputs=False, rng=rng)
    first_order = Ellipsoid(budget.value, budget.covariance, gaussian_coverage_factor(budget.dimension, level=level))
    share, error = first_order.contains(sample.draws).mean(), np.sqrt(level * (1 - level) / trials)
    return {
        "trials": trials,
        "estimate": sample.value,
        "u": sample.standard_uncertainty,
        "covariance": sample.covariance,
        "ellipsoid_k": sample.ellipsoid(level=level).k,
        "box_k": sample.box(level=level).half_widths[0] / sample.standard_uncertainty[0],
        "first_order_share": share,
        "mc_se": np.sqrt(share * (1 - share) / trials),
        # A departure counts when it is beyond chance, and changes the risk 1 − level by a tenth.
        "agrees": bool(abs(share - level) <= max(4 * error, (1 - level) / 10)),
    }
