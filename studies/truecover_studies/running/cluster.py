"""Getting a Dask client: an embedded cluster on loopback, a running scheduler, or a batch queue."""

import json
import logging
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask.config
import yaml
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from truecover import InputError

from ..files.yamlfile import read_yaml
from ..support.errors import RunError, suggestion

CONFIG_NAME = "dask_config.yaml"
QUEUES = {name.lower(): f"{name}Cluster" for name in ("SLURM", "PBS", "SGE", "LSF", "HTCondor", "Moab", "OAR")}


def _leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _read_settings(path: Path) -> dict[str, Any]:
    document = read_yaml(path)  # For its messages; Dask's settings need YAML's own types.
    if not isinstance(document.data, dict):
        document.problems.append(((), "expected lines of the form 'key: value'"))
    document.raise_problems()
    try:
        return dict(_leaves(yaml.safe_load(path.read_bytes())))
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None


def settings() -> dict[str, Any]:
    """The packaged dask_config.yaml, then one in the working folder, less whatever the user has set in Dask itself."""
    package = Path(__file__).parents[1]
    ours = _read_settings(
        next(path for folder in (package, package.parents[1]) if (path := folder / CONFIG_NAME).exists())
    )
    if Path(CONFIG_NAME).is_file():
        local, known = _read_settings(Path(CONFIG_NAME)), [key for key in ours if key.startswith("truecover.")]
        for key in local:
            if key.startswith("truecover.") and key not in known and not key.startswith("truecover.cluster.options."):
                raise InputError(f"{CONFIG_NAME}: unknown key {key}; {suggestion(key, known)}")
        ours |= local
    defaults, from_user = dask.config.merge(*dask.config.defaults), dask.config.collect()
    unset = object()

    def untouched(key: str) -> bool:
        current = dask.config.get(key, unset)
        return dask.config.get(key, unset, from_user) is unset and current == dask.config.get(key, unset, defaults)

    return {key: value for key, value in ours.items() if untouched(key)}


def timeout(name: str) -> float:
    """One of ``truecover.timeouts``, in seconds; infinite if it is null."""
    value = dask.config.get(f"truecover.timeouts.{name}")
    try:
        return float("inf") if value is None else float(parse_timedelta(value))
    except (ValueError, KeyError, IndexError):
        raise InputError(f"truecover.timeouts.{name} must be a time such as 30s, not {value!r}") from None


@contextmanager
def connect(client: Client | None, scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """A client, with our settings in force. Whatever is started here is stopped here."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings()))
        if client is None:
            stack.enter_context(_quiet())
            if scheduler is None and workers is None:
                scheduler = dask.config.get("scheduler-address", None)
            client = _join(scheduler) if scheduler else _Client(_start(workers, stack), set_as_default=False)
            stack.callback(_close, client)
        yield client


class _Client(Client):
    def __del__(self) -> None:
        """We close it ourselves. Dask's finaliser would hang, and print a traceback, after a failed connection."""


def _close(resource: Any) -> None:
    with suppress(Exception):  # A dead scheduler has been reported already, and the results are safe either way.
        resource.close(timeout=5)


def _join(scheduler: str) -> Client:
    address = scheduler
    if "://" not in scheduler and (Path(scheduler).is_file() or ":" not in scheduler):
        # Read here, because Dask would wait for ever for a file that is missing.
        try:
            address = json.loads(Path(scheduler).read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{scheduler} is neither HOST:PORT nor a scheduler file ({error})") from None
    try:
        return _Client(address, timeout=timeout("scheduler"), set_as_default=False)
    except (ValueError, AssertionError) as error:
        raise InputError(f"{address} is not a scheduler's address, such as tcp://host:8786 ({error})") from None
    except (OSError, RuntimeError, TypeError) as error:
        raise RunError(
            f"cannot reach a scheduler at {address} ({error}); check the address, that it is running, "
            "and for tls:// Dask's distributed.comm.tls settings"
        ) from None


def _start(workers: int | None, stack: ExitStack) -> Any:
    kind, options = dask.config.get("truecover.cluster.type"), dict(dask.config.get("truecover.cluster.options") or {})
    dashboard = dask.config.get("truecover.cluster.dashboard")
    # Dask serves HTTP even without a dashboard, and by default on every interface.
    web = {"dashboard": bool(dashboard), "dashboard_address": dashboard or "127.0.0.1:0"}
    if kind != "local" and kind not in QUEUES:
        raise InputError(f"there is no cluster type {kind!r}; {suggestion(kind, ['local', *QUEUES])}")
    try:
        if kind == "local":
            stack.enter_context(_main_hidden())
            usual = {
                "n_workers": workers or CPU_COUNT,
                "threads_per_worker": 1,
                "host": "127.0.0.1",
                "scheduler_kwargs": web,
                "worker_dashboard_address": "127.0.0.1:0",
                "local_directory": stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
                "silence_logs": logging.CRITICAL,
            }
            with _interrupts_held():
                cluster = LocalCluster(**usual | options)
                stack.callback(_close, cluster)
        else:
            cluster = queue_cluster(kind, options, web)
            stack.callback(_close, cluster)
            cluster.scale(n=workers) if workers else cluster.scale(jobs=dask.config.get("truecover.cluster.jobs"))
            # A queue may take hours to start a job.
            stack.enter_context(
                dask.config.set({"truecover.timeouts.workers": dask.config.get("truecover.timeouts.queue")})
            )
    except (TypeError, ValueError) as error:
        raise InputError(f"the settings for a {kind} cluster are wrong: {error}") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot start a {kind} cluster: {error}") from None
    if dashboard:
        print(f"Dashboard: {cluster.dashboard_link}", file=sys.stderr)
    return cluster


def queue_cluster(kind: str, options: Mapping[str, Any], web: Mapping[str, Any]) -> Any:
    """A dask-jobqueue cluster with no jobs yet. It reads ``jobqueue.<kind>`` from the settings by itself."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"a {kind} cluster needs dask-jobqueue: pip install dask-jobqueue") from None
    maker = getattr(dask_jobqueue, QUEUES[kind])
    submit = maker.job_cls.submit_command.split()[0]
    if shutil.which(submit) is None:
        raise InputError(f"{submit} is not on the path; start a {kind} run from a node that can submit jobs")
    scheduler = {**web, **(dask.config.get(f"jobqueue.{kind}.scheduler-options", None) or {})}
    return maker(**{"scheduler_options": scheduler, **options})


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, as they would without an ``if __name__`` guard."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    main.pop("__file__", None)
    try:
        yield
    finally:
        main.update(saved)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile never see Ctrl-C, which a terminal sends to them all. We stop them in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Or else it would start with the first worker, and lift the hold.
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each lost connection. We report what matters ourselves, unless asked for its logs."""
    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers if not dask.config.get("truecover.show-dask-logs") else []:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
