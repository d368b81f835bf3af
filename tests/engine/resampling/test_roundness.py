import warnings

import numpy as np
import pytest
from scipy import signal, stats

from truecover import InputError, ResamplingWarning, RoundnessSeparation

THETA = np.radians(np.arange(0, 360, 2.0))
ANGLES = np.array([0, 17, 53, 88, 131, 170, 199, 244, 290, 333.5])
FINE = np.linspace(0, 2 * np.pi, 100_000)


def component(theta):
    return 3 * np.cos(2 * theta + 0.4) + np.sin(3 * theta) + 0.5 * np.cos(8 * theta)


def spindle(theta):
    return 9 * np.sin(2 * theta) + 2 * np.cos(5 * theta + 1)


def traces(angles=ANGLES):
    return component(THETA - np.radians(angles)[:, None]) + spindle(THETA)


def noise(rng, phi, q=10):
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(q, 400)))[:, -len(THETA) :]


def waves_of(theta, k):
    return np.hstack([np.cos(np.outer(theta, k)), np.sin(np.outer(theta, k))])


def dense_solution(y, angles, k):
    """One least-squares problem in every point of every trace, without a Fourier transform."""

    def waves(theta):
        return waves_of(theta, k)

    design = np.vstack([np.hstack([waves(THETA - angle), waves(THETA)]) for angle in np.radians(angles)])
    return np.linalg.lstsq(design, y.ravel())[0].reshape(2, -1), waves


def test_known_profiles_are_recovered_whatever_the_radius_and_centring():
    radius, x, y = np.random.default_rng(1).normal(0, 500, (3, 10, 1))
    fit = RoundnessSeparation(traces() + radius + x * np.cos(THETA) + y * np.sin(THETA), ANGLES, harmonics=12)
    np.testing.assert_allclose(fit.profiles, [component(THETA), spindle(THETA)], atol=1e-10)
    np.testing.assert_allclose(fit.residuals, 0, atol=1e-10)
    np.testing.assert_allclose(fit.roundness, [np.ptp(component(FINE)), np.ptp(spindle(FINE))], rtol=1e-6)


def test_peaks_between_the_points_are_found():
    wave = np.tile(np.cos(60 * THETA + np.pi / 12), (10, 1))
    assert RoundnessSeparation(wave, ANGLES, harmonics=60).roundness == pytest.approx([0, 2], abs=1e-4)


def test_the_first_harmonic_can_be_separated_too():
    y = traces() + 4 * np.cos(THETA - np.radians(ANGLES)[:, None])
    fit = RoundnessSeparation(y, ANGLES, harmonics=12, first_harmonic=True)
    np.testing.assert_allclose(fit.profiles[0], component(THETA) + 4 * np.cos(THETA), atol=1e-10)


def test_the_fit_and_each_replicate_are_a_dense_least_squares_solution():
    y = traces() + noise(np.random.default_rng(1), 0.8)
    fit = RoundnessSeparation(y, ANGLES, harmonics=9)
    solution, waves = dense_solution(y, ANGLES, np.arange(2, 10))
    np.testing.assert_allclose(fit.profiles, solution @ waves(THETA).T, atol=1e-10)

    result, grid = fit.bootstrap(resamples=20, batch=3, rng=2), waves(np.radians(np.arange(720) / 2)).T
    chosen = np.random.default_rng(2).integers(10, size=(20, 10))
    profiles = np.array([dense_solution(y[i], ANGLES[i], np.arange(2, 10))[0] @ grid for i in chosen])
    np.testing.assert_allclose(result.replicates - result.estimate, np.ptp(profiles, 2) - np.ptp(solution @ grid, 1))
    # With 20 resamples, the 0.975 quantile is the largest.
    largest_error = np.ptp(profiles - solution @ grid, axis=-1).max(axis=0)
    np.testing.assert_allclose(result.interval().low, fit.roundness - largest_error)
    fitted, both = solution @ grid, [0, 1]
    errors = profiles - fitted
    fall = errors[:, both, fitted.argmin(axis=1)] - errors[:, both, fitted.argmax(axis=1)]
    np.testing.assert_allclose(result.interval().high, fit.roundness + fall.max(axis=0))


