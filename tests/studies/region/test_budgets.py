"""Shared inputs, certificates' figures, and models that first order cannot follow."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_columns_of_one_file_are_one_input(cases, region):
    result = region("--budget", "same-file-columns.yaml", "--model", "models.py:ohm")
    assert (result["u"][0], result["dof"]) == pytest.approx((0.0022, 5), abs=5e-5)
    assert result["u"] == pytest.approx(region("vi.csv", "--model", "models.py:ohm")["u"])


@pytest.mark.parametrize("arguments", [["--budget", "twice.yaml"], ["x.csv", "../cases/x.csv"]])
def test_the_same_column_twice_is_one_quantity(cases, region, arguments):
    result = region(*arguments)
    assert (*result["estimate"], *result["u"], result["dof"]) == pytest.approx((20.2, 0.2, 4))
    assert "one joint input" in result["stderr"]


def test_shared_columns_keep_their_order_and_their_rows(region, write, budget):
    write("d.csv", "a,b\n1,2\n2,5\n9,\n4,6\n")
    entries = ["{observations: d.csv, columns: b}", "{estimate: 1, u: 1}", "{observations: ./d.csv, columns: a}"]
    model = write("m.py", "def f(first, second, third):\n    return first + 2 * second - 3 * third\n")
    rows = np.array([2, 5, 6]) - 3 * np.array([1, 2, 4])
    for options in (["--model", f"{model}:f"], ["--coefficients", "1,2,-3"]):
        result = region(*budget(*entries), "--skip-missing", *options)
        assert result["estimate"] == pytest.approx([rows.mean() + 2])
        assert [x["covariance"][0][0] for x in result["inputs"]] == pytest.approx([rows.var(ddof=1) / 3, 4])


def test_columns_can_be_declared_independent(region, write, budget):
    write("d.csv", "a,b\n1,2\n2,5\n9,\n4,6\n")
    entries = [f"{{observations: d.csv, columns: {name}, independent: true}}" for name in "ab"]
    assert [x["dof"] for x in region(*budget(*entries), "--skip-missing")["inputs"]] == [3, 2]


def test_lists_of_repeats_must_not_overlap(refusal, budget):
    entries = ["{observations: [a.s1p, b.s1p]}", "{observations: [b.s1p, c.s1p]}"]
    assert "b.s1p is in two lists" in refusal(*budget(*entries))


@pytest.mark.parametrize(
    ("name", "estimate", "u"), [("expanded", 10, 0.1), ("percent", 10, 0.1), ("limits", 7.5, math.sqrt(0.75))]
)
def test_inputs_as_certificates_state_them(cases, region, name, estimate, u):
    result = region("--budget", f"{name}.yaml")
    assert (*result["estimate"], *result["u"]) == pytest.approx((estimate, u))


@pytest.mark.parametrize(
    ("entry", "estimate", "u"),
    [
        ("{estimate: -50, U: 0.4 %, k: 2.5}", [-50], [0.08]),
        ("{estimate: 1e6, u: 3 ppm}", [1e6], [3]),
        ("{estimate: 3+4j, u: 2%}", [3, 4], [0.1, 0.1]),
        ("{estimate: [10, 20], U: [1%, 0.6], k: 2, correlation: 0.5}", [10, 20], [0.05, 0.3]),
        ("{estimate: 200, half_width: 1.5%}", [200], [math.sqrt(3)]),
        ("{lower: [-1, 0], upper: [5, 12], distribution: triangular}", [2, 6], [3 / math.sqrt(6), math.sqrt(6)]),
        ("{estimate: 16.52, lower: 16.40, upper: 16.92}", [16.52], [0.52 / math.sqrt(12)]),  # GUM 4.3.8.
    ],
)
def test_other_ways_to_state_an_input(region, budget, entry, estimate, u):
    result = region(*budget(entry))
    assert_allclose([result["estimate"], result["u"]], [estimate, u])


def test_monte_carlo_draws_between_the_limits(region, budget):
    check = region(*budget("{estimate: 1, lower: 0, upper: 10}"), "--monte-carlo", 10_000)["monte_carlo"]
    assert check["intervals"][0] == pytest.approx([0.25, 9.75], abs=4 * 10 * math.sqrt(0.025 * 0.975 / 10_000))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{estimate: 1, U: 1}", "needs its coverage factor"),
        ("{estimate: 1, U: 1, k: 0}", "above 0"),
        ("{estimate: 1, u: 1, k: 2}", "k does not go with u"),
        ("{estimate: 1, u: 1, U: 2, k: 2}", "exactly one of"),
        ("{estimate: 0, u: 1%}", "relative to an estimate of 0"),
        ("{estimate: 1, u: -1%}", "negative"),
        ("{estimate: [1, 2, 3], u: [1%, 2%]}", "each of the 3 components"),
        ("{lower: 1}", "go together"),
        ("{lower: 2, upper: 1}", "not be above"),
        ("{lower: [1, 2], upper: 3}", "same number"),
        ("{estimate: 5, lower: 1, upper: 2}", "between lower and upper"),
        ("{observations: x.csv, polar: dbdeg}", "did you mean 'db-deg'"),
    ],
)
def test_a_bad_entry_is_refused_with_its_line(refusal, budget, entry, message):
    error = refusal(*budget(entry))
    assert "budget.yaml, line 2" in error
    assert message in error


def test_rounding_is_named_only_where_it_is_likely(cases, refusal, budget):
    assert "rounding is the likely cause" in refusal("--budget", "rounded-corr.yaml")
    assert "likely" in refusal(*budget("{estimate: [1, 2], covariance: [[0.33, 0.67], [0.67, 1.33]]}"))
    assert "likely" not in refusal(*budget("{estimate: [1, 2, 3], u: 1, correlation: [0.9, 0.9, -0.9]}"))


def test_a_clock_keeps_its_largest_term(cases, cli, region):
    arguments = ["--budget", "clock.yaml", "--model", "models.py:clock"]
    result = region(*arguments)
    assert [x["u"][0] for x in result["inputs"]] == pytest.approx([0.1, 0.4, 0.05])
    assert result["stderr"] == ""
    assert "from 429228004229872.19 to 429228004229873.81" in cli("region", *arguments).out


def test_a_phase_on_its_cut_is_refused(cases, region, refusal, write):
    arguments = ["--budget", "short.yaml", "--model", "models.py:phase"]
    assert "no derivative with respect to z" in refusal(*arguments)
    assert "both sides of its wrap" in region(*arguments, "--monte-carlo", 1000)["stderr"]
    model = write("turned.py", "from numpy import angle, degrees\ndef f(z):\n    return 180 + degrees(angle(-z))\n")
    result = region("--budget", "short.yaml", "--model", f"{model}:f")
    assert (*result["estimate"], *result["u"]) == pytest.approx((180, math.degrees(0.003 / 0.99)))


def test_a_refusal_names_its_frequency(refusal, write):
    data = write("x.csv", "f,x\n1,1\n1,2\n2,-1\n2,1\n")
    model = write("m.py", "def size(x):\n    return abs(x)\n")
    assert "f = 2: the measurement function has no" in refusal(data, "--by", "f", "--model", f"{model}:size")


def sd_error(trials, kurtosis):
    """Four standard errors of a standard deviation, as a share of it."""
    return 4 * math.sqrt((kurtosis - 1) / (4 * trials))


def test_a_cosine_error_gets_a_warning_unasked(cases, region):
    arguments = ["--budget", "cosine.yaml", "--model", "models.py:cosine"]
    assert "first-order uncertainty is misleading" in region(*arguments)["stderr"]
    expected = math.hypot(0.0001, 100 * 0.005**2 / math.sqrt(2))
    assert region(*arguments, "--monte-carlo", 20_000)["monte_carlo"]["u"] == pytest.approx(
        [expected], rel=sd_error(20_000, 15)
    )


def test_monte_carlo_stands_in_for_a_singular_first_order(cases, cli, region, refusal):
    arguments = ["--budget", "mismatch.yaml", "--model", "models.py:mismatch"]
    assert "--monte-carlo" in refusal(*arguments)
    result = region(*arguments, "--monte-carlo", 20_000)
    assert result["u"] == pytest.approx([math.sqrt(8) * 0.07 * 0.05], rel=sd_error(20_000, 6))  # Laplace's.
    assert (result["method"], result["monte_carlo"]["u"]) == ("monte-carlo", result["u"])
    assert "95% interval, method monte-carlo" in cli("region", *arguments, "--monte-carlo", 1000).out


def test_monte_carlo_stands_in_for_a_missing_derivative(region, write, budget):
    model = write("m.py", "def size(z):\n    return abs(z)\n")
    result = region(*budget("{estimate: 0+0j, u: 1, dof: 9}"), "--model", f"{model}:size", "--monte-carlo", 20_000)
    assert result["u"] == pytest.approx([math.sqrt(2 - math.pi / 2)], rel=sd_error(20_000, 3.25))  # Rayleigh's.
    assert "although an input has 9 degrees of freedom" in result["stderr"]
