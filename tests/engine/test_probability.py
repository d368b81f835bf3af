import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from truecover import (
    Box,
    Ellipsoid,
    InputError,
    bootstrap_probability,
    box_coverage_factor,
    box_half_width,
    box_probability,
    disc_probability,
    disc_radius,
    integrate_density,
)
from truecover.probability.distributions import named_distribution

DRAWS = 200_000


def assert_share(inside, probability):
    assert inside.mean() == pytest.approx(probability, abs=4 * math.sqrt(probability * (1 - probability) / len(inside)))


def equicorrelated(p, rho):
    return rho + (1 - rho) * np.eye(p)


def uniform_draws(rng, rho):
    """By rejection from the density (1 + ρz₁z₂)/12."""
    z = rng.uniform(-math.sqrt(3), math.sqrt(3), (2 * DRAWS, 2))
    return z[rng.uniform(0, 2, len(z)) < 1 + rho * z.prod(axis=1)]


@pytest.mark.parametrize("p", [1, 2, 3, 4, 6])
def test_normal_box_agrees_with_counting(p):
    rng = np.random.default_rng(p)
    factor = rng.normal(size=(p, p + 1))
    covariance, x = factor @ factor.T, rng.standard_normal((DRAWS, p + 1)) @ factor.T
    offset, half_widths = rng.normal(size=p), 2 * x.std(axis=0)
    assert_share((abs(x - offset) <= half_widths).all(axis=1), box_probability(half_widths, covariance, offset=offset))


@pytest.mark.parametrize("p", [1, 3, 4])
def test_common_k_agrees_with_counting(p):
    x = np.random.default_rng(p).multivariate_normal(np.zeros(p), equicorrelated(p, 0.4), DRAWS)
    assert_share(abs(x).max(axis=1) <= box_coverage_factor(4 * equicorrelated(p, 0.4), level=0.9), 0.9)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
@pytest.mark.parametrize("seed", range(4))
def test_offset_discs_boxes_and_densities_agree_with_counting(distribution, seed):
    rng = np.random.default_rng(seed)
    rho, sd, offset = rng.uniform(-1, 1), rng.uniform(0.3, 2, 2), rng.uniform(-1, 1, 2)
    if distribution == "uniform":
        x = uniform_draws(rng, rho := rho / 3) * sd
    else:
        x = rng.multivariate_normal([0, 0], equicorrelated(2, rho), DRAWS) * sd
    covariance = equicorrelated(2, rho) * np.outer(sd, sd)
    given = {"covariance": covariance, "offset": offset, "distribution": distribution}
    distance, largest = np.hypot(*(x - offset).T), abs(x - offset).max(axis=1)
    for size in (0.8, 1.9):
        assert_share(distance <= size, disc_probability(size, **given))
        assert_share(largest <= size, box_probability(size, **given))
    assert_share(distance <= disc_radius(**given), 0.95)
    assert_share(largest <= box_half_width(**given), 0.95)

    density = named_distribution(distribution, covariance).density
    integral = integrate_density(density, Ellipsoid(offset, np.eye(2), 1.9), points=50_000, rng=rng)
    assert integral.probability == pytest.approx(disc_probability(1.9, **given), abs=4 * integral.standard_error)


@pytest.mark.parametrize("rho", [-0.49, 0, 0.3, 0.999999, 1])
def test_orthants_match_sheppards_formula(rho):
    for p, expected in [(2, 1 / 4 + math.asin(rho) / (2 * math.pi)), (3, 1 / 8 + 3 * math.asin(rho) / (4 * math.pi))]:
        assert box_probability(50, equicorrelated(p, rho), offset=50) == pytest.approx(expected, abs=1e-10)


def test_boxes_in_many_dimensions():
    # With every correlation 1/2, an orthant has the probability 1/(p + 1).
    assert box_probability(50, equicorrelated(5, 0.5), offset=50) == pytest.approx(1 / 6, abs=2e-5)
    assert box_probability(2, np.eye(30)) == pytest.approx(math.erf(math.sqrt(2)) ** 30, abs=1e-12)
    assert box_coverage_factor(np.eye(6)) == pytest.approx(stats.norm.ppf((1 + 0.95 ** (1 / 6)) / 2), abs=1e-9)


@pytest.mark.parametrize(("radius", "distance"), [(1e-3, 0), (2, 0), (2, 1.5), (0.01, 4), (1000, 1001), (1e4, 0)])
@pytest.mark.parametrize("angle", [0, 0.7, math.pi / 2])
def test_circular_normal_matches_the_noncentral_chi_square(radius, distance, angle):
    probability = disc_probability(radius, np.eye(2), offset=distance * np.exp(1j * angle))
    assert probability == pytest.approx(stats.ncx2.cdf(radius**2, 2, distance**2), abs=1e-10)


