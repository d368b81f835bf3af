import datetime
import json
import os
import tempfile
import time
from functools import cache
from pathlib import Path

import pandas as pd
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from truecover_studies import run_study

from .processes import Process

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
trials: 20000
grid: {n1: [3, 4, 5, 9], n2: 8, rho1: [0, 0.5, 0.9]}
expect: {tv: {min: 0.999}}  # So `check` fails, if it is left to finish.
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


@cache
def undisturbed():
    with tempfile.TemporaryDirectory() as folder:
        return run_study(write_study(Path(folder)), workers=0)[COUNTS]


def write_certificate(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return str(path)


def the_guides_tls(folder):
    """The block of docs/clusters.md, and the files that it names."""
    guide = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text(encoding="utf-8")
    [block] = [part.partition("```")[0] for part in guide.split("```yaml")[1:] if part.startswith("\ndistributed:")]
    both = Path(write_certificate(folder / "ca.pem")).read_text()
    key, marker, certificate = both.partition("-----BEGIN CERTIFICATE")
    (folder / "cluster.key").write_text(key)
    (folder / "cluster.pem").write_text(marker + certificate)
    return yaml.safe_load(block)


class Lab:
    def __init__(self, root):
        self.root, self.processes = root, []
        self.folder = root / "client"
        self.out, self.hold = self.folder / "out", self.folder / "hold"
        self.environment = {
            key: value for key, value in os.environ.items() if not key.startswith(("DASK_", "PYTHONPATH"))
        }
        self.environment["DASK_CONFIG"] = str(root / "dask")  # dask-jobqueue writes a file there.
        write_study(self.folder)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hold.unlink(missing_ok=True)
        for process in self.processes:
            process.kill()

    def start(self, *arguments, folder=None, environment=(), fresh=False):
        name = self.root / f"process-{len(self.processes)}"
        if folder is None:
            (folder := name).mkdir()
        self.processes.append(Process(arguments, folder, self.environment | dict(environment), name, fresh))
        return self.processes[-1]

    def scheduler(self, *options, first=""):
        self.file = self.root / f"scheduler-{len(self.processes)}.json"
        process = self._dask(first, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", self.file, *options)
        wait_for(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        return process

    def worker(self, *options, nanny=False, first="", environment=(), fresh=False):
        usual = [*LOOPBACK, "--nanny" if nanny else "--no-nanny", "--nthreads", 1, "--local-directory", "."]
        environment = {"DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD": "fork", **dict(environment)}
        return self._dask(first, "worker", self.address, *usual, *options, environment=environment, fresh=fresh)

    def _dask(self, first, *arguments, **options):
        """Dask's command, after any code that makes the process misbehave."""
        script = self.root / f"dask-{len(self.processes)}.py"
        script.write_text(f"{first}\nimport dask.cli\ndask.cli.run_cli()\n")
        return self.start(script, *arguments, **options)

    def configure(self, settings):
        (self.folder / "dask_config.yaml").write_text(yaml.safe_dump(settings))

    def truecover(self, *arguments, **options):
        return self.start("-m", "truecover_studies", *arguments, folder=self.folder, **options)

    def client(self, *options):
        return self.truecover("run", "study.yaml", "--out", "out", "--json", *options)

    def client_under_way(self, *options):
        self.hold.touch()
        client = self.client(*options)
        self.until(client, lambda: list(self.out.glob("chunks/*.npz")))
        return client

    def until(self, client, condition):
        wait_for(lambda: condition() or client.status is not None)
        assert client.status is None, client.err

    def finishes(self, client):
        """The client ends well, with the counts of an undisturbed run."""
        self.hold.unlink(missing_ok=True)
        self.stops(client, status=0)
        pd.testing.assert_frame_equal(pd.read_parquet(self.out / "coverage.parquet")[COUNTS], undisturbed())
        return json.loads(client.out)

    def resumes(self, *options):
        self.hold.unlink(missing_ok=True)
        summary = self.finishes(self.client(*options))
        assert 0 < summary["computed"] < summary["experiments"]

    def stops(self, client, status=3):
        assert (client.wait(), "Traceback" in client.err) == (status, False), client.err
        return client.err
