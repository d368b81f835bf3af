"""``truecover report``"""

from pathlib import Path
from typing import Annotated

import typer

from .common import Json, print_json, warn
from .measurement import split_names


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, finished or not.")],
    ranking: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write the ranking, as .csv, .md or .tex.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="A,B", help="In those files, rank for each value of these parameters.")
    ] = None,
    cells: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write every cell's results, in the same formats.")
    ] = None,
    json: Json = False,
) -> None:
    """Write DIR/report.html: one page, which works offline.

    Example: truecover report out/dimensions --ranking ranking.tex
    """
    from ..report.export import export_table
    from ..report.findings import rank_methods, shown_ranking
    from ..report.page import write_report
    from ..running.gather import results_so_far

    stored = results_so_far(folder)
    for note in stored.notes:
        warn(note, "note")
    if ranking:
        table = rank_methods(stored.results, by=split_names(by))
        for file in ranking:
            shown = table if file.suffix.lower() == ".csv" else shown_ranking(table)
            export_table(shown.assign(partial=True) if stored.partial else shown, file)
    for file in cells or []:
        export_table(stored.results, file)
    written = write_report(folder, stored)
    if json:
        about = {"report": str(written.path), "partial": stored.partial is not None}
        print_json(about | {"finding": written.finding, "ranking": written.ranking.to_dict("records")})
    else:
        print("\n  ".join(written.finding) + f"\nWritten to {written.path}")
