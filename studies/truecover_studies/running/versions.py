"""Making sure that the scheduler and each worker run the same code as the client.

Functions travel as bytecode, which crashes another Python. So Dask itself is asked first, in a plain message, and only
a worker with our Python and our Dask is sent the function that reports its truecover.
"""

from collections.abc import Callable, Mapping
from typing import Any

from distributed import Client

from ..support.errors import RunError
from .worker import VERSIONS


def _refusal(who: str, theirs: str, ours: str) -> RunError:
    return RunError(f"{who} has {theirs}, but this is {ours}; install the same version everywhere")


def _minor(python: str) -> str:
    return ".".join(python.split(".")[:2])


def _compare_python_and_dask(who: str, packages: Mapping[str, str]) -> None:
    theirs, ours = _minor(packages["python"]), _minor(VERSIONS["python"])
    if theirs != ours:
        raise _refusal(who, f"Python {theirs}", f"Python {ours}")
    for name in ("dask", "distributed"):
        if packages[name] != VERSIONS[name]:
            raise _refusal(who, f"{name} {packages[name]}", f"{name} {VERSIONS[name]}")


async def check_scheduler(client: Client) -> None:
    """It unpickles each task, but needs no truecover."""
    found = await client.scheduler.versions()
    _compare_python_and_dask("the scheduler", found["packages"])


async def check_worker(client: Client, address: str) -> dict[str, str]:
    """The worker's versions. Raises `RunError` if they will not do, and `OSError` if it does not answer."""
    who = f"the worker at {address}"
    answers = await client.scheduler.broadcast(msg={"op": "versions"}, workers=[address])
    _compare_python_and_dask(who, answers[address]["packages"])

    found = (await client.run(_reporter(), workers=[address]))[address]
    ours = f"truecover {VERSIONS['truecover']}"
    if "truecover" not in found:
        raise _refusal(who, f"no truecover that it can import ({found['error']})", ours)
    if found["truecover"] != VERSIONS["truecover"]:
        raise _refusal(who, f"truecover {found['truecover']}", ours)
    if found.get("source") != VERSIONS["source"]:
        cause = f" ({found['error']})" if "error" in found else ""
        raise RunError(
            f"{who} has a {ours} whose source differs from this one's{cause}; "
            "install the same copy everywhere, and restart the workers"
        )
    return found


def _reporter() -> Callable[[], dict[str, Any]]:
    """A nested function travels by value, so it can run, and say what is wrong, where truecover is missing."""

    def truecover_versions() -> dict[str, Any]:
        from importlib import import_module

        found = {}
        try:
            found["truecover"] = import_module("truecover").__version__
            return import_module("truecover_studies.running.worker").VERSIONS
        except Exception as error:
            return found | {"error": f"{type(error).__name__}: {error}"}

    return truecover_versions
