"""Allocations, file systems without locks, and a cache of machine code that is damaged, full or shared."""

import errno
import os
import sys

import numba
import pytest
from numba.core.codegen import JITCPUCodegen

from truecover_studies.files.locking import locked
from truecover_studies.kernel import compile, machine_code
from truecover_studies.support import machine
from truecover_studies.support.errors import RunError, RunWarning


@pytest.mark.parametrize(
    ("variables", "groups", "files", "cores"),
    [
        ({}, "0::/job", {"job/cpu.max": "max 100000"}, 48),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, "", {}, 4),
        ({"NSLOTS": "6", "NCPUS": "many"}, "", {}, 6),
        ({}, "0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ({}, "3:cpu,cpuacct:/pod", {"cpu,cpuacct/cpu.cfs_quota_us": "200", "cpu,cpuacct/cpu.cfs_period_us": "100"}, 2),
        ({}, "3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 48),
    ],
)
def test_cores_follow_the_allocation(tmp_path, monkeypatch, variables, groups, files, cores):
    for name, text in {"own": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_ALL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    for name in machine._GRANTS:
        monkeypatch.setenv(name, variables.get(name, ""))
    assert machine.usable_cores() == cores


def test_a_folder_has_one_writer(tmp_path):
    with locked(tmp_path), pytest.raises(RunError, match="another run is writing"), locked(tmp_path):
        pass
    with locked(tmp_path):
        pass


def without_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.skipif(sys.platform == "win32", reason="has no flock")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524])
def test_a_file_system_without_locks_works_and_says_so(tmp_path, monkeypatch, number):
    (tmp_path / ".lock").touch()  # Left by a job that was killed.
    without_flock(monkeypatch, number)
    with pytest.warns(RunWarning, match="file system without locks"), locked(tmp_path):
        pass


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compile, "cache_folder", lambda: tmp_path)
    return tmp_path


def comes_from_the_cache(argument=21):
    """In a new process, as far as Numba can tell."""
    function, kind = compile.cached(double), numba.typeof(argument)
    machine_code.load_or_compile([(function, kind(kind))])
    assert function(argument) == 2 * argument
    return not function.stats.cache_misses


def zeroed_in_the_middle(data):
    start = data.index(b"ELF" if b"ELF" in data else b"double") + 64
    return data[:start] + bytes(200) + data[start + 200 :]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda _: b""),
        ("nbi", lambda data: data[:40]),
        ("nbc", lambda data: data[:900]),
        ("nbc", zeroed_in_the_middle),
    ],
)
def test_a_damaged_cache_is_rebuilt(cache, suffix, damage):
    assert not comes_from_the_cache()
    [file] = cache.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not comes_from_the_cache()
    assert comes_from_the_cache()


def test_code_that_a_race_filed_under_another_signature_is_not_run(cache):
    assert not comes_from_the_cache(21)
    assert not comes_from_the_cache(0.25)
    whole, fraction = sorted(cache.rglob("*.nbc"))
    fraction.write_bytes(whole.read_bytes())
    assert not comes_from_the_cache(0.25)


def test_a_full_cache_is_bypassed(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.warns(RunWarning, match="cannot keep the compiled kernel.*No space left"):
        assert not comes_from_the_cache()


@pytest.mark.skipif(sys.platform == "win32", reason="has no flock")
def test_a_cache_without_locks_works(cache, monkeypatch):
    without_flock(monkeypatch, errno.ENOLCK)
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]


def test_different_processors_share_no_file(cache, monkeypatch):
    assert not comes_from_the_cache()
    before = {path: path.read_bytes() for path in cache.rglob("*.nb?")}
    monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", "+avx512f"))
    assert not comes_from_the_cache()
    assert len(list(cache.rglob("*.nb?"))) == 2 * len(before)
    assert all(path.read_bytes() == data for path, data in before.items())
