"""What is typed is what the job's script asks for. Nothing is submitted."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import dask.config
import pytest

from truecover import InputError
from truecover_studies.running.cluster import connect
from truecover_studies.running.queues import wall_seconds
from truecover_studies.support.errors import RunError


@pytest.fixture(autouse=True)
def _at_a_login_node(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(dask.config, "ensure_file", lambda **_: None)  # Or it writes to the home folder.


@contextmanager
def queue(settings, kind="slurm"):
    Path("dask_config.yaml").write_text(f"""
truecover: {{cluster: {{type: {kind}}}}}
jobqueue:
  {kind}: {{scheduler-options: {{host: 127.0.0.1}}, {settings}}}
""")
    with connect(None, None, None) as client:
        yield client.cluster


def script(settings, kind="slurm"):
    with queue(settings, kind) as cluster:
        return cluster.job_script()


def inherited(text):
    return dask.config.deserialize(re.search(r"DASK_INTERNAL_INHERIT_CONFIG=([\w=-]+)", text)[1])


def test_values_mean_what_was_typed():
    text = script("walltime: 12:00:00, account: 0123, queue: no, cores: 4, job-script-prologue: module load python")
    for line in ("#SBATCH -t 12:00:00", "#SBATCH -A 0123", "#SBATCH -p no", "module load python"):
        assert f"\n{line}\n" in text
    assert re.search("--nthreads 1 .*--nworkers 4 ", text)
    assert inherited(text)["distributed.worker.lifetime.duration"] == 12 * 3600 - 60


def test_so_does_a_wall_time_in_dasks_own_file(tmp_path, monkeypatch):
    (tmp_path / "dask").mkdir()
    (tmp_path / "dask" / "jobqueue.yaml").write_text("jobqueue:\n  slurm:\n    walltime: 12:00:00\n")
    monkeypatch.setattr(dask.config, "paths", [str(tmp_path / "dask")])
    with dask.config.set({"jobqueue.slurm.walltime": 43200}):  # As Dask reads it.
        assert "#SBATCH -t 12:00:00\n" in script("cores: 1")
    with dask.config.set({"jobqueue.slurm.walltime": 90}):
        assert "#SBATCH -t 90\n" in script("cores: 1")


def test_the_users_own_settings_reach_the_workers_too():
    with dask.config.set({"distributed.worker.lifetime.duration": "5m", "distributed.comm.timeouts.tcp": "99s"}):
        found = inherited(script("cores: 1"))
    assert found["distributed.worker.lifetime.duration"] == "5m"
    assert found["distributed.comm.timeouts.tcp"] == "99s"


@pytest.mark.filterwarnings("ignore:OAR Job memory")
@pytest.mark.parametrize("kind", ["pbs", "sge", "lsf", "htcondor", "moab", "oar"])
def test_other_queues_get_a_script_with_our_settings(kind):
    more = {"htcondor": ", disk: 1GB", "lsf": ", use-stdin: false"}.get(kind, "")
    text = script(f"cores: 2, memory: 2GB{more}", kind)
    assert "--nworkers 2" in text
    assert inherited(text)["distributed.worker.profile.enabled"] is False


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("cores: 4, processes: 8", "processes: must be a whole number from 1 to 4"),
        ("cores: 0", "cores: must be a whole number"),
        ("memory: 32", "memory is for a whole job"),
        ("memory: lots", "jobqueue.slurm.memory"),
        ("wall-time: 60", "did you mean 'walltime'"),
        ("partition: short", "did you mean 'queue'"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        script(settings)


def test_wall_times_are_read_as_in_sbatchs_manual():
    minutes = {"90": 90, "30:00": 30, "2:00:00": 120, "1-2": 1560, "1-2:30": 1590, "1-0:01:00": 1441}
    assert {text: wall_seconds("slurm", text) / 60 for text in minutes} == minutes
    assert wall_seconds("slurm", "UNLIMITED") is None
    assert wall_seconds("lsf", "30:00") is None  # Hours and minutes there.


def test_a_run_that_is_itself_a_job_submits_no_more():
    Path("dask_config.yaml").write_text("truecover: {cluster: {type: slurm, options: {queue: short}}}")
    with mock.patch("truecover_studies.running.cluster.LocalCluster", side_effect=OSError("stop")) as local:
        with pytest.raises(RunError, match="cannot start a local cluster"), connect(None, None, 3, here=True):
            pass
        assert local.call_args.kwargs["n_workers"] == 3
        assert "queue" not in local.call_args.kwargs
