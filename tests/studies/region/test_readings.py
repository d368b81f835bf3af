"""Polar readings, phases at their wrap, and readings that drift."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

Z = np.array([-0.99 + 0.004j, -0.98 - 0.003j, -0.97 + 0.001j, -0.995 - 0.006j])
PARTS = {"mag": abs(Z), "db": 20 * np.log10(abs(Z)), "deg": np.angle(Z, deg=True), "rad": np.angle(Z)}


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def test_decibels_and_degrees_are_not_real_and_imaginary(cases, region):
    result = region("db-deg.csv", "--complex")
    assert result["estimate"] == pytest.approx([0.0703, 0.0705], abs=5e-5)
    assert "read as --polar db-deg" in result["stderr"]


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        *(("a,b", form, ["--polar", form]) for form in ("mag-deg", "mag-rad", "db-deg", "db-rad")),
        ("magnitude,phase", "db-rad", ["--polar", "db-rad"]),
        ("|S21|,angle (°)", "mag-deg", ["--complex"]),
        ("S21_dB,S21_rad", "db-rad", ["--complex"]),
        ("LogMag,PhaseDeg", "db-deg", ["--complex"]),
        ("gain,shift\ndB,deg", "db-deg", ["--complex"]),
    ],
)
def test_each_row_is_converted_before_averaging(region, write, header, form, options):
    result = region(write("z.csv", table(header, *(PARTS[part] for part in form.split("-")))), *options)
    assert complex(*result["estimate"]) == pytest.approx(Z.mean())
    assert_allclose(result["covariance"], np.cov(Z.real, Z.imag) / 4)
    assert "warning" not in result["stderr"]


@pytest.mark.parametrize("header", ["Re amplitude,Im amplitude", "in-phase,quadrature", "T1 (°C),T2 (deg C)"])
def test_other_headers_stay_real_and_imaginary(region, write, header):
    result = region(write("z.csv", table(header, Z.real, Z.imag)), "--complex")
    assert complex(*result["estimate"]) == pytest.approx(Z.mean())


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("mag,phase", ["--complex"], "--polar"),
        ("S11 (dB),S21 (dB)", ["--complex"], "a level in dB"),
        ("S11,deg", ["--complex"], "an angle in degrees"),
        ("deg,dB", ["--complex"], "give the order"),
        ("im,re", ["--complex"], "an imaginary part"),
        ("dB,deg", ["--polar", "mag-deg"], "a level in dB"),
        ("re,im", ["--polar", "db-deg"], "a real part"),
        ("a,b", ["--polar", "mag-deg"], "line 2, column 1 ('a'): -0.0872"),
        ("a,b", ["--polar", "db-degs"], "did you mean 'db-deg'"),
    ],
)
def test_a_doubtful_pair_is_refused(refusal, write, header, options, message):
    assert message in refusal(write("z.csv", table(header, PARTS["db"], PARTS["deg"])), *options)


def test_a_budget_states_its_own_polar_form(region, write, budget):
    write("z.csv", table("a,b", PARTS["db"], PARTS["rad"]))
    result = region(*budget("{observations: z.csv, polar: db-rad}"))
    assert complex(*result["estimate"]) == pytest.approx(Z.mean())


def test_a_short_circuit_stays_one(cases, region):
    assert "give --polar" in region("short-mag-deg.csv", "--model", "models.py:from_polar")["stderr"]
    result = region("short-mag-deg.csv", "--polar", "mag-deg")
    assert (result["estimate"][0], result["u"][1]) == pytest.approx((-0.9941, 0.0014), abs=5e-5)


@pytest.mark.parametrize(
    ("header", "values", "warns"),
    [
        ("x", [179.9, -179.8, 179.7], True),
        ("x", [3.1416, -3.14, 3.13], True),
        ("heading", [359, 2, 1], True),
        ("phase", [150, -160, 170], True),
        ("phase (rad)", [0.3, 6, 0.1], True),
        ("phase", [179, 181, 180.5], False),
        ("phase (deg)", [3.1, -3.1, 3], False),
        ("phase", [-10, 12, 20], False),
        ("x", [150, -160, 170], False),
        ("level (dB)", [3.1, -3.1, 3.12], False),
    ],
)
def test_phases_across_a_wrap_get_a_warning(region, write, header, values, warns):
    assert ("both sides of its wrap" in region(write("x.csv", table(header, values)))["stderr"]) == warns


def test_a_wrap_is_sought_within_each_group(region, write):
    data = write("x.csv", table("f,deg", [1, 1, 2, 2, 3, 3], [179, 178, 179.5, -179.5, -178, -179]))
    assert "deg at f = 2 looks like a phase" in region(data, "--by", "f")["stderr"]


def test_drifting_readings_get_a_warning(cases, region):
    assert "serial correlation 0.97" in region("drifting.csv")["stderr"]


@pytest.mark.slow
def test_drift_is_found_in_one_column_of_one_group(region, write):
    x, y = np.random.default_rng(1).normal(size=(2, 60))
    groups = np.tile(["a", "b"], 30)
    assert region(write("x.csv", table("g,x,y", groups, x, y)), "--by", "g")["stderr"] == ""
    y[1::2] += np.linspace(0, 10, 30)
    drifting = write("x.csv", table("g,x,y", groups, x, y))
    assert "g = b: successive values of y" in region(drifting, "--by", "g")["stderr"]
