import csv
import pickle
from pathlib import Path

import GTC
import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

SWEEPS = ["sweep1.s1p", "sweep2.s1p", "sweep3.s1p"]
SHIPPED = Path(skrf.__file__).with_name("data")


def simulated(ports, repeats=4, points=3):
    rng = np.random.default_rng(ports)
    true = rng.uniform(-0.6, 0.6, (points, ports, ports, 2))
    return (true + rng.normal(0, 0.01, (repeats, *true.shape))) @ [1, 1j]


def touchstone(s, form="RI", version=1):
    """One sweep at 1.1, 2.2... GHz, written out by the rules of the specification."""
    ports = s.shape[-1]
    lines = ["! simulated", f"# GHz S {form} R 50"]
    if version == 2:
        order = ["[Two-Port Data Order] 12_21"] if ports == 2 else []
        counts = [f"[Number of Ports] {ports}", *order, f"[Number of Frequencies] {len(s)}"]
        lines = ["[Version] 2.0", *lines, *counts, "[Network Data]"]
    for i, matrix in enumerate(s, start=1):
        rows = [matrix.T.ravel()] if (ports, version) == (2, 1) else matrix
        for j, z in enumerate(rows):
            size = 20 * np.log10(abs(z)) if form == "DB" else abs(z)
            pairs = np.column_stack([z.real, z.imag] if form == "RI" else [size, np.angle(z, deg=True)])
            lines.append(" ".join([f"{1.1 * i:.1f}" if j == 0 else "", *map(repr, pairs.ravel().tolist())]))
    return "\n".join([*lines, "[End]"] if version == 2 else lines) + "\n"


def assert_agrees_with_gtc(results, repeats, function=lambda z: z):
    for result, readings in zip(results["regions"], np.transpose(repeats), strict=True):
        expected = function(GTC.type_a.estimate(readings.tolist()))
        assert complex(*result["estimate"]) == pytest.approx(expected.x)
        assert_allclose(np.ravel(result["covariance"]), list(expected.v), rtol=1e-6, atol=1e-15)
        assert result["dof"] == pytest.approx(expected.df)


def test_touchstone_files_are_repeats(cases, region):
    results = region(*SWEEPS)
    assert (results["by"], [x["group"] for x in results["regions"]]) == ("frequency", [1e9, 2e9, 3e9, 4e9])
    assert_agrees_with_gtc(results, [np.loadtxt(path)[:, 1:] @ [1, 1j] for path in SWEEPS])


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize(("ports", "version", "suffix"), [(2, 1, "S2P"), (3, 1, "s3p"), (2, 2, "ts"), (4, 2, "txt")])
def test_every_form_and_version(region, write, form, ports, version, suffix):
    s = simulated(ports)
    paths = [write(f"{i}.{suffix}", touchstone(sweep, form, version)) for i, sweep in enumerate(s)]
    results = region(*paths, "--parameter", "s21")
    assert [x["group"] for x in results["regions"]] == [1_100_000_000, 2_200_000_000, 3_300_000_000]
    assert_agrees_with_gtc(results, s[:, :, 1, 0])


def test_ports_beyond_nine(region, write):
    s = simulated(11, points=1)
    paths = [write(f"{i}.s11p", touchstone(sweep)) for i, sweep in enumerate(s)]
    assert_agrees_with_gtc(region(*paths, "--parameter", "S1_11"), s[:, :, 0, 10])


def test_measured_files_give_the_numbers_of_scikit_rf(region):
    paths = sorted(SHIPPED.glob("ro,?.s1p"))
    networks = [skrf.Network(str(path)) for path in paths]
    results = region(*paths)
    assert_allclose([x["group"] for x in results["regions"]], networks[0].f, rtol=1e-15)
    assert_agrees_with_gtc(results, [network.s[:, 0, 0] for network in networks])


