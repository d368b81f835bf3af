"""``truecover status`` and ``truecover merge``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..support.errors import RunError
from .common import Json, print_json
from .run import print_summary, summarise

if TYPE_CHECKING:
    from ..running.gather import Gathering

Folders = Annotated[list[Path], typer.Argument(metavar="DIR", help="Folders of runs, or of shards, of one study.")]


def status(folders: Folders, json: Json = False) -> None:
    """What is done, what failed and what is left of a run or of its shards, and what they show so far.

    Example: truecover status out/dimensions
    """
    from ..running.gather import Gathering

    _show(Gathering(folders), json)


def merge(
    folders: Folders,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the whole run. It may be one of those.")],
    json: Json = False,
) -> None:
    """Join the shards, or the partial runs, of one study. Exits with 3 if some of it is missing.

    Example: truecover merge out/shards --out out/whole
    """
    from ..running.gather import merge_runs

    merged = merge_runs(folders, out)
    _show(merged, json)
    if not merged.is_complete:
        raise RunError(f"{merged.progress()}. What there is, is in {out}: merge again later, or run the study into it")
    if not json:
        print(f"Every cell is in {out / 'coverage.parquet'}")


def _show(found: "Gathering", json: bool) -> None:
    ledger, summary = found.ledger, summarise(found.ledger)
    if json:
        counts = {"cells": len(found.plan.grid), "experiments": ledger.experiments, "remaining": ledger.remaining}
        about = {"name": found.plan.name, "complete": found.is_complete, "partial": not found.is_complete}
        print_json(about | counts | {"shards": found.shards()} | summary)
        return
    print(f"{found.plan.name}, {'complete' if found.is_complete else 'PARTIAL'}: {found.progress()}")
    print_summary(summary, found.plan.levels)
