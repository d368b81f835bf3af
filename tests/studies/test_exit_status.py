"""Status 1 is a failed statistical check, and nothing else."""

import os
import signal
import sys
from unittest import mock

import pytest

from truecover_studies import cli as commands
from truecover_studies.cli import run
from truecover_studies.support.signals import interruptible

posix = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and devices")


def status_with(stream, file, *arguments):
    with mock.patch.object(sys, stream, file), pytest.raises(SystemExit) as stopped:
        commands.main([str(argument) for argument in arguments])
    file.close()  # As Python does when it exits. It must not fail.
    return stopped.value.code


def pipe_without_a_reader(buffering):
    reader, writer = os.pipe()
    os.close(reader)
    return os.fdopen(writer, "w", buffering)


@posix
@pytest.mark.parametrize("buffering", [1, -1])
@pytest.mark.parametrize("arguments", [["studies"], ["--help"], ["run", "--help"], ["--version"]])
def test_a_pipe_into_head_is_no_failure(arguments, buffering):
    assert status_with("stdout", pipe_without_a_reader(buffering), *arguments) == 0


@pytest.mark.slow
@posix
@pytest.mark.parametrize(("least", "status"), [(0.5, 0), (0.999, 1)])
def test_a_check_keeps_its_verdict_and_its_files_in_a_pipe(tmp_path, least, status):
    (tmp_path / "s.yaml").write_text(f"methods: tv\ntrials: 2000\ngrid: {{n1: 4}}\nexpect: {{tv: {{min: {least}}}}}")
    command = ["check", tmp_path / "s.yaml", "--workers", 0, "--junit", tmp_path / "junit.xml"]
    assert status_with("stdout", pipe_without_a_reader(1), *command) == status
    assert (tmp_path / "junit.xml").exists()


@posix
def test_lost_messages_change_no_status_but_lost_results_do(capsys):
    assert status_with("stderr", pipe_without_a_reader(1), "studies", "nonesuch") == 2
    assert status_with("stdout", os.fdopen(os.open("/dev/full", os.O_WRONLY), "w"), "studies") == 3
    assert "No space left" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ZeroDivisionError("a bug"), "ZeroDivisionError: a bug"),
        (EOFError("Ran out of input"), "Ran out of input"),
        (BrokenPipeError(32, "Broken pipe"), "Broken pipe"),
        (SystemExit(1), "sys.exit(1)"),
        (SystemExit(0), "sys.exit(0)"),
        (KeyboardInterrupt(), "interrupted."),
    ],
)
def test_whatever_else_stops_a_command_is_status_3(cli, monkeypatch, error, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(run, "load_study", fail)
    outcome = cli("run", "any")
    assert outcome.status == 3
    assert words in outcome.err


def test_so_is_a_broken_installation(monkeypatch, capsys):
    from truecover_studies.__main__ import main

    monkeypatch.delattr("truecover_studies.cli")
    monkeypatch.setitem(sys.modules, "truecover_studies.cli", None)
    with pytest.raises(SystemExit, match="3"):
        main()
    assert "truecover_studies.cli" in capsys.readouterr().err


@posix
def test_a_second_signal_does_not_cut_short_the_tidying_and_nohup_is_respected():
    usual = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with interruptible():
            signal.raise_signal(signal.SIGHUP)
            with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
                signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)
        assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    finally:
        signal.signal(signal.SIGHUP, usual)
