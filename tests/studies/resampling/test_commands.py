import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from truecover_studies.trials.simulation import exact_traces, uneven_angles
from truecover_studies.trials.statistics import STATISTICS

ROOT = Path(__file__).parents[3]
PARTICLES, OZONE, TRACES = (ROOT / "examples" / f"simulated-{name}.csv" for name in ("particles", "ozone", "traces"))
DATA = ROOT.parent / "shared" / "data"
real_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real measurements are not distributed")


@pytest.fixture
def result(cli):
    def run(*arguments):
        outcome = cli(*arguments, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return run


PLAIN = {
    "mean": lambda a, b: a.mean(),
    "median": lambda a, b: a.median(),
    "trimmed-mean": lambda a, b: np.sort(a)[4:-4].mean(),
    "sd": lambda a, b: a.std(),
    "variance": lambda a, b: a.var(),
    "rms": lambda a, b: np.linalg.norm(a) / np.sqrt(40),
    "mad": lambda a, b: stats.median_abs_deviation(a),
    "difference": lambda a, b: (a - b).mean(),
    "ratio": lambda a, b: a.sum() / b.sum(),
    "correlation": lambda a, b: a.corr(b),
    "slope": lambda a, b: np.polyfit(a, b, 1)[0],
    "p90": lambda a, b: a.quantile(0.9),
}


@pytest.mark.parametrize("name", [*STATISTICS, "p90"])
def test_each_statistic_against_a_plain_loop(result, name):
    found = result("bootstrap", PARTICLES, "--statistic", name, "--column", 2, "--column", 3, "--resamples", 50)
    frame = pd.read_csv(PARTICLES, comment="#")
    samples = [frame.iloc[rows] for rows in np.random.default_rng(1).integers(40, size=(50, 40))]
    estimate, *replicates = (PLAIN[name](sample["count"], sample["mass"]) for sample in (frame, *samples))
    assert np.ravel(found["estimate"])[0] == pytest.approx(estimate)
    assert np.ravel(found["u"])[0] == pytest.approx(np.std(replicates, ddof=1))


def test_groups_give_the_uncertainty_of_their_means(result):
    found = result("bootstrap", PARTICLES, "--group", "day", "--tolerance", 0.3)
    means = pd.read_csv(PARTICLES, comment="#").groupby("day").mean()
    np.testing.assert_allclose(found["u"], means.std(ddof=0) / np.sqrt(10), rtol=4 / np.sqrt(2 * found["resamples"]))
    assert (found["groups"], found["columns"], np.shape(found["interval"])) == (10, ["count", "mass"], (2, 2))
    assert "only 10 groups" in found["warnings"][0]


def test_two_rows_get_students_interval_not_their_own_range(result, tmp_path):
    (path := tmp_path / "a.csv").write_text("x\n1.5\n2.5\n")
    assert result("bootstrap", path)["interval"] == pytest.approx(stats.t.interval(0.95, 1, 2, 0.5), abs=4 * 6.35 / 200)


def test_missing_values_are_left_out_only_on_request(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text("z\n1+1j\nNA\n3+2j\n5+6j\n")
    assert cli("bootstrap", path).status == 2
    outcome = cli("bootstrap", path, "--skip-missing", "--json")
    assert json.loads(outcome.out)["estimate"] == [3, 3]
    assert "1 of 4 rows" in outcome.err


def test_a_weighted_trend_against_pandas(result):
    found = result("trend", OZONE, "--parts", 4, "--weights", "count", "--min-capture", 0.9, "--first-year", 2016)
    days = pd.read_csv(OZONE, comment="#", parse_dates=["date"], index_col="date")["ozone"]["2016":]
    part = (days.index.day_of_year - 1) * 4 // (365 + days.index.is_leap_year)
    means = days.groupby(days.index.year + part / 4).agg(["mean", "count"]).query("count >= 0.9 * 91")
    design = np.column_stack([means.index, pd.get_dummies(means.index % 1)]) * np.sqrt(means[["count"]].to_numpy())
    assert found["means"] == len(means) < 24
    assert found["slope"] == pytest.approx(np.linalg.lstsq(design, means["mean"] * np.sqrt(means["count"]))[0][0])


@pytest.mark.slow
def test_the_trend_warns_of_serial_correlation_and_allows_for_it(result):
    found = result("trend", OZONE)
    assert any("serially correlated" in warning for warning in found["warnings"])
    assert found["u"] > found["gaussian"]["u"]
    assert found["interval"][0] < 0.4 < found["interval"][1]
    assert found["ar1"]["interval"][0] < found["gaussian"]["interval"][0] < 0.4 < found["ar1"]["interval"][1]


@pytest.mark.slow
@real_data
def test_marylebone_road(result):
    options = "--column", "o3", "--last-year", 2004, "--residuals", "raw", "--resamples", 100_000
    found = result("trend", DATA / "marylebone-1998-2005.csv", *options)
    assert (found["means"], round(found["slope"], 4), round(found["gaussian"]["u"], 4)) == (359, 0.3018, 0.0810)
    assert found["u"] == pytest.approx(0.0747, abs=0.00005 + 4 * 0.0747 / np.sqrt(200_000))


@pytest.mark.slow
@real_data
def test_uk_air_downloads(result):
    files = sorted(DATA.glob("ukair-*.csv"))
    found = result("trend", *files, "--column", "Ozone")
    years = [pd.read_csv(file, skiprows=17, na_values="No data")["Ozone"][:-1] for file in files]
    means = [year.groupby(np.arange(len(year)) * 52 // len(year)).mean() for year in years]
    assert (found["years"], found["readings"]) == ([2022, 2024], sum(year.count() for year in years))
    assert found["slope"] == pytest.approx((means[2] - means[0]).mean() / 2)


def test_the_example_traces_hold_their_truth(result):
    found = result("roundness", TRACES, "--harmonics", 15)
    for name, truth in (("component", 4.5), ("spindle", 33)):
        assert found[name]["interval"][0] < truth < found[name]["interval"][1]
        assert found[name]["u"] > 3 * found["independence"]["roundness"]


def test_a_perfect_component_is_said_to_be_inflated_by_noise(result, tmp_path):
    angles = uneven_angles(12)
    traces = exact_traces(angles, 90, 0, 30) + np.random.default_rng(1).normal(size=(12, 90))
    pd.DataFrame(traces.T, columns=-angles).to_csv(tmp_path / "a.csv", index=False)
    found = result("roundness", tmp_path / "a.csv", "--resamples", 500, "--negate-angles")
    assert found["component"]["interval"][0] == 0 < found["component"]["roundness"]
    assert [warning[:29] for warning in found["warnings"]] == ["noise inflates the component'"]
    assert found["angles"] == angles.tolist()


@pytest.mark.slow
def test_a_reversal_gives_profiles_but_no_interval(result, tmp_path):
    traces = exact_traces(np.array([0, 180]), 72, 4, 0)
    pd.DataFrame(traces.T, columns=[0, 180]).to_csv(tmp_path / "a.csv", index=False)
    files = "--profiles", tmp_path / "p.csv", "--plot", tmp_path / "p.svg"
    found = result("roundness", tmp_path / "a.csv", "--harmonics", 9, *files)
    assert (found["inseparable"], found["component"]["u"], found["spindle"]["interval"]) == ([2, 4, 6, 8], None, None)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv")["component"], (traces[0] - traces[1]) / 2, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("command", [("bootstrap", PARTICLES), ("trend", OZONE), ("roundness", TRACES)])
def test_text_and_figure_follow_the_seed(cli, tmp_path, command):
    first = cli(*command, "--resamples", 200, "--plot", tmp_path / "a.png")
    assert (first.status, (tmp_path / "a.png").read_bytes()[1:4]) == (0, b"PNG")
    assert "95%" in first.out
    assert cli(*command, "--resamples", 200).out == first.out
    one, other = (json.loads(cli(*command, "--resamples", 200, "--seed", s, "--json").out) for s in (1, 2))
    assert one | {"seed": 2} != other


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bootstrap", PARTICLES, "--statistic", "meen"), "did you mean 'mean'"),
        (("bootstrap", PARTICLES, "--statistic", "ratio"), "needs 2 columns, not 3"),
        (("bootstrap", PARTICLES, "--level", 95), "fraction"),
        (("bootstrap", PARTICLES, "--resamples", 10), "at least 20 resamples"),
        (("bootstrap", PARTICLES, "--resamples", 100, "--tolerance", 1), "not both"),
        (("trend", OZONE, "--last-year", 2015), "simulated-ozone.csv: a trend needs seasons that recur"),
        (("trend", OZONE, "--first-year", 2030), "from 2015 to 2021"),
        (("trend", OZONE, "--column", "date"), "holds the times"),
        (("roundness", TRACES, "--harmonics", 200), "at most 179 harmonics"),
        (("roundness", TRACES, "--angles", "0,x"), "--angles must be numbers"),
        (("roundness", TRACES, "--angles", "0,90", "--header"), "16 traces, but --angles gives 2"),
        (("roundness", TRACES, "--angles", ",".join(map(str, range(0, 160, 10)))), "give --header"),
    ],
)
def test_bad_input(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
