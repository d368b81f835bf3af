import cmath
import math

import GTC
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from truecover import (
    Estimate,
    InputError,
    NonFiniteError,
    PropagationWarning,
    confidence_region,
    gaussian_coverage_factor,
    propagate,
    propagate_distributions,
    total_variance_dof,
    type_a,
)

CURVED = pytest.mark.filterwarnings("ignore::truecover.PropagationWarning")

# JCGM 100:2008, Table H.2.
H2 = np.array(
    [
        [5.007, 19.663, 1.0456],
        [4.994, 19.639, 1.0438],
        [5.005, 19.640, 1.0468],
        [4.990, 19.685, 1.0428],
        [4.999, 19.678, 1.0433],
    ]
)


def impedance(x):
    return 1000 * x[0] / x[1] * np.exp(1j * x[2])


def test_gum_h2_agrees_with_gtc():
    v, i, phi = GTC.type_a.multi_estimate_real(H2.T.tolist())
    r, x = 1000 * v / i * GTC.cos(phi), 1000 * v / i * GTC.sin(phi)
    budget = propagate(impedance, [type_a(H2)])
    assert_allclose(budget.value, [r.x, x.x], rtol=1e-14)
    assert_allclose(budget.covariance.ravel(), [r.v, *[GTC.get_covariance(r, x)] * 2, x.v], rtol=1e-8)
    assert confidence_region(budget).dof == pytest.approx(4)


@pytest.mark.parametrize("seed", range(20))
def test_complex_propagation_agrees_with_gtc_on_random_budgets(seed):
    def model(lib, a, b, c, gain):
        return gain * (a - b) / (1 - 0.1 * a * c) + lib.exp(0.3j * b) * lib.sqrt(c.conjugate())

    rng = np.random.default_rng(seed)
    values = rng.uniform(0.5, 2, 3) + 1j * rng.uniform(-1, 1, 3)
    factors = rng.normal(size=(3, 2, 2)) * 10 ** rng.uniform(-3, -1, (3, 1, 1))
    inputs = list(zip(values, factors @ factors.mT, [*rng.integers(2, 20, 2), np.inf], strict=True))
    theirs = model(
        GTC,
        *(GTC.ucomplex(complex(z), tuple(u.ravel()), float(dof)) for z, u, dof in inputs),
        GTC.ureal(1.5, 0.01, 7),
    )
    estimates = [*(Estimate(*x) for x in inputs), Estimate(1.5, 0.01**2, 7)]
    ours = propagate(lambda *x: model(np, *x), estimates, complex_inputs=True)
    assert complex(*ours.value) == pytest.approx(theirs.x, rel=1e-13)
    assert_allclose(ours.covariance.ravel(), list(theirs.v), atol=1e-8 * ours.covariance.max())
    assert total_variance_dof(ours.covariances, ours.dofs) == pytest.approx(theirs.df, rel=1e-7)


@pytest.mark.parametrize(
    ("function", "value", "u", "slope", "tolerance"),
    [
        (np.exp, 1, 2, math.e, 1e-8),
        (math.sqrt, 0.01, 0.1, 5, 1e-5),  # The larger steps leave the domain.
        (lambda x: float(x) ** 0.5, 0.01, 0.1, 5, 1e-5),
        (lambda x: 1 / x, 1e-100, 1e-104, -1e200, 1e-9),
        (lambda x: (1e9 + x) - 1e9, 0, 1e-4, 1, 2e-3),  # The smaller steps vanish in the sum.
        (lambda x: 3 * x, 9_192_631_770, 1e-4, 3, 1e-5),
        (lambda x: 3 * x, -9_192_631_770, 1e-7, 3, 1e-5),  # The uncertainty is below the spacing of the floats.
        (lambda x: 2**20 + x + x**3, 0, 1, 1, 1e-15),  # Extrapolation is exact for a cubic.
        (lambda x: 1 / x, 1, 7, -1, 1e-7),  # The larger steps straddle the pole.
        (lambda x: min(x, 1), 0.9, 0.5, 1, 1e-12),
    ],
)
@CURVED
def test_derivatives_of_awkward_functions(function, value, u, slope, tolerance):
    budget = propagate(function, [Estimate(value, u**2)])
    assert budget.standard_uncertainty == pytest.approx([abs(slope) * u], rel=tolerance)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] / (x[0] + x[1] + x[2]),
        lambda x: (x / x.sum())[0],  # On many points at once this runs, but mixes them.
        lambda x: math.fsum(x[:1]) / math.fsum(x),
    ],
)
def test_functions_written_for_one_point_give_the_same_batch(function):
    values = np.array([[1.0, 2, 3], [2, 2, 4]])
    total = values.sum(axis=1, keepdims=True)
    gradients = np.array([1, 0, 0]) / total - values[:, :1] / total**2
    budget = propagate(function, [Estimate(values, 0.01 * np.eye(3))])
    assert_allclose(budget.value, values[:, :1] / total)
    assert_allclose(budget.covariance.ravel(), 0.01 * (gradients**2).sum(axis=1), rtol=1e-9)


