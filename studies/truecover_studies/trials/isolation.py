"""What users' code shares with the whole process: the global random generators, and warnings.

Seeding the global generators for every trial would cost more than a quick method does. So code is watched, and once it
has been seen to use them, it is run again, and from then on with a seed for each call. They are left as they were.
"""

import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..files.usercode import global_generators
from ..kernel.keys import Keys

Result = TypeVar("Result")
Seeder = Callable[[int, int], None]
"""Seeds the global generators for a call on the trials from a first to a stop."""

IN_SCENARIO, IN_METHOD = 3, 4
"""Purposes of the global generators' streams. They follow those of `kernel.keys`."""


class _GlobalState:
    def __init__(self) -> None:
        self.numpy: Any = global_generators()[0].get_state(legacy=False)
        self.python = random.getstate()

    def is_current(self) -> bool:
        now = _GlobalState()
        return self.python == now.python and _same(self.numpy, now.numpy)

    def restore(self) -> None:
        global_generators()[0].set_state(self.numpy)
        random.setstate(self.python)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[name], b[name]) for name in a)
    return a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else a == b


def _leaving_generators_alone(work: Callable[[], Result]) -> Result:
    found = _GlobalState()
    try:
        return work()
    finally:
        found.restore()


class _Generators:
    """Many threads may watch the global generators at once, but only one may use them, and then none may watch."""

    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._watchers = self._waiting = 0
        self._found = _GlobalState()

    def watched(self, work: Callable[[], Result]) -> tuple[Result, bool]:
        """The result, and whether the generators were used meanwhile."""
        with self._turn:
            self._turn.wait_for(lambda: self._waiting == 0)
            if self._watchers == 0:
                self._found = _GlobalState()
            self._watchers += 1
        try:
            result = work()
        finally:
            with self._turn:
                used = not self._found.is_current()
                self._watchers -= 1
                if self._watchers == 0:
                    if used:
                        self._found.restore()
                    self._turn.notify_all()
        return result, used

    def alone(self, work: Callable[[], Result]) -> Result:
        with self._turn:
            self._waiting += 1
            try:
                self._turn.wait_for(lambda: self._watchers == 0)
                return _leaving_generators_alone(work)
            finally:
                self._waiting -= 1
                self._turn.notify_all()


_GENERATORS = _Generators()
_inside = threading.local()


def _seed(key: Keys, purpose: int, first: int, stop: int) -> None:
    words = np.random.SeedSequence(key.tolist(), spawn_key=(purpose, first, stop)).generate_state(8)
    global_generators()[0].seed(words[:4])
    random.seed(int.from_bytes(words[4:].astype("<u4").tobytes(), "little"))


class GlobalRandomness:
    """Whether one method or scenario has been seen to use the global generators."""

    def __init__(self, purpose: int) -> None:
        self.purpose, self.seen = purpose, False

    def run(self, key: Keys, work: Callable[[Seeder | None], Result]) -> Result:
        """``work`` gets a seeder to call before each call of the user's code, if that is needed. It may run twice."""
        seeder = partial(_seed, key, self.purpose)
        if getattr(_inside, "work", False):  # A method that runs a study of its own must not wait for itself.
            return _leaving_generators_alone(partial(work, seeder))
        _inside.work = True
        try:
            return self._run(work, seeder)
        finally:
            _inside.work = False

    def _run(self, work: Callable[[Seeder | None], Result], seeder: Seeder) -> Result:
        if not self.seen:
            result, used = _GENERATORS.watched(partial(work, None))
            if not used:
                return result
            self.seen = True
        return _GENERATORS.alone(partial(work, seeder))


class _Warnings:
    """All threads share Python's filters, so the first thread in replaces them and the last out restores them."""

    def __init__(self) -> None:
        self._lock, self._usual = threading.Lock(), ExitStack()
        self._lists: dict[int, list[Warning]] = {}

    @contextmanager
    def caught(self) -> Iterator[list[Warning]]:
        """Yield a list to which each of this thread's warnings is added, in place of being shown."""
        thread = threading.get_ident()
        with self._lock:
            if not self._lists:
                self._usual.enter_context(warnings.catch_warnings(action="always"))
                warnings.simplefilter("ignore", ResourceWarning)  # The garbage collector decides when these come.
                warnings.showwarning = partial(self._show, warnings.showwarning)
            outer, self._lists[thread] = self._lists.get(thread), []
        try:
            yield self._lists[thread]
        finally:
            with self._lock:
                del self._lists[thread]
                if outer is not None:
                    self._lists[thread] = outer
                if not self._lists:
                    self._usual.close()

    def _show(self, usual: Callable[..., None], message: Any, *details: Any) -> None:
        if (found := self._lists.get(threading.get_ident())) is None:
            usual(message, *details)
        else:
            found.append(message)


caught_warnings = _Warnings().caught
