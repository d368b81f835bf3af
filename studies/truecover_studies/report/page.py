"""A finished run as one self-contained HTML page, with its tables in other formats."""

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ..files.writing import replacing
from ..store.manifest import Manifest
from ..store.results import read_table
from ..store.summary import parameters_of
from ..support.output import to_json
from ..support.plotting import new_figure
from . import figures
from .findings import finding, rank_methods, shown_ranking
from .layout import Layout

MOST_FACTORS = 12
MOST_PANELS = 24
MOST_FAILURES = 40


def write_report(folder: Path, manifest: Manifest, results: pd.DataFrame) -> tuple[Path, pd.DataFrame, list[str]]:
    """Write ``report.html``; give its path, the ranking and the finding."""
    study, layout = manifest["study"], Layout(results)
    level = study["level"]
    ranking = rank_methods(results, level=level)
    sentences = finding(ranking, level, len(layout.cells))
    failures = _failures(read_table(folder, "failures"))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("page.html").render(
        study=study,
        cells=len(layout.cells),
        experiments=int(layout.wide("trials")[:, 0].sum()),
        finding=sentences,
        ranking=shown_ranking(ranking),
        sections=_sections(results, layout, level),
        failures=failures[:MOST_FAILURES],
        more_failures=len(failures) - MOST_FAILURES,
        manifest=manifest,
        definition=to_json({key: value for key, value in study.items() if value not in (None, [], {}, "")}),
    )
    with replacing(folder / "report.html") as partial:
        partial.write_text(page, encoding="utf-8")
    return folder / "report.html", ranking, sentences


def _failures(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for _, part in table.groupby([table["method"], table["cause"].str.split(":").str[0]]) if len(table) else ():
        first = part.iloc[0]
        cell = Layout.label(first[parameters_of(table)].to_dict())
        counts = {"count": int(part["count"].sum()), "cells": len(part), "trial": first["first_trial"]}
        rows.append({"method": first["method"], "cause": first["cause"], "cell": cell, **counts})
    return sorted(rows, key=lambda row: -row["count"])


def _image(figure: Figure, alt: str) -> dict[str, str]:
    """As pixels, whose size does not grow with the number of cells."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=105)
    return {"data": base64.b64encode(buffer.getvalue()).decode(), "alt": alt}


def _panels(
    methods: list[str], columns: int, height: float, draw: Callable[[Any, str], Any], **sharing: bool
) -> Figure:
    """One panel for each method."""
    columns = min(columns, len(methods))
    rows = -(-len(methods) // columns)
    figure = new_figure(10 if columns > 1 else 7, rows * height + 0.6)
    panels = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()  # type: ignore[call-overload]
    figure.get_layout_engine().set(hspace=0.1, wspace=0.04)  # type: ignore[union-attr, call-arg]
    for axes, method in zip(panels, methods, strict=False):
        draw(axes, method)
    for axes in panels[len(methods) :]:
        axes.remove()
    return figure


def _sections(results: pd.DataFrame, layout: Layout, level: float) -> list[dict[str, Any]]:
    methods, factors = layout.methods[:MOST_PANELS], layout.factors[:MOST_FACTORS]
    by_method = {method: results[results["method"] == method] for method in methods}
    left_out = " Only the first {} {} are drawn; coverage.parquet has them all."
    limits = left_out.format(MOST_PANELS, "methods") * (len(layout.methods) > MOST_PANELS)
    limits += left_out.format(MOST_FACTORS, "factors") * (len(layout.factors) > MOST_FACTORS)

    def section(title: str, text: str, drawn: list[tuple[Any, str]]) -> dict[str, Any]:
        return {"title": title, "text": text, "images": [_image(*item) for item in drawn]}

    def against(factor: str) -> Figure:
        def draw(axes: Any, method: str) -> None:
            figures.plot_coverage(by_method[method], factor, level=level, ax=axes)

        return _panels(methods, 4 if len(methods) > 6 else 3, 2.5, draw, sharey=True)

    colours = figures.colour_scale(level, results["coverage"].min())

    def heat(y: str, x: str) -> Figure:
        def draw(axes: Any, method: str) -> None:
            figures.plot_heat_map(by_method[method], x, y, level=level, ax=axes, colours=colours)

        figure = _panels(methods, 3, 3.0, draw)
        figures.add_colour_bar(figure, figure.axes, colours, below=True)
        return figure

    drawn: list[tuple[Any, str]]
    overview = figures.plot_ranges(results, level=level).figure
    sections = [section("Coverage by method", figures.CAPTIONS["ranges"], [(overview, "Coverage by method")])]
    if factors:
        drawn = [(against(factor), f"Coverage against {factor}") for factor in factors]
        sections.append(section("Coverage against each factor", figures.CAPTIONS["coverage"] + limits, drawn))
    if len(factors) > 1:
        pairs = list(zip(factors[:6:2], factors[1:6:2], strict=False))
        pairs += [(factors[0], factors[-1])] * (len(factors) in (3, 5))
        drawn = [(heat(*pair), f"Lowest coverage by {' and '.join(pair)}") for pair in pairs]
        sections.append(section("Heat maps", figures.CAPTIONS["heat"], drawn))
    if factors:
        groups = [methods[i : i + 4] for i in range(0, len(methods), 4)]
        loops = [figures.plot_nested_loop(pd.concat(by_method[x] for x in group), level=level) for group in groups]
        drawn = [(axes.figure, "Nested-loop plot") for axes in loops]
        sections.append(section("Nested loops", figures.CAPTIONS["loop"], drawn))
    if "size" in results and results["size"].notna().any():
        drawn = [(figures.plot_size(results, level=level).figure, "Coverage against size")]
        sections.append(section("Coverage against size", figures.CAPTIONS["size"], drawn))
    else:
        sections.append(
            section("Coverage against size", "Size was not measured. Add 'measures: [size]' to see it.", [])
        )
    return sections
