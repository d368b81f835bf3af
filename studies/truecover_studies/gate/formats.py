"""A check as text, Markdown and JUnit XML."""

import re
from collections.abc import Callable
from xml.etree import ElementTree

from ..support.output import counted, markdown_table, markdown_text
from .binomial import POWER
from .check import Check, FailedCell, Finding

Replay = Callable[[str], str]
"""From a cell to the command that runs it again."""


def power(finding: Finding) -> str:
    def part(kind: str, size: float) -> str:
        article = "an" if kind == "excess" else "a"
        about = "about " if kind == "drift" else ""
        return f"{article} {kind} of {about}{size:.3g}" if size < float("inf") else f"no {kind} at all (too few trials)"

    return " or ".join(part(*item) for item in finding.detectable.items())


def _verdict(finding: Finding) -> str:
    return "FAILED" if finding.failing_cells else "passed"


def headline(finding: Finding) -> str:
    low, high = finding.observed
    cells = counted(finding.cells, "cell")
    if finding.failing_cells:
        cells = f"{finding.failing_cells:,} of {cells}"
    return (
        f"{_verdict(finding)}: {finding.criterion}, in {cells}; observed {low:.4f} to "
        f"{high:.4f}; catches {power(finding)} with {POWER:.0%} probability"
    )


def _describe(failure: FailedCell, measure: str) -> str:
    low, high = failure.interval
    text = f"{measure} {failure.coverage:.4f} (95% interval {low:.4f} to {high:.4f}) in {failure.trials:,} trials"
    if failure.failed:
        text += f", of which {failure.failed:,} failed"
    low, high = failure.expected
    return f"{text}; expected {low:.4g}" + (f" to {high:.4g}" if high > low else "")


def _details(finding: Finding, replay: Replay) -> list[str]:
    lines = [f"  {failure.cell or 'the only cell'}: {_describe(failure, finding.measure)}" for failure in finding.worst]
    return [*lines, f"  replay: {replay(finding.worst[0].cell)}"] if lines else []


def _conclusion(check: Check) -> str:
    verdict = "passed" if check.passed else "FAILED"
    return f"{check.name} {verdict} (seed {check.seed}; chance of any false alarm at most {check.false_alarm_rate:g})"


def to_text(check: Check, replay: Replay) -> str:
    lines = [line for finding in check.findings for line in (headline(finding), *_details(finding, replay))]
    return "\n".join([*lines, *check.notes, _conclusion(check)])


def to_markdown(check: Check, replay: Replay) -> str:
    header = ["result", "criterion", "cells", "failing", "lowest", "highest", f"caught with {POWER:.0%} probability"]
    rows = [
        [_verdict(x), x.criterion, x.cells, x.failing_cells, *(f"{end:.4f}" for end in x.observed), power(x)]
        for x in check.findings
    ]
    parts = [f"## {markdown_text(_conclusion(check))}", markdown_table(header, rows)]
    for finding in check.findings:
        if lines := _details(finding, replay):
            indented = "\n".join(f"    {' '.join(line.split())}" for line in lines)
            parts += [f"### {markdown_text(finding.criterion)}", indented]
    return "\n\n".join([*parts, *map(markdown_text, check.notes)]) + "\n"


def to_junit(check: Check, replay: Replay) -> str:
    """One test case for each criterion."""
    counts = {"tests": str(len(check.findings)), "failures": str(sum(bool(x.failing_cells) for x in check.findings))}
    suites = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(suites, "testsuite", counts, name=check.name, errors="0", skipped="0")
    for finding in check.findings:
        case = ElementTree.SubElement(suite, "testcase", classname=f"truecover.{check.name}", name=finding.criterion)
        if finding.failing_cells:
            failure = ElementTree.SubElement(case, "failure", message=headline(finding))
            failure.text = "\n".join([*_details(finding, replay), *check.notes])
        ElementTree.SubElement(case, "system-out").text = headline(finding)
    ElementTree.indent(suites)
    text = ElementTree.tostring(suites, "utf-8", xml_declaration=True).decode()
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text) + "\n"  # XML has no way to write these.