def test_a_pickle_is_never_loaded(refusal, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    (tmp_path / "a.s1p").write_bytes(pickle.dumps(Marker(), protocol=0))
    assert "a.s1p" in refusal(tmp_path / "a.s1p")
    assert not (tmp_path / "loaded").exists()


def test_a_budget_names_sweeps_and_shares_them(region, write, budget):
    s = simulated(2, repeats=6)
    names = [write(f"{i}.s2p", touchstone(sweep)).name for i, sweep in enumerate(s)]
    source = budget(
        f"{{name: a, observations: {names}, parameter: S11}}",
        "{name: gain, estimate: 2, u: 0.01}",
        f"{{name: b, observations: {names[::-1]}, parameter: S21}}",
    )
    model = write("m.py", "def f(a, b, gain, frequency):\n    return gain * a * b * frequency / 1e9\n")
    for i, result in enumerate(region(*source, "--model", f"{model}:f", "--method", "tv")["regions"]):
        a, b = GTC.type_a.multi_estimate_complex([s[:, i, 0, 0].tolist(), s[:, i, 1, 0].tolist()])
        expected = GTC.ureal(2, 0.01) * a * b * 1.1 * (i + 1)
        assert_allclose(np.ravel(result["covariance"]), list(expected.v), rtol=1e-7)
        assert result["dof"] == pytest.approx(expected.df)


def test_a_model_gets_the_label_of_each_group(region, write):
    data = write("g.csv", "oven,x\nhot,1\nhot,3\ncold,1\ncold,3\nhotter,1\nhotter,3\nhot,2\n")
    model = write("m.py", "def f(x, oven):\n    print('called')\n    return x * (10 if 'hot' in oven else 1)\n")
    results = region(data, "--by", "oven", "--model", f"{model}:f", "--monte-carlo", 400)["regions"]
    assert [(x["group"], *x["estimate"]) for x in results] == [("hot", 20), ("cold", 2), ("hotter", 20)]
    assert [x["u"][0] for x in results] == pytest.approx([10 / np.sqrt(3), 1, 10])
    for x in results:
        assert x["monte_carlo"]["u"] == pytest.approx(x["u"], rel=4 / np.sqrt(2 * 400))


def test_tables_as_repeats_are_matched_by_name_and_frequency(region, refusal, write):
    s = simulated(1)[..., 0, 0]
    paths = []
    for i, sweep in enumerate(s):
        rows = [(f, 20 * np.log10(abs(z)), np.angle(z, deg=True)) for f, z in enumerate(sweep, start=1)]
        lines = [("freq", "a", "b"), *rows] if i != 1 else [row[::-1] for row in [("freq", "a", "b"), *rows[::-1]]]
        paths.append(write(f"{i}.csv", "".join(",".join(map(str, line)) + "\n" for line in lines)))
    assert_agrees_with_gtc(region(*paths, "--repeats", "--by", "freq", "--polar", "db-deg"), s)
    assert "need --by" in refusal(*paths, "--repeats")
    assert "with --repeats" in refusal(*paths, "--by", "freq")
    assert "averaged over freq" in region(paths[0], "--method", "box")["stderr"]
    short = write("short.csv", "freq,a,b\n1,0,0\n2,0,0\n")
    assert "only one of them has rows with freq = 3" in refusal(*paths, short, "--repeats", "--by", "freq")


ONE_PORT = "# GHz S RI R 50\n1 0.1 0.2\n2 0.3 0.4\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("b.s1p", ONE_PORT.replace("\n2 ", "\n2.001 "), "frequency 2 is 2001000000 Hz, not 2000000000 Hz"),
        ("b.s1p", ONE_PORT.replace("GHz", "MHz"), "frequency 1 is 1000000 Hz"),
        ("b.s1p", ONE_PORT + "3 0 0\n", "3 frequencies, not 2"),
        ("b.s1p", ONE_PORT.replace("R 50", "R 75"), "reference impedance"),
        ("b.s1p", ONE_PORT.replace("0.3", "0,3"), "b.s1p, line 3: '0,3' is not a number"),
        ("b.s1p", ONE_PORT.replace("0.3", "nan"), "at 2000000000 Hz is not finite"),
        ("b.s1p", ONE_PORT[:-5], "cut short"),
        ("b.s1p", ONE_PORT.replace(" S ", " Y "), "save S-parameters"),
        ("b.s1p", "# GHz S RI R 50\n", "no data"),
        ("b.s2p", "# GHz S RI R 50\n1 0.1 0.2\n", "do not fill the matrix"),
        ("b.s2p", touchstone(simulated(2)[0]), "2 ports, not 1"),
        ("b.s2p", touchstone(simulated(2)[0]) * 2, "frequencies fall after"),
        ("b.ts", touchstone(simulated(1)[0], version=2).replace("ies] 3", "ies] 4"), "declares 4 frequencies"),
        ("b.txt", ONE_PORT, "rename it"),
        ("b.csv", "x,y\n1,2\n3,4\n", "all Touchstone files or all tables"),
        ("a.s1p", ONE_PORT, "given twice"),
    ],
)
def test_what_is_no_repeat_is_refused(refusal, write, name, text, message):
    assert message in refusal(write("a.s1p", ONE_PORT), write(name, text))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SWEEPS[:1], "a file for each repeat"),
        (SWEEPS[:2], "frequency = 1000000000: the combined covariance is singular"),
        ([*SWEEPS, "--parameter", "S21"], "no parameter 'S21'"),
        ([*SWEEPS, "--columns", "2"], "choose a parameter"),
        ([*SWEEPS, "--by", "port"], "grouped by frequency"),
        ([SHIPPED / "line.s2p"], "choose with --parameter"),
        (["x.csv", "--parameter", "S11"], "is a table"),
    ],
)
def test_options_must_fit_the_files(cases, refusal, arguments, message):
    assert message in refusal(*arguments)


