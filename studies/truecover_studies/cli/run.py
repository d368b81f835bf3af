"""``truecover run``, ``truecover studies`` and ``truecover replay``"""

import os
import traceback
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truecover import Budget, InputError

from ..support.errors import suggestion
from ..support.output import counted
from .common import Json, Scheduler, StudySeed, Workers, print_json, print_table, warn

if TYPE_CHECKING:
    from ..design.study import Study
    from ..store.ledger import Ledger

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")]


def load_study(source: str, **changes: Any) -> "Study":
    from ..design.study import Study

    return Study.load(source, **{key: value for key, value in changes.items() if value is not None})


def run(
    study_name: StudyName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results.  [default: out/NAME]")
    ] = None,
    trials: Annotated[str | None, typer.Option(metavar="N", help="Trials in place of the study's own.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the size and the estimated time; run nothing.")
    ] = False,
    seed: StudySeed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Run a study, or resume or extend the one in the folder.

    Example: truecover run willink-hall-dimensions --out out/dimensions
    """
    from ..running.run import Runner, failure_notes

    study = load_study(study_name, seed=seed, trials=trials)
    out = out or Path("out", Path(study_name).stem)
    if dry_run:
        _preview(study, out, workers, json)
        return
    with Runner(scheduler=scheduler, workers=workers, progress=True) as runner:
        ledger = runner.run(study, out)
    failures = failure_notes(study, ledger)
    for note in failures:
        warn(note)
    if failures:
        warn(
            f"to see one: truecover replay {study_name} --seed {study.settings.seed} --cell CELL --trial N",
            "note",
        )
    methods, experiments = _overview(study, ledger), int(ledger.trials.sum())
    if json:
        counts = {"cells": len(study.grid), "experiments": experiments, "computed": runner.computed}
        print_json({"name": study.settings.name, "out": str(out), **counts, "methods": methods, "failures": failures})
        return
    cells = counted(len(study.grid), "cell")
    print(f"{study.settings.name}: {cells}, {experiments:,} experiments ({runner.computed:,} new)")
    print_table(
        ["method", "lowest", "mean", "highest", "largest mc_se", "failed", "lowest in"],
        [
            [name, *(f"{row[key]:.4f}" for key in ("lowest", "mean", "highest", "mc_se")), row["failed"], row["worst"]]
            for name, row in methods.items()
        ],
    )
    print(f"Nominal coverage is {study.job.level:g}. Every cell is in {out / 'coverage.parquet'}")


def _overview(study: "Study", ledger: "Ledger") -> dict[str, dict[str, Any]]:
    from ..store.summary import coverage_and_variance

    coverage, variance = coverage_and_variance(ledger, slice(None))
    return {
        name: {
            "lowest": coverage[:, i].min(),
            "mean": coverage[:, i].mean(),
            "highest": coverage[:, i].max(),
            "mc_se": (variance[:, i] / ledger.trials).max() ** 0.5,
            "failed": int(ledger.total("failed")[:, i].sum()),
            "worst": study.grid.describe(int(coverage[:, i].argmin())),
        }
        for i, name in enumerate(study.job.methods)
    }


def _preview(study: "Study", out: Path, workers: int | None, json: bool) -> None:
    from ..running.preview import preview
    from ..support.progress import duration

    plan = preview(study, out)
    cores = (os.cpu_count() or 1) if workers is None else max(workers, 1)
    if json:
        print_json(asdict(plan) | {"workers": cores, "estimated_seconds": plan.core_seconds / cores})
        return
    about = "" if study.trials else "about "
    print(f"{study.settings.name}: {counted(plan.cells, 'cell')}, {about}{plan.experiments:,} experiments")
    if plan.remaining < plan.experiments:
        print(f"Not yet in {out}: {plan.remaining:,} experiments")
    print(
        f"Estimated time on {counted(cores, 'core')} like these: {duration(plan.core_seconds / cores)}, plus start-up"
    )


def studies(
    name: Annotated[str | None, typer.Argument(help="A bundled study to print.")] = None,
    copy: Annotated[Path | None, typer.Option(metavar="FILE", help="Write that study to a new file.")] = None,
    json: Json = False,
) -> None:
    """List the bundled studies, or print or copy one as a start for your own.

    Example: truecover studies willink-hall --copy mine.yaml
    """
    from ..design.study import bundled_studies
    from ..files.yamlfile import read_yaml

    known = bundled_studies()
    if name is None and copy is not None:
        raise InputError("name the study to copy, as in: truecover studies willink-hall --copy mine.yaml")
    if name is None:
        listed = {name: read_yaml(path).data.get("description", "") for name, path in known.items()}
        print_json(listed) if json else print_table(["name", "description"], listed.items())
    elif name not in known:
        raise InputError(f"there is no bundled study {name!r}; {suggestion(name, known)}")
    elif copy is None:
        print_json(load_study(name).describe()) if json else print(known[name].read_text(encoding="utf-8"), end="")
    else:
        with copy.open("xb") as file:
            file.write(known[name].read_bytes())
        print_json({"path": str(copy)}) if json else print(f"Written to {copy}")


def replay(
    study_name: StudyName,
    trial: Annotated[int, typer.Option(min=0, metavar="N", help="The trial's index, from 0.")],
    cell: Annotated[str, typer.Option(help="One cell of the grid, such as n1=4,n2=8.")] = "",
    show_traceback: Annotated[bool, typer.Option("--traceback", help="Show where a method raised.")] = False,
    seed: StudySeed = None,
    json: Json = False,
) -> None:
    """Draw one trial of a study again, and show what each method made of it.

    Example: truecover replay willink-hall-dimensions --cell p=2 --trial 41
    """
    from ..running.replay import replay_trial

    found = replay_trial(load_study(study_name, seed=seed), cell, trial)
    data = found.data
    if isinstance(data, Budget):
        data = {"value": data.value, "covariances": data.covariances, "dofs": data.dofs}
    if json:
        print_json({"data": data, "truth": found.truth, "verdicts": found.verdicts})
        return
    for name, value in {**(data if isinstance(data, dict) else {"data": data}), "truth": found.truth}.items():
        print(f"{name}:\n{value}")
    print_table(["method", "verdict"], found.verdicts.items())
    for result in found.results.values():
        if show_traceback and isinstance(result, BaseException):
            traceback.print_exception(result)
