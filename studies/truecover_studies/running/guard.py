"""Users' methods in a process of their own, so that one which hangs or crashes is a failed trial and no more.

The child writes down each call before it makes it. When it dies, the parent reads which call that was, and repeats the
request in a new child, which raises `Stopped` in place of that call.
"""

import faulthandler
import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from truecover import TruecoverError

from ..design.grid import show_cell
from ..kernel.keys import Keys
from ..support.errors import RunError
from ..trials.calls import Stopped
from ..trials.job import Job
from ..trials.scenarios.base import cell_at
from ..trials.tally import Request, Tally

_BOARD_BYTES = 65_536
_MOST_STRAY_CRASHES = 3
_START = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from {} import serve; serve()"


class _Call(NamedTuple):
    key: bytes
    method: str
    trials: range


class Work:
    """What a worker calls. ``packed`` is the job with all of the user's code."""

    def __init__(self, packed: bytes, timeout: float | None) -> None:
        self.packed, self.timeout = packed, timeout
        self._job: Job | None = None
        self._idle: list[_Child] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker loads the job as it receives it."""
        vars(self).update(state, _job=pickle.loads(state["packed"]))

    def __call__(self, request: Request, guarded: bool) -> Tally:
        return self._guarded(request) if guarded or self._job is None else self._job.tally(request)

    def _guarded(self, request: Request) -> Tally:
        stopped: dict[_Call, str] = {}
        crashed_once: set[_Call] = set()
        while True:
            try:
                child = self._idle.pop()
            except IndexError:
                child = _Child(self.packed, self.timeout)
            if (answer := child.ask(request, stopped)) is not None:
                self._idle.append(child)
                if isinstance(answer, TruecoverError):
                    raise answer
                return answer
            call, seconds, ending = child.last_words()
            if call is None:
                raise RunError(f"the scenario ended its process ({ending}) in {_place(request)}")
            if self.timeout is not None and seconds >= self.timeout:
                stopped[call] = f"timeout: no result in {self.timeout:g} s"
            elif ending == "SIGKILL" or len(crashed_once - set(stopped)) >= _MOST_STRAY_CRASHES:
                advice = "it may need too much memory" if ending == "SIGKILL" else "it does so in no trial twice"
                raise RunError(f"{call.method} ended its process ({ending}) in {_place(request, call)}; {advice}")
            elif call in crashed_once:
                stopped[call] = f"crash: it ended its process ({ending})"
            else:  # The fault may be that of an earlier call, or of the machine.
                crashed_once.add(call)
            request = request._replace(seconds=float("inf"))


def _place(request: Request, call: _Call | None = None) -> str:
    if call is None:
        return f"trials {request.start} to {request.stop - 1}, from the cell {show_cell(cell_at(request.cells, 0))}"
    index = [key.tobytes() for key in request.keys].index(call.key)
    return f"trial {call.trials.start} of the cell {show_cell(cell_at(request.cells, index))}"


class _Child:
    def __init__(self, packed: bytes, timeout: float | None) -> None:
        with tempfile.NamedTemporaryFile(prefix="truecover-", delete=False) as board:
            board.write(pickle.dumps(None).ljust(_BOARD_BYTES))
        self._board = Path(board.name)
        # In a session of its own, it does not see Ctrl-C, which a terminal sends to every process.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _START.format(__name__)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._end = weakref.finalize(self, _end, self._process, self._board)
        self._greeting = pickle.dumps(sys.path) + pickle.dumps((packed, timeout, self._board))

    def ask(self, request: Request, stopped: dict[_Call, str]) -> Tally | TruecoverError | None:
        """None if the child dies."""
        try:
            self._process.stdin.write(self._greeting + pickle.dumps((request, stopped)))
            self._process.stdin.flush()
            self._greeting = b""
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            return None
        except BaseException:
            self._end()
            raise

    def last_words(self) -> tuple[_Call | None, float, str]:
        """The call that it died in, how long that had run, and how the process ended."""
        status = self._process.wait()
        call, began = pickle.loads(self._board.read_bytes()) or (None, 0.0)
        self._end()
        return call, time.monotonic() - began, signal.Signals(-status).name if status < 0 else f"exit status {status}"


def _end(process: Any, board: Path) -> None:
    process.kill()
    with suppress(OSError, ValueError):
        process.communicate()
    board.unlink(missing_ok=True)


class _Watch:
    def __init__(self, board: mmap.mmap, timeout: float | None, stopped: dict[_Call, str], quiet: int) -> None:
        self._board, self._timeout, self._stopped, self._quiet = board, timeout, stopped, quiet
        self.has_stopped_a_call = False

    def _post(self, note: object) -> None:
        text = pickle.dumps(note)
        self._board[: len(text)] = text

    @contextmanager
    def around(self, key: Keys, method: str, numbers: range) -> Iterator[None]:
        call = _Call(key.tobytes(), method, numbers)
        if call in self._stopped:
            self.has_stopped_a_call = True
            raise Stopped(self._stopped[call])
        self._post((call, time.monotonic()))
        if self._timeout is not None:  # Its thread needs no interpreter lock, so it can end a loop in compiled code.
            faulthandler.dump_traceback_later(self._timeout, file=self._quiet, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            self._post(None)


def serve() -> None:
    """The child: answers requests until its input closes."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    packed, timeout, path = pickle.load(sys.stdin.buffer)
    request = pickle.load(sys.stdin.buffer)
    quiet = os.open(os.devnull, os.O_RDWR)
    os.dup2(quiet, 0)
    os.dup2(2, 1)  # Not even compiled code can write among the answers.
    job, board = pickle.loads(packed), mmap.mmap(os.open(path, os.O_RDWR), _BOARD_BYTES)
    with suppress(EOFError, BrokenPipeError):
        while True:
            wanted, stopped = request
            try:
                answer = job.tally(wanted, _Watch(board, timeout, stopped, quiet))
            except TruecoverError as error:
                answer = type(error)(str(error))
            pickle.dump(answer, answers)
            answers.flush()
            request = pickle.load(requests)
