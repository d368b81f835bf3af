"""Users' methods and scenarios, and the accounting of failures."""

import json

import GTC
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import truecover as tc
from truecover_studies import Experiments, RunError, RunWarning, Scenario, batched, replay_trial, run_study

SAMPLE = {"scenario": "one-sample", "trials": 1500, "grid": {"n": 5}}


def student(x, level):
    half = stats.t.ppf((1 + level) / 2, x.shape[-1] - 1) * x.std(axis=-1, ddof=1) / x.shape[-1] ** 0.5
    return x.mean(axis=-1) - half, x.mean(axis=-1) + half


def counts(study, out=None):
    return run_study(study, out, workers=0).set_index("method")


def test_gtc_as_it_is_on_raw_samples_equals_the_kernels_tv():
    def gtc(data):
        total = sum(GTC.type_a.estimate((sample @ [1, 1j]).tolist()) for sample in data.samples)
        return tc.Ellipsoid(total.x, np.reshape(total.v, (2, 2)), GTC.reporting.k2_factor_sq(total.df, 70) ** 0.5)

    grid = {"n1": 3, "n2": 6, "rho1": 0.7, "var2_1": 5}
    found = counts({"methods": ["tv", gtc], "level": 0.7, "trials": 600, "grid": grid, "measures": ["paired", "size"]})
    assert found.loc["tv", "discordant_gtc"] == 0
    assert found.loc["gtc", "size"] == pytest.approx(found.loc["tv", "size"], rel=1e-8)


def test_the_two_forms_of_a_method_agree_and_cannot_harm_each_other():
    def vandal(x):
        x[...] = np.inf
        return -1, 1

    found = counts(
        SAMPLE | {"methods": {"vandal": vandal, "one": student, "many": batched(student)}, "measures": "size"}
    )
    assert found.loc["one", "covered"] == found.loc["many", "covered"]
    assert found.loc["one", "size"] == pytest.approx(found.loc["many", "size"])
    assert stats.binomtest(found.loc["one", "covered"], 1500, 0.95).pvalue > 1e-4


def flaky(x):
    first = x[..., 0]
    if np.any(first > 1.5):
        raise ArithmeticError(f"too large: {np.max(first)}")
    return np.where(first < -1.5, np.nan, -1), np.where(abs(first) < 0.1, np.inf, 1)


@pytest.mark.parametrize("form", [flaky, batched(flaky)], ids=["one", "batched"])
def test_each_failure_is_counted_with_its_cause_and_can_be_replayed(tmp_path, form):
    seen = []
    spy = batched(lambda x: (seen.extend(x[:, 0]), student(x, 0.95))[1])
    expected = counts(SAMPLE | {"methods": [spy]})["covered"].item()
    first = np.array(seen)
    where = {"ArithmeticError": first > 1.5, "no interval": first < -1.5, "no bounded region": abs(first) < 0.1}

    study = SAMPLE | {"methods": [form, student]}
    with pytest.warns(RunWarning, match="flaky failed in"):
        found = counts(study, tmp_path)
    failed = sum(mask.sum() for mask in where.values())
    assert found.loc["flaky", ["trials", "covered", "failed"]].tolist() == [1500, 1500 - failed, failed]
    assert found.loc["student", ["covered", "failed"]].tolist() == [expected, 0]
    failures = pd.read_parquet(tmp_path / "failures.parquet")
    assert len(failures) == 3
    for cause, mask in where.items():
        [row] = failures[failures["cause"].str.startswith(cause)].to_dict("records")
        assert (row["count"], row["first_trial"]) == (mask.sum(), mask.argmax())
        last = np.flatnonzero(mask)[-1]
        trial = replay_trial(study, {"n": 5}, last)
        assert trial.data[0] == first[last]
        assert trial.verdicts["flaky"].startswith(f"failed: {cause}")


