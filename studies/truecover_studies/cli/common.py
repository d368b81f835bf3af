"""Options, exit statuses and printing that the commands share."""

import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from ..support.output import to_json

CHECK_FAILED, BAD_INPUT, UNFINISHED = 1, 2, 3

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, at full precision.")]
Level = Annotated[float, typer.Option(help="The coverage probability, as a fraction.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the random draws.")]
StudySeed = Annotated[int | None, typer.Option("--seed", min=0, help="A seed in place of the study's own.")]
Workers = Annotated[
    int | None,
    typer.Option(
        min=0, metavar="N", help="Worker processes to start; 0 runs without a cluster.  [default: one per core]"
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler: its address, or its scheduler file."),
]


def warn(message: str, kind: str = "warning") -> None:
    print(f"{kind}: {message}", file=sys.stderr)


def print_json(result: Any) -> None:
    print(to_json(result))


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns of literal text. Nothing is wrapped or cut, whatever the terminal's width."""
    lines = [[str(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
