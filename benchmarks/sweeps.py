"""Sweeps and derivatives: ``python benchmarks/sweeps.py``. Exits with 1 if a target is missed.

The first part times whole processes, imports included, on five simulated two-port sweeps. The second holds numerical
derivatives to GTC's exact ones on the random models of the tests.
"""

import timing  # noqa: F401  isort: skip

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import random_models
from truecover.derivatives import TOLERANCE

POINTS, SWEEPS, TARGET = 10_001, 5, 3
MODELS = 200


def write_sweeps(folder):
    rng, frequencies = np.random.default_rng(1), np.linspace(1, 11, POINTS)
    true = 0.5 * np.exp(-1j * np.outer(frequencies, [1, 2, 2, 3]))
    paths = [Path(folder, f"simulated{i}.s2p") for i in range(SWEEPS)]
    for path in paths:
        parts = true.view(float) + rng.normal(0, 1e-3, (POINTS, 8))
        np.savetxt(path, np.column_stack([frequencies, parts]), "%.9g", header="GHz S RI R 50")
    return paths


def processor_seconds(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def sweeps():
    with tempfile.TemporaryDirectory() as folder:
        # Both sides run from bytecode, as installed packages do.
        os.environ.update(PYTHONPYCACHEPREFIX=folder, PYTHONDONTWRITEBYTECODE="")
        paths = write_sweeps(folder)
        region = ["-m", "truecover_studies", "region", *paths, "--parameter", "S21"]
        commands = {
            "scikit-rf": ["-c", "import sys, skrf; [skrf.Network(path) for path in sys.argv[1:]]", *paths],
            "table": region,
            "JSON": [*region, "--json"],
            "CSV": [*region, "--csv", Path(folder, "regions.csv")],
        }
        rounds = [[processor_seconds(*command) for command in commands.values()] for _ in range(5)]
    best = np.min(rounds, axis=0)
    for name, seconds in zip(commands, best, strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / best[0]:.2f} x scikit-rf (target {TARGET})")
    return best.max() < TARGET * best[0]


def derivatives():
    worst = 0
    for kind in random_models.KINDS:
        for name, library in (("numpy", random_models.NUMPY), ("math", random_models.MATH)):
            results = [random_models.compare(kind, library, seed) for seed in range(MODELS)]
            errors = [error for error in results if error is not None]
            print(f"{kind}, {name}: {results.count(None)} of {MODELS} refused, largest error {max(errors):.1g} u")
            worst = max(worst, *errors)
    return worst < TOLERANCE


if __name__ == "__main__":
    passed = [sweeps(), derivatives()]
    sys.exit(0 if all(passed) else 1)
