"""Our Dask settings: the packaged dask_config.yaml, and the one in the working folder."""

import copy
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import dask.config
import yaml
from dask.utils import parse_timedelta

from truecover import InputError

from ..files.yamlfile import read_yaml
from ..support.errors import suggestion

CONFIG_NAME = "dask_config.yaml"

# YAML would read a wall time of 12:00:00 as 43200, an account 0123 as 83, and a queue named "no" as false.
_AS_TYPED = ("walltime", "queue", "account", "project", "name", "job-name")


def leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested mappings, under keys such as ``truecover.cluster.type``."""
    for name, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _read_settings(path: Path) -> dict[str, Any]:
    document = read_yaml(path)  # Every value is text here; Dask's settings need YAML's own types.
    if not isinstance(document.data, dict):
        document.problems.append(((), "expected lines of the form 'key: value'"))
    document.raise_problems()
    try:
        found = dict(leaves(yaml.safe_load(path.read_bytes())))
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None
    for key, text in leaves(document.data):
        for_a_queue = key.startswith(("jobqueue.", "truecover.cluster.options."))
        if for_a_queue and key in found and key.rpartition(".")[2].replace("_", "-") in _AS_TYPED:
            found[key] = text
    return found


@cache
def _packaged_settings() -> dict[str, Any]:
    package = Path(__file__).parents[1]
    return _read_settings(next(x for folder in (package, package.parents[1]) if (x := folder / CONFIG_NAME).exists()))


def settings() -> dict[str, Any]:
    """The packaged dask_config.yaml, then one in the working folder, less whatever the user has set in Dask itself."""
    ours = copy.deepcopy(_packaged_settings())
    if Path(CONFIG_NAME).is_file():
        local, known = _read_settings(Path(CONFIG_NAME)), [key for key in ours if key.startswith("truecover.")]
        for key, value in local.items():
            if not value and any(other.startswith(f"{key}.") for other in ours):
                continue  # A heading with nothing under it.
            if key.startswith("truecover.") and key not in known and not key.startswith("truecover.cluster.options."):
                raise InputError(f"{CONFIG_NAME}: unknown key {key}; {suggestion(key, known)}")
            ours[key] = value
    defaults, from_user = dask.config.merge(*dask.config.defaults), dask.config.collect()
    unset = object()

    def untouched(key: str) -> bool:
        current = dask.config.get(key, unset)
        is_default = current is unset or current == dask.config.get(key, unset, defaults)
        return is_default and dask.config.get(key, unset, from_user) is unset

    return {key: value for key, value in ours.items() if untouched(key)}


def names_a_cluster() -> bool:
    """Whether the user's settings say where to run, or ask for a dashboard."""
    with dask.config.set({key: value for key, value in settings().items() if key.startswith("truecover.")}):
        wishes = ("truecover.cluster.options", "truecover.cluster.dashboard", "scheduler-address")
        return dask.config.get("truecover.cluster.type") != "local" or any(dask.config.get(x, None) for x in wishes)


def timeout(name: str) -> float:
    """One of ``truecover.timeouts``, in seconds; infinite if it is null."""
    value = dask.config.get(f"truecover.timeouts.{name}")
    try:
        return float("inf") if value is None else float(parse_timedelta(value))
    except (ValueError, KeyError, IndexError, TypeError):
        raise InputError(f"truecover.timeouts.{name} must be a time such as 30s, not {value!r}") from None


def tls_options() -> dict[str, Any]:
    """A cluster's arguments for TLS, if Dask's settings ask for it. No cluster takes the hint by itself."""
    from distributed import Security

    comm = dask.config.get("distributed.comm")
    if not (dask.config.get("require-encryption", config=comm) or comm["default-scheme"] == "tls"):
        return {}
    files = {}
    for key in (
        "ca-file",
        *(f"{role}.{part}" for role in ("scheduler", "worker", "client") for part in ("cert", "key")),
    ):
        value = dask.config.get(f"tls.{key}", None, comm)
        if value is None and not key.endswith(".key"):  # A certificate's file may hold its key.
            raise InputError(f"TLS needs the setting distributed.comm.tls.{key}")
        if value is not None and "\n" not in value:
            path = Path(value).expanduser().absolute()  # A job may start in another folder.
            if not path.is_file():
                raise InputError(f"distributed.comm.tls.{key}: there is no file {value}")
            files["tls_" + key.replace("-", "_").replace(".", "_")] = str(path)
    return {"protocol": "tls://", "security": Security(**files)}
