"""Sections 3 and 4 of Cox, Harris and Lazzari."""

import json

import pytest


@pytest.mark.slow
def test_what_rests_on_unpublished_data_is_never_said_to_agree(cli, tmp_path):
    outcome = cli("reproduce", "cox-harris-lazzari", "--out", tmp_path, "--json")
    assert outcome.status == 0
    verdicts = {
        table["title"][:11]: [x["verdict"] for row in table["rows"] for x in row.values() if isinstance(x, dict)]
        for table in json.loads(outcome.out)["papers"]["cox-harris-lazzari"]["tables"]
    }
    assert set(verdicts["Section 3.3"] + verdicts["Section 4.3"]) == {"not_comparable"}
    assert verdicts["Section 4.2"] == ["known_error", "agrees", "agrees", "agrees"]
    assert "cannot be regenerated" in (tmp_path / "comparison.md").read_text(encoding="utf-8")
    assert {path.name for path in tmp_path.glob("*.png")} == {"trend.png", "roundness.png", "ellipses.png"}
