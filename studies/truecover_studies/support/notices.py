"""Telling the user that the kernel's compilation is the reason for a wait."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache


@cache
def _print_once() -> None:
    print("note: compiling the kernel, which takes some seconds; it is kept for later runs", file=sys.stderr)


_listener: ContextVar[Callable[[], None]] = ContextVar("listener", default=_print_once)


def compiling() -> None:
    _listener.get()()


@contextmanager
def redirected(listener: Callable[[], None]) -> Iterator[None]:
    """For a worker, whose standard error the user may never see."""
    before = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(before)
