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
    "infinite-end": {"trials": 900},
    "precision": {"precision": 0.001},
}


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
        assert_frame_equal(pd.read_parquet(file)[stored.columns], stored, check_dtype=False)


@pytest.mark.parametrize(("name", "change"), EXTENSIONS.items())
def test_a_stored_run_extends_to_the_counts_of_a_new_one(runs, name, change):
    longer = Study.load(runs / f"{name}.yaml", **change)
    assert_frame_equal(run_study(longer, runs / name, workers=0), run_study(longer, workers=0), rtol=1e-9)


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
