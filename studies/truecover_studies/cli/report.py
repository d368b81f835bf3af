"""``truecover report``"""

from pathlib import Path
from typing import Annotated

import typer

from .common import Json, print_json


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    ranking: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write the ranking, as .csv, .md or .tex.")
    ] = None,
    cells: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write every cell's results, in the same formats.")
    ] = None,
    json: Json = False,
) -> None:
    """Write DIR/report.html: one page, which works offline.

    Example: truecover report out/dimensions --ranking ranking.tex
    """
    from ..report import write_report
    from ..report.export import export_table
    from ..report.findings import shown_ranking
    from ..results import read_table

    path, ranked, sentences = write_report(folder)
    for file in ranking or []:
        export_table(ranked if file.suffix.lower() == ".csv" else shown_ranking(ranked), file)
    for file in cells or []:
        export_table(read_table(folder, "coverage"), file)
    if json:
        print_json({"report": str(path), "finding": sentences, "ranking": ranked.to_dict("records")})
    else:
        print("\n  ".join(sentences) + f"\nWritten to {path}")
