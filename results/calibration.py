"""Writes methods/calibration.*: `calibrated` beside the simpler cure, Krishnamoorthy-Yu at a raised level.

Worst cases come from a fresh search, confirmed on fresh draws. Sizes are geometric means over Willink and Hall's
covariances, which exist only for p = 2 and two inputs.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from truecover_studies import Study, export_table, run_study
from truecover_studies.search.finalists import LOWEST
from truecover_studies.search.inputs import Inputs
from truecover_studies.search.worst_case import find_extreme
from truecover_studies.support.plotting import COLOURS, new_figure, nominal_line, save

INF = np.inf
SHOWN = ["tv", "hy", "ky", "calibrated"]
PAIRS = [(3, INF), (3, 8), (3, 3), (4, 15), (8, 15), (8, 8), (15, 15)]
SPOT_CHECKS = [
    (3, (4, 4), 0.95),
    (3, (5, 12), 0.95),
    (2, (4, 6, INF), 0.95),
    (2, (3, 3, 3), 0.95),
    (2, (4, 9), 0.99),
    (2, (3, 10, 10, INF), 0.95),
]
GRID = {name: values.tolist() for name, values in Study.load("willink-hall").grid.axes.items()}


def worst(method, p, sizes, level, effort=1.0):
    return find_extreme(method, Inputs.of(p, [n - 1 for n in sizes]), level, LOWEST, 2026, effort)


def volumes(methods, sizes, level):
    """Relative to the known-covariance region at 0.95, whatever the level."""
    study = {"methods": methods, "level": level, "trials": 128, "measures": "size"}
    results = run_study(study | {"grid": GRID | {"n1": sizes[0], "n2": sizes[1]}}, workers=0)
    return np.exp(np.log(results["size"]).groupby(results["method"]).mean()) * np.log(1 - level) / np.log(0.05)


def row(p, sizes, level):
    found = {"p": p, "n": " ".join(f"{n:g}" for n in sizes), "level": level}
    spot_check = (p, sizes, level) in SPOT_CHECKS
    for method in SHOWN[-2:] if spot_check else SHOWN:
        extreme = worst(method, p, sizes, level)
        found |= {f"{method}_worst": extreme.coverage, f"{method}_worst_se": extreme.mc_se}
    if spot_check:
        return found
    raised = optimize.brentq(lambda x: worst("ky", p, sizes, x, 0.25).coverage - level, level, 0.999, xtol=2e-5)
    size = volumes([*SHOWN, "min-dof"], sizes, level)
    size["raised"] = volumes(["ky"], sizes, raised)["ky"]
    return found | {"raised_level": raised} | (size / size["ky"]).drop("ky").add_suffix("_over_ky").to_dict()


def draw(table):
    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    labels = [n.replace(" ", ", ").replace("inf", "∞") for n in table["n"]]
    table = table.assign(**{"ky_over_ky": 1, "min-dof_worst": np.nan})
    for method, colour, marker in zip([*SHOWN, "min-dof"], COLOURS, "osD^v", strict=False):
        left.plot(labels, table[f"{method}_worst"], color=colour, marker=marker)
        right.plot(labels, table[f"{method}_over_ky"], color=colour, marker=marker, label=method)
    nominal_line(left, 0.95)
    left.set(xlabel="sample sizes", ylabel="lowest coverage at any covariances", title='What a "95%" ellipse can cover')
    right.set(xlabel="sample sizes", ylabel="area, relative to ky", yscale="log", title="What safety costs")
    right.yaxis.set_major_formatter("{x:g}")
    left.legend(frameon=False, loc="lower right")
    right.legend(frameon=False)
    return figure


if __name__ == "__main__":
    folder = Path(__file__).parent / "methods"
    table = pd.DataFrame([row(*case) for case in [*((2, sizes, 0.95) for sizes in PAIRS), *SPOT_CHECKS]])
    export_table(table.round(5), folder / "calibration.csv")
    save(draw(table[: len(PAIRS)]), folder / "calibration.png")
