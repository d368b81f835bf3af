"""The three bootstraps against plain baselines, in processor time on one thread: ``python benchmarks/resampling.py``.

Exits with 1 if a target is missed.
"""

from timing import seconds  # isort: skip

import sys
import tracemalloc
from functools import partial

import numpy as np
from scipy import stats

import truecover

RESAMPLES = 10_000
SLOW_RESAMPLES = 200  # The loops take the same time for every resample, so a few are timed.


def generic(statistic, n, method):
    data = np.random.default_rng(1).lognormal(size=n)
    return seconds(
        lambda: truecover.bootstrap(data, statistic, resamples=RESAMPLES, rng=1).interval(method=method),
        lambda: stats.bootstrap(
            (data,), statistic, n_resamples=RESAMPLES, method=method.replace("symmetric", "percentile"), rng=1
        ),
        repeats=9,
    )


def regression():
    rng, period = np.random.default_rng(1), np.arange(364)
    design, values = np.column_stack([period / 52, period[:, None] % 52 == np.arange(52)]), rng.normal(size=364)

    def refits():
        fitted = design @ np.linalg.lstsq(design, values)[0]
        return [np.linalg.lstsq(design, fitted + rng.choice(values - fitted, 364))[0][0] for _ in range(SLOW_RESAMPLES)]

    def ours():
        return truecover.SeasonalTrend(period / 52, period % 52, values).bootstrap(resamples=RESAMPLES, rng=1)

    return seconds(ours, refits) * np.array([1, RESAMPLES / SLOW_RESAMPLES])


TRACES, ANGLES = np.random.default_rng(1).normal(size=(22, 2000)), np.random.default_rng(2).uniform(0, 360, 22)


def resample_traces():
    return truecover.RoundnessSeparation(TRACES, ANGLES, harmonics=150).bootstrap(resamples=RESAMPLES, rng=1)


def roundness():
    def solves():
        chosen = np.random.default_rng(1).integers(22, size=(SLOW_RESAMPLES, 22))
        return [np.ptp(truecover.RoundnessSeparation(TRACES[i], ANGLES[i], harmonics=150).profiles, 1) for i in chosen]

    return seconds(resample_traces, solves) * np.array([1, RESAMPLES / SLOW_RESAMPLES])


CASES = [
    ("mean of 30, symmetric", "scipy.stats.bootstrap", 1, partial(generic, np.mean, 30, "symmetric")),
    ("mean of 1000, BCa", "scipy.stats.bootstrap", 1, partial(generic, np.mean, 1000, "bca")),
    ("median of 300, symmetric", "scipy.stats.bootstrap", 1, partial(generic, np.median, 300, "symmetric")),
    ("trend, 364 x 53", "a refit per resample", 20, regression),
    ("roundness, 22 x 2000, 150", "a full solve per resample", 10, roundness),
]


def main():
    passed = True
    for name, baseline, target, measure in CASES:
        ours, theirs = measure()
        passed &= theirs / ours >= target
        print(f"{name:26} {ours * 1e3:7.1f} ms  {theirs / ours:6.2f} x {baseline} (target {target})")
    tracemalloc.start()
    resample_traces()
    peak = tracemalloc.get_traced_memory()[1]
    print(f"roundness allocates {peak / 1e6:.0f} MB at its peak (target under 1000)")
    return 0 if passed and peak < 1e9 else 1


if __name__ == "__main__":
    sys.exit(main())
