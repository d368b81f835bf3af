"""SciPy's Welch and pooled t tests: their size and power, beside the noncentral t where that is exact."""

import numpy as np
from scipy import stats

from truecover_studies import Experiments, batched, run_study

N1, N2 = 8, 24


def two_samples(rng, trials, effect=0.0, sd1=1.0):
    return Experiments((rng.normal(effect, sd1, (trials, N1)), rng.normal(0, 1, (trials, N2))), truth=effect)


@batched
def t_test(samples, equal_var):
    return stats.ttest_ind(*samples, axis=1, equal_var=equal_var)


def exact_power(effect):
    """Of the pooled test, when the variances are equal."""
    dof, shift = N1 + N2 - 2, effect / np.sqrt(1 / N1 + 1 / N2)
    critical = stats.t.isf(0.025, dof)
    return stats.nct.sf(critical, dof, shift) + stats.nct.sf(critical, dof, -shift)


def main(out=None):
    study = {
        "scenario": two_samples,
        "methods": {
            "pooled": {"function": t_test, "equal_var": True},
            "welch": {"function": t_test, "equal_var": False},
        },
        "grid": {"sd1": [1, 3], "effect": [0, 0.5, 1, 1.5, 2]},
        "measures": ["rejection"],
    }
    results = run_study(study, out, workers=0)
    is_exact = (results["method"] == "pooled") & (results["sd1"] == 1)
    return results.assign(exact=np.where(is_exact, exact_power(results["effect"]), np.nan))


if __name__ == "__main__":
    print(main()[["sd1", "effect", "method", "rejection", "rejection_se", "exact"]].round(4).to_string())
