"""Standard output and error that outlive their reader.

A command that is piped into ``head``, or whose terminal has closed, still writes its files, cancels its jobs and ends
with its own exit status.
"""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO


class _Forgiving:
    def __init__(self, stream: TextIO, forgiven: type[OSError]) -> None:
        self._stream, self._forgiven = stream, forgiven
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A console that lacks ν or × still gets the figures.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python flushes once more as it exits, and would change the status if that failed.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
            if not isinstance(error, self._forgiven):
                raise


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Results that are lost to a full disk are still an error. Lost messages never are."""
    out: Any = _Forgiving(sys.stdout or io.StringIO(), BrokenPipeError)  # Either is None if it was closed.
    err: Any = _Forgiving(sys.stderr or io.StringIO(), OSError)
    with redirect_stdout(out), redirect_stderr(err):
        yield
