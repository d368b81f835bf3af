"""Guarding an outside library, GTC, with truecover. Run it with pytest."""

import numpy as np
from GTC import reporting, type_a, ucomplex

from truecover import Ellipsoid
from truecover_studies import assert_coverage, invariants


def interval(x, level):
    mean = type_a.estimate(x.tolist())
    half = reporting.k_factor(mean.df, 100 * level) * mean.u
    return mean.x - half, mean.x + half


def ellipse(data, level):
    total = sum(type_a.estimate((sample @ [1, 1j]).tolist()) for sample in data.samples)
    return Ellipsoid(total.x, np.reshape(total.v, (2, 2)), reporting.k2_factor_sq(total.df, 100 * level) ** 0.5)


def effective_dof(covariances, dofs):
    # Without independent=False, GTC takes uncorrelated real and imaginary parts for two inputs, and gives more dof.
    inputs = zip(covariances.reshape(-1, 4).tolist(), dofs.tolist(), strict=True)
    return sum(ucomplex(0, tuple(u), dof, independent=False) for u, dof in inputs).df


def test_the_interval_for_a_mean_is_exact():
    assert_coverage(interval, max=0.95, detect=0.02)


def test_the_ellipse_for_a_sum_is_near_nominal():
    grid = {"n1": 5, "n2": [5, 10], "rho1": 0.8}
    assert_coverage(ellipse, scenario="sum-of-inputs", grid=grid, min=0.94, max=0.98, detect=0.025)


def test_the_effective_dof_keeps_its_invariants():
    invariants.check_dof_limits(effective_dof, p=2)
    invariants.check_order_invariance(effective_dof, p=2)
    invariants.check_transitivity(effective_dof, p=2)
