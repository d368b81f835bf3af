"""Running calls on a Dask cluster, a bounded window at a time. It knows none of the statistics.

Each call is sent to one worker by name. So no code reaches a worker that has not been checked, and when a worker dies
or stalls we know what it was doing. Dask's own count of failures also blames the calls that were only waiting there.
"""

import pickle
import queue
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import dask.config
from distributed import Client, KilledWorker

from ..support.errors import RunError
from .calls import Attempt, Call
from .crashed import Crashed
from .pool import Pool, Worker
from .settings import timeout
from .stalls import Stalls

Tag = TypeVar("Tag")

_CALLS_PER_THREAD = 3  # One runs, and the others tide the worker over while the client is busy.
_POLL_SECONDS = 0.5
_SECONDS_TO_AVOID = 120


class Dispatcher:
    def __init__(self, client: Client) -> None:
        self._events: queue.SimpleQueue[Attempt | None] = queue.SimpleQueue()
        self._pool = Pool(client, wake=lambda: self._events.put(None))

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self._pool.workers.values() if worker.usable)

    @property
    def worker_versions(self) -> list[dict[str, str]]:
        """The distinct installations of the workers seen so far."""
        return self._pool.versions

    def map(
        self, function: bytes, calls: Iterable[tuple[Tag, tuple[Any, ...]]], others: Iterable[tuple[Tag, bytes]] = ()
    ) -> Iterator[tuple[Tag, Any]]:
        """Call a pickled function on each tuple of arguments, and yield the results with their tags as they finish.

        ``calls`` is read only as workers have room, and may gain items after it has run out. A call that crashes its
        worker gives `Crashed`. Messages name a call by ``str(tag)``. ``others`` are functions without arguments,
        which go first.
        """
        window = _Window(self._pool, self._events, function, iter(calls))
        window.returned += (Call(tag, other, pickle.dumps(())) for tag, other in others)
        self._pool.restart_clock()
        next_poll = 0.0
        try:
            while True:
                if time.monotonic() >= next_poll:
                    self._pool.poll()
                    window.recover()
                    window.watch_for_stalls()
                    next_poll = time.monotonic() + _POLL_SECONDS
                yield from window.try_suspects()
                if not window.fill():
                    return
                yield from window.collect()
        finally:
            window.release()


class _Death(NamedTuple):
    attempt: Attempt
    time: float


