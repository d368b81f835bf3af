"""Tables as CSV, Markdown and LaTeX, in which every label is plain text."""

import os
import re
from pathlib import Path

import pandas as pd

from truecover import InputError

from ..support.output import markdown_table

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.6g}"
    return " ".join(str(value).split())


def _csv(table: pd.DataFrame) -> str:
    def inert(value: object) -> object:
        """A spreadsheet would take such text for a formula."""
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    texts = {name: table[name].map(inert) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    return table.assign(**texts).rename(columns=inert).to_csv(index=False, float_format="%.10g", lineterminator="\n")


def _markdown(table: pd.DataFrame) -> str:
    return markdown_table(list(table), (list(map(_cell, row)) for row in table.itertuples(index=False))) + "\n"


def _latex(table: pd.DataFrame) -> str:
    header, *rows = (
        " & ".join(_cell(value).translate(str.maketrans(_LATEX)) for value in row) + r" \\"
        for row in (list(table), *table.itertuples(index=False))
    )
    columns = "".join("r" if pd.api.types.is_numeric_dtype(table[name]) else "l" for name in table)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


_FORMATS = {".csv": _csv, ".md": _markdown, ".tex": _latex}


def export_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame's columns as CSV, Markdown or LaTeX, by the ending ``.csv``, ``.md`` or ``.tex``."""
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a table's name must end in {', '.join(_FORMATS)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(_FORMATS[path.suffix.lower()](table), encoding="utf-8")
