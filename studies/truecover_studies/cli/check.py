"""``truecover check``"""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .common import CHECK_FAILED, Json, Scheduler, StudySeed, Workers, print_json
from .run import StudyName, load_study


def check(
    study_name: StudyName,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also fail on a drift from the run stored in this folder.")
    ] = None,
    cell: Annotated[str | None, typer.Option(help="Run only this cell, such as n1=4,n2=8.")] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    markdown: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Markdown summary.")] = None,
    seed: StudySeed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Test a study's coverage against its expect block. Exits with 1 if a cell fails.

    Example: truecover check examples/unequal-samples.yaml --junit coverage.xml
    """
    from ..gate import formats
    from ..gate.check import check_study

    study = load_study(study_name, seed=seed)
    result = check_study(study, baseline=baseline, cell=cell, scheduler=scheduler, workers=workers, progress=True)

    def replay(cell: str) -> str:
        options = {"--seed": str(result.seed), "--baseline": str(baseline or ""), "--cell": cell}
        return shlex.join(["truecover", "check", study_name, *(x for item in options.items() if item[1] for x in item)])

    if json:
        findings = [asdict(x) | {"worst": [cell._asdict() for cell in x.worst]} for x in result.findings]
        print_json({"passed": result.passed} | asdict(result) | {"findings": findings})
    else:
        print(formats.to_text(result, replay))
    for path, form in ((junit, formats.to_junit), (markdown, formats.to_markdown)):
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(form(result, replay), encoding="utf-8")
    if not result.passed:
        raise typer.Exit(CHECK_FAILED)
