"""What must hold for every box and disc, and for the distribution-free coverage factors."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from truecover import (
    Ellipsoid,
    box_coverage_factor,
    box_half_width,
    box_probability,
    chebyshev_coverage_factor,
    disc_probability,
    disc_radius,
    gauss_inequality_coverage_factor,
    gaussian_coverage_factor,
)

ERROR = 1e-9
levels = st.floats(0.001, 0.9999)
sizes = st.floats(0, 30)


@st.composite
def settings(draw):
    distribution = draw(st.sampled_from(["normal", "uniform"]))
    rho = draw(st.floats(-1, 1)) / (3 if distribution == "uniform" else 1)
    sd = np.array([draw(st.floats(0.01, 10)) for _ in range(2)])
    offset = [draw(st.floats(-5, 5)) for _ in range(2)]
    return {"covariance": np.outer(sd, sd) * [[1, rho], [rho, 1]], "offset": offset, "distribution": distribution}


@given(settings(), sizes, sizes)
def test_probability_grows_with_size(setting, size, growth):
    for probability in (box_probability, disc_probability):
        assert 0 <= probability(size, **setting) <= probability(size + growth, **setting) + ERROR <= 1 + ERROR


@given(settings(), sizes)
def test_a_disc_lies_between_its_two_squares(setting, radius):
    inner, outer = box_probability([[radius / np.sqrt(2)], [radius]], **setting)
    assert inner - ERROR <= disc_probability(radius, **setting) <= outer + ERROR


@pytest.mark.slow
@given(settings(), levels)
def test_inverses_give_the_level_back(setting, level):
    sd = np.sqrt(np.diag(setting["covariance"]))
    held = [
        disc_probability(disc_radius(level=level, **setting), **setting),
        box_probability(box_half_width(level=level, **setting), **setting),
        box_probability(box_coverage_factor(level=level, **setting) * sd, **setting),
    ]
    assert held == pytest.approx([level] * 3, abs=1e-7)


@given(st.integers(1, 4), st.integers(0, 2**32), levels)
def test_chebyshev_holds_for_any_discrete_distribution(p, seed, level):
    rng = np.random.default_rng(seed)
    atoms, weights = rng.standard_cauchy((p + 4, p)), rng.dirichlet(np.full(p + 4, 0.5))
    covariance = np.atleast_2d(np.cov(atoms.T, aweights=weights, bias=True))
    assume(np.linalg.cond(covariance) < 1e10)
    region = Ellipsoid(weights @ atoms, covariance, chebyshev_coverage_factor(p, level=level))
    assert weights @ region.contains(atoms) >= level - ERROR


def rectangular_mixture(half_widths, weights, k):
    """P(|x| ≤ kσ). By Khinchin's theorem, such mixtures come near every symmetric single-peaked distribution."""
    half_widths, weights = np.asarray(half_widths), np.asarray(weights) / np.sum(weights)
    return weights @ np.minimum(1, k * np.sqrt(weights @ half_widths**2 / 3) / half_widths)


@given(st.lists(st.tuples(st.floats(1e-3, 1e3), st.floats(1e-3, 1)), min_size=1, max_size=5), levels)
def test_gauss_holds_for_symmetric_single_peaked_distributions(parts, level):
    k = gauss_inequality_coverage_factor(level=level)
    assert rectangular_mixture(*zip(*parts, strict=True), k) >= level - ERROR
    assert gaussian_coverage_factor(1, level=level) < k < chebyshev_coverage_factor(1, level=level)


@given(levels)
def test_gauss_cannot_be_improved(level):
    spread = min(1, 3 * (1 - level))  # The worst case is a spike at the centre of a rectangle.
    held = rectangular_mixture([1e-9, 1], [1 - spread, spread], gauss_inequality_coverage_factor(level=level))
    assert held == pytest.approx(level, abs=ERROR)
