"""The command line: a thin shell over the Python API, with one module for each command.

A command imports what it needs when it runs, so that ``--help`` and ``region`` load neither Dask nor Numba.
"""

import sys
import traceback
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from truecover import InputError, TruecoverError, __version__

from ..support.errors import RunError, RunWarning
from ..support.signals import interruptible
from .common import BAD_INPUT, UNFINISHED, warn
from .streams import forgiving_streams


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Typer would turn each of these into an exit status that means something else here."""
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            raise RunError(_interrupted(interrupt)) from None
        except SystemExit as stop:
            raise RunError(f"a function of yours called sys.exit({stop.code!r})") from None
        except (EOFError, BrokenPipeError, typer.Abort) as error:
            raise RunError(f"{type(error).__name__}: {error}") from None


def _interrupted(interrupt: KeyboardInterrupt) -> str:
    """With any note on how to resume."""
    cause = f" by {interrupt}" if str(interrupt) in ("SIGTERM", "SIGHUP") else ""
    return " ".join([f"interrupted{cause}.", *getattr(interrupt, "__notes__", [])])


_MODULES = {
    "region": "region",
    **dict.fromkeys(("audit", "worst-case"), "search"),
    **{name: name for name in ("probability", "bootstrap", "trend", "roundness", "run")},
    **dict.fromkeys(("status", "merge"), "gather"),
    **dict.fromkeys(("studies", "replay"), "run"),
    **{name: name for name in ("report", "check", "reproduce")},
}
"""Of each command, in the order of the help."""


def _application(first_argument: str = "") -> typer.Typer:
    """With only the command that the argument names, if it names one. Loading all takes a fifth of a second."""
    app = typer.Typer(
        cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    for name in [first_argument] if first_argument in _MODULES else _MODULES:
        app.command()(getattr(import_module(f"{__name__}.{_MODULES[name]}"), name.replace("-", "_")))
    return app


def __getattr__(name: str) -> typer.Typer:
    if name != "app":
        raise AttributeError(name)
    return _application()


def _show_version(asked: bool) -> None:
    if asked:
        print(f"truecover {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Does this "95%" region really cover 95%?

    Exit status: 0 success, 1 a statistical check failed, 2 bad input, 3 the run could not finish.

    Example: truecover reproduce willink-hall --out tables
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn every error into a message and an exit status. Only a command itself exits with 1."""
    with forgiving_streams(), interruptible(), warnings.catch_warnings(action="always", category=RunWarning):
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            try:
                app = _application(*(sys.argv[1:] if arguments is None else arguments)[:1])
                app(arguments, prog_name="truecover")
            finally:
                sys.stdout.flush()  # A full disk may show only now.
        except (Exception, KeyboardInterrupt) as error:
            sys.exit(_explain(error))


def _explain(error: BaseException) -> int:
    """Print what went wrong, and return the exit status."""
    if isinstance(error, TruecoverError):
        warn(str(error), "error")
    elif isinstance(error, OSError):
        warn(f"{error.filename}: {error.strerror}" if error.filename else str(error), "error")
    elif isinstance(error, MemoryError):
        warn("there is not enough memory for this job", "error")
    elif isinstance(error, KeyboardInterrupt):
        warn(_interrupted(error), "error")
    else:
        traceback.print_exception(error)
        warn("truecover did not expect this error; the lines above show where it arose", "error")
    wrong_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError | PermissionError
    return BAD_INPUT if isinstance(error, InputError | wrong_path) else UNFINISHED
