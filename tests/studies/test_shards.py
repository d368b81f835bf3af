"""Job arrays: shards, merge, status, and unfinished runs."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from truecover_studies import Study, run_study
from truecover_studies.running import chunks
from truecover_studies.running.shards import Shard

CODE = """
from truecover_studies import Experiment, Inference
def draw(rng, n, kind="a"): return Experiment(rng.normal(size=n), {"mean": 0, "first": 0})
def z(x): return {"mean": Inference(estimate=x.mean(), se=0.4), "first": None if x[0] > 1 else (x[0] - 1, x[0] + 1)}
"""
STUDIES = {
    "few cells": "methods: [tv, ky]\ntrials: 70001\nmeasures: [size, paired]\n"
    "grid: {n1: [3, 8, inf], n2: [4, inf]}\nwhere: n1 <= n2",
    "many cells": f"methods: tv\ntrials: 100\ngrid: {{n1: [3, 5], var1: {list(range(1, 99))}, var1_2: [1, 2]}}",
    "precision": "methods: chi2\nprecision: 0.002\ngrid: {n1: [4, 60]}",
    "quasi": "methods: ky\nestimator: quasi\ntrials: 2048\ngrid: {n1: [4, 8], n2: 4}",
    "own": "scenario: mine:draw\nmethods: mine:z\ntrials: 50\nlevel: [0.8, 0.9]\nmeasures: bias\nkeep_trials: true\n"
    "cells: [{n: 3}, {n: 5, kind: b}]",
}
pytestmark = pytest.mark.filterwarnings("ignore::truecover_studies.RunWarning")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CODE)
    return tmp_path


def write(name="few cells", more=""):
    Path("study.yaml").write_text(f"{STUDIES[name]}\n{more}")


def shard(cli, which, out="shards", *more):
    status, text, err = cli("run", "study.yaml", "--shard", which, "--out", out, "--workers", 0, "--json", *more)
    assert status == 0, err
    return json.loads(text)


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_merged_shards_are_the_whole_run_and_need_no_code(cli, folder, name):
    write(name)
    expected = run_study("study.yaml", "whole", workers=0)
    sizes = [shard(cli, f"{i}/3")["experiments"] for i in range(3)]
    assert max(sizes) < 1.1 * min(sizes)
    assert shard(cli, "1/3")["computed"] == 0
    (folder / "mine.py").rename(folder / "away")
    assert cli("merge", "shards", "--out", "shards").status == 0
    for file in (folder / "whole").glob("*.parquet"):
        found, whole = (pd.read_parquet(path) for path in (folder / "shards" / file.name, file))
        if file.stem == "trials":
            found, whole = (
                x.sort_values(["n", "trial", "estimand", "level"], ignore_index=True) for x in (found, whole)
            )
        assert_frame_equal(found, whole, rtol=1e-9)
    (folder / "away").rename(folder / "mine.py")
    assert json.loads(cli("run", "study.yaml", "--out", "shards", "--workers", 0, "--json").out)["computed"] == 0
    assert_frame_equal(pd.read_parquet("shards/coverage.parquet"), expected, rtol=1e-9)


@pytest.mark.parametrize(("cells", "trials", "count"), [(1, 3, 7), (9, 10, 4), (5, 10**12, 64), (1999, 5, 9)])
def test_shards_take_every_trial_once_in_equal_shares(cells, trials, count):
    plan = Study(methods="tv", grid={"n1": range(2, cells + 2)}).plan
    starts, stops = np.moveaxis([Shard(i, count).ends(plan, trials) for i in range(count)], 1, 0)
    assert ((stops - starts).sum(axis=0) == trials).all()
    for cell in range(min(cells, 20)):
        ranges = sorted((a, b) for a, b in zip(starts[:, cell], stops[:, cell], strict=True) if a < b)
        assert [a for a, _ in ranges] == [0, *(b for _, b in ranges[:-1])]
    shares = (stops - starts).sum(axis=1)
    assert np.ptp(shares) <= max(trials if cells > 900 else 2, 1e-6 * shares.mean())


@pytest.mark.slow
def test_missing_shards_are_named_and_what_there_is_is_marked_partial(cli, folder):
    write()
    shard(cli, "0/4", "a"), shard(cli, "2/4", "b")
    status, _, err = cli("merge", "a", "b", "--out", "out")
    assert (status, "missing shards: 1/4, 3/4" in err) == (3, True)
    assert not (folder / "out" / "coverage.parquet").exists()
    state = json.loads(cli("status", "a", "b", "--json").out)
    assert (state["complete"], state["shards"]["missing"]) == (False, ["1/4", "3/4"])
    assert state["remaining"] == pytest.approx(state["experiments"] / 2, rel=0.02)
    assert "PARTIAL" in cli("status", "out").out

    assert "These results are partial" in cli("report", "out", "--cells", "cells.csv").out
    assert "These results are partial" in (folder / "out" / "report.html").read_text()
    cells = pd.read_csv("cells.csv")
    assert cells["partial"].all()
    assert (cells["coverage"] - cells["covered"] / cells["trials"]).abs().max() < 1e-9
    assert cells["trials"].between(34_000, 36_000).all()

    assert (
        json.loads(cli("run", "study.yaml", "--out", "out", "--workers", 0, "--json").out)["computed"]
        == state["remaining"]
    )
    assert_frame_equal(pd.read_parquet("out/coverage.parquet"), run_study("study.yaml", workers=0), rtol=1e-9)


@pytest.mark.slow
def test_an_overlap_counts_once(cli, folder):
    write()
    for which in ("0/2", "1/2", "1/3"):
        shard(cli, which)
    shutil.copytree("shards", "copy")
    for _ in range(2):
        assert cli("merge", "shards", "copy", "shards", "--out", "out").status == 0
        assert_frame_equal(pd.read_parquet("out/coverage.parquet"), run_study("study.yaml", workers=0), rtol=1e-9)


@pytest.mark.slow
def test_shards_can_be_extended(cli, folder):
    write()
    for more in ([], ["--trials", 90_000]):
        for i in (2, 1, 0):
            shard(cli, f"{i}/3", "shards", *more)
    assert cli("merge", "shards", "--out", "out").status == 0
    expected = run_study(Study.load("study.yaml", trials=90_000), workers=0)
    assert_frame_equal(pd.read_parquet("out/coverage.parquet"), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--seed", 2], CODE, "seed was 1"),
        (["--trials", 60], CODE, "trials was"),
        ([], CODE.replace("0.4", "0.5"), "has changed"),
    ],
)
def test_different_studies_are_not_merged(cli, folder, options, code, words):
    write("own")
    shard(cli, "0/2")
    (folder / "mine.py").write_text(code)
    shard(cli, "1/2", "shards", *options)
    status, _, err = cli("merge", "shards", "--out", "out")
    assert (status, "hold different studies" in err, words in err) == (2, True, True)
    assert not (folder / "out").exists()


@pytest.mark.slow
def test_an_interrupted_run_has_a_status_and_a_report(cli, folder, monkeypatch):
    write("own")
    monkeypatch.setattr(chunks, "SECONDS", 0.03)
    with monkeypatch.context() as patch:
        patch.setattr(chunks.ChunkCutter, "learn", Mock(side_effect=KeyboardInterrupt))
        assert cli("run", "study.yaml", "--out", "out", "--workers", 0).status == 3
    state = json.loads(cli("status", "out", "--json").out)
    assert 0 < state["remaining"] < state["experiments"] == 100
    assert json.loads(cli("report", "out", "--json").out)["partial"]
    cli("run", "study.yaml", "--out", "out", "--workers", 0)
    state = json.loads(cli("status", "out", "--json").out)
    assert state["complete"]
    assert "no result for first" in state["failures"][0]


@pytest.mark.parametrize("text", ["3/3", "1", "-1/3", "a/b", "0/0"])
def test_a_bad_shard_is_refused(cli, text):
    assert cli("run", "willink-hall-dimensions", f"--shard={text}").status == 2


def test_after_a_merge_in_place_either_side_can_be_extended(cli, folder):
    def status():
        return json.loads(cli("status", "shards", "--json").out)

    write("own")
    for trials in (50, 80):
        shard(cli, "0/2", "shards", "--trials", trials)
        shard(cli, "1/2", "shards", "--trials", trials)
        assert cli("merge", "shards", "--out", "shards").status == 0
    whole = run_study(Study.load("study.yaml", trials=80), "whole", workers=0)
    assert pd.read_parquet("shards/coverage.parquet")["covered"].equals(whole["covered"])
    run_study(Study.load("study.yaml", trials=90), "shards", workers=0)
    assert (status()["complete"], status()["experiments"]) == (True, 180)