@pytest.mark.parametrize("angles", [np.arange(4) * 90.0, (np.arange(7) * 360 / 7).round(1)])
def test_equal_steps_cannot_separate_multiples_of_their_number(angles):
    q = len(angles)
    with pytest.warns(ResamplingWarning, match=f"cannot separate harmonics {q}, {2 * q}"):
        fit = RoundnessSeparation(traces(angles), angles, harmonics=15)
    assert fit.inseparable.tolist() == list(range(q, 16, q))
    np.testing.assert_allclose(fit.profiles[0], component(THETA) - (q == 4) * 0.5 * np.cos(8 * THETA), atol=1e-10)


def test_degenerate_resamples_are_counted():
    angles = np.arange(4) * 90.0
    fit = RoundnessSeparation(traces(angles) + noise(np.random.default_rng(1), 0, 4), angles, harmonics=3)
    with pytest.warns(ResamplingWarning, match="degenerate"):
        result = fit.bootstrap(resamples=4000, rng=1)
    # Harmonic 2 is lost when all four draws are 0° or 180°, or all are 90° or 270°: once in eight.
    assert abs(result.degenerate - 500) < 4 * np.sqrt(4000 * 7 / 64)
    assert len(result.replicates) == 4000 - result.degenerate


def test_the_wrong_sense_of_rotation_is_noticed():
    with pytest.warns(ResamplingWarning, match="negated"):
        RoundnessSeparation(traces() + noise(np.random.default_rng(1), 0.5), -ANGLES, harmonics=12)


def repeated_fits(phi, count):
    rng, clean = np.random.default_rng(1), traces()
    return [RoundnessSeparation(clean + noise(rng, phi), ANGLES, harmonics=12) for _ in range(count)]


def test_with_white_noise_the_analytic_uncertainty_of_the_profile_is_the_simulated_one():
    fits = repeated_fits(0, 1000)
    errors = np.array([fit.profiles for fit in fits]) - [component(THETA), spindle(THETA)]
    mean_squares = (errors**2).mean(axis=-1)
    analytic = np.mean([fit.independence.profile**2 for fit in fits])
    assert (abs(mean_squares.mean(axis=0) - analytic) < 4 * mean_squares.std(axis=0) / np.sqrt(1000)).all()


