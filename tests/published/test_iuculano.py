import json
from dataclasses import replace

import pytest

from truecover_studies.reproduce import iuculano
from truecover_studies.reproduce.comparison import Cause, Entry, Erratum, Verdict


@pytest.mark.slow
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
    assert "Unexplained: a product of error functions" in (tmp_path / "comparison.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("level", "figure"), [(0.7, 1.635), (0.95, 1.905)])
def test_a_wrong_probability_is_not_excused(monkeypatch, level, figure):
    right = iuculano.CorrelatedUniform.disc
    monkeypatch.setattr(iuculano.CorrelatedUniform, "disc", lambda *arguments: 1.01 * right(*arguments))
    assert iuculano._uniform_entry("disc", level, 0, 0, figure).verdict == Verdict.DISAGREES


@pytest.mark.parametrize("figure", [1e6, 1.95, 1.9, -1.905])
def test_a_known_error_must_be_the_figure_that_its_cause_gives(figure):
    assert iuculano._uniform_entry("disc", 0.95, 0, 0, 1.905).verdict == Verdict.KNOWN_ERROR
    assert iuculano._uniform_entry("disc", 0.95, 0, 0, figure).verdict == Verdict.DISAGREES


@pytest.mark.parametrize("probability", [1.3, 0.8, -0.1, float("nan")])
def test_an_impossible_or_wrong_integral_is_a_disagreement(monkeypatch, probability):
    right = iuculano.integrate_density

    def wrong(density, box, points, rng):
        found = right(density, box, points=points // 100, rng=rng)
        return replace(found, probability=probability, standard_error=found.standard_error / 10)

    monkeypatch.setattr(iuculano, "integrate_density", wrong)
    monkeypatch.setattr(iuculano.printed, "ANALYTICAL", {4: 0.9993})
    _, table_v, belt = iuculano._three_variate(iuculano.np.random.default_rng(1))
    assert [table_v.rows[0][1].verdict, belt.rows[0][2].verdict] == [Verdict.DISAGREES] * 2


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        (Entry(0.999, 1.002, 0.01, possible=(0, 1), overshoot=0.005), Verdict.NOT_COMPARABLE),
        (Entry(0.999, 1.002, 0.01, possible=(0, 1)), Verdict.DISAGREES),
        (Entry(1.002, 0.999, 0.01, possible=(0, 1)), Verdict.DISAGREES),
        (Entry(1, float("inf"), None), Verdict.DISAGREES),
        (Entry(4, 2, None, erratum=Erratum(2, 0.1, "squared", Cause(4, 0.1))), Verdict.KNOWN_ERROR),
        (Entry(5, 2, None, erratum=Erratum(2, 0.1, "squared", Cause(4, 0.1))), Verdict.DISAGREES),
        (Entry(5, 2, None, erratum=Erratum(2, 0.1, "no cause is known")), Verdict.UNEXPLAINED),
        (Entry(5, 3, None, erratum=Erratum(2, 0.1, "no cause is known")), Verdict.DISAGREES),
    ],
)
def test_verdicts(entry, verdict):
    assert entry.verdict == verdict
