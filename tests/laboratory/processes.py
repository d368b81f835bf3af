"""``python ARGUMENTS`` in a process of its own, but forked from one that has done the imports."""

import multiprocessing
import multiprocessing.forkserver
import os
import runpy
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest import mock

import dask.config


@cache
def _warm_context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["laboratory.warm"])
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parents[1])):
        multiprocessing.forkserver.ensure_running()
    return context


def _python(arguments, folder, environment, logs, fresh):
    os.setsid()
    os.chdir(folder)
    for descriptor, log in enumerate(logs, start=1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # As at a terminal, however the tests were started.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    if fresh:
        os.execv(sys.executable, [sys.executable, *arguments])
    dask.config.refresh()
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__")
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")


class Process:
    """It leads a process group. ``fresh`` starts a new interpreter after all."""

    def __init__(self, arguments, folder, environment, name, fresh=False):
        self._logs = name.with_suffix(".out"), name.with_suffix(".err")
        for log in self._logs:
            log.touch()
        arguments = [str(argument) for argument in arguments]
        self._process = _warm_context().Process(
            target=_python, args=(arguments, folder, environment, self._logs, fresh)
        )
        self._process.start()
        self.pid = self._process.pid

    @property
    def status(self):
        """None while it runs."""
        return self._process.exitcode

    @property
    def out(self):
        return self._logs[0].read_text()

    @property
    def err(self):
        return self._logs[1].read_text()

    def wait(self, seconds=240):
        self._process.join(seconds)
        if self.status is None:
            raise subprocess.TimeoutExpired(self.err, seconds)
        return self.status

    def send_signal(self, number):
        """To its children too, as a terminal does."""
        os.killpg(self.pid, number)

    def kill(self):
        with suppress(ProcessLookupError):
            self.send_signal(signal.SIGKILL)
        self._process.kill()
        self._process.join()
