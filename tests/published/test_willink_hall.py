import json

import pandas as pd
import pytest

from truecover_studies.reproduce import willink_hall


def test_the_full_size_tables_agree_with_the_paper(cli, tmp_path):
    status, out, _ = cli("reproduce", "willink-hall", "--out", tmp_path, "--seed", 2002, "--json")
    assert status == 0
    tables = json.loads(out)["papers"]["willink-hall"]["tables"]
    verdicts = [
        [cell["verdict"] for row in table["rows"] for cell in row.values() if isinstance(cell, dict)]
        for table in tables
    ]
    assert [(found.count("agrees"), found.count("known_error")) for found in verdicts] == [
        (126, 0), (126, 0), (19, 2), (19, 2), (7, 6),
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
