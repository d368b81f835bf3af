"""What the tests of ``truecover region`` share."""

import json
from pathlib import Path

import pytest


@pytest.fixture
def cases(monkeypatch):
    """Work in the folder of made-up readings and budgets."""
    monkeypatch.chdir(Path(__file__).with_name("cases"))


@pytest.fixture
def region(cli):
    """The JSON of a run that must succeed, with its standard error under ``stderr``."""

    def run(*arguments):
        outcome = cli("region", *arguments, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out) | {"stderr": outcome.err}

    return run


@pytest.fixture
def refusal(cli):
    """The message of a run that must be refused as bad input."""

    def run(*arguments):
        outcome = cli("region", *arguments)
        assert (outcome.status, outcome.out) == (2, "")
        return outcome.err

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def budget(write):
    """The arguments for a budget file with the given entries."""
    return lambda *entries: ("--budget", write("budget.yaml", "inputs:\n" + "".join(f"- {x}\n" for x in entries)))
