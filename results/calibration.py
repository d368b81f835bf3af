"""Writes methods/calibration.csv: `calibrated` beside the simpler cure, Krishnamoorthy-Yu at a raised level.

Worst cases come from a fresh search, confirmed on fresh draws. Sizes are geometric means over Willink and Hall's
covariances, which exist only for p = 2 and two inputs.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from truecover_studies import Study, export_table, run_study
from truecover_studies.search.worst_case import find_extreme

INF = np.inf
PAIRS = [(3, 3), (3, INF), (4, 15), (8, 8), (10, 15), (15, 15)]
SPOT_CHECKS = [(3, (4, 4), 0.95), (3, (5, 12), 0.95), (2, (4, 6, INF), 0.95), (2, (3, 3, 3), 0.95), (2, (4, 9), 0.99)]
GRID = {name: values.tolist() for name, values in Study.load("willink-hall").grid.axes.items()}


def worst(method, p, sizes, level, effort=1.0):
    return find_extreme(method, p, tuple(n - 1.0 for n in sizes), level, 1, 2026, effort)


def volumes(methods, sizes, level):
    """Relative to the known-covariance region at 0.95, whatever the level."""
    study = {"methods": methods, "level": level, "trials": 512, "measures": "size"}
    results = run_study(study | {"grid": GRID | {"n1": sizes[0], "n2": sizes[1]}}, workers=0)
    return np.exp(np.log(results["size"]).groupby(results["method"]).mean()) * np.log(1 - level) / np.log(0.05)


def row(p, sizes, level):
    ky, calibrated = (worst(method, p, sizes, level) for method in ("ky", "calibrated"))
    found = {"p": p, "n": " ".join(f"{n:g}" for n in sizes), "level": level, "ky_worst": ky.coverage}
    found |= {"calibrated_worst": calibrated.coverage, "calibrated_worst_se": calibrated.mc_se}
    if (p, sizes, level) in SPOT_CHECKS:
        return found
    raised = optimize.brentq(lambda x: worst("ky", p, sizes, x, 0.5).coverage - level, level, 0.999, xtol=1e-5)
    size = volumes(["calibrated", "ky", "min-dof"], sizes, level)
    return found | {
        "raised_level": raised,
        "raised_over_ky": volumes(["ky"], sizes, raised)["ky"] / size["ky"],
        "calibrated_over_ky": size["calibrated"] / size["ky"],
        "calibrated_over_min_dof": size["calibrated"] / size["min-dof"],
    }


if __name__ == "__main__":
    table = pd.DataFrame([row(*case) for case in [*((2, sizes, 0.95) for sizes in PAIRS), *SPOT_CHECKS]])
    export_table(table.round(5), Path(__file__).parent / "methods" / "calibration.csv")