def test_a_sequence_of_results_and_an_exact_input():
    budget = propagate(lambda a, b: (a * cmath.exp(1j * b), a), [Estimate(2, 0.01, 3), Estimate(0, 0)])
    assert_allclose(budget.value, [2, 0, 2])
    assert_allclose(budget.covariances[0], 0.01 * np.outer([1, 0, 1], [1, 0, 1]), atol=1e-14)
    assert budget.dofs.tolist() == [3, np.inf]


@pytest.mark.parametrize(
    ("function", "x", "message"),
    [
        (lambda z: z * z, Estimate(1 + 1j, np.eye(2)), "complex_inputs=True"),
        (lambda x: None, Estimate(1, 1), "returned None"),
        (lambda x, y: x, Estimate(1, 1), "failed at .* TypeError"),
        (np.log, Estimate(-1, 1), "value has nan"),
        (np.sqrt, Estimate(0, 1), "no derivative with respect to input 1"),
        (lambda x: (x, np.sqrt(x)), Estimate(0, 1), "no derivative with respect to input 1"),
        (abs, Estimate(np.ones((0, 1)), 1), "empty"),
    ],
)
def test_bad_models_are_refused(function, x, message):
    with pytest.raises(InputError, match=message):
        propagate(function, [x])


TRIALS = 200_000
SHARE_ERROR = 4 * math.sqrt(0.95 * 0.05 / TRIALS)


def test_monte_carlo_regions_hold_the_level_of_the_true_distribution():
    covariance = np.array([[4, 1.2], [1.2, 1]])
    sample = propagate_distributions(
        lambda z: z, [Estimate([1, 2], covariance)], trials=TRIALS, complex_inputs=True, rng=1
    )
    assert_allclose(sample.value, [1, 2], atol=4 * 2 / math.sqrt(TRIALS))
    assert_allclose(sample.covariance, covariance, atol=4 * 4 * math.sqrt(2 / TRIALS))
    assert stats.chi2.cdf(sample.ellipsoid().k ** 2, 2) == pytest.approx(0.95, abs=SHARE_ERROR)
    box = sample.box()
    held = stats.multivariate_normal([1, 2], covariance).cdf(
        box.centre + box.half_widths, lower_limit=box.centre - box.half_widths
    )
    assert held == pytest.approx(0.95, abs=SHARE_ERROR)
    assert box.contains(sample.draws).mean() == pytest.approx(0.95, abs=1.5 / TRIALS)


def test_monte_carlo_shows_what_the_linearisation_misses():
    x = Estimate(0, 1)
    with pytest.warns(PropagationWarning, match="misleading"):
        assert propagate(np.square, [x]).standard_uncertainty == [0]
    sample = propagate_distributions(np.square, [x], trials=TRIALS, rng=1)
    assert sample.value == pytest.approx([1], abs=4 * math.sqrt(2 / TRIALS))  # χ²(1), with fourth central moment 60.
    assert sample.covariance.item() == pytest.approx(2, abs=4 * math.sqrt((60 - 4) / TRIALS))


def test_student_draws_give_hotellings_region():
    x = Estimate([0, 0], [[2, 1], [1, 3]], dof=6)
    sample = propagate_distributions(lambda v: v, [x], trials=TRIALS, student=True, complex_inputs=False, rng=1)
    region = confidence_region(propagate(lambda v: v, [x], complex_inputs=False))
    assert region.k > 1.5 * gaussian_coverage_factor(2)
    assert region.contains(sample.draws).mean() == pytest.approx(0.95, abs=SHARE_ERROR)


def test_monte_carlo_refusals():
    with pytest.raises(NonFiniteError, match=r"not finite in \d+ of 1000 trials"):
        propagate_distributions(np.log, [Estimate(1, 1)], trials=1000, rng=1)
    with pytest.raises(NonFiniteError, match=r"not finite in \d+ of 1000 trials"):
        propagate_distributions(lambda x: (x, np.log(x)), [Estimate(1, 1)], trials=1000, rng=1)
    with pytest.raises(InputError, match="is a batch"):
        propagate_distributions(abs, [Estimate([[1], [2]], 1)], trials=10)
    with pytest.raises(InputError, match="must give 10 draws"):
        propagate_distributions(abs, [lambda rng, trials: np.ones((trials, 3, 3))], trials=10)
    with pytest.raises(InputError, match="covariance only above 4"):
        propagate_distributions(impedance, [type_a(H2)], student=True, trials=10)
    with pytest.raises(InputError, match="must give 10 draws"):
        propagate_distributions(abs, [lambda rng, trials: [1, 2]], trials=10)
    with pytest.raises(InputError, match="at least 200 trials"):
        propagate_distributions(abs, [Estimate(1, 1)], trials=100).ellipsoid()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@CURVED
