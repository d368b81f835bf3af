import json

import numpy as np
import pytest

from truecover import InputError
from truecover_studies import Study
from truecover_studies.design.study import bundled_studies

CLEAN = "methods: [tv]\ntrials: 10000\ngrid:\n  n1: [4, inf]\n  var1: 0.00390625\n"


def load(tmp_path, text):
    path = tmp_path / "study.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Study.load(path)


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace("10000", typed) for typed in ("1e4", "10_000", "1.0E+4", "'10000'")),
        *(CLEAN.replace("inf", typed) for typed in (".inf", "∞", "Inf", "Infinity")),
        CLEAN.replace("0.00390625", "1/256"),
        CLEAN.replace("[tv]", "tv"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        "---\n" + CLEAN.replace("  ", "\u00a0\u00a0"),
    ],
)
def test_a_file_as_people_type_it(tmp_path, text):
    assert load(tmp_path, text).describe() == load(tmp_path, CLEAN).describe()


def test_a_guess_at_the_code_page_is_said_aloud(tmp_path):
    with pytest.warns(UserWarning, match="read as cp1252; if names look wrong, save it as UTF-8"):
        assert load(tmp_path, f"name: 5 µV\n{CLEAN}".encode("cp1252")).settings.name == "5 µV"


def test_all_problems_come_together_with_their_lines(tmp_path):
    text = "methods: [tv, hyy]\nlevel: 95\ntrails: 100\ngrid:\n  n1: [1, 4]\n  rh01: 0\n  p: 3\n  rho1: -0.6\n  p: 2\n"
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    expected = [
        (1, "did you mean 'hy'"),
        (2, "below"),
        (3, "did you mean 'trials'"),
        (5, "at least 2"),
        (6, "did you mean 'rho1'"),
        (8, "positive definite"),
        (9, "duplicate key, first given on line 7"),
    ]
    for found, (line, words) in zip(str(caught.value).splitlines()[1:], expected, strict=True):
        assert f"study.yaml, line {line}:" in found
        assert words in found


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 8}]\n" for i in range(20))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("- 1", "key: value"),
        (CLEAN.replace("  var1", "\tvar1"), "line 5.*not tabs"),
        (CLEAN.replace("inf]", "inf"), "line 5: not valid YAML"),
        (CLEAN + "---\n" + CLEAN, "second document"),
        (CLEAN.replace("10000", "10,000"), "no thousands separator"),
        (CLEAN.replace("10000", "2.5"), "not a whole number"),
        (CLEAN.replace("0.00390625", "[1,25, 4]"), "one number or two"),
        (CLEAN.replace("0.00390625", "[1, 1.0]"), "given twice"),
        (CLEAN.replace("0.00390625", ".nan"), "not a number"),
        (CLEAN.replace("0.00390625", "0"), "singular"),
        (CLEAN.replace("0.00390625", "[]"), "at least one value"),
        (CLEAN + "precision: 0.01", "not both"),
        (CLEAN + "  n3: 4", "n2 is required"),
        (CLEAN + "  var2: 4", "unknown parameter"),
        (CLEAN + "  var1_3: 4", "no component 3"),
        (CLEAN + "  p: 31", "from 1 to 30"),
        (CLEAN + "  cov1: [[1, 0], [0, 1]]", "already gives"),
        (CLEAN + "  n2: 3\n  cov2: [[1, 2], [2, 1]]", "line 7.*not positive semi-definite"),
        (CLEAN + "  n2: 3\n  p: 3\n  cov2: [[1, 0], [0, 1]]", "p x p"),
        (CLEAN + "  distribution: t(2)", "above 2"),
        (CLEAN + "where: [n1 < 2]", "no cell"),
        (CLEAN + "where: [n1 = 4]", "not a comparison"),
        (CLEAN + "where: ['__import__(\"os\").getpid() > n1']", "no number and no parameter"),
        (CLEAN + "expect: {gv: {min: 0.9}}", "not one of the study's methods"),
        (CLEAN + "expect: {tv: {mn: 0.9}}", "did you mean 'min'"),
        (CLEAN + "expect: {tv: {min: 0.9, max: 0.8}}", "above max"),
        (CLEAN.replace("[tv]", "['nowhere:f']"), "cannot import nowhere"),
        (CLEAN.replace("[tv]", "['numpy:ptp']") + "estimator: conditional", "built-in methods, not numpy:ptp"),
        (CLEAN + "estimator: quasi\nkeep_trials: true", "quasi keeps no trials"),
        (CLEAN + "  distribution: [normal, t]\nestimator: conditional", "normal inputs"),
        (CLEAN + "".join(f"  {name}: {list(range(2, 102))}\n" for name in ("n2", "n3", "n4", "n5")), "limit"),
        pytest.param(CLEAN + "#" * 3_000_000, "2 MB", id="large"),
        pytest.param("a: " + "[" * 100_000, "deep|depth", id="deep"),
        pytest.param(BOMB, "limit", id="aliases"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"study\.yaml.*({words})") as caught:
        load(tmp_path, text)
    assert "problems" not in str(caught.value)


def test_where_compares_parameters_numbers_and_names():
    grid = {"n1": [3, 4, 8], "n2": [4, "inf"], "distribution": ["normal", "t(5)"]}
    study = Study(methods="tv", grid=grid, where=["3 < n1 <= n2", "distribution != Student-t", "n1 > p"])
    assert [study.grid.describe(i) for i in range(len(study.grid))] == [
        f"n1={n1},n2={n2},distribution=normal" for n1, n2 in ((4, 4), (4, "inf"), (8, "inf"))
    ]


def test_explicit_matrices_set_the_dimension_and_make_an_axis():
    study = Study(methods="tv", grid={"n1": 5, "n2": 5, "cov1": np.eye(3), "cov2": [np.eye(3), np.zeros((3, 3))]})
    assert study.grid.columns(np.arange(len(study.grid)))["p"].tolist() == [3, 3]
    assert study.grid.find(study.grid.describe(1)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_studies())
def test_a_bundled_study_is_listed_and_its_copy_is_the_same_study(cli, tmp_path, name):
    assert json.loads(cli("studies", "--json").out)[name]
    assert cli("studies", name, "--copy", tmp_path / "copy.yaml").status == 0
    assert Study.load(tmp_path / "copy.yaml").describe() == Study.load(name).describe()
    assert cli("studies", name, "--copy", tmp_path / "copy.yaml").status == 2


def test_the_papers_grid_has_the_papers_size():
    assert len(Study.load("willink-hall").grid) == 21 * 10_935


def test_a_dry_run_counts_what_is_left_and_writes_nothing(cli, tmp_path):
    load(tmp_path, CLEAN)
    command = ["run", tmp_path / "study.yaml", "--out", tmp_path / "out", "--json", "--workers", 0]
    plan = json.loads(cli(*command, "--dry-run").out)
    assert (plan["cells"], plan["experiments"], plan["remaining"]) == (2, 20_000, 20_000)
    assert plan["estimated_seconds"] > 0
    assert not (tmp_path / "out").exists()
    cli(*command)
    assert json.loads(cli(*command, "--dry-run", "--trials", "3e4").out)["remaining"] == 40_000
