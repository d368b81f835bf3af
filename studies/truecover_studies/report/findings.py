"""Which methods hold nominal, where each is worst, and at what size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from truecover.checks import as_level

from ..files.validation import as_list
from ..store.summary import parameters_of
from .layout import Layout

FALSE_ALARM_RATE = 0.001
"""The chance that a method which holds nominal in every cell is said not to."""


def rank_methods(results: pd.DataFrame, *, level: float = 0.95, by: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each method: first those that hold nominal, smallest first, then the rest by their lowest coverage.

    A method holds nominal if no cell's count is significantly below the level, by exact binomial tests at an overall
    rate of 0.001. The lowest of many cells is biased downwards by sampling error; ``cells_below`` is not.
    ``by`` names parameters, and gives a ranking for each combination of their values.
    """
    level, layout = as_level(level), Layout(results)
    if names := as_list(by):
        for name in names:
            layout.levels(name)
        rankings = {key: rank_methods(part, level=level) for key, part in results.groupby(names, sort=False)}
        return pd.concat(rankings, names=names).reset_index(names).reset_index(drop=True)
    columns = {
        name: layout.wide(name) for name in ("coverage", "mc_se", "covered", "trials", "failed", "size", "size_se")
    }
    rows = []
    for i, method in enumerate(layout.methods):
        cells = np.flatnonzero(np.isfinite(columns["coverage"][:, i]))
        coverage, error, covered, trials, failed, size, size_se = (values[cells, i] for values in columns.values())
        below = int((stats.binom.cdf(covered, trials, level) <= FALSE_ALARM_RATE / len(cells)).sum())
        sized, worst = np.isfinite(size) & (size > 0), coverage.argmin()
        mean_size = np.exp(np.log(size[sized]).mean()) if sized.any() else np.nan
        rows.append(
            {
                "method": method,
                "holds_nominal": below == 0,
                "cells_below": below,
                "lowest": coverage[worst],
                "lowest_se": error[worst],
                "mean": coverage.mean(),
                "mean_se": np.linalg.norm(error) / len(cells),
                "highest": coverage.max(),
                "size": mean_size,
                "size_se": mean_size * np.linalg.norm(size_se[sized] / size[sized]) / max(sized.sum(), 1),
                "failure_rate": failed.sum() / trials.sum(),
                "lowest_in": layout.describe(cells[worst]),
            }
        )
    table = pd.DataFrame(rows)
    cost = np.where(table["holds_nominal"], table["size"].fillna(np.inf), -table["lowest"])
    return table.iloc[np.lexsort((table["mean"], cost, ~table["holds_nominal"]))].reset_index(drop=True)


def shown_ranking(ranking: pd.DataFrame) -> pd.DataFrame:
    """The ranking as text, rounded for reading."""

    def with_error(name: str, form: str) -> list[str]:
        pairs = zip(ranking[name], ranking[f"{name}_se"], strict=True)
        return [f"{value:{form}} ± {error:{form}}" if np.isfinite(value) else "" for value, error in pairs]

    table = pd.DataFrame(
        {
            **{name: ranking[name] for name in parameters_of(ranking)},
            "method": ranking["method"],
            "holds nominal": np.where(ranking["holds_nominal"], "yes", "no"),
            "cells below": ranking["cells_below"].map("{:,}".format),
            "lowest": with_error("lowest", ".4f"),
            "mean": with_error("mean", ".4f"),
            "highest": ranking["highest"].map("{:.4f}".format),
            "size": with_error("size", ".3f"),
            "failure rate": ranking["failure_rate"].map("{:.2g}".format),
            "lowest in": ranking["lowest_in"],
        }
    )
    return table if ranking["size"].notna().any() else table.drop(columns="size")


def finding(ranking: pd.DataFrame, level: float, cells: int) -> list[str]:
    """A headline, and then a sentence for each method."""
    holding = ranking[ranking["holds_nominal"]]
    where = "in the one cell" if cells == 1 else f"in all {cells:,} cells"
    if holding.empty:
        best = ranking.iloc[0]
        headline = (
            f"No method holds {level:g} {where}. The nearest is {best['method']}, with {best['lowest']:.3f} at worst."
        )
    else:
        *others, last = holding["method"]
        names = f"{', '.join(others)} and {last} hold" if others else f"{last} holds"
        headline = f"{names} {level:g} {where}, as far as these trials can tell."
        if others and np.isfinite(holding["size"].iloc[0]):
            headline += f" Of these, {others[0]} has the smallest regions."
    sentences = [headline]
    for row in ranking.to_dict("records"):
        text = (
            f"{row['method']} "
            + ("holds, and its lowest observed coverage is" if row["holds_nominal"] else "falls to")
            + f" {row['lowest']:.3f}"
        )
        text += f", for {row['lowest_in']}" * (cells > 1)
        if np.isfinite(row["size"]):
            text += f"; its regions are {row['size']:.3g} times the size that a known covariance would give"
        if row["failure_rate"]:
            text += f"; it fails in {100 * row['failure_rate']:.3g}% of trials"
        sentences.append(f"{text}.")
    return sentences
