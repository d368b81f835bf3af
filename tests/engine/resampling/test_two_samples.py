import numpy as np
import pytest
from scipy import stats

from truecover import InputError, bootstrap
from truecover.resampling.two_samples import compare_means

RESAMPLES = 40_000
A, B = 3 + np.random.default_rng(1).lognormal(size=7), 5 + np.random.default_rng(2).normal(size=25)


def test_a_difference_has_the_variances_of_both_means_and_welchs_interval():
    result = compare_means(A, B, np.subtract, resamples=RESAMPLES, rng=1)
    error = 4 / np.sqrt(2 * RESAMPLES)
    assert result.standard_uncertainty == pytest.approx(np.sqrt(A.var() / len(A) + B.var() / len(B)), rel=error)
    welch = stats.ttest_ind(A, B, equal_var=False).confidence_interval(0.9)
    assert result.interval(0.9, "student") == pytest.approx(welch, abs=error * (welch.high - welch.low) / 2)


def test_the_bca_interval_of_a_ratio_is_scipys_for_two_samples():
    result = compare_means(A, B, np.divide, resamples=RESAMPLES, rng=1)
    expected = stats.bootstrap((A, B), lambda a, b, axis: a.mean(axis) / b.mean(axis), n_resamples=RESAMPLES, rng=2)
    # The standard error of a 2.5% point is 2.7 u/√M, and both sides have one.
    error = 4 * 2.7 * result.standard_uncertainty * np.sqrt(2 / RESAMPLES)
    assert result.interval(0.95, "bca") == pytest.approx(expected.confidence_interval, abs=error)


def test_a_constant_sample_leaves_the_degrees_of_freedom_of_the_other():
    result = compare_means([1, 1], A, np.subtract, resamples=500, rng=1)
    assert result.reach("symmetric") == pytest.approx(bootstrap(A, np.mean, resamples=500, rng=1).reach("symmetric"))


def test_one_value_is_no_sample():
    with pytest.raises(InputError, match="at least 2 values"):
        compare_means([1], B, np.subtract)
