import json
import math

import pytest
from scipy import stats

H2 = "--u 0.0032,0.0095,0.00075 --correlation -0.36,0.86,-0.65"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "key", "expected", "tolerance"),
    [
        ("--half-width 2 --correlation -0.5 --offset -0.1", "probability", 0.9148, 5e-5),  # Iuculano et al., V.
        ("--half-width 4,2 --covariance 4,-1,-1,1", "probability", 0.9171, 5e-5),
        (f"--k 2 {H2}", "probability", 0.90009, 5e-6),
        (f"--level 0.90009 {H2}", "k", 2, 5e-5),
        ("--radius 2", "probability", 1 - math.exp(-2), 1e-10),
        ("--level 0.95 --shape disc --u 3", "radius", 3 * math.sqrt(-2 * math.log(0.05)), 1e-8),
        ("--level 0.75 --distribution uniform", "half_width", 1.5, 1e-9),
        ("--level 0.95 --u 2,1e-6", "half_width", 2 * stats.norm.ppf(0.975), 1e-8),
        ("--level 0.95 --shape ellipsoid", "chebyshev_k", 6.32, 5e-3),  # Cox, Harris and Lazzari, 6 and A.1.
        ("--level 0.95 --shape ellipsoid --dimension 1", "gauss_k", 2.98, 5e-3),
        ("--k 2 --shape ellipsoid --dimension 3", "probability", stats.chi2.cdf(4, 3), 1e-12),
        ("--k 2 --shape ellipsoid --dimension 3", "chebyshev_bound", 0.25, 1e-12),
        ("--k 2 --shape ellipsoid --dimension 1", "gauss_bound", 8 / 9, 1e-12),
    ],
)
def test_known_values(cli, arguments, key, expected, tolerance):
    value = json.loads(cli("probability", *arguments.split(), "--json").out)[key]
    assert value == pytest.approx(expected, abs=tolerance)
    assert f"{value:.6g}" in cli("probability", *arguments.split()).out


@pytest.mark.parametrize(
    "size", ["--k 2", "--radius 2", "--k 2 --shape ellipsoid", "--level 0.8 --distribution uniform"]
)
def test_monte_carlo_integrates_the_same_region(cli, size):
    arguments = f"{size} --u 1,2 --correlation 0.3 --monte-carlo 20000 --json"
    result = json.loads(cli("probability", *arguments.split()).out)
    check = result["monte_carlo"]
    assert check["probability"] == pytest.approx(result["probability"], abs=4 * check["standard_error"])


def test_own_density_and_sample(cli, tmp_path):
    (tmp_path / "own.py").write_text("def ramp(x):\n    return 4 * x.prod(axis=1)\n")
    box = ["--half-width", "0.25", "--offset", "0.25", "--json"]
    result = json.loads(cli("probability", *box, "--density", f"{tmp_path / 'own.py'}:ramp").out)
    assert result["probability"] == pytest.approx(1 / 16, abs=4 * result["standard_error"])
    (tmp_path / "x.csv").write_text("x\n0.1\n0.2\n0.4\n0.7\n")
    result = json.loads(cli("probability", *box, "--sample", tmp_path / "x.csv").out)
    assert (result["inside"], result["observations"]) == (3, 4)
    assert result["probability"] == pytest.approx(0.75, abs=4 * result["spread"] / math.sqrt(50_000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give one of"),
        ("--radius 1 --level 0.9", "give one of"),
        ("--radius nan", "positive and finite"),
        ("--level 95", "fraction"),
        ("--radius 1 --dimension 3", "a disc needs 2"),
        ("--k 1 --shape disc", "box or ellipsoid"),
        ("--k 1 --shape ellipsoid --offset 1", "no --offset"),
        ("--half-width 1,2,3 --u 1,2", "3 values for 2 components"),
        ("--k 1 --correlation 0.9,0.9,-0.9", "positive semi-definite"),
        ("--k 1 --covariance 1,0,1", "p × p"),
        ("--k 1 --distribution uniform --correlation 0.5", "-1/3 and 1/3"),
        ("--level 0.9 --density a:b", "rather than --level"),
    ],
)
def test_bad_input(cli, arguments, message):
    outcome = cli("probability", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_what_a_density_prints_stays_out_of_the_result(cli, tmp_path):
    (tmp_path / "chatty.py").write_text("def flat(x):\n    print('called')\n    return 0 * x[:, 0] + 0.1\n")
    outcome = cli("probability", "--half-width", 1, "--density", f"{tmp_path / 'chatty.py'}:flat", "--json")
    assert json.loads(outcome.out)["probability"] == pytest.approx(0.4)
    assert "called" in outcome.err
