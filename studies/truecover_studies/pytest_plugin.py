"""The pytest plugin. pytest loads it on every start, so it imports nothing of ours until a test needs it."""

from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

options: dict[str, Any] = {}
"""The command line's seed and cell, for `gate.assertion` to read."""
headlines: list[str] = []
"""What the running test has checked, and with what power."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("truecover", "coverage of confidence regions")
    group.addoption("--truecover-seed", type=int, metavar="N", help="A seed in place of each coverage check's own.")
    group.addoption("--truecover-cell", metavar="CELL", help="Run only this cell of a check, such as n1=4,n2=8.")


def pytest_configure(config: pytest.Config) -> None:
    given = {name: config.getoption(f"truecover_{name}") for name in ("seed", "cell")}
    options.clear()
    options.update({name: value for name, value in given.items() if value is not None})


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.File | None:
    if file_path.name.endswith((".truecover.yaml", ".truecover.yml")):
        return StudyFile.from_parent(parent, path=file_path)
    return None


class StudyFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        yield StudyCheck.from_parent(self, name="check")


class StudyCheck(pytest.Item):
    def runtest(self) -> None:
        from truecover import TruecoverError

        from .design.study import Study
        from .gate.assertion import assert_study

        try:
            assert_study(Study.load(self.path, **({"seed": options["seed"]} if "seed" in options else {})))
        except (AssertionError, TruecoverError) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"coverage of {self.path.name}"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, Any, Any]:
    headlines.clear()
    try:
        return (yield)
    finally:  # Properties reach the main process under xdist, and JUnit files.
        item.user_properties += [("truecover", line) for line in headlines]


def pytest_terminal_summary(terminalreporter: Any) -> None:
    lines = [
        f"{report.nodeid}: {line}"
        for report in terminalreporter.stats.get("passed", [])
        for name, line in report.user_properties
        if name == "truecover"
    ]
    if lines and terminalreporter.verbosity >= 0:
        terminalreporter.section("coverage checks")
        for line in sorted(lines):
            terminalreporter.line(line)
