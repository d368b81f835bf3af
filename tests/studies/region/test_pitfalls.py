"""Files and budgets on which a careless reading gives a plausible wrong number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

READINGS = "id,x\nA,1.1\nB,1.2\nC,1.4\nD,1.0\n"


@pytest.mark.parametrize("footer", ["Mean value,1.175", "Mean (mm),1.175\nSD [mm],0.171"])
def test_a_summary_with_a_longer_label_is_left_out(region, write, footer):
    result = region(write("a.csv", READINGS + footer))
    assert [*result["estimate"], result["dof"]] == pytest.approx([1.175, 3])


@pytest.mark.parametrize(
    "footer", ["Mean,1.175\ns,0.171", "Average,1.175\nStdDev,0.171\nU (k=2),0.171", "Sum,4.7\nn,4"]
)
def test_a_summary_above_unknown_rows_is_not_data(region, refusal, write, footer):
    path = write("a.csv", READINGS + footer)
    assert "--lines :5" in refusal(path)
    assert region(path, "--lines", ":5")["dof"] == pytest.approx(3)


def test_a_name_that_could_be_a_summary_is_data(region, write):
    assert region(write("a.csv", READINGS + "SD,1.3\nAva,1.1\nTX,1.2\n"))["dof"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("text", "options", "mean"),
    [
        ("n;m\n1.234;1.100\n987;998\n1.012;1.003\n995;1.020\n", "--decimal comma", [1057, 1030.25]),
        ("counts\n1,234\n987\n1,012\n995\n1,103\n", "--decimal point --delimiter tab", [1066.2]),
        ("Length, mm\n10,012\n10,015\n9,998\n10,007\n", "--decimal comma", [10.008]),
        ("mass g\n1.000 012\n1.000 015\n0.999 998\n1.000 007\n", "--decimal point --delimiter tab", [1.000008]),
    ],
)
def test_a_mark_that_may_mean_something_else_is_asked_about(region, refusal, write, text, options, mean):
    path = write("a.csv", text)
    assert "--decimal" in refusal(path)
    assert_allclose(region(path, *options.split())["estimate"], mean)


def test_numbered_labels_are_not_comments(refusal, write):
    path = write("a.csv", "id,x\n#1,1.1\n#2,1.2\nA,1.0\nB,1.3\nC,1.2\n")
    assert "line 2: '#1 1.1' may be a comment" in refusal(path)


def test_a_filtered_pandas_index_is_no_component(region, write):
    assert region(write("a.csv", ",x\n0,1.1\n7,1.2\n3,1.6\n"))["estimate"] == [pytest.approx(1.3)]


@pytest.mark.parametrize("mark", ["-999", "+9.90000000E+37"])
def test_a_mark_of_a_gap_is_pointed_out(region, write, mark):
    assert "if it marks a gap" in region(write("a.csv", f"V\n1.01\n1.02\n{mark}\n1.04\n"))["stderr"]


def test_columns_are_matched_by_name_whichever_file_has_the_units(region, write):
    first = write("a.csv", "U (V),I (A)\n1.1,2.1\n1.3,2.2\n1.2,2.6\n1.4,2.3\n")
    second = write("b.csv", "I,U\n2.1,1.1\n2.2,1.3\n2.6,1.2\n2.3,1.0\n")
    assert_allclose(region(first, second, "--coefficients", "1,-1")["estimate"], [0.1, 0], atol=1e-12)


def test_units_that_differ_get_a_warning_unless_a_coefficient_may_convert_them(region, write):
    files = write("a.csv", "U (V)\n1.1\n1.3\n1.2\n"), write("b.csv", "U (mV)\n1100\n1400\n1200\n")
    assert "as if of one unit" in region(*files, "--coefficients", "1,-1")["stderr"]
    assert "as if of one unit" not in region(*files, "--coefficients", "1,-0.001")["stderr"]


def sweeps(write, options):
    rng = np.random.default_rng(1)
    rows = (" ".join(map(str, [1, *rng.uniform(0.1, 0.2, 8)])) for _ in range(4))
    return [write(f"{i}.s2p", f"{options}\n{row}\n") for i, row in enumerate(rows)]


def test_a_model_is_not_given_another_s_parameter_than_it_names(refusal, write):
    model = write("m.py", "def loss(S11):\n    return abs(S11)\n")
    files = sweeps(write, "# GHz S RI R 50")
    assert "the model takes (S11)" in refusal(*files, "--parameter", "S21", "--model", f"{model}:loss")


@pytest.mark.parametrize("options", ["# S RI R 50 MHz", "# mhz ri", "#\tRI\tR 50\tMHz ! S"])
def test_touchstones_options_may_come_in_any_order(region, write, options):
    usual = region(*sweeps(write, "# MHz S RI R 50"), "--parameter", "S21")
    assert region(*sweeps(write, options), "--parameter", "S21") == usual


@pytest.mark.parametrize(("u", "warned"), [(0.004, True), (0.4, False)])
def test_an_uncertainty_below_the_last_bit_gets_a_warning(region, budget, u, warned):
    entries = f"{{estimate: 429228004229873.03, u: {u}}}", f"{{estimate: 429228004229872.97, u: {u}, sensitivity: -1}}"
    assert ("16 digits" in region(*budget(*entries))["stderr"]) == warned
