"""Keeping a number of jobs in a batch queue: submitting them, noticing their end, replacing and cancelling them.

Dask's adaptive scaling would not do. It counts a job as present from its submission, so one that dies before its
workers connect is never replaced, and it submits in the background, where the queue's refusal is lost.
"""

import asyncio
import itertools
import re
import textwrap
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

from ..support.errors import RunError, RunWarning
from ..support.output import counted
from .job_state import LAST_LINE, UNKNOWN, end_of_log, has_ended, slurm_states
from .settings import timeout

_TRIES = 3
_CANCEL_SECONDS = 20


@dataclass(eq=False)
class _Job:
    handle: Any
    """dask-jobqueue's job."""
    submission: Future[None]
    earlier_failures: int
    """How many of the jobs that it replaces, in a row, finished no work."""
    state: str = "submitted"
    born: float = field(default_factory=time.monotonic)
    last_seen: float | None = None
    useful: bool = False


class Jobs:
    def __init__(self, cluster: Any, count: int) -> None:
        self._cluster, self._count = cluster, count
        self._jobs: list[_Job] = []
        self._handles: set[Any] = set()
        """Of every job that has not been cancelled."""
        self._numbers = itertools.count()
        self._one_at_a_time = asyncio.Lock()
        self._unsubmitted, self._closing = True, False
        self._last_look = self._next_quote = time.monotonic()

    def tend(self, workers: Mapping[str, int]) -> None:
        """Submit what is missing, given each connected worker's name and the number of calls that it has finished."""
        if self._unsubmitted:
            self._submit_the_first_jobs()
        now = time.monotonic()
        finished: Counter[str] = Counter()
        for name, calls in workers.items():
            finished[re.sub(r"-job-\d+$", "-job", name)] += calls  # The workers of one job are numbered.
        absent = []
        for job in self._jobs:
            if job.handle.name in finished:
                job.last_seen, job.state = now, "connected"
                job.useful = job.useful or finished[job.handle.name] > 0
            elif job.submission.done():
                absent.append(job)

        # A long wait in the queue needs fewer questions.
        long_wait = all(job.state.startswith("PENDING") and now - job.born > 60 for job in absent)
        if absent and now - self._last_look > timeout("between-looks") * (4 if long_wait else 1):
            self._look_at(absent)
            self._last_look = time.monotonic()

    def describe(self) -> str:
        """What we are waiting for, when there is no worker."""
        states: Counter[str] = Counter()
        for job in self._jobs:
            if not job.submission.done():
                states[f"not yet accepted by {job.handle.submit_command}"] += 1
            elif job.state.startswith(("RUNNING", "connected")):
                states[f"running, but not connected to {self._cluster.scheduler_address}"] += 1
            else:
                states[job.state] += 1
        return ", ".join(f"{counted(count, 'job')} {state}" for state, count in states.items())

    def cancel(self) -> None:
        """Cancel every job, including one that is being submitted."""
        self._closing = True
        _, late = wait([self._start(self._cancel(handle)) for handle in list(self._handles)], _CANCEL_SECONDS)
        if late:
            name = self._cluster.job_name
            warnings.warn(f"the queue does not answer; cancel any jobs named {name} that are left", RunWarning, 1)

    def _start(self, request: Any) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(request, self._cluster.loop.asyncio_loop)

    def _submit_the_first_jobs(self) -> None:
        """One goes ahead, since the queue's objection to it would hold for all."""
        if not self._jobs:
            self._submit(0)
        first = self._jobs[0]
        if not wait([first.submission], 0.5).done:
            return
        if error := first.submission.exception():
            raise RunError(_refusal(first.handle, error))
        while len(self._jobs) < self._count:
            self._submit(0)
        self._unsubmitted = False

    def _submit(self, earlier_failures: int) -> None:
        scheduler = self._cluster.scheduler
        address = getattr(scheduler, "contact_address", None) or scheduler.address
        options = self._cluster.new_spec["options"]
        handle = self._cluster.job_cls(address, name=f"{next(self._numbers)}-job", **options)
        self._handles.add(handle)  # Before it is submitted, so that no signal can lose it.
        self._jobs.append(_Job(handle, self._start(self._enqueue(handle)), earlier_failures))

    async def _enqueue(self, handle: Any) -> None:
        async with self._one_at_a_time:
            if not self._closing:
                await handle

    async def _cancel(self, handle: Any) -> None:
        if handle.job_id is None:
            async with self._one_at_a_time:  # Wait for a submission that is under way.
                pass
        await handle.close()
        self._handles.discard(handle)

    def _look_at(self, absent: list[_Job]) -> None:
        """Find out which of the jobs that have no workers have ended."""
        states = slurm_states([job.handle for job in absent if job.handle.job_id])
        for job in absent:
            if error := job.submission.exception():
                self._replace(job, _refusal(job.handle, error))
                continue
            job.state = states.get(job.handle.job_id, job.state)
            if has_ended(job.state):
                how = "ended" if job.state == UNKNOWN else f"ended as {job.state}"
            elif job.handle.job_id not in states and LAST_LINE in end_of_log(job.handle):
                how = "ended"
            elif job.last_seen and time.monotonic() - job.last_seen > timeout("restart"):
                how = "lost its workers"
            else:
                continue
            story = f"job {job.handle.job_id} {how}"
            if not job.useful:
                story += " before it had finished any work"
            is_normal = job.useful and job.state.startswith(("COMPLETED", "TIMEOUT", "CANCELLED", "PREEMPTED"))
            self._replace(job, story, "" if is_normal else f". {end_of_log(job.handle)}")

    def _replace(self, job: _Job, story: str, log: str = "") -> None:
        self._jobs.remove(job)
        self._start(self._cancel(job.handle))  # It may have lost its workers and yet hold its nodes.
        failures = 0 if job.useful else job.earlier_failures + 1
        if failures == _TRIES and not self._jobs:
            raise RunError(f"giving up after {_TRIES} jobs in a row that did no work: {story}{log}")
        if log and time.monotonic() > self._next_quote:  # Jobs tend to die together, and of one cause.
            story += log
            self._next_quote = time.monotonic() + 60
        if failures == _TRIES:
            warnings.warn(f"going on with {counted(len(self._jobs), 'job')}, because {story}", RunWarning, 1)
        else:
            self._submit(failures)
            warnings.warn(f"submitting another job, because {story}", RunWarning, 1)


def _refusal(handle: Any, error: BaseException) -> str:
    """dask-jobqueue wraps the command's own words in a report."""
    report = re.search(r"stdout:\n(.*)\nstderr:\n(.*)", str(error), re.DOTALL)
    words = "\n".join(report.groups()).strip() if report else str(error)
    return f"{handle.submit_command} refused the job:\n{textwrap.indent(words, '    ')}"
