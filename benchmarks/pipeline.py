"""Whole commands, against the kernel's own time and against size: ``python benchmarks/pipeline.py``.

It needs an otherwise idle machine, and starts clusters on loopback. Exits with 1 if a target is missed.
"""

from timing import seconds  # isort: skip

import operator
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import yaml

from truecover_studies import Study
from truecover_studies.design.grid import slabs
from truecover_studies.design.study import BUNDLED
from truecover_studies.kernel.driver import Kernel
from truecover_studies.running import chunks
from truecover_studies.running.run import Runner
from truecover_studies.support.machine import usable_cores

CORES = usable_cores()


def command(*arguments):
    """Wall seconds, and the peak of the resident memory of all its processes together, in GB."""
    with tempfile.TemporaryDirectory() as out:
        start, peak = time.perf_counter(), 0
        line = [sys.executable, "-m", "truecover_studies", *map(str, arguments), "--out", out]
        process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        elapsed = time.perf_counter() - start
    if process.returncode:
        sys.exit(process.stderr.read().decode())
    return elapsed, peak / 1e9


def run(study):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        return command("run", Path(folder, "study.yaml"), "--workers", CORES)


def kernel_seconds():
    """Wall time of the tables' trials in the bare kernel, on a thread for each core, with everything prepared."""
    calls = []
    for name, trials in (("willink-hall-dimensions", 1_010_000), ("willink-hall", 10_000)):
        study = Study.load(name)
        cells = np.arange(len(study.grid))
        for members, dofs, true in study.job.scenario.normal_groups(study.grid.columns(cells)):
            p, keys = true.shape[-1], study.keys(members)
            kernel = Kernel([method.rule(p, dofs, 0.95) for method in study.job.methods.values()], p, dofs)
            calls += [partial(kernel.tally, keys[part], true[part], 0, trials) for part in slabs(len(keys), 1000)]
    calls[0]()
    with ThreadPoolExecutor(CORES) as pool:
        start = time.perf_counter()
        list(pool.map(operator.call, calls))
        return time.perf_counter() - start


def task_cost():
    """Seconds of this process, which is client and scheduler, for a chunk with next to no work in it."""
    study = Study(methods="tv", trials=2000 * 512, grid={"n1": 4, "n2": 4})
    with Runner(workers=CORES) as runner, tempfile.TemporaryDirectory() as out:
        runner.run(study.with_trials(10**7))
        chunks.ChunkCutter.seconds = 0
        return seconds(partial(runner.run, study, Path(out)), repeats=1)[0] / 2000


def main():
    pure = min(kernel_seconds() for _ in range(2))
    start_up = min(run({"methods": "tv", "trials": 1, "grid": {"n1": 4}})[0] for _ in range(2))
    whole, memory = min(command("reproduce", "willink-hall") for _ in range(2))
    ratio = (whole - start_up) / pure
    print(f"reproduce willink-hall on {CORES} cores: {whole:.1f} s, {memory:.2f} GB")
    print(f"  start-up {start_up:.1f} s, kernel {pure:.1f} s; (whole - start-up) / kernel = {ratio:.2f}")
    met = [ratio <= 1.3, memory < 2]

    tables = yaml.safe_load((BUNDLED / "willink-hall.yaml").read_text())
    more_cells = tables | {"grid": tables["grid"] | {"var1_1": list(range(1, 11))}}
    one_cell = {"methods": tables["methods"], "grid": {"n1": 4, "n2": 8}}
    for label, small, large in (
        ("229,635 and 2,296,350 cells of 10,000 trials", tables, more_cells),
        ("one cell of 10⁸ and 10⁹ trials", one_cell | {"trials": 10**8}, one_cell | {"trials": 10**9}),
    ):
        (short, little), (long, much) = run(small), run(large)
        growth = (long - start_up) / (short - start_up)
        print(f"{label}: {short:.1f} s and {long:.1f} s ({growth:.1f}× after start-up); {little:.2f} and {much:.2f} GB")
        met += [growth < 13, much < 2]
    print(f"client and scheduler together: {1000 * task_cost():.1f} ms per task")
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
