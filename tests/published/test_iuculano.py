import json

import pytest

from truecover_studies.reproduce import iuculano
from truecover_studies.reproduce.comparison import Verdict


def test_every_entry_agrees_or_is_explained(cli, tmp_path):
    outcome = cli("reproduce", "iuculano", "--out", tmp_path, "--json")
    assert outcome.status == 0
    tables = {
        table["title"].partition(":")[0]: table["rows"]
        for table in json.loads(outcome.out)["papers"]["iuculano"]["tables"]
    }
    uncorrelated = next(row for row in tables["Table II"] if row["ρ"] == row["B"] == "0")
    radii = [uncorrelated[f"P = {level}"] for level in ("0.75", "0.80", "0.95")]
    # A disc less four segments, solved for its radius.
    assert [entry["computed"] for entry in radii] == pytest.approx([1.6926, 1.7503, 2.0752], abs=5e-5)
    assert [entry["verdict"] for entry in radii] == ["agrees", "known_error", "known_error"]
    assert "Known error: a product of error functions" in (tmp_path / "comparison.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("level", "figure"), [(0.7, 1.635), (0.95, 1.905)])
def test_a_wrong_probability_is_not_excused(monkeypatch, level, figure):
    right = iuculano.CorrelatedUniform.disc
    monkeypatch.setattr(iuculano.CorrelatedUniform, "disc", lambda *arguments: 1.01 * right(*arguments))
    assert iuculano._uniform_entry("disc", level, 0, 0, figure).verdict == Verdict.DISAGREES
