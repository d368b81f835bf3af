"""What this process may use of the machine it runs on, and what is installed there."""

import math
import os
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path, PurePosixPath

_OWN_GROUPS = Path("/proc/self/cgroup")
_ALL_GROUPS = Path("/sys/fs/cgroup")

# What SLURM, PBS, Grid Engine and LSF grant a job on this node. Not every site enforces it.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def usable_cores() -> int:
    """The least of the machine's cores, this process's affinity, its container's quota and its job's allocation."""
    limits = [os.cpu_count() or 1, *_quotas(), *_grants()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    return min(limits)


@cache
def library_versions() -> Mapping[str, str]:
    return {name: version(name) for name in ("numpy", "scipy", "numba", "dask", "distributed", "pandas")}


def _grants() -> Iterator[int]:
    for name in _GRANTS:
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            yield int(value)


def _quotas() -> Iterator[int]:
    """The cores allowed by our control group and by each one above it, in both versions of Linux's layout."""
    for line in _read(_OWN_GROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            folder = _ALL_GROUPS / controllers / level
            quota, _, period = _read(folder / "cpu.max").partition(" ")
            if not quota:
                quota, period = _read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")
            if quota.isdecimal() and period.isdecimal():  # No limit is written "max" or "-1".
                yield math.ceil(int(quota) / int(period))


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
