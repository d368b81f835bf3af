"""The report's figures and tables for one level and one estimand."""

import base64
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
from matplotlib.figure import Figure

from ..store.frames import own_column, parameters_of
from . import figures
from .findings import with_its_error
from .layout import Layout
from .measure_figures import TITLES, measure_figure, panels, zip_figure

MOST_FACTORS = 12
MOST_METHODS = 24
_MOST_ROWS = 120
_ZIPPED_TRIALS = 1000

_BARS = "Each bar is a 95% Monte Carlo interval."
_CAPTIONS = {
    "rejection": "The share of all trials with a p-value of at most 1 − level, which is the dashed line: a test's size "
    "where its null hypothesis holds, and its power elsewhere.",
    "bias": "The mean of the estimate less the truth.",
    "empirical_se": "The standard deviation of the estimate less the truth.",
    "model_se": "The root mean square of the method's own standard errors. It should match the empirical one.",
    "mse": "The mean square of the estimate less the truth.",
    "width": "The mean of the high end less the low end.",
    "miss_low": "The dashed line is half of 1 − level.",
    "miss_high": "The dashed line is half of 1 − level.",
}


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    images: list[dict[str, str]] = field(default_factory=list)
    table: pd.DataFrame | None = None


def _section(title: str, text: str, drawn: Iterable[tuple[Any, str]]) -> Section:
    return Section(title, text, [_image(figure, alt) for figure, alt in drawn])


def _image(figure: Figure, alt: str) -> dict[str, str]:
    """As pixels, whose size does not grow with the number of cells."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=105)
    return {"data": base64.b64encode(buffer.getvalue()).decode(), "alt": alt}


def coverage_sections(results: pd.DataFrame, level: float) -> Iterator[Section]:
    results = results[results["coverage"].notna()]
    if results.empty:
        return
    layout = Layout(results)
    methods, factors = layout.methods[:MOST_METHODS], layout.factors[:MOST_FACTORS]
    by_method = {method: results[results["method"] == method] for method in methods}
    limits = ""
    for kind, count, most in (
        ("methods", len(layout.methods), MOST_METHODS),
        ("factors", len(layout.factors), MOST_FACTORS),
    ):
        if count > most:
            limits += f" Only the first {most} {kind} are drawn; coverage.parquet has them all."
    colours = figures.colour_scale(level, results["coverage"].min())

    def against(factor: str) -> Figure:
        def draw(axes: Any, method: str) -> None:
            figures.plot_coverage(by_method[method], factor, level=level, ax=axes)

        return panels(methods, 4 if len(methods) > 6 else 3, 2.5, draw, sharey=True)

    def heat(y: str, x: str) -> Figure:
        def draw(axes: Any, method: str) -> None:
            figures.plot_heat_map(by_method[method], x, y, level=level, ax=axes, colours=colours)

        figure = panels(methods, 3, 3.0, draw)
        figures.add_colour_bar(figure, figure.axes, colours, below=True)
        return figure

    overview = figures.plot_ranges(results, level=level).figure
    yield _section("Coverage by method", figures.CAPTIONS["ranges"], [(overview, "Coverage by method")])
    if factors:
        lines = ((against(factor), f"Coverage against {factor}") for factor in factors)
        yield _section("Coverage against each factor", figures.CAPTIONS["coverage"] + limits, lines)
    if len(factors) > 1:
        pairs = list(zip(factors[:6:2], factors[1:6:2], strict=False))
        if len(factors) in (3, 5):
            pairs.append((factors[0], factors[-1]))
        maps = ((heat(*pair), f"Lowest coverage by {' and '.join(pair)}") for pair in pairs)
        yield _section("Heat maps", figures.CAPTIONS["heat"], maps)
    if factors:
        groups = [pd.concat(by_method[x] for x in methods[i : i + 4]) for i in range(0, len(methods), 4)]
        groups = [group for group in groups if Layout(group).factors]
        loops = ((figures.plot_nested_loop(group, level=level).figure, "Nested-loop plot") for group in groups)
        yield _section("Nested loops", figures.CAPTIONS["loop"], loops)
    if "size" in results and results["size"].between(0, np.inf, "neither").any():
        sizes = figures.plot_size(results, level=level).figure
        yield _section("Coverage against size", figures.CAPTIONS["size"], [(sizes, "Coverage against size")])


def measure_sections(results: pd.DataFrame, level: float) -> Iterator[Section]:
    axes = parameters_of(results)
    present = [name for name in _CAPTIONS if name in results and name not in axes and results[name].notna().any()]
    if not present:
        return
    yield _table_of_measures(results, present)
    layout = Layout(results[results["method"].isin(results["method"].unique()[:MOST_METHODS])])
    for measure in present:
        if np.isfinite(layout.wide(measure)).any():
            figure, remark = measure_figure(layout, measure, level)
            title = "Power and size" if measure == "rejection" else TITLES[measure].capitalize()
            yield _section(title, f"{_CAPTIONS[measure]} {_BARS}{remark}", [(figure, TITLES[measure])])


def _table_of_measures(results: pd.DataFrame, measures: list[str]) -> Section:
    text, rows, factors = "Each ± is a Monte Carlo standard error.", results[:_MOST_ROWS], Layout(results).factors
    if len(results) > _MOST_ROWS:
        text += f" These are the first {_MOST_ROWS} of {len(results):,} rows; coverage.parquet has them all."
    table = {"cell": [Layout.label(cell) for cell in rows[factors].to_dict("records")]} if factors else {}
    table["method"] = list(rows["method"])
    if rows["coverage"].notna().any():
        table["coverage"] = list(map(with_its_error, rows["coverage"], rows["mc_se"]))
    for name in measures:
        table[name] = []
        for value, error, left_out in rows[[name, f"{name}_se", f"{name}_left_out"]].to_numpy():
            shown = with_its_error(value, error)
            table[name].append(f"{shown} ({left_out:,.0f} trials left out)" if shown and left_out else shown)
    return Section("Every measure", text, table=pd.DataFrame(table))


def zip_sections(results: pd.DataFrame, level: float, file: Path) -> Iterator[Section]:
    """For the cells with the lowest and the highest coverage."""
    results = results[results["coverage"].notna()]
    if results.empty:
        return
    layout, trials, drawn = Layout(results), ds.dataset(file), []
    lowest = np.fmin.reduce(layout.wide("coverage"), axis=1)
    for cell in dict.fromkeys([int(lowest.argmin()), int(lowest.argmax())]):
        wanted = {name: layout.cells[name].tolist()[cell] for name in layout.cells}
        wanted |= {x: results[x].tolist()[0] for name in ("estimand", "level") if (x := own_column(results, name))}
        chosen = (ds.field("trial") < _ZIPPED_TRIALS) & ~ds.field("failed")
        for name, value in wanted.items():
            chosen &= ds.field(name) == value
        rows = trials.to_table(["method", "truth", "low", "high", "covered"], filter=chosen).to_pandas().dropna()
        by_method = {name: rows[rows["method"] == name] for name in layout.methods[:MOST_METHODS]}
        if by_method := {name: part for name, part in by_method.items() if len(part)}:
            figure = zip_figure(by_method, level)
            figure.supxlabel(layout.describe(cell).replace("$", r"\$"), fontsize=10)
            drawn.append((figure, f"Zip plot for {layout.describe(cell)}"))
    if drawn:
        text = (
            f"The intervals of up to {_ZIPPED_TRIALS:,} trials, without those that failed, in the worst cell and in "
            "the best. The misses should begin at the dashed line; a zip that leans shows bias or skew."
        )
        yield _section("Zip plots", text, drawn)
