"""The example studies give what theory says, and their reports show each measure."""

import json
import re
import runpy
from pathlib import Path

import pytest
from scipy import stats

EXAMPLES = Path(__file__).parents[3] / "examples" / "studies"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


def test_binomial_intervals_have_their_exact_coverage_and_length():
    for row in example("binomial_intervals")().itertuples():
        assert stats.binomtest(row.covered, row.trials, row.exact_coverage).pvalue > 1e-5
        assert row.width == pytest.approx(row.exact_width, abs=4.4 * row.width_se)


@pytest.mark.slow
def test_hc3_mends_the_coefficient_that_the_noise_depends_on():
    found = example("robust_errors")(trials=250, workers=0).set_index(["fan", "method", "estimand"]).sort_index()
    for covered in found.loc[0, "ols(cov_type=nonrobust)"]["covered"]:
        assert stats.binomtest(covered, 250, 0.95).pvalue > 1e-4
    classical, robust = (found.loc[1, f"ols(cov_type={kind})", "x"] for kind in ("nonrobust", "HC3"))
    assert classical["ci_high"] < robust["ci_low"]
    assert classical["model_se"] < classical["empirical_se"] - 4 * classical["empirical_se_se"]
    assert robust["model_se"] == pytest.approx(robust["empirical_se"], abs=4 * robust["empirical_se_se"])


@pytest.mark.slow
def test_the_pooled_test_has_the_noncentral_power_and_only_welchs_keeps_its_size(cli, tmp_path):
    found = example("welch")(tmp_path)
    for row in found.dropna(subset="exact").itertuples():
        assert stats.binomtest(row.rejected, row.trials, row.exact).pvalue > 1e-4
    size = found.query("effect == 0 and sd1 == 3").set_index("method")["rejection"]
    assert size["welch"] < 0.065 < 0.15 < size["pooled"]

    assert "no coverage to rank" in json.loads(cli("report", tmp_path, "--json").out)["finding"][0]
    assert re.findall(r'<img alt="([^"]*)"', (tmp_path / "report.html").read_text()) == ["rejection rate"]
