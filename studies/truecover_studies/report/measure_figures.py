"""Figures of the measures other than coverage, and of single trials. Each is for one level and one estimand."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from truecover.checks import Floats

from ..support.plotting import COLOURS, new_figure
from .axes import Z, label_levels, short, style_of
from .layout import Layout

MOST_PANELS = 12
_MOST_ROWS = 16

TITLES = {
    "bias": "bias",
    "empirical_se": "empirical standard error",
    "model_se": "model standard error",
    "mse": "mean squared error",
    "width": "mean width",
    "miss_low": "share of intervals below the truth",
    "miss_high": "share of intervals above the truth",
    "rejection": "rejection rate",
}


def panels(
    items: Sequence[Any], columns: int, height: float, draw: Callable[[Any, Any], Any], **sharing: Any
) -> Figure:
    """One panel for each item."""
    columns = min(columns, len(items))
    rows = -(-len(items) // columns)
    figure = new_figure(10 if columns > 1 else 7, rows * height + 0.6)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    figure.get_layout_engine().set(hspace=0.1, wspace=0.04)  # type: ignore[union-attr, call-arg]
    for axes, item in zip(grid, items, strict=False):
        draw(axes, item)
    for axes in grid[len(items) :]:
        axes.remove()
    return figure


def _legend_above(figure: Figure, entries: dict[str, Any]) -> None:
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 4), frameon=False)


def _reference(measure: str, level: float) -> float | None:
    """What an ideal method would give: for a test, when its null hypothesis holds."""
    return {"bias": 0, "rejection": 1 - level, "miss_low": (1 - level) / 2, "miss_high": (1 - level) / 2}.get(measure)


def along_factor(layout: Layout, measure: str) -> str | None:
    """The factor along which a measure changes most, such as the effect for a power curve. Numbers are preferred."""

    def change(factor: str) -> tuple[bool, float]:
        values = layout.wide(measure)
        means = pd.DataFrame(np.where(np.isinf(values), np.nan, values)).groupby(layout.levels(factor)[0]).mean()
        return pd.api.types.is_numeric_dtype(layout.cells[factor]), np.nan_to_num((means.max() - means.min()).mean())

    return max(layout.factors, key=change, default=None)


def measure_figure(layout: Layout, measure: str, level: float) -> tuple[Figure, str]:
    """A measure in every cell, with 95% Monte Carlo intervals; and a remark, if that is not quite what it shows."""
    values, errors = layout.wide(measure), layout.wide(f"{measure}_se")
    remark = " Where it is infinite, it is not drawn." if np.isinf(values).any() else ""
    values = np.where(np.isinf(values), np.nan, values)
    factor = along_factor(layout, measure)
    others = [name for name in layout.factors if name != factor]
    combinations = len(layout.cells[others].drop_duplicates()) if others else 1
    if factor is None or (len(layout.cells) <= _MOST_ROWS and len(layout.cells) < 2 * combinations):
        return _by_cell(layout, measure, level, values, errors), remark
    averaged = []
    while others and len(layout.cells[others].drop_duplicates()) > MOST_PANELS:
        averaged.append(others.pop())
    if averaged:
        remark += f" It is averaged over {', '.join(averaged)}."
    groups = layout.cells.groupby(others, sort=False).ngroup().to_numpy() if others else np.zeros(len(values), int)
    positions, steps = layout.levels(factor)
    places, entries = _places(steps), {}
    gap = np.diff(places).min() if len(places) > 1 else 1

    def draw(axes: Axes, group: int) -> None:
        cells = np.flatnonzero(groups == group)
        mean = pd.DataFrame(values[cells]).groupby(positions[cells]).mean()
        error = layout.errors_by_group(errors[cells], positions[cells])
        for i, shift in _shifts(values, min(0.3 * gap, 0.05 * np.ptp(places))).items():
            style = {"markersize": 3.5, "linewidth": 1, "capsize": 2, **style_of(i)}
            entries[short(layout.methods[i], 40)] = axes.errorbar(
                places[mean.index] + shift, mean[i], Z * error[i], **style
            )
        if (reference := _reference(measure, level)) is not None:
            axes.axhline(reference, color="0.3", linestyle="--", linewidth=1, zorder=1.5)
        label_levels(axes.xaxis, factor, steps, places)
        axes.set_title(", ".join(f"{short(x)} = {short(layout.cells[x][cells[0]])}" for x in others), fontsize=9)

    count = groups.max() + 1
    figure = panels(range(count), 2 if count == 4 else 3, 2.9, draw, sharey=True)
    figure.supylabel(TITLES[measure], fontsize=10)
    _legend_above(figure, entries)
    return figure, remark


def _places(steps: list[Any]) -> Floats:
    """Numbers stand where they belong, unless that would crowd them."""
    equal_steps = np.arange(len(steps), dtype=float)
    if any(isinstance(step, str) for step in steps) or np.isinf(numbers := np.array(steps, float)).any():
        return equal_steps
    return numbers if np.diff(numbers).min() > np.ptp(numbers) / max(12, 1.5 * len(steps)) else equal_steps


def _shifts(values: Floats, spread: float) -> dict[int, float]:
    """The methods that have any value, each a little aside from the rest."""
    methods = np.flatnonzero(np.isfinite(values).any(axis=0)).tolist()
    return {method: spread * ((i + 0.5) / len(methods) - 0.5) for i, method in enumerate(methods)}


def _by_cell(layout: Layout, measure: str, level: float, values: Floats, errors: Floats) -> Figure:
    rows, shifts = np.arange(len(values)), _shifts(values, 0.7)
    figure = new_figure(8, 1.5 + len(rows) * (0.15 + 0.13 * len(shifts)))
    axes, entries = figure.subplots(), {}
    for i, shift in shifts.items():
        style = {"markersize": 4, "linestyle": "", "capsize": 2, **style_of(i)}
        entries[short(layout.methods[i], 40)] = axes.errorbar(
            values[:, i], rows + shift, xerr=Z * errors[:, i], **style
        )
    if (reference := _reference(measure, level)) is not None:
        axes.axvline(reference, color="0.3", linestyle="--", linewidth=1)
    axes.set_yticks(rows, [short(layout.describe(row), 50) for row in range(len(rows))], fontsize=9)
    axes.set(xlabel=TITLES[measure], ylim=(len(rows) - 0.5, -0.5))
    _legend_above(figure, entries)
    return figure


def zip_figure(by_method: dict[str, pd.DataFrame], level: float) -> Figure:
    """Each trial's interval less the truth, ranked by how nearly it missed (Morris, White and Crowther, 2019)."""
    entries: dict[str, Any] = {}

    def draw(axes: Axes, method: str) -> None:
        trials = by_method[method]
        low, high = (trials[end].to_numpy() - trials["truth"].to_numpy() for end in ("low", "high"))
        covered = trials["covered"].to_numpy()
        with np.errstate(all="ignore"):
            # The truth's distance from the middle, in half-widths; or from a bound that stands alone.
            nearness = np.where(np.isinf(high - low), np.maximum(low, -high), np.abs(high + low) / (high - low))
        order = np.lexsort((np.nan_to_num(nearness), ~covered))
        rank = 100 * (np.argsort(order) + 0.5) / len(order)
        for label, chosen, colour in (("covers", covered, COLOURS[5]), ("misses", ~covered, COLOURS[1])):
            ends = (np.clip(end[chosen], -reach, reach) for end in (low, high))
            entries[label] = axes.hlines(rank[chosen], *ends, color=colour, linewidth=max(0.6, 150 / len(order)))
        axes.axvline(0, color="k", linewidth=0.8)
        axes.axhline(100 * level, color="0.2", linestyle="--", linewidth=1)
        axes.set(xlim=(-reach, reach), ylim=(0, 100), xlabel="interval less the truth")
        axes.set_title(short(method), fontsize=10)

    ends = np.concatenate([x[end] - x["truth"] for x in by_method.values() for end in ("low", "high")])
    reach = 1.1 * np.percentile(np.append(np.abs(ends[np.isfinite(ends)]), 0), 99.5) or 1.0
    figure = panels(list(by_method), 4, 3.2, draw, sharey=True)
    figure.supylabel("centile of nearness to a miss", fontsize=10)
    _legend_above(figure, entries)
    for handle in figure.legends[0].legend_handles:
        handle.set_linewidth(3)  # type: ignore[union-attr]
    return figure
