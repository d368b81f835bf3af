"""10⁵ regions from the engine against a loop over GTC objects, in processor time: ``python benchmarks/regions.py``.

Both take two complex inputs with their covariances and degrees of freedom, add them, find the total-variance degrees
of freedom and the coverage factor, and test a point. Exits with 1 if they disagree or the target is missed.
"""

from timing import seconds  # isort: skip

import sys
import tempfile
from pathlib import Path

import GTC
import numpy as np

import truecover
from truecover_studies.files.tables import read_table

REGIONS = 100_000
LOOPED = 3000  # The loop takes the same time for every region, so a part of it is timed.
TARGET = 100
DOFS = (4, 7)


def regions():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(2, REGIONS)) + 1j * rng.normal(size=(2, REGIONS))
    factors = rng.normal(size=(2, REGIONS, 2, 4)) / 2
    covariances = factors @ factors.mT
    as_lists = values[:, :LOOPED].T.tolist(), covariances[:, :LOOPED].swapaxes(0, 1).reshape(-1, 2, 4).tolist()

    def engine():
        inputs = [truecover.Estimate(*x) for x in zip(values, covariances, DOFS, strict=True)]
        region = truecover.confidence_region(truecover.linear_combination(inputs), "tv")
        return region.k, region.contains(0j)

    def loop():
        results = []
        for pair in zip(*as_lists, strict=True):
            a, b = (GTC.ucomplex(*x) for x in zip(*pair, DOFS, strict=True))
            y = a + b
            (rr, ri, _, ii), z, k2 = y.v, y.x, GTC.reporting.k2_factor_sq(y.df)
            results.append(
                (k2**0.5, (ii * z.real**2 - 2 * ri * z.real * z.imag + rr * z.imag**2) / (rr * ii - ri**2) <= k2)
            )
        return np.transpose(results)

    same = np.allclose(np.array(engine())[:, :LOOPED], loop(), rtol=1e-9, atol=0)
    ours, theirs = seconds(engine, loop, repeats=7) * np.array([1, REGIONS / LOOPED])
    print(f"{REGIONS} regions: {ours * 1e3:.0f} ms, {theirs / ours:.0f} x a GTC loop (target {TARGET}); agree: {same}")
    return same and theirs / ours >= TARGET


def reading():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        np.savetxt(path, np.random.default_rng(1).normal(size=(10**6, 2)), "%.6f", ",", header="x,y", comments="")

        def read():
            table = read_table(path)
            return [table.numbers(j) for j in table.numeric_columns()]

        ours, theirs = seconds(read, lambda: np.genfromtxt(path, delimiter=",", skip_header=1), repeats=2)
    print(f"a table of 10^6 x 2: {ours:.1f} s, {ours / theirs:.1f} x the time of numpy.genfromtxt")


if __name__ == "__main__":
    passed = regions()
    reading()
    sys.exit(0 if passed else 1)
