"""The folders in ``runs`` were made by commit 3fa0beb, in result format 1. Never regenerate or edit them.

These tests fail if the files, the fingerprints, the keys or the random streams change without a migration.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from truecover import InputError
from truecover_studies import Study, check_study, run_study

pytestmark = pytest.mark.filterwarnings("ignore::truecover_studies.RunWarning")

EXTENSIONS = {
    "built-in": {"trials": 3000},
    "own-method": {"trials": 600},
    "scenario-function": {"trials": 1100},
    "scenario-class": {"trials": 620},
    "failures": {"trials": 900},
    "precision": {"precision": 0.001},
}

CORRECTED = {"infinite-end": 600, "zero-width": 450, "library-results": 200, "global-generator": 200}
"""Runs with a count that was wrong, and the experiments to recompute for it."""


@pytest.fixture
def runs(tmp_path):
    return shutil.copytree(Path(__file__).with_name("runs"), tmp_path / "runs")


@pytest.mark.parametrize("name", EXTENSIONS)
def test_a_stored_run_opens_whole_with_nothing_recomputed(cli, runs, name):
    tables = {file: pd.read_parquet(file) for file in (runs / name).glob("*.parquet")}
    status, out, err = cli("run", runs / f"{name}.yaml", "--out", runs / name, "--workers", 0, "--json")
    assert status == 0, err
    assert json.loads(out)["computed"] == 0
    assert len(tables) == 2
    for file, stored in tables.items():
        if name == "precision":  # The conditional estimator's interval was too short, and is corrected.
            stored = stored.drop(columns=["ci_low", "ci_high"], errors="ignore")
        assert_frame_equal(pd.read_parquet(file)[stored.columns], stored, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "change"), EXTENSIONS.items())
def test_a_stored_run_extends_to_the_counts_of_a_new_one(runs, name, change):
    longer = Study.load(runs / f"{name}.yaml", **change)
    assert_same(run_study(longer, runs / name, workers=0), run_study(longer, workers=0))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "experiments"), CORRECTED.items())
def test_a_count_that_was_wrong_is_recomputed_once_with_a_note(cli, runs, name, experiments):
    command = ["run", runs / f"{name}.yaml", "--out", runs / name, "--workers", 0, "--json"]
    before = {file: file.read_bytes() for file in (runs / name).glob("chunks/*")}
    _, out, err = cli(*command)
    assert (json.loads(out)["computed"], "recomput" in err) == (experiments, True)
    assert_same(pd.read_parquet(runs / name / "coverage.parquet"), run_study(runs / f"{name}.yaml", workers=0))
    _, out, err = cli(*command)
    assert (json.loads(out)["computed"], "recomput" in err) == (0, False)
    assert before == {file: file.read_bytes() for file in before}


def test_a_report_of_wrong_counts_says_so(cli, runs):
    assert "failed trials of users_code:one_sided" in cli("report", runs / "infinite-end").err
    assert "to have them checked" in cli("report", runs / "global-generator").err


def test_shards_are_refused_before_they_run_in_a_folder_that_could_not_merge_them(cli, runs):
    outcome = cli("run", runs / "own-method.yaml", "--out", runs / "own-method", "--shard", "0/2", "--workers", 0)
    assert (outcome.status, "is in format 1" in outcome.err) == (2, True)


def assert_same(found, expected):
    """Format 1 did not count warnings, so their number is unknown in the trials that it holds."""
    assert (found["warned"].isna() | (found["warned"] == expected["warned"])).all()
    assert_frame_equal(found.drop(columns="warned"), expected.drop(columns="warned"), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("own-method", "** 0.5\n    return Ell", "** 0.4\n    return Ell"), ("scenario-function", "top=2.0", "top=3.0")],
)
def test_a_stored_run_still_refuses_changed_code(runs, name, old, new):
    code = runs / "users_code.py"
    code.write_text(code.read_text().replace(old, new))
    with pytest.raises(InputError, match="has changed"):
        run_study(runs / f"{name}.yaml", runs / name, workers=0)


def test_a_stored_run_is_reported_as_it_is(cli, runs):
    status, out, _ = cli("report", runs / "failures", "--json")
    stored = pd.read_parquet(runs / "failures" / "coverage.parquet")
    assert (status, json.loads(out)["ranking"][0]["lowest"]) == (0, stored["coverage"].min())


def test_a_stored_baseline_passes_until_the_counts_differ(runs):
    study = Study.load(runs / "baseline.yaml", seed=2)
    assert check_study(study, baseline=runs / "baseline", workers=0).passed
    stored = pd.read_parquet(runs / "baseline" / "coverage.parquet")
    stored.assign(covered=stored["covered"] - 250).to_parquet(runs / "baseline" / "coverage.parquet")
    assert not check_study(study, baseline=runs / "baseline", workers=0).passed