def test_the_choice_of_step_does_not_depend_on_the_measurands_unit(unit):
    budget = propagate(lambda x: unit / x, [Estimate(1, 7**2)])
    assert budget.standard_uncertainty / unit == pytest.approx([7], rel=1e-7)


@pytest.mark.parametrize("offset", [1e9, -1e9])
def test_rounding_costs_the_uncertainty_about_what_it_costs_the_value(offset):
    spacing = np.spacing(1e9)
    u = spacing * np.geomspace(4, 400, 50)
    budget = propagate(lambda x: offset + x, [Estimate(0.3, u[:, None, None] ** 2)])
    # A difference is out by at most one spacing, so the first extrapolation, over u/2 and 2u, by (2·16 + ½)/15 of one.
    assert_allclose(budget.standard_uncertainty[:, 0], u, rtol=0, atol=32.5 / 15 * spacing)


def test_a_batch_of_several_inputs_of_which_one_pair_is_complex():
    z = np.random.default_rng(1).standard_normal((4, 3)) + 2j
    inputs = [Estimate(z, 0.01 * np.eye(2)), Estimate([2, 3], np.diag([0.04, 0.09])), Estimate(1, 0.25)]
    budget = propagate(lambda a, b, c: a * b[0] * b[1] + c, inputs, complex_inputs=[True, False, False])
    assert_allclose(budget.value @ [1, 1j], 6 * z + 1)
    x = inputs[0].value
    expected = 0.36 * np.eye(2) + (9 * 0.04 + 4 * 0.09) * x[..., None] * x[..., None, :] + np.diag([0.25, 0])
    assert_allclose(budget.covariance, expected)


@pytest.mark.parametrize("flags", [[True], [True, True], [False, False, False]])
def test_complex_flags_must_fit_the_inputs(flags):
    with pytest.raises(InputError, match="one entry for each input"):
        propagate(lambda a, b: a, [Estimate(1j, np.eye(2)), Estimate(1, 1)], complex_inputs=flags)


@pytest.mark.parametrize("function", [propagate, propagate_distributions])
@pytest.mark.parametrize("inputs", [[], [Estimate(1, 1), 2], Estimate(1, 1)])
def test_inputs_are_a_list_of_estimates(function, inputs):
    with pytest.raises(InputError, match="inputs must be a list"):
        function(abs, inputs)


@pytest.mark.parametrize(
    ("dof", "options", "expected"),
    [
        (3, {}, stats.norm(5, 2)),
        (np.inf, {"student": True}, stats.norm(5, 2)),
        (2.5, {"student": True}, stats.t(2.5, 5, 2)),
    ],
)
def test_draws_are_normal_unless_students_are_asked_for(dof, options, expected):
    sample = propagate_distributions(lambda x: x, [Estimate(5, 4, dof)], trials=20_000, rng=1, **options)
    assert sample.draws.shape == (20_000, 1)
    assert stats.kstest(sample.draws[:, 0], expected.cdf).pvalue > 1e-4
    assert sample.standard_uncertainty == pytest.approx([sample.draws.std(ddof=1)])


def test_the_monte_carlo_box_has_one_k_for_all_components():
    x = Estimate([0, 0, 0], np.diag([1, 4, 100]))
    sample = propagate_distributions(lambda v: v, [x], trials=1000, rng=1)
    z = np.abs(stats.zscore(sample.draws, ddof=1)).max(axis=1)
    assert_allclose(sample.box(level=0.75).half_widths, np.sort(z)[749] * sample.draws.std(axis=0, ddof=1))


def test_the_components_of_a_student_draw_share_one_scale():
    x = Estimate([0, 0], np.eye(2), dof=4)
    sample = propagate_distributions(lambda v: v, [x], trials=20_000, student=True, complex_inputs=False, rng=1)
    # Hotelling's T² with 4 degrees of freedom is (8/3)·F(2, 3).
    assert stats.kstest((sample.draws**2).sum(axis=1) * 3 / 8, stats.f(2, 3).cdf).pvalue > 1e-4