class _Window:
    """The calls of one `map` that have been read, and have no result yet."""

    def __init__(
        self, pool: Pool, events: queue.SimpleQueue[Attempt | None], function: bytes, unread: Iterator[Any]
    ) -> None:
        self.pool, self.events, self.function, self.unread = pool, events, function, unread
        self.sent: defaultdict[Worker, list[Attempt]] = defaultdict(list)
        self.returned: deque[Call] = deque()
        self.suspects: deque[Call] = deque()
        self.deaths: list[_Death] = []
        """Workers that died with one suspect. If a nanny restarts one, it crashed; if not, its job was lost."""
        self.stalls = Stalls(pool)
        self.busy_until: dict[Worker, float] = {}

    def send(self, call: Call, worker: Worker, *, decisive: bool = False) -> None:
        try:
            attempt = Attempt(self.pool, worker, call, decisive=decisive)
        except Exception:
            if self.pool.client.status != "running":
                raise RunError("lost the scheduler") from None
            raise
        self.sent[worker].append(attempt)
        attempt.outcome.add_done_callback(lambda _: self.events.put(attempt))

    def withdraw(self, attempt: Attempt) -> Call:
        self.sent[attempt.worker].remove(attempt)
        attempt.release()
        return attempt.call

    def take_back(self, attempts: list[Attempt]) -> None:
        """Without blame."""
        for attempt in attempts:
            waiting = self.suspects if attempt.call.suspect else self.returned
            waiting.append(self.withdraw(attempt))

    def available(self) -> list[Worker]:
        now, usable = time.monotonic(), self.pool.usable()
        return [worker for worker in usable if self.busy_until.get(worker, now) <= now] or usable

    def release(self) -> None:
        for attempts in self.sent.values():
            for attempt in attempts:
                attempt.release()

    def unfinished(self, worker: Worker) -> list[Attempt]:
        """In order, so the first are running, one in each thread."""
        return [attempt for attempt in self.sent[worker] if not attempt.computed]

    def fill(self) -> bool:
        """Send calls to the workers that have room, the idlest first. False once there is nothing left to do."""
        if self.suspects:  # Let workers run dry for them.
            return True
        workers = [w for w in self.available() if not any(attempt.call.suspect for attempt in self.sent[w])]
        for depth in range(1, _CALLS_PER_THREAD + 1):
            for worker in workers:
                while len(self.sent[worker]) < depth * worker.threads:
                    call = self.next_call()
                    if call is None and depth == 1:
                        call = self.steal()
                    if call is None:
                        return self.has_work()
                    self.send(call, worker)
        return self.has_work()

    def has_work(self) -> bool:
        if self.deaths or any(self.sent.values()):
            return True
        if call := self.next_call():  # There is no worker for it yet.
            self.returned.appendleft(call)
        return call is not None

    def next_call(self) -> Call | None:
        if self.returned:
            return self.returned.popleft()
        for tag, arguments in self.unread:
            return Call(tag, self.function, pickle.dumps(arguments))
        return None

    def steal(self) -> Call | None:
        """Take back a call that is waiting for a busy thread."""
        for worker in self.sent:
            if len(unfinished := self.unfinished(worker)) > worker.threads:
                return self.withdraw(unfinished[-1])
        return None

    def collect(self) -> Iterator[tuple[Any, Any]]:
        try:
            events = [self.events.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            return
        events += [self.events.get() for _ in range(self.events.qsize())]
        for attempt in events:
            if attempt is None or attempt not in self.sent.get(attempt.worker, ()):
                continue
            if isinstance(attempt.outcome.exception(), KilledWorker):
                self.pool.forget(attempt.worker)
                continue
            self.withdraw(attempt)
            attempt.worker.finished += 1
            attempt.worker.unanswered = 0.0
            self.stalls.learn(attempt)
            yield attempt.call.tag, attempt.result()

    def recover(self) -> None:
        """Take back the calls of workers that have gone, or have stopped for lack of memory."""
        for worker, attempts in list(self.sent.items()):
            if worker.full:
                self.take_back(list(attempts))
            if self.pool.workers.get(worker.address) is worker:
                continue
            for attempt in list(attempts):
                call = self.withdraw(attempt)
                if call.suspect:
                    self.deaths.append(_Death(attempt, time.monotonic()))
                else:
                    call.suspect = True
                    self.suspects.append(call)
            del self.sent[worker]

    def try_suspects(self) -> Iterator[tuple[Any, Any]]:
        """Run each suspect alone. One that ends its worker gets the new process, which no leak has filled."""
        if not (self.suspects or self.deaths):
            return
        idle = [worker for worker in self.available() if not self.sent[worker]]
        for death in list(self.deaths):
            call, nanny = death.attempt.call, death.attempt.worker.nanny
            successor = next((w for w in self.pool.workers.values() if nanny and w.nanny == nanny), None)
            if successor and death.attempt.decisive:
                self.deaths.remove(death)
                yield call.tag, Crashed
            elif successor in idle:
                self.deaths.remove(death)
                idle.remove(successor)
                self.send(call, successor, decisive=True)
            elif nanny is None or time.monotonic() - death.time > timeout("restart"):
                self.deaths.remove(death)
                self.count_loss(call)
                self.suspects.append(call)
        while self.suspects and idle:
            self.send(self.suspects.popleft(), idle.pop())

    @staticmethod
    def count_loss(call: Call) -> None:
        call.losses += 1
        if call.losses >= dask.config.get("distributed.scheduler.allowed-failures"):
            raise RunError(
                f"{call.losses + 1} workers were lost while they ran {call.tag}; it may take longer than a job's wall "
                "time, need more memory than a job has, or crash workers that have no nanny to restart them"
            )

    def watch_for_stalls(self) -> None:
        """Take back the calls of a worker that someone else keeps busy, if there is another to give them to."""
        running = [attempt for worker in self.sent for attempt in self.unfinished(worker)[: worker.threads]]
        for stuck in self.stalls.look_at(running):
            if any(worker is not stuck.worker for worker in self.available()):
                self.busy_until[stuck.worker] = time.monotonic() + _SECONDS_TO_AVOID
                self.take_back(self.unfinished(stuck.worker))
