"""Data on which a careless analysis gives a plausible wrong number. The files in ``cases`` are made up."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from truecover_studies.trials.simulation import autoregressive

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def result(cli):
    def run(*arguments, resamples=2000):
        outcome = cli(*arguments, "--resamples", resamples, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return run


@pytest.fixture
def saved(tmp_path):
    def save(**columns):
        pd.DataFrame({name: pd.Series(x) for name, x in columns.items()}).to_csv(tmp_path / "a.csv", index=False)
        return tmp_path / "a.csv"

    return save


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def warns(found, words):
    return any(words in warning for warning in found["warnings"])


def test_drifting_rows_get_a_warning(result):
    assert warns(result("bootstrap", CASES / "drifting.csv"), "x are alike (serial correlation 0.97")


def test_serial_correlation_is_sought_in_what_is_resampled(result, saved, rng):
    drift, day = np.linspace(0, 20, 120), np.repeat(rng.permutation(20), 6)
    a, b, c = rng.normal(size=(3, 120))
    path = saved(a=a + drift, b=b + drift, c=c + 3 * rng.normal(size=20)[day], day=day)
    both = "--column", "a", "--column", "b"
    assert not warns(result("bootstrap", path, *both, "--statistic", "difference"), "alike")
    assert not warns(result("bootstrap", path, *both, "--statistic", "slope"), "alike")
    assert warns(result("bootstrap", path, *both, "--statistic", "difference", "--independent"), "of b are alike")
    assert warns(result("bootstrap", path, "--column", "c"), "alike")
    assert not warns(result("bootstrap", path, "--column", "c", "--group", "day"), "alike")
    assert warns(result("bootstrap", path, "--column", "a", "--group", "day"), "groups' mean of a are alike")


def test_samples_of_unequal_size(result):
    command = "bootstrap", CASES / "unequal.csv", "--statistic", "difference"
    assert warns(result(*command, "--skip-missing"), "give --independent")
    found = result(*command, "--independent", resamples=10_000)
    assert (round(found["estimate"], 3), round(found["u"], 2), found["rows"]) == (1.229, 0.16, [12, 8])


def test_a_ratio_of_independent_samples_with_a_gap(cli, result, saved):
    command = "bootstrap", saved(a=[4, 6, 8], b=[1, None, 2, 3, 2]), "--statistic", "ratio", "--independent"
    assert "line 3, column 2 ('b'): the value is missing" in cli(*command).err
    found = result(*command, "--skip-missing")
    assert (found["estimate"], found["rows"]) == (3, [3, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [("", "difference or ratio, not mean"), ("--column a", "needs 2 columns, not 1"), ("--group a", "not both")],
)
def test_misuses_of_independent(cli, options, message):
    outcome = cli("bootstrap", CASES / "unequal.csv", "--independent", *options.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (100, "--statistic p99", "only 0.63; it takes at least 299 rows"),  # 1 − 0.99¹⁰⁰, and ln 0.05 / ln 0.99.
        (20, "--statistic p5 --interval student", "only 0.64; it takes at least 59 rows"),
        (5, "--statistic median --interval symmetric", "only 0.94; it takes at least 6 rows"),
        (8, "--level 0.999", "covers at most about 0.99"),
        (4, "--interval bca", "covers at most about 0.88"),
        (40, "--level 0.9995", "out of reach of 2000 resamples of 40 rows"),
    ],
)
def test_a_level_out_of_reach(result, saved, rng, rows, options, words):
    found = result("bootstrap", saved(x=rng.normal(size=rows)), *options.split())
    assert warns(found, "out of reach")
    assert warns(found, words)


@pytest.mark.parametrize(
    ("rows", "options"),
    [(299, "--statistic p99"), (8, ""), (8, "--level 0.999 --interval student"), (5, "--statistic median")],
)
def test_a_level_within_reach(result, saved, rng, rows, options):
    assert not warns(result("bootstrap", saved(x=rng.normal(size=rows)), *options.split()), "out of reach")


def test_monthly_decimal_dates_make_no_false_seasons(result):
    command = "trend", CASES / "decimal-months.csv", "--column", "c", "--time", "decimal date"
    found = result(*command, resamples=10_000)
    assert (round(found["slope"], 3), round(found["u"], 3), found["parts"]) == (1.600, 0.062, 12)
    assert found == result(*command, "--parts", 12, resamples=10_000)
    insisted = result(*command, "--parts", 52)
    assert insisted["parts"] == 52
    assert warns(insisted, "give --parts 12")


MONTHS = pd.date_range("1990", periods=72, freq="MS")


@pytest.mark.parametrize(
    ("parts", "dates"),
    [
        pytest.param(12, np.round(1990 + np.arange(72) / 12, 2), id="twelfths to two places"),
        pytest.param(12, np.round(1990 + np.arange(72) / 12, 4), id="twelfths to four places"),
        pytest.param(12, np.round(MONTHS.year + (MONTHS.day_of_year - 1) / 365.25, 3), id="decimal first days"),
        pytest.param(12, np.round(MONTHS.year + (MONTHS.day_of_year + 14) / 365.25, 3), id="decimal middle days"),
        pytest.param(12, MONTHS + pd.Timedelta(hours=1), id="first days at one o'clock"),
        pytest.param(12, MONTHS.shift(1) - pd.Timedelta(minutes=1), id="last minutes"),
        pytest.param(4, MONTHS[::3], id="quarters"),
        pytest.param(52, np.round(1990 + np.arange(156) / 52, 3), id="decimal weeks"),
    ],
)
def test_each_regular_reading_falls_in_its_own_season(result, saved, rng, parts, dates):
    period, factors = np.arange(len(dates)), rng.normal(size=parts)
    found = result("trend", saved(date=dates, c=1.5 * period / parts + factors[period % parts]), resamples=50)
    assert (found["parts"], found["means"], found["slope"]) == (parts, len(dates), pytest.approx(1.5))
    assert list(found["seasonal_factors"].values()) == pytest.approx(factors - factors.mean())


def test_quoted_dates_and_a_row_of_gaps(result):
    found = result("trend", CASES / "gap-row-both.csv", "--column", "O3")
    ozone = pd.read_csv(CASES / "gap-row-both.csv", sep=";", na_values="-")["O3"].dropna()
    design = np.column_stack([ozone.index / 12, pd.get_dummies(ozone.index % 12)])
    assert (found["means"], found["slope"]) == (35, pytest.approx(np.linalg.lstsq(design, ozone)[0][0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phi", "phi2", "year_sd", "words"),
    [(0.3, 0, 2, "the years differ more"), (0, 0.5, 0, "longer memory"), (0.999, 0, 0, "too short to fix")],
)
def test_the_trend_says_when_its_ar1_interval_is_in_doubt(result, saved, rng, phi, phi2, year_sd, words):
    years = 2 if phi2 else 6  # Two years leave nothing to compare them by, so the other test is the one to speak.
    noise = autoregressive(rng, phi, (years * 52,), phi2) + np.repeat(rng.normal(0, year_sd, years), 52)
    assert warns(result("trend", saved(year=2000 + (np.arange(len(noise)) + 0.5) / 52, c=noise), resamples=50), words)


def test_four_years_have_no_ar1_interval(result, saved):
    found = result("trend", saved(year=[2001, 2002, 2003, 2004], c=[1.5, 3.5, 2.5, 5.5]))
    assert (found["slope"], found["ar1"]) == (pytest.approx(1.1), None)
    assert warns(found, "so there is none")


def test_a_wrapped_phase_gets_a_warning(result, saved):
    assert warns(result("bootstrap", saved(phase=[179.2, -179.5, 179.8, -179.1, 179.6, 179.9])), "its wrap")


@pytest.mark.parametrize("options", [[], ["--independent"]])
def test_a_ratio_whose_divisor_may_be_zero_gets_a_warning(result, saved, options):
    path = saved(a=[1.1, 1.3, 0.9, 1.2], b=[0.31, -0.23, 0.47, -0.11])
    assert warns(result("bootstrap", path, "--statistic", "ratio", *options), "the mean of b may be zero")


def test_years_and_quarters_are_times(result, saved, rng):
    period = np.arange(24)
    values = 0.5 * period + rng.normal(size=4)[period % 4]
    found = result("trend", saved(year=1990.0 + period // 4, quarter=1.0 + period % 4, c=values), resamples=50)
    assert (found["parts"], found["slope"]) == (4, pytest.approx(2))
