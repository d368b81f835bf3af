"""Real Dask processes on loopback, each in a folder of its own."""

import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest

from truecover_studies import run_study

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
COUNTS = ["n1", "rho1", "method", "trials", "covered", "failed"]

# The last cells wait for a file, so that a run is certain to be unfinished when a test disturbs it.
METHOD = """
import pathlib, time
from truecover_studies import batched
from widths import WIDTH

@batched
def patient(data, cell):
    while cell["n1"] == 9 and pathlib.Path({hold!r}).exists():
        time.sleep(0.05)
    return data.value - WIDTH * data.standard_uncertainty, data.value + WIDTH * data.standard_uncertainty
"""
STUDY = """
methods: [tv, hy, "mine:patient"]
trials: 60000
grid: {n1: [3, 4, 5, 9], n2: 8, rho1: [0, 0.5, 0.9]}
"""


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def write_study(folder):
    folder.mkdir(exist_ok=True)
    (folder / "widths.py").write_text("WIDTH = 2.5\n")
    (folder / "mine.py").write_text(METHOD.format(hold=str(folder / "hold")))
    (folder / "study.yaml").write_text(STUDY)
    return folder / "study.yaml"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    return run_study(write_study(tmp_path_factory.mktemp("undisturbed")), workers=1)[COUNTS]


class Lab:
    def __init__(self, root, expected):
        self.root, self.expected, self.processes = root, expected, []
        self.folder = root / "client"
        self.out, self.hold = self.folder / "out", self.folder / "hold"
        self.environment = {
            key: value for key, value in os.environ.items() if not key.startswith(("DASK_", "PYTHONPATH"))
        }
        write_study(self.folder)

    def start(self, *arguments, folder=None, environment=(), output=subprocess.DEVNULL):
        if folder is None:
            (folder := self.root / f"process-{len(self.processes)}").mkdir()
        options = {"cwd": folder, "env": self.environment | dict(environment), "stdout": output, "stderr": output}
        self.processes.append(subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options))
        return self.processes[-1]

    def scheduler(self, *options):
        self.file = self.root / f"scheduler-{len(self.processes)}.json"
        process = self.start("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", self.file, *options)
        wait_for(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        return process

    def worker(self, *options, environment=()):
        usual = [*LOOPBACK, "--no-nanny", "--nthreads", 1, "--local-directory", "."]
        return self.start("-m", "dask", "worker", self.address, *usual, *options, environment=environment)

    def client(self, *options, environment=()):
        command = ["-m", "truecover_studies", "run", "study.yaml", "--out", "out", "--json", *options]
        return self.start(*command, folder=self.folder, environment=environment, output=subprocess.PIPE)

    def client_under_way(self, *options):
        self.hold.touch()
        client = self.client(*options)
        wait_for(lambda: len(list(self.out.glob("chunks/*.npz"))) >= 1 or client.poll() is not None)
        assert client.poll() is None, client.communicate()
        return client

    def finishes(self, client):
        """The client ends well, with the counts of an undisturbed run."""
        self.hold.unlink(missing_ok=True)
        out, err = client.communicate(timeout=240)
        assert (client.returncode, "Traceback" in err) == (0, False), err
        pd.testing.assert_frame_equal(pd.read_parquet(self.out / "coverage.parquet")[COUNTS], self.expected)
        return json.loads(out)

    def resumes(self, *options):
        self.hold.unlink(missing_ok=True)
        summary = self.finishes(self.client(*options))
        assert 0 < summary["computed"] < summary["experiments"]

    def stops(self, client, status=3):
        _, err = client.communicate(timeout=120)
        assert (client.returncode, "Traceback" in err) == (status, False), err
        return err

    wait_for = staticmethod(wait_for)


@pytest.fixture
def lab(tmp_path, undisturbed):
    lab = Lab(tmp_path, undisturbed)
    yield lab
    lab.hold.unlink(missing_ok=True)
    for process in lab.processes:
        process.kill()
        process.communicate()
