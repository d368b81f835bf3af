import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import truecover_studies as ts
from truecover import InputError

NASTY = r"<script>=$\frac{a_b$|*[x](y) & 50%"
STUDY = {
    "methods": ["chi2", "james", "chebyshev", "min-dof"],
    "measures": ["size"],
    "grid": {"n1": [9, 30], "n2": [12, "inf"], "var2": [0.01, 1, 100]},
}


@pytest.fixture(scope="module")
def results():
    return ts.run_study(STUDY, workers=0)


def test_the_ranking_puts_the_smallest_safe_method_first(results):
    ranking = ts.rank_methods(results).set_index("method")
    assert list(ranking.index)[2:] == ["james", "chi2"]
    assert ranking["holds_nominal"].tolist() == [True, True, False, False]
    assert ranking["size"].iloc[0] < ranking["size"].iloc[1]
    chi2 = results.query("method == 'chi2'")
    assert ranking.loc["chi2", ["lowest", "mean"]].tolist() == pytest.approx(
        [chi2["coverage"].min(), chi2["coverage"].mean()]
    )
    assert ranking.loc["chi2", "size"] == pytest.approx(np.exp(np.log(chi2["size"]).mean()))
    assert re.fullmatch(r"n1=9, n2=(12|inf), var2=0.01", ranking.loc["chi2", "lowest_in"])


def test_a_ranking_for_each_value_of_a_parameter(results):
    ranking = ts.rank_methods(results, by=["n1"])
    assert ranking["n1"].tolist() == [9] * 4 + [30] * 4
    found = ranking.query("n1 == 30").drop(columns="n1").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, ts.rank_methods(results.query("n1 == 30")))


@pytest.mark.slow
def test_an_exact_method_holds_nominal_although_its_lowest_cell_is_below_it():
    ranking = ts.rank_methods(ts.run_study({"methods": "tv", "grid": {"n1": 5, "var1": range(1, 2000)}}, workers=0))
    assert ranking["holds_nominal"].item()
    assert ranking["lowest"].item() < 0.945


@pytest.mark.slow
def test_figures_show_the_results_with_labels_and_a_nominal_line(results):
    james = results.query("method == 'james'")
    against = ts.plot_coverage(james, "var2")
    assert against.lines[0].get_ydata() == pytest.approx(james.groupby("var2")["coverage"].mean())
    heat = ts.plot_heat_map(results, "var2", "n1", method="james")
    assert heat.images[0].get_array().tolist() == james.pivot_table("coverage", "n1", "var2", "min").to_numpy().tolist()
    loop = ts.plot_nested_loop(results)
    assert loop.lines[1].get_ydata()[:-1] == pytest.approx(james["coverage"])
    for axes in (against, heat, loop, ts.plot_size(results), ts.plot_ranges(results)):
        assert axes.get_xlabel()
        assert axes.get_ylabel()
        assert axes is heat or "nominal 0.95" in [line.get_label() for line in axes.lines]
    with pytest.raises(InputError, match="did you mean 'var2'"):
        ts.plot_coverage(results, "var3")


@pytest.mark.slow
def test_a_report_is_offline_and_keeps_names_as_text(cli, tmp_path):
    def draw(rng, trials, label="a", n=3):
        return ts.Experiments(rng.standard_normal((trials, n)), 0, 1 / n)

    def raising(x):
        raise ValueError(NASTY)

    methods = {NASTY: lambda x: (x.min(), x.max()), "_broken": raising}
    study = {"name": NASTY, "scenario": draw, "methods": methods, "trials": 50, "measures": "size"}
    with pytest.warns(ts.RunWarning):
        ts.run_study(study | {"grid": {"label": [NASTY, "=1+1"], "n": [2, 9]}}, tmp_path, workers=0)
    tables = [part for name in ("t.csv", "t.md", "t.tex") for part in ("--cells", tmp_path / name)]
    assert cli("report", tmp_path, *tables, "--ranking", tmp_path / "r.md").status == 0

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.count(html.escape(NASTY)) > 4
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert page.index("No method holds") < page.index("Ranking") < page.index("Heat maps") < page.index("ValueError")
    assert set(pd.read_csv(tmp_path / "t.csv")["label"]) == {NASTY, "'=1+1"}
    assert r"\<script\>=\$\\frac{a_b\$\|\*\[x\](y) \& 50%" in (tmp_path / "t.md").read_text()
    assert r"=\$\textbackslash{}frac\{a\_b\$\textbar{}{*}{[}x{]}(y) \& 50\%" in (tmp_path / "t.tex").read_text()


def test_a_one_cell_report_and_the_study_it_records(cli, tmp_path):
    first = ts.run_study({"methods": "tv", "grid": {"n1": 5, "n2": "inf", "cov1": np.eye(2) / 3}}, tmp_path, workers=0)
    assert "in the one cell" in json.loads(cli("report", tmp_path, "--json").out)["finding"][0]
    recorded = html.unescape(
        re.search(r"<pre>(.*)</pre>", (tmp_path / "report.html").read_text(encoding="utf-8"), re.S)[1]
    )
    (tmp_path / "again.yaml").write_text(recorded)
    pd.testing.assert_frame_equal(ts.run_study(tmp_path / "again.yaml", workers=0), first)


def test_a_folder_without_good_results_is_named(cli, tmp_path):
    assert "no manifest.json" in cli("report", tmp_path).err
    ts.run_study({"methods": "tv", "grid": {"n1": 5}}, tmp_path, workers=0)
    (tmp_path / "coverage.parquet").write_text("oops")
    status, _, err = cli("report", tmp_path)
    assert (status, "coverage.parquet is damaged" in err) == (2, True)
