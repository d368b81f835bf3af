"""``truecover reproduce``"""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from truecover import InputError

from .. import reproduce as papers
from ..reproduce.comparison import LEGEND, Reproduction
from ..support.errors import suggestion
from .common import CHECK_FAILED, Json, Scheduler, Seed, Workers, print_json, print_table


def reproduce(
    name: Annotated[str, typer.Argument(help=f"{', '.join(papers.PAPERS)} or all.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results.  [default: out/NAME]")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Trials per Willink-Hall cell; fewer than 10000 give a quick look.")
    ] = None,
    true_extremes: Annotated[
        bool, typer.Option("--true-extremes", help="Also find Tables 1 and 2 without their sampling error.")
    ] = False,
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Regenerate a paper's results and compare them with the printed ones.

    Exits with 1 on a disagreement, unless a second calculation shows the printed figure to be the wrong one.

    Example: truecover reproduce willink-hall --out tables
    """
    if name not in (*papers.PAPERS, "all"):
        raise InputError(f"there is no paper {name!r}; {suggestion(name, (*papers.PAPERS, 'all'))}")
    out = out or Path("out", name)
    folders = {paper: out / paper for paper in papers.PAPERS} if name == "all" else {name: out}
    results = {}
    for paper, folder in folders.items():
        results[paper] = papers.reproduce(
            paper, folder, papers.Options(seed, trials, workers, scheduler, true_extremes)
        )
        if not json:
            _show(results[paper], folder)
    passed = all(result.passed for result in results.values())
    if json:
        print_json({"passed": passed, "papers": {paper: result.to_dict() for paper, result in results.items()}})
    if not passed:
        raise typer.Exit(CHECK_FAILED)


def _show(result: Reproduction, folder: Path) -> None:
    print(f"{result.paper}\n{textwrap.fill(LEGEND, 120)}")
    for table in result.tables:
        print(f"\n{table.title}")
        print_table(table.header, table.rows)
        for remark in table.remarks:
            print(textwrap.fill(remark, 120))
    for note in result.notes:
        print(f"\n{textwrap.fill(note, 120)}")
    print(f"\n{result.conclusion}\nWritten to {folder}\n")