def test_too_few_dof_fail_in_the_kernel_and_replay_in_the_engine(cli, tmp_path):
    (tmp_path / "s.yaml").write_text("methods: [min-dof, chi2]\ntrials: 900\ngrid: {n1: [2, 5], n2: 5}")
    status, out, err = cli("run", tmp_path / "s.yaml", "--out", tmp_path / "out", "--workers", 0, "--json")
    assert (status, {name: x["failed"] for name, x in json.loads(out)["methods"].items()}) == (
        0,
        {"min-dof": 900, "chi2": 0},
    )
    assert "no bounded region" in err
    shown = cli("replay", tmp_path / "s.yaml", "--cell", "n1=2", "--trial", 899, "--traceback")
    assert "failed: no bounded region" in shown.out
    assert "UnboundedRegionError" in shown.err
    assert cli("replay", tmp_path / "s.yaml", "--trial", 0).status == 2


@pytest.mark.parametrize("result", [None, 1.0, True, (1, 2, 3), ([0, 0], [1, 1]), "ab", (1j, 2j), (1, -1)])
def test_a_result_that_is_no_interval_fails_and_never_covers(result):
    with pytest.warns(RunWarning):
        found = counts(SAMPLE | {"methods": [lambda x: result], "trials": 3})
    assert found[["covered", "failed"]].to_numpy().tolist() == [[0, 3]]


def test_a_missing_library_stops_the_run_and_is_not_stored_as_failure():
    def needy(x):
        import a_library_that_is_not_installed  # noqa: F401

    with pytest.raises(RunError, match="needy cannot run here"):
        counts(SAMPLE | {"methods": [needy]})


def test_a_methods_own_random_numbers_belong_to_the_trial(tmp_path):
    def coin(x, rng):
        return (-1, 1) if rng.random() < 0.5 else (1, 2)

    counts(SAMPLE | {"methods": [coin], "trials": 700}, tmp_path)
    extended = counts(SAMPLE | {"methods": [coin]}, tmp_path)["covered"].item()
    assert extended == counts(SAMPLE | {"methods": [coin]})["covered"].item()
    assert stats.binomtest(extended, 1500).pvalue > 1e-4
    with pytest.raises(tc.InputError, match="one experiment at a time"):
        counts(SAMPLE | {"methods": [batched(coin)]})


def uniform_maximum(rng, trials, n, top=2.0):
    return Experiments(rng.uniform(0, top, (trials, n)), top)


class UniformMaximum(Scenario):
    parameters = {"n": None, "top": 2.0}

    def draw(self, cell, rng, trials):
        return uniform_maximum(rng, trials, **cell)


@pytest.mark.parametrize("scenario", [uniform_maximum, UniformMaximum, UniformMaximum()])
def test_a_users_scenario_has_its_exact_coverage(scenario):
    method = batched(lambda x: (x.max(axis=1), 1.25 * x.max(axis=1)))
    found = counts({"scenario": scenario, "methods": [method], "grid": {"n": [3, 10]}})
    assert (abs(found["coverage"] - (1 - 0.8 ** found["n"])) < 4 * found["mc_se"]).all()


@pytest.mark.parametrize("scale", [1, 1e-140])
def test_built_in_methods_apply_to_a_users_budgets_at_any_scale(scale):
    def one_input(rng, trials):
        return Experiments(
            tc.linear_combination([tc.type_a(scale * (3 + rng.standard_normal((trials, 6, 2))))]), [3 * scale] * 2
        )

    found = counts({"scenario": one_input, "methods": ["tv", "gv"], "level": 0.8})
    assert (abs(found["coverage"] - 0.8) < 4 * found["mc_se"]).all()


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng, trials: 1 / 0, "ZeroDivisionError"),
        (lambda rng, trials: np.zeros(trials), "must return Experiments"),
        (lambda rng, trials: Experiments(np.zeros((4, trials)), 0), "first axis"),
        (lambda rng, trials: Experiments(np.zeros((trials, 4)), np.nan), "truth has nan"),
    ],
)
def test_a_faulty_scenario_stops_the_run(draw, words):
    with pytest.raises(tc.InputError, match=words):
        counts({"scenario": draw, "methods": [student]})
