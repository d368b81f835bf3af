"""A small library with the hybrid method, broken in ten ways. The table in docs/gate.md says what catches each."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from scipy import stats

import truecover as tc
from truecover_studies import batched, check_study, invariants, run_study

ONE_INPUT = {
    "grid": {"n1": [5, 9], "rho1": [0, 0.9]},
    "expect": {"library": {"min": 0.95, "max": 0.95}},
    "trials": 8000,
}
TWO_INPUTS = {"grid": {"n1": 4, "n2": [4, 9], "rho1": 0.9, "rho2": -0.9, "var2": [1, 1e3]}, "trials": 8000}


def dof(u, dofs, fault=None):
    if fault == "a dropped input" and dofs.shape[-1] > 1:
        u, dofs = u[..., :-1, :, :], dofs[..., :-1]
    tv, gv = tc.total_variance_dof(u, dofs), tc.generalized_variance_dof(u, dofs)
    if fault == "an underflowing determinant":
        p = u.shape[-1]
        with np.errstate(all="ignore"):
            theta = 2**p * np.linalg.det(u.sum(axis=-3)) ** (p + 1)
            gv = (theta / (theta / gv ** (p * (p + 1) / 2))) ** (2 / (p * (p + 1)))
    if fault == "a missing hybrid clamp":
        return (tv + gv) / 2
    return np.clip((tv + gv) / 2, dofs.min(axis=-1), dofs.sum(axis=-1))


def region(data, level, fault=None):
    sizes, p = np.array([x.shape[1] for x in data.samples]), data.dimension
    deviations = [x - x.mean(axis=1, keepdims=True) for x in data.samples]
    divisors = sizes * (sizes - (fault != "divisor n for n − 1"))
    u = np.stack([d.mT @ d / divisor for d, divisor in zip(deviations, divisors, strict=True)], axis=1)
    nu = dof(u, sizes - (fault != "ν = n"), fault)
    rest = nu + 1 - p + (fault == "ν + 1 − p off by one")
    critical = nu * p / rest * stats.f.ppf(level, *((rest, p) if fault == "swapped F arguments" else (p, rest)))
    if fault == "χ² for T²":
        critical = stats.chi2.ppf(level, p)
    total = u.sum(axis=1) * (np.eye(p) if fault == "a dropped covariance term" else 1)
    return tc.Ellipsoid(data.value, total, critical ** (0.25 if fault == "k for k²" else 0.5))


def library(fault):
    return {"methods": {"library": batched(partial(region, fault=fault))}}


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    run_study(TWO_INPUTS | library(None) | {"seed": 2}, folder, workers=0)
    return folder


@pytest.fixture(autouse=True)
def _no_shrinking():
    usual = os.environ.get("HYPOTHESIS_PROFILE", "quick")
    settings.register_profile("unshrunk", settings.get_profile("quick"), phases=[Phase.generate])
    settings.load_profile("unshrunk")
    yield
    settings.load_profile(usual)


def catches(check, fault, baseline):
    if check == "exact case":
        return not check_study(ONE_INPUT | library(fault), workers=0).passed
    if check == "baseline":
        return not check_study(TWO_INPUTS | library(fault), baseline=baseline, workers=0).passed
    try:
        getattr(invariants, f"check_{check}")(partial(dof, fault=fault))
    except AssertionError:
        return True
    return False


def documented():
    page = (Path(__file__).parents[3] / "docs" / "gate.md").read_text(encoding="utf-8")
    rows = page.partition("| fault | caught by |\n| --- | --- |\n")[2].partition("\n\n")[0].splitlines()
    return {row.split("|")[1].strip(): row.split("|")[2].replace("`", "").strip().split(", ") for row in rows}


@pytest.mark.slow
def test_the_sound_library_passes_every_check(baseline):
    checks = {check for row in documented().values() for check in row}
    assert len(documented()) >= 10
    assert not [check for check in checks if catches(check, None, baseline)]


@pytest.mark.slow
@pytest.mark.parametrize("fault", documented())
def test_each_fault_is_caught_as_documented(fault, baseline):
    assert [check for check in documented()[fault] if not catches(check, fault, baseline)] == []


@pytest.mark.parametrize(
    ("check", "function"),
    [
        (invariants.check_transitivity, tc.hybrid_dof),
        (invariants.check_linear_invariance, tc.nel_van_der_merwe_dof),
        (partial(invariants.check_linear_invariance, rotation_only=True), tc.total_variance_dof),
        (invariants.check_dof_limits, tc.generalized_variance_dof),
        (partial(invariants.check_dof_limits, upper=False), lambda u, dofs: dofs.min() - 0.5),
    ],
)
def test_the_other_checks_can_fail(check, function):
    with pytest.raises(AssertionError):
        check(function)
