import json

import numpy as np
import pandas as pd
import pytest

from truecover_studies import Study, run_study
from truecover_studies.reproduce import willink_hall
from truecover_studies.reproduce.willink_hall_extremes import true_tables


@pytest.mark.slow
def test_the_full_size_tables_agree_with_the_paper(cli, tmp_path):
    status, out, _ = cli("reproduce", "willink-hall", "--out", tmp_path, "--seed", 2002, "--json")
    assert status == 0
    tables = json.loads(out)["papers"]["willink-hall"]["tables"]
    verdicts = [
        [cell["verdict"] for row in table["rows"] for cell in row.values() if isinstance(cell, dict)]
        for table in tables
    ]
    assert [tuple(map(found.count, ("agrees", "known_error", "unexplained"))) for found in verdicts] == [
        (126, 0, 0), (126, 0, 0), (19, 1, 1), (19, 1, 1), (7, 6, 0),
    ]  # fmt: skip

    def files(name):
        printed = willink_hall.published(name)
        ours = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(ours) == [*printed.index.names, *printed]
        return ours.set_index(printed.index.names), printed

    ours, printed = files("table1")
    assert (ours - printed).filter(like="mean").abs().max(axis=None) <= 4
    assert (ours - printed).filter(like="median").abs().max(axis=None) <= 10
    ours, printed = files("table2")
    assert ((ours - printed).abs() <= 4 * (printed * (1 - printed / 1e4)) ** 0.5).all(axis=None)
    assert files("table3")[0].loc[7, "gv"] > 8900
    assert "underflowed" in (tmp_path / "comparison.md").read_text(encoding="utf-8")
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(("misprint", "status"), [(0, 0), (200, 1)])
def test_a_quick_look_says_what_it_cannot_compare_and_still_catches_a_disagreement(
    cli, tmp_path, monkeypatch, misprint, status
):
    published = willink_hall.published
    monkeypatch.setattr(willink_hall, "published", lambda name: published(name) - misprint * (name == "table1"))
    outcome = cli("reproduce", "willink-hall", "--out", tmp_path, "--trials", 100, "--workers", 0)
    assert outcome.status == status
    assert "126 are not comparable" in outcome.out
    assert ("DISAGREES" in outcome.out) == bool(misprint)


@pytest.mark.slow
def test_the_tables_without_noise_agree_with_counting(tmp_path):
    grid = {"n1": 4, "n2": [15, "inf"], "var2_1": [0.1, 1, 10], "var2_2": [0.1, 1, 10]}
    study, trials = Study.load("willink-hall", grid=grid, trials=400_000), 400_000
    true_tables(study, tmp_path)
    counted = run_study(study, workers=0).groupby(["n2", "method"])["coverage"]
    for name in ("table1_true", "table2_true"):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert len(table) == 12
        for _, n2, label, coverage, error in table.iloc[:, :5].itertuples(index=False):
            method, statistic = label.split("_")
            expected = counted.agg(statistic)[n2, method]
            assert coverage / 1e4 == pytest.approx(expected, abs=4 * np.hypot(error / 1e4, np.sqrt(0.1 / trials)))
