"""What users' code shares with the whole process: the global random generators, and warnings.

Seeding the global generators for every trial would cost more than a quick method does. So work is watched, and once
it has been seen to use them, it is done again, and from then on with a seed for each call. They are left as they were.
"""

import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..files.usercode import global_generators
from ..kernel.keys import Keys

Result = TypeVar("Result")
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


class _Used(Exception):
    pass


class _Generators:
    """Many threads may watch the global generators at once, but only one may use them, and then none may watch."""

    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._watchers = self._waiting = 0
        self._found = _GlobalState()

    def watched(self, work: Callable[[], Result]) -> Result:
        """Raises `_Used`, whatever came of the work, if the generators were used meanwhile."""
        with self._turn:
            self._turn.wait_for(lambda: self._waiting == 0)
            if self._watchers == 0:
                self._found = _GlobalState()
            self._watchers += 1
        try:
            try:
                result = work()
            except Exception:
                self._require_unused()
                raise
            self._require_unused()
            return result
        finally:
            with self._turn:
                self._watchers -= 1
                if self._watchers == 0:
                    self._found.restore()
                    self._turn.notify_all()

    def _require_unused(self) -> None:
        if not self._found.is_current():
            raise _Used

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


def seed_globals(key: Keys, purpose: int, trials: range) -> None:
    words = np.random.SeedSequence(key.tolist(), spawn_key=(purpose, trials.start, trials.stop)).generate_state(8)
    global_generators()[0].seed(words[:4])
    random.seed(int.from_bytes(words[4:].astype("<u4").tobytes(), "little"))


def drew_from_globals(key: Keys, purpose: int, trials: range, again: Callable[[], object]) -> bool:
    """Whether a draw took numbers that `seed_globals`, with these arguments, had set.

    One that seeds a generator itself did not. It leaves the same state after another seed, which the first draw shows.
    """
    after = _GlobalState()
    seed_globals(key, purpose, trials)
    if after.is_current():
        return False
    if trials.start > 0:
        return True
    seed_globals(key, purpose, range(0))
    again()
    other = _GlobalState()
    return after.python != other.python and not _same(after.numpy, other.numpy)


class GlobalRandomness:
    """Whether some code has been seen to use the global generators."""

    seen = False

    def run(self, work: Callable[[bool], Result]) -> Result:
        """``work`` is told whether to `seed_globals` before each call of a user's code. It may run twice."""
        if getattr(_inside, "work", False):  # A method that runs a study of its own must not wait for itself.
            return _leaving_generators_alone(partial(work, True))
        _inside.work = True
        try:
            with _WARNINGS.redirected():
                if not self.seen:
                    with suppress(_Used):
                        return _GENERATORS.watched(partial(work, False))
                self.seen = True
                return _GENERATORS.alone(partial(work, True))
        finally:
            _inside.work = False


class _Warnings:
    """All threads share Python's filters, so the first thread in replaces them and the last out restores them."""

    def __init__(self) -> None:
        self._lock, self._users, self._usual = threading.Lock(), 0, ExitStack()

    @contextmanager
    def redirected(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._usual.enter_context(warnings.catch_warnings(action="always"))
                warnings.simplefilter("ignore", ResourceWarning)  # The garbage collector decides when these come.
                warnings.showwarning = partial(_show, warnings.showwarning)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._usual.close()


_WARNINGS = _Warnings()


def _show(usual: Callable[..., None], message: Any, *details: Any) -> None:
    if (caught := getattr(_inside, "caught", None)) is None:
        usual(message, *details)
    else:
        caught.append(message)


@contextmanager
def caught_warnings() -> Iterator[list[Warning]]:
    """Within `GlobalRandomness.run`, yield a list that gets this thread's warnings, which are then not shown."""
    outer, _inside.caught = getattr(_inside, "caught", None), []
    try:
        yield _inside.caught
    finally:
        _inside.caught = outer
