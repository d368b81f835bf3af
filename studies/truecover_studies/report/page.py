"""A run as one self-contained HTML page."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ..files.writing import replacing
from ..store.frames import own_column, parameters_of, qualifiers_of
from ..store.notes import PLAIN_SIZE
from ..store.results import StoredResults
from ..support.output import to_json
from .findings import finding, rank_methods, shown_ranking
from .layout import Layout, at_level
from .sections import Section, coverage_sections, measure_sections, zip_sections
from .verdicts import NO_INTERVAL, margins

MOST_DRAWN = 6
"""Of the combinations of an estimand and a level."""
MOST_INCIDENTS = 40


@dataclass(frozen=True)
class Chapter:
    """The results for one estimand at one level."""

    title: str
    finding: list[str]
    ranking: pd.DataFrame | None
    lowest_ruled_out: list[float]
    sections: list[Section]


@dataclass(frozen=True)
class Report:
    path: Path
    ranking: pd.DataFrame
    finding: list[str]


def write_report(folder: Path, stored: StoredResults) -> Report:
    """Write ``report.html`` into a run's folder."""
    results, study = stored.results, stored.manifest["study"]
    several = [column for column in qualifiers_of(results) if results[column].nunique() > 1]
    parts = [part for _, part in results.groupby(several, sort=False)] if several else [results]
    chapters = [_chapter(folder, stored, part, several, i < MOST_DRAWN) for i, part in enumerate(parts)]
    axes = parameters_of(results)
    trials = results.groupby(axes)["trials"].max() if axes else results["trials"].nlargest(1)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("page.html").render(
        study=study,
        cells=len(trials),
        experiments=int(trials.sum()),
        levels=results[own_column(results, "level")].unique(),
        stored=stored,
        chapters=chapters,
        failures=_by_kind(stored.failures),
        warnings=_by_kind(stored.warnings),
        most_incidents=MOST_INCIDENTS,
        manifest=stored.manifest,
        definition=to_json({key: value for key, value in study.items() if value not in (None, [], {}, "")}),
    )
    with replacing(folder / "report.html") as partial:
        partial.write_text(page, encoding="utf-8")
    sentences = [stored.partial] if stored.partial else []
    for chapter in chapters:
        headline, *rest = chapter.finding
        sentences += [f"{chapter.title}: {headline}" if chapter.title else headline, *rest]
    return Report(folder / "report.html", rank_methods(results), sentences)


def _chapter(folder: Path, stored: StoredResults, results: pd.DataFrame, several: list[str], is_drawn: bool) -> Chapter:
    results, level = at_level(results, None)
    ranking = rank_methods(results)
    title = ", ".join(f"{column.rstrip('_')} {results[column].iloc[0]}" for column in several).replace(
        "estimand ", "", 1
    )
    sentences = finding(ranking, level, len(Layout(results).cells), is_size_relative=PLAIN_SIZE not in stored.notes)
    sections = [Section("Figures", f"Only the first {MOST_DRAWN} estimands and levels are drawn; the tables have all.")]
    if is_drawn:
        sections = [*coverage_sections(results, level), *measure_sections(results, level)]
        if stored.manifest["study"]["keep_trials"] and not stored.partial and (folder / "trials.parquet").is_file():
            sections += zip_sections(results, level, folder / "trials.parquet")
    ranked = ranking[ranking["verdict"] != NO_INTERVAL]
    ruled_out = [level - margin for margin in margins(level)]
    return Chapter(title, sentences, shown_ranking(ranked) if len(ranked) else None, ruled_out, sections)


def _by_kind(incidents: pd.DataFrame) -> list[dict[str, Any]]:
    if incidents.empty:
        return []
    rows = []
    for _, part in incidents.groupby([incidents["method"], incidents["cause"].str.split(":").str[0]]):
        first = part.iloc[0]
        cell = Layout.label(first[parameters_of(incidents)].to_dict())
        counts = {"count": int(part["count"].sum()), "cells": len(part), "trial": first["first_trial"]}
        rows.append({"method": first["method"], "cause": first["cause"], "cell": cell, **counts})
    return sorted(rows, key=lambda row: -row["count"])
