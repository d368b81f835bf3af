"""The scheduler's workers as they come and go: which of them may be given work, and why none may."""

import asyncio
import time
import warnings
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import Any

from distributed import Client

from ..support import notices
from ..support.errors import RunError, RunWarning
from ..support.progress import duration
from .jobs import Jobs
from .settings import timeout
from .versions import check_scheduler, check_worker
from .worker import COMPILING, VERSIONS

RETRY_SECONDS = 0.5
_FIRST_NOTE_SECONDS, _LONGEST_SILENCE = 5, 600
_LONGEST_HEARTBEAT = 5


@dataclass(eq=False)
class Worker:
    address: str
    state: dict[str, Any]
    """The scheduler's last word on it."""
    check: Future[dict[str, str]]
    checked: bool = False
    finished: int = 0
    """The calls whose results it has handed over."""
    fetching: int = 0
    unanswered: float = 0.0
    """For how many seconds it has sent heartbeats, and yet not answered the scheduler."""
    full: bool = False
    """It has stopped work for lack of memory."""
    restart: Future[Any] | None = None

    @property
    def threads(self) -> int:
        return self.state["nthreads"]

    @property
    def nanny(self) -> str | None:
        """The address of the process that restarts it, if it has one."""
        return self.state["nanny"]

    @property
    def usable(self) -> bool:
        return self.checked and self.state["status"] == "running" and self.restart is None


def _tell_of_compiling(_event: object) -> None:
    notices.compiling()


class Pool:
    def __init__(self, client: Client, wake: Callable[[], None]) -> None:
        """``wake`` is called, from another thread, when a worker's check has ended."""
        self.client, self._wake = client, wake
        self.jobs: Jobs | None = getattr(client, "queue_jobs", None)
        self.workers: dict[str, Worker] = {}
        self.versions: list[dict[str, str]] = []
        self._nannies: set[str] = set()
        self._told_of_restart = False
        self._lure: Any = None
        self.ask(check_scheduler(client))
        client.subscribe_topic(COMPILING, _tell_of_compiling)
        self.restart_clock()

    def start(self, request: Coroutine[Any, Any, Any]) -> Future[Any]:
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(request, loop.asyncio_loop)

    def ask(self, request: Coroutine[Any, Any, Any]) -> Any:
        """Dask's blocking calls have no time limit of their own."""
        if self.client.status != "running":
            request.close()
            raise RunError("lost the scheduler")
        answer, limit = self.start(request), timeout("scheduler")
        try:
            return answer.result(min(limit, 1e6))
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise RunError(f"lost the scheduler ({type(error).__name__})") from None
            raise
        finally:
            answer.cancel()

    def usable(self) -> list[Worker]:
        for worker in self.workers.values():
            if not worker.checked and worker.check.done():
                self._admit(worker)
        return [worker for worker in self.workers.values() if worker.usable]

    def poll(self) -> None:
        """Catch up with the scheduler and the queue, and make sure that we are not waiting for nothing."""
        listed = self.ask(self._list_workers())
        for address in self.workers.keys() - listed.keys():
            self.forget(self.workers[address])
        for address, state in listed.items():
            if address in self.workers:
                self._update(self.workers[address], state)
            else:
                self._welcome(address, state)
        if self.jobs:
            self.jobs.tend({str(worker.state["name"]): worker.finished for worker in self.workers.values()})
        if self.workers:
            self._lure = None
        elif self._lure is None:
            self._lure = self.client.submit(int)  # A cluster that adapts starts no worker until there is a task.
        if self.usable():
            self.restart_clock()
        else:
            self._keep_waiting()

    def forget(self, worker: Worker) -> None:
        worker.check.cancel()
        self.workers.pop(worker.address, None)

    def restart_clock(self) -> None:
        self._waiting_since, self._next_note = time.monotonic(), float(_FIRST_NOTE_SECONDS)

    async def _list_workers(self) -> dict[str, dict[str, Any]]:
        return (await self.client.scheduler.identity(n_workers=-1))["workers"]

    def _welcome(self, address: str, state: dict[str, Any]) -> None:
        worker = self.workers[address] = Worker(address, state, self.start(self._check(address)))
        worker.check.add_done_callback(lambda _: self._wake())
        if worker.nanny in self._nannies and not self._told_of_restart:
            self._told_of_restart = True
            message = f"a worker on {state['host']} had to be restarted; a method may crash, or leak memory"
            warnings.warn(message, RunWarning, 1)
        if worker.nanny:
            self._nannies.add(worker.nanny)

    async def _check(self, address: str) -> dict[str, str]:
        while self.client.status == "running":
            try:
                return await check_worker(self.client, address)
            except OSError:  # It has died or is out of reach, and `poll` finds out which.
                await asyncio.sleep(RETRY_SECONDS)
        raise RunError("lost the scheduler")

    def _admit(self, worker: Worker) -> None:
        found = worker.check.result()
        worker.checked, worker.unanswered = True, 0.0
        if found not in self.versions:
            self.versions.append(found)
            for name in ("numpy", "scipy"):
                if found[name] != VERSIONS[name]:
                    message = f"the worker at {worker.address} has {name} {found[name]}, but this is {VERSIONS[name]}"
                    warnings.warn(f"{message}; its random draws may differ", RunWarning, 1)

    def _update(self, worker: Worker, state: dict[str, Any]) -> None:
        before, worker.state = worker.state, state
        heard = state["last_seen"] - before["last_seen"]
        # A worker that is merely busy in compiled code sends no heartbeats either.
        if worker.fetching or not worker.check.done():
            worker.unanswered += min(heard, _LONGEST_HEARTBEAT)
        if worker.unanswered > timeout("scheduler"):
            raise RunError(
                f"the scheduler cannot reach the worker at {worker.address}, although that worker reaches the "
                "scheduler; open the workers' ports, or give them the interface of a network that both share"
            )

        # Dask pauses a worker that is short of memory, and waits for memory that a leak never gives back.
        if state["status"] != "paused":
            worker.full = False
        elif before["status"] == "paused" and heard > 0:
            worker.full = not worker.fetching and not state["metrics"].get("task_counts", {}).get("executing")
        if worker.full and worker.finished and worker.nanny and worker.restart is None:
            worker.restart = self.start(self._restart(worker.address))

    async def _restart(self, address: str) -> None:
        await self.client.restart_workers([address], raise_for_error=False)

    def _keep_waiting(self) -> None:
        waited = time.monotonic() - self._waiting_since
        limit = timeout("workers")
        if any(worker.full for worker in self.workers.values()):
            advice = "they have paused for lack of memory, so give them more, or a nanny to restart them"
        elif self.workers:
            advice = "those that have connected are still loading truecover"
        elif self.jobs:
            advice, limit = self.jobs.describe(), timeout("queue")
        elif self.versions:
            advice = "if they died, a method may crash or need too much memory"
        else:
            advice = f"start some for {self.client.scheduler.address}"
        if waited > limit:
            raise RunError(f"the scheduler has had no workers for {duration(waited)}; {advice}")
        if waited > self._next_note:
            self._next_note = waited + min(2 * waited, _LONGEST_SILENCE)
            warnings.warn(f"waiting for workers ({duration(waited)} so far); {advice}", RunWarning, 1)
