"""How busy 16 workers are kept by a method that sleeps: ``python benchmarks/slow_methods.py``.

It starts a cluster on loopback, and needs an otherwise idle machine. Exits with 1 if a target is missed.
"""

import sys
import tempfile
import time
from pathlib import Path

from truecover_studies import Study
from truecover_studies.running.run import Runner

WORKERS, SECONDS = 16, 0.02


def sleepy(x):
    time.sleep(SECONDS)
    return x.min(), x.max()


def efficiency(runner, cells, trials):
    """The time that the sleeping takes when it is shared perfectly, over the time that the run takes."""
    study = Study(scenario="one-sample", methods=[sleepy], trials=trials, grid={"n": range(2, 2 + cells)})
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        runner.run(study, Path(out))
        return cells * trials * SECONDS / WORKERS / (time.perf_counter() - start)


def main():
    met = []
    with Runner(workers=WORKERS) as runner:
        for _ in range(3):  # Until every worker has joined and has loaded the study.
            efficiency(runner, 1, 2000)
        for cells, trials, target in ((100, 100, 0.85), (1, 2000, 0.7)):
            best = max(efficiency(runner, cells, trials) for _ in range(3))
            print(f"{cells} × {trials:,} trials of {1000 * SECONDS:g} ms on {WORKERS} workers: {best:.0%} efficient")
            met.append(best >= target)
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