def test_with_correlated_noise_independence_understates_and_resampling_does_not():
    fits = repeated_fits(0.9, 300)
    true = np.std([fit.roundness for fit in fits], axis=0)
    assert (np.mean([fit.independence.roundness for fit in fits]) < true / 3).all()
    resampled = np.array([fit.bootstrap(resamples=100, rng=i).standard_uncertainty for i, fit in enumerate(fits[:40])])
    error = np.hypot(resampled.std(axis=0) / np.sqrt(40), true / np.sqrt(600))
    assert (abs(resampled.mean(axis=0) - true) < 4 * error).all()
    assert fits[0].serial_correlation > 0.7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RoundnessSeparation(traces(), ANGLES, harmonics=90), "at most 89 harmonics"),
        (lambda: RoundnessSeparation(traces(), ANGLES, harmonics=1), "at least 2"),
        (lambda: RoundnessSeparation(traces().T, ANGLES, harmonics=5), "index angle for each"),
        (lambda: RoundnessSeparation(traces(), np.zeros(10), harmonics=5), "too much alike"),
        (lambda: RoundnessSeparation(traces()[:3], ANGLES[:3], harmonics=5).bootstrap(), "at least 4 traces"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_amplification_and_noise_are_those_of_least_squares():
    angles = np.array([0, 10, 25, 70])
    y = traces(angles) + noise(np.random.default_rng(1), 0, 4)
    fit = RoundnessSeparation(y, angles, harmonics=8)
    designs = [np.stack([np.exp(-1j * k * np.radians(angles)), np.ones(4)], axis=1) for k in range(2, 9)]
    variances = np.array([np.linalg.inv(c.conj().T @ c)[0, 0].real for c in designs])
    np.testing.assert_allclose(fit.amplification, np.sqrt(4 * variances))
    assert fit.independence.tau == pytest.approx(np.sqrt(variances.sum()))
    squares = np.linalg.lstsq(np.column_stack([THETA**0, waves_of(THETA, range(1, 9))]), y.T)[1]
    assert fit.independence.noise == pytest.approx(np.sqrt(squares.mean() / (180 - 17)))


def test_a_reversal_leaves_out_the_even_harmonics_and_says_how_large_they_are():
    angles, even = np.array([0, 180]), component(FINE) + spindle(FINE) - np.sin(3 * FINE) - 2 * np.cos(5 * FINE + 1)
    with pytest.warns(ResamplingWarning, match=f"have {np.ptp(even):.3g} peak to valley") as caught:
        fit = RoundnessSeparation(traces(angles), angles, harmonics=8)
    assert len(caught) == 1  # Both senses of rotation fit equally well.
    np.testing.assert_allclose(fit.profiles, [np.sin(3 * THETA), 2 * np.cos(5 * THETA + 1)], atol=1e-10)
    np.testing.assert_allclose(fit.residuals, 0, atol=1e-10)


def test_the_highest_harmonic_that_the_points_allow_has_its_peaks_found():
    def profile(theta):
        return np.cos(1023 * (theta - 1e-4)) + np.cos(3 * (theta - 1e-4))  # Its peak is 2, and its valley −2.

    theta, angles = np.arange(2048) * np.pi / 1024, np.random.default_rng(1).uniform(0, 360, 10)
    fit = RoundnessSeparation(np.tile(profile(theta), (10, 1)), angles, harmonics=1023)
    np.testing.assert_allclose(fit.profiles[1], profile(theta), atol=1e-10)
    assert fit.roundness == pytest.approx([0, 4], abs=2 * (1 - np.cos(np.pi / 384)))


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_sense_of_rotation_is_doubted_when_the_other_halves_the_misfit(unit):
    angles, k, rng = np.array([0, 20, 45, 60, 100]), np.arange(2, 9), np.random.default_rng(1)
    mixture, doubts = np.linspace(0.3, 0.7, 21), []
    for share in mixture:
        y = unit * ((1 - share) * traces(angles) + share * traces(-angles))
        y = y + unit * 0.1 * rng.normal(size=(5, 14)) @ waves_of(THETA, k).T
        designs = [
            np.vstack([np.hstack([waves_of(THETA - a, k), waves_of(THETA, k)]) for a in sense])
            for sense in np.radians([angles, -angles])
        ]
        misfit, reverse = (np.linalg.lstsq(design, y.ravel())[1][0] for design in designs)
        with warnings.catch_warnings(record=True, action="always") as caught:
            RoundnessSeparation(y, angles, harmonics=8)
        assert bool(caught) == (misfit > 2 * reverse)
        doubts.append(bool(caught))
    assert 0 < sum(doubts) < len(mixture)


def test_a_resample_is_degenerate_when_it_amplifies_noise_tenfold():
    angles = np.array([0, 0.7, 2, 20, 21.5])
    fit = RoundnessSeparation(traces(angles), angles, harmonics=2)
    z = np.exp(2j * np.radians(angles))
    spreads = z[np.random.default_rng(1).integers(5, size=(500, 5))].var(axis=1)
    with pytest.warns(ResamplingWarning, match="degenerate"):
        assert fit.bootstrap(resamples=500, rng=1).degenerate == (spreads < z.var() / 100).sum()


def test_bca_leaves_out_whole_traces():
    y = traces() + noise(np.random.default_rng(1), 0.8)
    result = RoundnessSeparation(y, ANGLES, harmonics=9).bootstrap(resamples=200, rng=np.random.default_rng(2))

    def roundness(chosen):
        return RoundnessSeparation(y[chosen], ANGLES[chosen], harmonics=9).roundness

    with warnings.catch_warnings(action="ignore"):  # A resample may have too few angles to tell the sense of rotation.
        expected = stats.bootstrap((np.arange(10),), roundness, n_resamples=200, rng=np.random.default_rng(2))
    # On the replicates' grid of 720 points, a peak and a valley are each missed by at most Σ amplitude·(kπ/720)²/2,
    # where Σ amplitude·k² is below 100. The correction for what the grid misses of the fit can double that.
    np.testing.assert_allclose(
        result.interval(method="bca"), expected.confidence_interval, atol=100 * (np.pi / 720) ** 2 * 2
    )


def test_the_interval_of_a_perfect_component_starts_at_zero():
    fit = RoundnessSeparation(spindle(THETA) + noise(np.random.default_rng(1), 0), ANGLES, harmonics=12)
    assert fit.bootstrap(resamples=200, rng=1).interval().low[0] == 0
