"""A real SLURM, from sandbox.sh, with truecover's usual time limits."""

import os
import signal
import sys
from pathlib import Path

import pytest

from laboratory import queue
from laboratory.lab import wait_for
from laboratory.queue import leaves_no_job, live_jobs, slurm, use_slurm

ROOT = Path(__file__).parents[2]


class TestSlurm(queue.OnAnyQueue):
    pass


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_keeps_the_work_and_cancels_running_jobs(lab, how):
    use_slurm(lab)
    client = lab.client_under_way()
    client.send_signal(getattr(signal, how))
    assert "repeat the same command to resume" in lab.stops(client)
    assert live_jobs(lab) == []
    lab.resumes()


@pytest.mark.parametrize(("lifetime", "ending"), [(None, "COMPLETED"), ("1 hour", "TIMEOUT")])
def test_a_job_that_meets_its_wall_time_is_replaced(lab, lifetime, ending):
    """Its workers leave just before, unless they are told to stay. One minute is the least that SLURM grants."""
    staying = {"distributed": {"worker": {"lifetime": {"duration": lifetime}}}}
    use_slurm(lab, walltime="00:01:00", more=staying if lifetime else {})
    client = lab.client_under_way()
    [job] = live_jobs(lab)
    if lifetime is None:
        log = lab.folder / f"truecover-logs/truecover-{job}.err"
        wait_for(lambda: "Stopping worker" in log.read_text())
        lab.hold.unlink()  # A worker's process does not end while a method hangs in it.
    wait_for(lambda: job not in live_jobs(lab), 180)
    wait_for(lambda: f"because job {job} ended" in client.err, 30)
    assert f"because job {job} ended as {ending}" in client.err
    lab.finishes(client)
    leaves_no_job(lab)


def test_an_unquoted_wall_time_is_granted_as_typed(lab):
    use_slurm(lab, walltime="12:00:00", job_extra_directives=["--hold"])
    settings = lab.folder / "dask_config.yaml"
    settings.write_text(settings.read_text().replace("'12:00:00'", "12:00:00"))
    client = lab.client()
    lab.until(client, lambda: live_jobs(lab))
    assert slurm(lab, "squeue", "--noheader", "--states=PENDING", "--format=%l").split() == ["12:00:00"]


def test_one_job_that_is_ended_keeps_its_work(lab):
    lab.hold.touch()
    command = f"exec {Path(sys.executable).with_name('truecover')} run study.yaml --out out"
    options = ["--parsable", "--cpus-per-task=1", f"--chdir={lab.folder}", "--output=job.log"]
    job = slurm(lab, "sbatch", *options, "--wrap", command).strip()
    wait_for(lambda: list(lab.out.glob("chunks/*.npz")))
    slurm(lab, "scancel", job)
    wait_for(lambda: "interrupted by SIGTERM. Finished chunks are kept" in (lab.folder / "job.log").read_text(), 30)
    lab.resumes("--workers", 0)


def test_threads_follow_the_allocation(lab):
    code = "from truecover_studies.support.machine import usable_cores; print(usable_cores())"
    assert slurm(lab, "srun", "--cpus-per-task=1", sys.executable, "-c", code).split() == ["1"]


def test_the_tables_by_job_array(lab):
    """The guide's recipe at full size, with one shard left out at first."""
    lab.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{lab.environment['PATH']}"
    grid = lab.folder / "tables/runs/seed-1/willink-hall-10000"

    def submit(tasks):
        options = ["--wait", f"--array={tasks}", "--cpus-per-task=1", f"--chdir={lab.folder}"]
        slurm(lab, "sbatch", *options, ROOT / "examples/job-array.sbatch", "3", "willink-hall", "--out", grid)

    submit("0,2")
    assert "missing shards: 1/3" in lab.stops(lab.truecover("merge", grid, "--out", grid))
    submit("1")
    lab.stops(lab.truecover("merge", grid, "--out", grid), status=0)
    merged = set(grid.glob("chunks/*"))
    lab.stops(lab.truecover("reproduce", "willink-hall", "--out", "tables", "--workers", 0), status=0)
    assert set(grid.glob("chunks/*")) == merged
    for name in ("table1.csv", "table2.csv"):
        assert (lab.folder / "tables" / name).read_text() == (ROOT / "results/willink-hall" / name).read_text()
