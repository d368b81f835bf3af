"""What has become of a job, by SLURM's account and by the job's own log. A job is dask-jobqueue's object."""

import re
import subprocess
import textwrap
from pathlib import Path
from typing import Any

LAST_LINE = "truecover: the job ended with status"
"""Every job's script ends by writing this to its log, so its end shows on any kind of queue."""
UNKNOWN = "UNKNOWN"
"""The state of a job that SLURM has already forgotten."""

_ENDINGS = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"
_SQUEUE_SECONDS = 10
_LOG_LINES, _LOG_BYTES = 12, 8000


def has_ended(state: str) -> bool:
    return state.partition(" ")[0] in (*_ENDINGS.split(), UNKNOWN)


def slurm_states(jobs: list[Any]) -> dict[str, str]:
    """Each job's state and its reason, such as ``PENDING (Resources)``. Empty if there is no SLURM that answers."""
    if not jobs or jobs[0].submit_command != "sbatch":
        return {}
    if re.search(r"#SBATCH +(-M|--cluster)", jobs[0].job_header):  # This cluster's squeue would not know them.
        return {}
    ids = [job.job_id for job in jobs]
    command = ["squeue", "--noheader", "--states=all", "--format=%i %T %r", f"--jobs={','.join(ids)}"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_SQUEUE_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return {}
    if done.returncode and "Invalid job id" not in done.stderr:
        return {}
    states = dict.fromkeys(ids, UNKNOWN)
    for number, state, reason in re.findall(r"^ *(\d+) (\w+) ?(.*)$", done.stdout, re.MULTILINE):
        states[number] = state if reason in ("", "None") else f"{state} ({reason})"
    return states


def end_of_log(job: Any) -> str:
    """A sentence that quotes it."""
    folder = Path(job.log_directory)
    try:
        # Each queue has its own names, but all hold the job's number, and the errors sort before the output.
        path = min(path for path in folder.iterdir() if re.search(rf"(?<!\d){job.job_id}(?!\d|-job)", path.name))
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _LOG_BYTES))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except (OSError, ValueError):
        return f"It left no log in {folder}; can the compute nodes write there?"
    return f"Its log, {path}, ends:\n" + textwrap.indent("\n".join(lines[-_LOG_LINES:]), "    ")
