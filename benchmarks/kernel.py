"""The kernel against its baselines, in one run on one core: ``python benchmarks/kernel.py``.

Exits with 1 if a target is missed, or if a baseline does not find the coverage that the kernel finds.
"""

from timing import seconds  # isort: skip

import sys
from functools import partial

import numba
import numpy as np

import baselines
from truecover_studies import Study
from truecover_studies.kernel import samplers
from truecover_studies.kernel.driver import Kernel
from truecover_studies.kernel.keys import BLOCK
from truecover_studies.kernel.rules import RULES
from truecover_studies.kernel.streams import new_streams
from truecover_studies.kernel.tile import new_draws

THREE = ("tv", "gv", "hy")
ELLIPSOIDS = [name for name in RULES if name not in ("box", "yao")]
TRIALS = 10_000
rng = np.random.Generator(np.random.SFC64(1))


def sample_of_grid(count):
    """Random cells of the Willink-Hall grid, as (dofs, keys, covariances) for each pair of sample sizes."""
    study = Study.load("willink-hall")
    cells = rng.choice(len(study.grid), count, replace=False)
    groups = study.job.scenario.normal_groups(study.grid.columns(cells))
    return [(dofs, study.keys(cells[members]), true) for members, dofs, true in groups]


def kernel_run(groups, names=THREE, measures=(), trials=TRIALS, screen=True):
    kernels = [
        Kernel([RULES[x](true.shape[-1], dofs, 0.95) for x in names], true.shape[-1], dofs, measures)
        for dofs, _, true in groups
    ]

    for kernel in () if screen else kernels:
        kernel.limits = None

    def run():
        return sum(
            k.tally(keys, true, 0, trials)[0][..., 0].sum(axis=0)
            for k, (_, keys, true) in zip(kernels, groups, strict=True)
        )

    run()
    return run


def baseline_run(function, groups, trials):
    return sum(function(cell, np.array(dofs), trials, rng) for dofs, _, true in groups for cell in true)


def compare(label, function, groups, trials, target, kernel_trials=TRIALS):
    ours, theirs = kernel_run(groups, trials=kernel_trials), partial(baseline_run, function, groups, trials)
    cells = sum(len(keys) for _, keys, _ in groups)
    our_time, their_time = np.array(seconds(ours, theirs, repeats=3)) / cells / [kernel_trials, trials] * 1e9
    found = theirs() / (cells * trials)
    expected = ours()[: len(found)] / (cells * kernel_trials)
    error = np.sqrt(expected * (1 - expected) / cells * (1 / trials + 1 / kernel_trials))
    agrees = bool((abs(found - expected) < 5 * error).all())
    ratio = their_time / our_time
    print(f"{label:40} {their_time:10,.0f} {our_time:8,.1f} {ratio:9,.1f}{'' if agrees else '  COVERAGE DIFFERS'}")
    return agrees and ratio >= target


@numba.njit(_nrt=False)
def draw_cells(step, keys, dofs, source, draws):
    for cell in range(len(keys)):
        for number in range(-(-TRIALS // BLOCK)):
            samplers.run_drawing(step, (source, keys[cell], number, dofs, draws))


def against_draws(label, groups, names=THREE):
    """The kernel beside its seeding and draws alone, and beside itself without the screen."""
    whole, unscreened = kernel_run(groups, names), kernel_run(groups, names, screen=False)

    def draws():
        for dofs, keys, true in groups:
            nu = np.array(dofs)
            draw_cells(samplers.draw_block.address, keys, nu, new_streams(), new_draws(true.shape[-1], nu))

    alone, kernel, exact = np.array(seconds(draws, whole, unscreened)) / sum(len(x[1]) for x in groups) / TRIALS * 1e9
    print(f"{label:40} {alone:10.1f} {kernel:8.1f} {kernel / alone:9.2f} {exact:12.1f}")


def main():
    grid = sample_of_grid(2000)
    finite = [(dofs, keys[:2], true[:2]) for dofs, keys, true in grid if max(dofs) < np.inf]
    print(f"{'ns per experiment':40} {'baseline':>10} {'kernel':>8} {'ratio':>9}")
    met = [
        compare("tuned NumPy, Willink-Hall grid", baselines.tuned_numpy, grid, TRIALS, 10),
        compare("textbook NumPy, its finite sizes", baselines.textbook_numpy, finite, 4000, 10, 10 * TRIALS),
        compare("GTC loop (tv only), its finite sizes", baselines.gtc_loop, finite, 100, 10, 10 * TRIALS),
    ]
    general = {}
    for p in range(3, 8):
        for m in (2, 5):
            roots = rng.standard_normal((10, m, p, p + 2))
            groups = general[p, m] = [
                (tuple(p + 3.0 * np.arange(1, m + 1)), rng.integers(0, 2**64, (10, 2), np.uint64), roots @ roots.mT)
            ]
            met.append(compare(f"batched NumPy, p = {p}, m = {m}", baselines.batched_numpy, groups, 2000, 5))

    print("\nAll ellipsoid methods against tv, gv and hy")
    for label, measures in (("coverage", ()), ("with size", ("size",))):
        three, every = seconds(kernel_run(grid, THREE, measures), kernel_run(grid, ELLIPSOIDS, measures), repeats=3)
        print(f"  {label}: {every / three:.2f} ({every * 50:.1f} ns against {three * 50:.1f} ns)")
        met.append(every <= 3 * three)
    print(f"\n{'ns per experiment':40} {'draws':>10} {'kernel':>8} {'ratio':>9} {'unscreened':>12}")
    against_draws("Willink-Hall grid", grid)
    for p in (3, 7):
        against_draws(f"p = {p}, m = 2", general[p, 2])
        against_draws(f"p = {p}, m = 2, ky", general[p, 2], ["ky"])
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
