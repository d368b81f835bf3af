"""``truecover report``"""

from pathlib import Path
from typing import Annotated

import typer

from .common import Json, print_json
from .measurement import split_names


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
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
    from ..store.results import read_results

    manifest, results = read_results(folder)
    if ranking:
        table = rank_methods(results, level=manifest["study"]["level"], by=split_names(by))
        for file in ranking:
            export_table(table if file.suffix.lower() == ".csv" else shown_ranking(table), file)
    for file in cells or []:
        export_table(results, file)
    path, ranked, sentences = write_report(folder, manifest, results)
    if json:
        print_json({"report": str(path), "finding": sentences, "ranking": ranked.to_dict("records")})
    else:
        print("\n  ".join(sentences) + f"\nWritten to {path}")
