import datetime
import os
import socket
import sys
from pathlib import Path

import dask.config
import pandas as pd
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, LocalCluster

from truecover import InputError
from truecover_studies import run_study
from truecover_studies.running import cluster


def write_certificate(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return str(path)


def test_tls_from_dasks_own_settings(lab):
    without = dict(lab.environment)
    certificate = write_certificate(lab.root / "cluster.pem")
    for setting in ("CA_FILE", "SCHEDULER__CERT", "WORKER__CERT", "CLIENT__CERT"):
        lab.environment[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = certificate
    lab.environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    lab.scheduler("--protocol", "tls")
    assert lab.address.startswith("tls://127.0.0.1")
    lab.worker("--protocol", "tls")
    with_certificates, lab.environment = lab.environment, without
    assert "distributed.comm.tls" in lab.stops(lab.client("--scheduler", lab.address))
    lab.environment = with_certificates
    lab.finishes(lab.client("--scheduler", lab.address))


@pytest.mark.parametrize(
    ("source", "words"), [("__version__ = '0.0.1'", "has truecover 0.0.1"), ("raise ImportError", "has no truecover")]
)
def test_a_worker_with_the_wrong_truecover_is_named(lab, source, words):
    (lab.root / "truecover.py").write_text(source)
    lab.scheduler()
    lab.worker(environment={"PYTHONPATH": str(lab.root)})
    assert words in lab.stops(lab.client("--scheduler", lab.address))


def test_no_scheduler_or_no_workers_is_an_error_and_not_a_hang(lab):
    (lab.folder / "dask_config.yaml").write_text("truecover: {timeouts: {scheduler: 3s, workers: 1s}}")
    with socket.socket() as silent:  # Ours, and never listening.
        silent.bind(("127.0.0.1", 0))
        assert "cannot reach a scheduler" in lab.stops(
            lab.client("--scheduler", f"127.0.0.1:{silent.getsockname()[1]}")
        )
    assert "scheduler file" in lab.stops(lab.client("--scheduler", "missing.json"), status=2)
    lab.scheduler()
    assert "has had no workers" in lab.stops(lab.client("--scheduler", lab.address))


@pytest.mark.skipif(sys.platform == "win32", reason="runs a shell script")
def test_slurms_job_script_starts_workers_that_finish_a_study(lab):
    # These stand in for SLURM: sbatch keeps the script, and the test runs it.
    tools = lab.root / "bin"
    tools.mkdir()
    (tools / "sbatch").write_text(
        f'#!/bin/sh\ncp "$1" {tools}/new && mv {tools}/new {tools}/job; echo Submitted job 7\n'
    )
    (tools / "scancel").write_text(f'#!/bin/sh\necho "$@" > {tools}/cancelled\n')
    for tool in tools.iterdir():
        tool.chmod(0o755)
    (lab.folder / "dask_config.yaml").write_text("""
truecover: {cluster: {type: slurm, jobs: 1}}
jobqueue:
  slurm:
    cores: 1
    processes: 1
    queue: short
    account: metrology
    scheduler-options: {host: 127.0.0.1}
    worker-extra-args: [--host, 127.0.0.1, --dashboard-address, "127.0.0.1:0"]
""")
    client = lab.client(environment={"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"})
    lab.wait_for(lambda: (tools / "job").exists() or client.poll() is not None)
    script = (tools / "job").read_text()
    for line in ("-J truecover", "-p short", "-A metrology", "--cpus-per-task=1", "--mem=8G", "-t 01:00:00"):
        assert f"#SBATCH {line}\n" in script
    [command] = [line.split() for line in script.splitlines() if line and not line.startswith("#")]
    assert command[0] == sys.executable
    lab.start(*command[1:])
    lab.finishes(client)
    assert (tools / "cancelled").read_text().split() == ["7"]


def test_a_script_without_a_main_guard_and_with_its_own_method(lab):
    (lab.folder / "script.py").write_text("""
from truecover_studies import run_study
print("started")
def wide(x): return x.mean() - 100, x.mean() + 100
print(run_study({"scenario": "one-sample", "methods": [wide], "trials": 70, "grid": {"n": 3}}, workers=1).covered[0])
""")
    script = lab.start("script.py", folder=lab.folder, output=-1)
    assert script.communicate(timeout=120)[0].split() == ["started", "70"]


def test_a_callers_client_is_used_and_left_open():
    study = {"methods": ["tv", "gv"], "trials": 200_000, "grid": {"p": [2, 3], "n1": [4, 8], "n2": 8}}
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=3,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        results = run_study(study, client=client)
        assert client.submit(abs, -1).result() == 1
    pd.testing.assert_frame_equal(results, run_study(study, workers=0))


def test_counts_are_the_same_for_one_and_two_workers():
    study = {"methods": ["tv", "gv", "hy"], "trials": 3_000_000, "grid": {"p": [2, 3], "n1": [4, 8], "n2": [8, "inf"]}}
    pd.testing.assert_frame_equal(run_study(study, workers=1), run_study(study, workers=2))


def test_our_settings_reach_the_workers_and_yield_to_the_users(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("dask_config.yaml").write_text("distributed: {scheduler: {allowed-failures: 9}}")
    keys = [
        "distributed.worker.profile.enabled",
        "distributed.scheduler.allowed-failures",
        "distributed.admin.tick.limit",
    ]
    with dask.config.set({keys[2]: "77s"}), cluster.connect(None, None, 1) as client:
        [found] = client.run(lambda: [dask.config.get(key) for key in keys]).values()
    assert found == [False, 9, "77s"]
    assert dask.config.get(keys[0]) is True


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("truecover: {cluster: {typ: slurm}}", "did you mean 'truecover.cluster.type'"),
        ("truecover: {cluster: {type: slrum}}", "did you mean 'slurm'"),
        ("truecover: [", "line 1"),
    ],
)
def test_bad_settings_are_named(tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    Path("dask_config.yaml").write_text(text)
    with pytest.raises(InputError, match=words), cluster.connect(None, None, 1):
        pass
