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
from truecover_studies.kernel import driver as compiled
from truecover_studies.kernel import pair, samplers, streams
from truecover_studies.kernel.driver import Kernel
from truecover_studies.kernel.keys import BLOCK
from truecover_studies.kernel.rules import RULES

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


def kernel_run(groups, names=THREE, measures=(), trials=TRIALS):
    kernels = [
        Kernel([RULES[x](true.shape[-1], dofs, 0.95) for x in names], true.shape[-1], dofs, measures)
        for dofs, _, true in groups
    ]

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


@numba.njit(_nrt=False, error_model="numpy")
def first_stages(stages, keys, roots, factors, dofs, source, block):
    for cell in range(len(keys)):
        for number in range(-(-TRIALS // BLOCK)):
            streams.seed(source, keys[cell], number)
            if stages > 1:
                samplers.draw_block(source, dofs, block.drawn.z, block.drawn.bartlett)
            if stages > 2:
                pair.screen_pair(block.drawn.z, block.drawn.bartlett, roots[cell], factors[cell], 6.0, block.doubtful)


def profile(groups):
    """Each stage's time is the difference that adding it makes."""
    work = []
    for dofs, keys, true in groups:
        nu = np.array(dofs)
        work.append((keys, *compiled.factorise(true, nu), nu, streams.new_streams(), compiled._new_block(2, nu)))

    def run(stages):
        for arguments in work:
            first_stages(stages, *arguments)

    times = seconds(*(partial(run, stages) for stages in (1, 2, 3)), kernel_run(groups))
    names = ("seeding", "drawing", "screening", "the methods, on the trials that the screen leaves")
    for name, share in zip(names, np.diff([0, *times]) / times[-1], strict=True):
        print(f"  {share:4.0%} {name}")


def main():
    grid = sample_of_grid(2000)
    finite = [(dofs, keys[:2], true[:2]) for dofs, keys, true in grid if max(dofs) < np.inf]
    print(f"{'ns per experiment':40} {'baseline':>10} {'kernel':>8} {'ratio':>9}")
    met = [
        compare("tuned NumPy, Willink-Hall grid", baselines.tuned_numpy, grid, TRIALS, 10),
        compare("textbook NumPy, its finite sizes", baselines.textbook_numpy, finite, 4000, 10, 10 * TRIALS),
        compare("GTC loop (tv only), its finite sizes", baselines.gtc_loop, finite, 100, 10, 10 * TRIALS),
    ]
    for p in range(3, 8):
        for m in (2, 5):
            roots = rng.standard_normal((10, m, p, p + 2))
            groups = [
                (tuple(p + 3.0 * np.arange(1, m + 1)), rng.integers(0, 2**64, (10, 2), np.uint64), roots @ roots.mT)
            ]
            met.append(compare(f"batched NumPy, p = {p}, m = {m}", baselines.batched_numpy, groups, 2000, 5))

    print("\nAll ellipsoid methods against tv, gv and hy")
    for label, measures in (("coverage", ()), ("with size", ("size",))):
        three, every = seconds(kernel_run(grid, THREE, measures), kernel_run(grid, ELLIPSOIDS, measures), repeats=3)
        print(f"  {label}: {every / three:.2f} ({every * 50:.1f} ns against {three * 50:.1f} ns)")
        met.append(every <= 3 * three)
    print("\nWhere the kernel's time goes, on the Willink-Hall grid")
    profile(grid)
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
