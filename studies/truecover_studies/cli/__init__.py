"""The command line: a thin shell over the Python API, with one module for each command.

A command imports what it needs when it runs, so that ``--help`` and ``region`` load neither Dask nor Numba.
"""

import io
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from truecover import InputError, TruecoverError, __version__

from ..support.errors import RunError, RunWarning
from . import bootstrap, check, gather, probability, region, report, reproduce, roundness, run, search, trend
from .common import BAD_INPUT, UNFINISHED, warn


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:  # Typer would drop its note on how to resume.
            raise RunError(" ".join(["interrupted.", *getattr(interrupt, "__notes__", [])])) from None


app = typer.Typer(
    cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

for _command in (
    *(region.region, search.audit, search.worst_case, probability.probability),
    *(bootstrap.bootstrap, trend.trend, roundness.roundness),
    *(run.run, gather.status, gather.merge, run.studies, run.replay, report.report, check.check, reproduce.reproduce),
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"truecover {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Does this "95%" region really cover 95%?

    Exit status: 0 success, 1 a statistical check failed, 2 bad input, 3 the run could not finish.

    Example: truecover reproduce willink-hall --out tables
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn the errors that we expect into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A console that lacks ν or × still gets the figures.
    try:
        with warnings.catch_warnings(action="always", category=RunWarning):
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            app(arguments, prog_name="truecover")
    except TruecoverError as error:
        warn(str(error), "error")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else UNFINISHED)
    except OSError as error:
        warn(f"{error.filename}: {error.strerror}" if error.filename else str(error), "error")
        wrong_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError | PermissionError
        sys.exit(BAD_INPUT if isinstance(error, wrong_path) else UNFINISHED)
    except MemoryError:
        warn("there is not enough memory for this job", "error")
        sys.exit(UNFINISHED)