def test_perfect_correlation_puts_the_mass_on_a_line():
    assert disc_probability(2, np.ones((2, 2))) == pytest.approx(math.erf(1), abs=1e-10)
    line = stats.norm.cdf(0.5) - stats.norm.cdf(-0.5)
    assert box_probability(1, [[1, -1], [-1, 1]], offset=0.5) == pytest.approx(line, abs=1e-10)


def test_uniform_inside_and_across_the_edge_of_its_support():
    given = {"covariance": equicorrelated(2, 0.3), "offset": -0.1, "distribution": "uniform"}
    assert box_probability(1.5, **given) == pytest.approx(1.5**2 / 3 * 1.003)  # Iuculano et al., eqs. 20 and 24.
    assert disc_probability(1.5, **given) == pytest.approx(math.pi * 1.5**2 / 12 * 1.003, abs=1e-10)
    segment = 4 * math.acos(math.sqrt(3) / 2) - math.sqrt(3)
    centred = disc_probability([0, 2, 2.5], equicorrelated(2, 0.3), distribution="uniform")
    assert_allclose(centred, [0, (4 * math.pi - 4 * segment) / 12, 1], atol=1e-10)


def test_batches_and_extreme_scales():
    scales = np.array([1e-120, 1, 1e120])
    covariances = scales[:, None, None] ** 2 * np.eye(2)
    assert_allclose(disc_radius(covariances) / scales, math.sqrt(-2 * math.log(0.05)), rtol=1e-9)
    assert_allclose(box_probability(scales[:, None], covariances), math.erf(math.sqrt(0.5)) ** 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: box_probability(1, equicorrelated(2, 0.5), distribution="uniform"), "negative in two corners"),
        (lambda: box_probability(1, np.eye(3), distribution="uniform"), "2 components, not 3"),
        (lambda: box_probability(1, 1, distribution="t"), "no distribution"),
        (lambda: box_probability(-1, 1), "must not be negative"),
        (lambda: box_probability([1, 2], np.eye(3)), "2 components but the covariance has 3"),
        (lambda: disc_probability(1, np.eye(3)), "a disc needs 2"),
        (lambda: disc_radius(np.diag([1, 0])), "variance must be positive"),
        (lambda: box_coverage_factor(equicorrelated(4, 0.5), level=0.99999), "good only to 1e-05"),
        (lambda: integrate_density(stats.norm.pdf, Box(0, 1e4), points=10_000, rng=1), "too few"),
        (lambda: integrate_density(stats.norm.pdf, Box([0, 0], 1), points=10), "one value"),
        (lambda: bootstrap_probability([[1, 2]], Box([0, 0], 1)), "at least 2 observations"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_standard_error_of_an_integral_is_honest():
    rng, runs = np.random.default_rng(1), 300
    covariance = [[2, 1, 0], [1, 2, 0], [0, 0, 1]]
    density = stats.multivariate_normal(cov=covariance).pdf
    results = [
        integrate_density(density, Ellipsoid([0, 0, 0], covariance, 2), points=1000, rng=rng) for _ in range(runs)
    ]
    z = np.array([(r.probability - stats.chi2.cdf(4, 3)) / r.standard_error for r in results])
    assert z.mean() == pytest.approx(0, abs=4 / math.sqrt(runs))
    assert z.std() == pytest.approx(1, abs=4 / math.sqrt(2 * runs))


def test_bootstrap_agrees_with_resampling_the_points_themselves():
    rng, resamples = np.random.default_rng(1), 5000
    sample, box = rng.standard_normal((400, 2)), Box([0, 0], 1.5)
    shares = box.contains(sample[rng.integers(400, size=(resamples, 100))]).mean(axis=1)
    result = bootstrap_probability(sample, box, size=100, resamples=resamples, rng=rng)
    assert result.probability == pytest.approx(shares.mean(), abs=4 * shares.std() * math.sqrt(2 / resamples))
    assert result.spread == pytest.approx(shares.std(), rel=4 / math.sqrt(resamples))
    assert result.standard_error == pytest.approx(stats.sem(box.contains(sample)), rel=4 / math.sqrt(resamples))
    assert result.interval == pytest.approx(stats.binomtest(result.inside, 400).proportion_ci())


def test_bootstrap_interval_when_every_point_is_inside():
    result = bootstrap_probability([1j, 0, 1], Box(0j, 2))
    assert (result.probability, result.spread) == (1, 0)
    assert result.interval == pytest.approx((0.025 ** (1 / 3), 1))
