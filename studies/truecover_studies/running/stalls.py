"""Saying what a call that takes too long is doing."""

import re
import statistics
import time
import warnings
from collections import deque
from concurrent.futures import wait

from ..files.usercode import is_users_file
from ..support.errors import RunWarning
from ..support.progress import duration
from .calls import Attempt
from .pool import Pool
from .settings import timeout

_TIMES_THE_USUAL = 5  # Where every call is slow, only a much slower one has stalled.
_ANSWER_SECONDS = 2
_OURS = re.compile(r"truecover_studies|engine.truecover")  # In a checkout, as opposed to an installation.


class Stalls:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._durations = deque([0.0], maxlen=15)
        self._quiet_until = 0.0

    def learn(self, finished: Attempt) -> None:
        self._durations.append(time.monotonic() - finished.began if finished.began else 0.0)

    def look_at(self, running: list[Attempt]) -> list[Attempt]:
        """Name the oldest call that is overdue, and again each time that its age doubles.

        Returns those that are overdue because they have not begun: their workers are busy with other people's tasks.
        """
        now = time.monotonic()
        patience = max(timeout("stall"), _TIMES_THE_USUAL * statistics.median_low(self._durations))
        ages = {}
        for attempt in running:
            attempt.began = attempt.began or now
            if now - attempt.began > max(patience, attempt.next_look):
                ages[attempt] = now - attempt.began
        if not ages or now < self._quiet_until:
            return []
        self._quiet_until = now + patience

        stacks = self._stacks(list(ages))
        stalled, kept_waiting = [], []
        for attempt in sorted(ages, key=ages.__getitem__, reverse=True):
            stack = stacks.get(attempt)
            if stack and "load_or_compile" in stack:  # The worker has said so.
                attempt.began = now
            elif not attempt.computed:
                attempt.next_look = 2 * ages[attempt]
                stalled.append(attempt)
                if stack == "":
                    kept_waiting.append(attempt)
        if stalled:
            oldest = stalled[0]
            message = f"still waiting for {oldest.call.tag}, after {duration(ages[oldest])} on {oldest.worker.address}"
            if len(stalled) > 1:
                message += f" (and for {len(stalled) - 1} more)"
            warnings.warn(f"{message}; {_cause(stacks.get(oldest))}", RunWarning, 1)
        return kept_waiting

    def _stacks(self, attempts: list[Attempt]) -> dict[Attempt, str]:
        """Empty for a call that has not begun, and missing if its worker is too busy to answer."""
        asked = {attempt: self._pool.start(attempt.stack()) for attempt in attempts}
        answered, late = wait(asked.values(), _ANSWER_SECONDS)
        for question in late:
            question.cancel()
        return {attempt: q.result() for attempt, q in asked.items() if q in answered and not q.exception()}


def _cause(stack: str | None) -> str:
    if stack == "":
        return "that worker is busy with other tasks"
    cause = "a method may hang"
    own_frames = (stack or "").partition("call_packed")[2]
    for file, line, function in re.findall(r'File "(.*)", line (\d+), in (.*)', own_frames):
        # Code that has travelled by value may have lost the name of its file.
        if file == "<dynamic-code>" or (is_users_file("", file) and not _OURS.search(file)):
            cause = f"a method may hang, at line {line}, in {function}"
    return cause
