"""statsmodels' intervals for a proportion, beside their exact coverage and expected length."""

import numpy as np
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from truecover_studies import Experiments, batched, run_study

KINDS = ["normal", "wilson", "jeffreys", "beta"]


def successes(rng, trials, n, p):
    return Experiments(rng.binomial(n, p, trials), truth=p)


@batched
def interval(x, level, cell, kind):
    return proportion_confint(x, cell["n"], 1 - level, kind)


def exact(n, p, kind):
    """A binomial has few outcomes, so the coverage and the expected length are sums."""
    x = np.arange(n + 1)
    low, high = proportion_confint(x, n, 0.05, kind)
    return stats.binom.pmf(x, n, p) @ np.column_stack([(low <= p) & (p <= high), high - low])


def main(out=None):
    study = {
        "scenario": successes,
        "methods": {"ci": {"function": interval, "kind": KINDS}},
        "grid": {"n": [20, 100], "p": [0.02, 0.2, 0.5]},
        "measures": ["width", "misses"],
    }
    results = run_study(study, out, workers=0)
    rows = zip(results["n"], results["p"], np.resize(KINDS, len(results)), strict=True)
    results[["exact_coverage", "exact_width"]] = [exact(*row) for row in rows]
    return results


if __name__ == "__main__":
    print(main()[["n", "p", "method", "coverage", "exact_coverage", "width", "exact_width"]].round(4).to_string())
