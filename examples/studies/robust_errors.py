"""statsmodels' classical and HC3 standard errors for three coefficients, with and without heteroscedasticity."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from truecover_studies import Experiment, Inference, run_study

TRUTH = {"const": 1.0, "x": 0.5, "z": 0.0}


def regression(rng, n, fan):
    """The noise grows as |x| to the power ``fan``."""
    design = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    y = design @ list(TRUTH.values()) + abs(design[:, 1]) ** fan * rng.normal(size=n)
    return Experiment((y, pd.DataFrame(design, columns=list(TRUTH))), truth=TRUTH)


def ols(data, level, cov_type="nonrobust"):
    fit = sm.OLS(*data).fit(cov_type=cov_type, use_t=True)
    return Inference(estimate=fit.params, se=fit.bse, interval=fit.conf_int(1 - level), p_value=fit.pvalues)


def main(out=None, trials=2000, workers=None):
    study = {
        "scenario": regression,
        "methods": {"ols": {"function": ols, "cov_type": ["nonrobust", "HC3"]}},
        "grid": {"n": 40, "fan": [0, 1]},
        "measures": ["bias", "empirical_se", "model_se", "width", "rejection"],
        "trials": trials,
    }
    return run_study(study, out, workers=workers)


if __name__ == "__main__":
    print(main()[["fan", "method", "estimand", "coverage", "mc_se", "empirical_se", "model_se"]].round(3).to_string())
