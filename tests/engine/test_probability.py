import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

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
from truecover.probability.distributions import CorrelatedUniform, named_distribution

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


@pytest.mark.slow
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
        (lambda: box_probability(1, equicorrelated(2, -0.34), distribution="uniform"), "negative in two corners"),
        (lambda: box_probability(1, np.eye(3), distribution="uniform"), "2 components, not 3"),
        (lambda: box_probability(1, 1, distribution="t"), "no distribution"),
        (lambda: box_probability(-1, 1), "must not be negative"),
        (lambda: box_probability([1, -1], np.eye(2)), "must not be negative"),
        (lambda: box_probability(np.ones((3, 1)), np.ones((4, 1, 1))), "batch shapes"),
        (lambda: box_probability(np.ones((3, 1)), 1, offset=np.ones((4, 1))), "batch shapes"),
        (lambda: integrate_density(stats.norm.pdf, Box([[0], [1]], 1)), "not a batch"),
        (lambda: integrate_density(lambda x: x, Box(0.9, 1), points=1000, rng=1), "not below zero"),
        (lambda: integrate_density(lambda x: 0 * x, Box(0, 1), points=100), "too few"),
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


def bivariate_normal_cdf(h, k, rho):
    """Owen's (1956) formula, for h and k other than zero."""
    s = np.sqrt((1 - rho) * (1 + rho))
    owen = special.owens_t(h, (k - rho * h) / (h * s)) + special.owens_t(k, (h - rho * k) / (k * s))
    return (special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - owen


def test_the_quadrature_finds_the_steep_flanks_of_a_nearly_singular_box():
    rng, n = np.random.default_rng(1), 300
    rho = rng.choice([-1, 1], n) * (1 - 10 ** rng.uniform(-10, -1, n))
    offset, half = rng.normal(size=(n, 2)), 10 ** rng.uniform(-3, 1.3, (n, 2))
    corners = [(a * b, *(offset + half * [a, b]).T) for a in (-1, 1) for b in (-1, 1)]
    expected = sum(sign * bivariate_normal_cdf(h, k, rho) for sign, h, k in corners)
    found = box_probability(half, equicorrelated(2, rho[:, None, None]), offset=offset)
    assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_the_quadrature_finds_the_edge_of_a_large_disc():
    rng, n = np.random.default_rng(1), 300
    radius = 10 ** rng.uniform(1, 4, n)
    distance = radius + rng.normal(size=n)
    # Near an axis, the edge runs almost along one of the two directions of integration.
    angle = rng.integers(4, size=n) * np.pi / 2 + rng.choice([-1, 1], n) * 10 ** rng.uniform(-5, 0, n)
    found = disc_probability(radius, np.eye(2), offset=distance * np.exp(1j * angle))
    assert_allclose(found, stats.ncx2.cdf(radius**2, 2, distance**2), rtol=0, atol=1e-10)


@pytest.mark.parametrize("alone", range(3))
def test_an_independent_component_is_a_factor(alone):
    order = np.roll(range(3), alone)
    covariance, half = np.array([[1, 0, 0], [0, 1, 0.6], [0, 0.6, 1]]), np.array([0.7, 50, 50])
    found = box_probability(half[order], covariance[np.ix_(order, order)], offset=np.array([0.2, 50, 50])[order])
    orthant = 1 / 4 + math.asin(0.6) / (2 * math.pi)
    assert found == pytest.approx((special.ndtr(0.9) - special.ndtr(-0.5)) * orthant, abs=1e-10)


def test_a_singular_box_in_many_dimensions():
    assert box_probability([1, 2, 3, 4], np.ones((4, 4))) == pytest.approx(math.erf(math.sqrt(0.5)), abs=2e-5)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_far_tail_keeps_its_digits(side):
    expected = stats.norm.sf(10) - stats.norm.sf(12)
    assert box_probability(1, 1, offset=11 * side) == pytest.approx(expected, rel=1e-12, abs=0)


def uniform_disc_by_pieces(radius, sd, offset, rho):
    """Gauss-Legendre in the angle t of x = x₀ + r·sin t, in which the chord's mass is smooth between the kinks."""
    (x0, y0), (right, top) = offset, math.sqrt(3) * sd
    kinks = np.arccos(np.minimum(np.abs([top - y0, top + y0]) / radius, 1))
    ends = np.arcsin(np.clip(np.array([-right - x0, right - x0]) / radius, -1, 1))
    edges = np.sort(np.clip([*ends, *kinks, *-kinks], *ends))
    nodes, weights = special.roots_legendre(20)
    half = np.diff(edges)[:, None] / 2
    t = edges[:-1, None] + half * (1 + nodes)
    z, chord = (x0 + radius * np.sin(t)) / sd[0], radius * np.cos(t)
    low, high = np.clip([y0 - chord, y0 + chord], -top, top) / sd[1]
    return ((high - low + rho * z * (high**2 - low**2) / 2) / 12 * chord / sd[0] * half * weights).sum()


@pytest.mark.parametrize(("narrowest", "largest"), [(-3, 1), (-1, 4)])
def test_the_quadrature_finds_where_a_disc_leaves_a_narrow_uniform_support(narrowest, largest):
    rng = np.random.default_rng(1)
    for _ in range(200):
        sd, rho, radius = 10 ** rng.uniform(narrowest, 0, 2), rng.uniform(-1, 1) / 3, 10 ** rng.uniform(-1, largest)
        direction = rng.normal(size=2) * 10 ** rng.uniform(-4, 0, 2)
        offset = radius * direction / np.hypot(*direction) + sd * rng.normal(size=2)
        covariance = equicorrelated(2, rho) * np.outer(sd, sd)
        found = disc_probability(radius, covariance, offset=offset, distribution="uniform")
        assert found == pytest.approx(uniform_disc_by_pieces(radius, sd, offset, rho), abs=1e-10)


def test_the_size_of_a_region_far_from_the_mean():
    # The far side of the interval is 200 standard deviations from the mean.
    assert box_half_width(1, offset=100) == pytest.approx(100 + stats.norm.ppf(0.95), abs=1e-9)


def test_the_points_of_an_integral_stay_in_a_tilted_ellipse():
    region = Ellipsoid([1, 2], [[4, 1.9], [1.9, 1]], 2)
    result = integrate_density(lambda x: region.contains(x) / region.volume, region, points=1000, rng=1)
    assert result.probability == pytest.approx(1)


@pytest.mark.parametrize("height", [1e-100, 1, 1e100])
def test_an_integral_is_the_mean_of_its_terms_if_enough_of_them_count(height):
    def density(count):
        return lambda x: height * (np.arange(len(x)) < count)

    result, terms = integrate_density(density(40), Box(0, 1), points=100), 2.0 * (np.arange(100) < 40)
    assert (result.probability / height, result.standard_error / height) == pytest.approx((0.8, stats.sem(terms)))
    with pytest.raises(InputError, match="too few"):
        integrate_density(density(20), Box(0, 1), points=100)


def test_bootstrap_interval_when_no_point_is_inside():
    assert bootstrap_probability([5, 6], Box(0, 2)).interval == pytest.approx((0, 1 - 0.025 ** (1 / 2)))


def test_the_standard_error_includes_that_of_few_resamples():
    rng, runs = np.random.default_rng(1), 1500
    results = [bootstrap_probability(rng.random(50), Box(0, 0.5), size=5, resamples=3, rng=rng) for _ in range(runs)]
    excess = np.array([r.standard_error**2 - (r.probability - 0.5) ** 2 for r in results])
    # The variance from the sample, 0.25/50, is estimated with the divisor n, and so is low by one part in 50.
    assert excess.mean() == pytest.approx(-0.25 / 50**2, abs=4 * stats.sem(excess))


def test_a_repeated_component_narrows_the_box():
    rng, n = np.random.default_rng(1), 20
    offset, half = rng.normal(size=(n, 1)) * [0.3, 1, 1], 10 ** rng.uniform([0, 0, -3], [0.5, 0.5, -1], (n, 3))
    corners = [(a * b, *(offset + half * [a, 0, b])[:, ::2].T) for a in (-1, 1) for b in (-1, 1)]
    expected = sum(sign * bivariate_normal_cdf(h, k, 0.6) for sign, h, k in corners)
    found = box_probability(half, [[1, 0.6, 0.6], [0.6, 1, 1], [0.6, 1, 1]], offset=offset)
    assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_the_edge_of_a_large_disc_along_the_wide_axis():
    rng, n = np.random.default_rng(1), 300
    radius, y = 10 ** rng.uniform(3, 5, n), rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1.5, n)
    x = rng.choice([-1, 1], n) * (np.sqrt(radius**2 - y**2) + 0.2 * rng.normal(size=n))
    # With the wide component outermost, the integrand is smooth, and Gauss-Hermite quadrature serves.
    z, weights = special.roots_hermitenorm(40)
    inside = special.ndtr((np.sqrt(radius**2 - (y - z[:, None]) ** 2) - np.abs(x)) / 0.2)
    found = disc_probability(radius, np.diag([0.04, 1]), offset=x + 1j * y)
    assert_allclose(found, weights @ inside / weights.sum(), rtol=0, atol=1e-10)


def test_two_batch_axes():
    sd, half = np.arange(1, 13).reshape(3, 4), np.arange(1, 5)
    found = box_probability(half[None, :, None], sd[..., None, None] ** 2 * np.eye(2))
    assert_allclose(found, special.erf(half / sd / math.sqrt(2)) ** 2)


def test_a_half_width_at_extreme_scales():
    unit = np.array([1e-120, 1e120])
    assert_allclose(box_half_width(unit[:, None, None] ** 2) / unit, stats.norm.ppf(0.975), rtol=1e-9)


def test_a_formal_density_is_cut_off_at_zero():
    density = CorrelatedUniform(equicorrelated(2, 0.9), formal=True).density
    assert density(np.array([[1.5, -1.5], [1, 1]])) == pytest.approx([0, 1.9 / 12])
