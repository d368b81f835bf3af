"""One call on its way to a worker and back."""

import asyncio
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import distributed

from truecover import TruecoverError

from ..support.errors import RunError
from .pool import RETRY_SECONDS, Pool, Worker


@dataclass(eq=False)
class Call:
    tag: Any
    function: bytes
    arguments: bytes
    suspect: bool = False
    """It was on a worker that died, so from now on it runs alone."""
    losses: int = 0
    """The workers that have died with it alone, and not come back."""


def _task() -> Callable[[bytes, bytes], bytes]:
    """A nested function travels by value, so the scheduler can unpickle it without truecover."""

    def truecover_chunk(function: bytes, arguments: bytes) -> bytes:
        from truecover_studies.running.worker import call_packed

        return call_packed(function, arguments)

    return truecover_chunk


_TASK = _task()


class Attempt:
    """A call that has been sent to one worker, and may run on no other."""

    def __init__(self, pool: Pool, worker: Worker, call: Call, *, decisive: bool = False) -> None:
        self.worker, self.call = worker, call
        self.decisive = decisive
        """The worker is new, in place of one that died with this call alone."""
        self.began: float | None = None
        self.next_look = 0.0
        self._task = pool.client.submit(
            _TASK,
            call.function,
            call.arguments,
            key=f"truecover-{uuid.uuid4().hex}",
            workers=[worker.address],
            fifo_timeout=0,  # A worker takes its calls in the order they were sent.
        )
        self.outcome: Future[bytes] = pool.start(self._fetch(pool.client))

    @property
    def computed(self) -> bool:
        return self._task.status != "pending"

    async def _fetch(self, client: distributed.Client) -> bytes:
        """`Client.gather` would tie this to other workers' results, and hide which worker does not answer."""
        while True:
            if error := await self._task.exception():
                raise error
            if client.status != "running":
                raise RunError("lost the scheduler")
            if self._task.cancelled():
                raise RunError("lost the scheduler, or it cancelled our tasks")
            self.worker.fetching += 1
            try:
                answer = await client.scheduler.gather(keys=[self._task.key])
                if answer["status"] == "OK":
                    return answer["data"][self._task.key]
                await asyncio.sleep(RETRY_SECONDS)
            except OSError as error:
                raise RunError(f"lost the scheduler ({type(error).__name__})") from None
            finally:
                self.worker.fetching -= 1

    async def stack(self) -> str:
        """Its frames as in a traceback, or nothing if it is not running."""
        found = await self._task.client.scheduler.call_stack(keys=[self._task.key])
        return "\n".join(found.get(self.worker.address, {}).get(self._task.key, []))

    def result(self) -> Any:
        value = pickle.loads(self.outcome.result())
        if isinstance(value, TruecoverError):
            raise value
        return value

    def release(self) -> None:
        self.outcome.cancel()
        self._task.release()