def test_a_copy_is_no_repeat(cases, region, write):
    assert "same numbers as sweep1.s1p" in region(*SWEEPS, write("copy.s1p", Path(SWEEPS[0]).read_text()))["stderr"]


def test_the_table_the_csv_and_the_json_say_what_single_runs_say(cases, cli, region, write, tmp_path):
    options = ["--compare", "box,yao", "--contains", "0.1-0.2j"]
    results = region(*SWEEPS, *options, "--csv", tmp_path / "out.csv")["regions"]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    table = cli("region", *SWEEPS, *options).out.splitlines()[3:]
    assert [row["method"] for row in rows] == ["ky", "box", "yao"] * 4
    for i, (result, row) in enumerate(zip(results, rows[::3], strict=True)):
        readings = "".join(Path(path).read_text().splitlines()[i + 1][4:] + "\n" for path in SWEEPS)
        single = region(write("single.txt", readings), "--complex", *options)
        assert set(single) - {"stderr"} == set(result) - {"group"}
        for key in ("estimate", "covariance", "k", "half_widths", "axes", "volume", "distance", "contains"):
            assert_allclose(result[key], single[key], rtol=1e-12)
        for ours, theirs in zip(result["compare"], single["compare"], strict=True):
            assert_allclose(ours["half_widths"], theirs["half_widths"], rtol=1e-12)
        cells = [float(row[title]) for title in ("frequency", "Im S11", "u(Re S11)", "reach(Im S11)")]
        assert cells == [result["group"], result["estimate"][1], result["u"][0], result["half_widths"][1]]
    assert " ".join(table[0].split()).startswith("1000000000 0.1010 0.0012 -0.19933 0.00088 -0.327 ky 2 28.25 ")
    assert [line.split()[-1] for line in table[::3]] == ["inside", "outside", "outside", "outside"]


def test_the_csv_spares_the_observations(refusal, write):
    data = write("x.csv", "x\n1\n2\n")
    assert "would overwrite" in refusal(data, "--csv", data)
    assert data.read_text() == "x\n1\n2\n"


@pytest.mark.slow
def test_a_sweep_is_plotted_against_frequency(cases, cli, tmp_path):
    assert cli("region", *SWEEPS, "--plot", tmp_path / "a.svg").status == 0
    picture = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert all(f"<!-- {text} -->" in picture for text in ("frequency", "2G", "Re S11", "region reaches"))


def test_audit_takes_sweeps(cases):
    from truecover_studies.cli.measurement import MeasurementOptions

    measurements = MeasurementOptions(files=list(map(Path, SWEEPS))).read()
    assert [x.group.value for x in measurements] == [1e9, 2e9, 3e9, 4e9]
    assert (measurements[3].budget.value.tolist(), measurements[3].budget.dofs) == (pytest.approx([0.26, -0.34]), [2])


def test_sweeps_pasted_into_one_table_are_read_with_by(cases, region, write):
    pasted = write("all.txt", "".join(Path(path).read_text() for path in SWEEPS))
    results = region(pasted, "--by", "1", "--complex")["regions"]
    assert_allclose([x["covariance"] for x in results], [x["covariance"] for x in region(*SWEEPS)["regions"]])
