"""Running calls on a Dask cluster, a bounded window at a time. It knows none of the statistics."""

import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker

from truecover import TruecoverError, __version__

from ..files.usercode import prints_to_stderr
from ..support.errors import RunError, RunWarning
from .cluster import timeout

Tag = TypeVar("Tag")

_TASKS_PER_THREAD = 3
_POLL_SECONDS = 1.0


@lru_cache(maxsize=4)
def _unpack(function: bytes) -> Callable[..., Any]:
    return pickle.loads(function)


@prints_to_stderr
def call_packed(function: bytes, arguments: bytes) -> bytes:
    try:
        try:
            unpacked = _unpack(function)
        except Exception as error:
            raise RunError(f"a worker cannot load the study's code: {type(error).__name__}: {error}") from None
        return pickle.dumps(unpacked(*pickle.loads(arguments)))
    except TruecoverError as error:
        return pickle.dumps(type(error)(str(error)))


def _task() -> Callable[[str, bytes, bytes], bytes | str]:
    """A nested function travels by value, so it can run, and say what is wrong, where truecover is missing."""

    def truecover_chunk(version: str, function: bytes, arguments: bytes) -> bytes | str:
        import importlib

        import distributed

        try:
            found = f"truecover {importlib.import_module('truecover').__version__}"
        except ImportError:
            found = "no truecover"
        if found != f"truecover {version}":
            return f"the worker at {distributed.get_worker().address} has {found}, but this is truecover {version}"
        return importlib.import_module("truecover_studies.running.dispatch").call_packed(function, arguments)

    return truecover_chunk


class Dispatcher:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.threads = 0
        self._last_seen = self._last_polled = time.monotonic()
        self._warned = self._had_workers = False

    def map(self, function: bytes, calls: Iterable[tuple[Tag, tuple[Any, ...]]]) -> Iterator[tuple[Tag, Any]]:
        """Call a pickled function on each tuple of arguments, and yield the results with their tags as they finish.

        ``calls`` is read only as the window has room.
        """
        task, waiting = _task(), iter(calls)
        running: dict[Future, Tag] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            self._poll()
            while True:
                for tag, arguments in islice(waiting, max(0, _TASKS_PER_THREAD * max(self.threads, 1) - len(running))):
                    key = f"truecover-{uuid.uuid4().hex}"
                    future = self.client.submit(task, __version__, function, pickle.dumps(arguments), key=key)
                    running[future] = tag
                    future.add_done_callback(finished.put)
                if not running:
                    return
                for future, result in self._collect(finished):
                    future.release()
                    yield running.pop(future), _opened(result)
        except KilledWorker:
            raise RunError(
                "a chunk ended every worker that ran it; a method may crash or need too much memory"
            ) from None
        except (CancelledError, OSError) as error:
            raise RunError(f"lost the scheduler ({type(error).__name__})") from None
        except Exception as error:
            if self.client.status != "running" and not isinstance(error, TruecoverError):
                raise RunError("lost the scheduler") from None
            raise
        finally:
            for future in running:
                future.release()

    def _collect(self, finished: "queue.SimpleQueue[Future]") -> list[tuple[Future, Any]]:
        if time.monotonic() - self._last_polled > _POLL_SECONDS:
            self._poll()
        try:
            ready = [finished.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            return []
        ready += [finished.get() for _ in range(finished.qsize())]
        try:
            return list(zip(ready, self._ask(lambda: self.client.gather(ready, asynchronous=True)), strict=True))
        except TimeoutError:  # Their worker has died since, and they are being computed again.
            for future in ready:
                finished.put(future)
            return []

    def _ask(self, request: Callable[[], Any]) -> Any:
        """Dask's blocking calls have no time limit of their own."""

        async def answer() -> Any:
            return await request()

        return self.client.sync(answer, callback_timeout=timeout("scheduler"))

    def _poll(self) -> None:
        """Count the threads, since workers come and go, and make sure that we are not waiting for nothing."""
        if self.client.status != "running":
            raise RunError("lost the scheduler")
        self.threads = sum(self._ask(self.client.nthreads).values())
        self._last_polled = time.monotonic()
        if self.threads:
            self._last_seen, self._had_workers = self._last_polled, True
        elif (idle := self._last_polled - self._last_seen) > timeout("workers"):
            advice = "if they died, a method may crash or need too much memory" if self._had_workers else "start some"
            raise RunError(f"the scheduler has had no workers for {idle:.0f} s; {advice}")
        elif idle > 5 and not self._warned:
            self._warned = True
            warnings.warn("the scheduler has no workers; waiting for some", RunWarning, 1)


def _opened(result: bytes | str) -> Any:
    if isinstance(result, str):
        raise RunError(f"{result}; install the same version everywhere")
    value = pickle.loads(result)
    if isinstance(value, TruecoverError):
        raise value
    return value
