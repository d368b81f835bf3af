"""Runs stored in format 1. Their files stay as they are; what a correction has changed is left out, and so redone."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..design.study import Study
from ..kernel.outcomes import SUMS
from ..kernel.rules import RULES
from ..support.errors import RunError, RunWarning
from ..trials.cell import Procedure
from ..trials.experiments import UNNAMED
from ..trials.incidents import Incident, kind_of
from ..trials.reading import Form, Reading
from ..trials.scenarios import SCENARIOS
from ..trials.scenarios.base import cell_at
from ..trials.tally import TRIAL_ROW
from ..trials.totals import Totals
from .fingerprint import fingerprint
from .manifest import Manifest, is_same_source, sources_of
from .parts import Chunk, Part

_JUDGED_TODAY = ("no bounded region", "WrongResult", "InputError")
"""Format 1 failed a trial of a user's method for an infinite end, and for any result but a pair or a region."""


def _has_rule(method: str, manifest: Manifest) -> bool:
    source = manifest["sources"].get(f"method {method}", {}).get("source")
    return method in (*RULES, "calibrated") and source == [repr(method)]


def unchecked_methods(manifest: Manifest) -> list[str]:
    """The users' own, which only `misjudged_methods` can clear."""
    sources = {name: manifest["sources"][f"method {name}"]["source"] for name in manifest["study"]["methods"]}
    return [name for name, source in sources.items() if source != [repr(name)]]


def is_judged_today(method: str, cause: str, manifest: Manifest) -> bool:
    """Whether a failure of format 1 might not be one now."""
    return kind_of(cause) in _JUDGED_TODAY and not _has_rule(method, manifest)


def parts_of_format_1(
    chunk: Chunk, about: dict[str, Any], arrays: Any, manifest: Manifest
) -> tuple[list[Part], set[tuple[int, str]]]:
    """The parts of a chunk that still hold, and the cells and methods that do not."""
    study, methods = manifest["study"], [name for (name,) in chunk.singles]
    measures = [*study["measures"], study["estimator"]]
    kept = [name for name in SUMS if "_" not in name or name.partition("_")[0] in measures]
    sums = dict(zip(kept, np.moveaxis(arrays["sums"], -1, 0), strict=True))
    in_python = np.array([not _has_rule(name, manifest) for name in methods], bool)
    sums["trials"] = np.full(sums["covered"].shape, chunk.stop - chunk.start)
    sums["warned"] = np.where(in_python, np.nan, np.zeros(sums["covered"].shape))  # Warnings were not counted.
    failures = [Incident(*item) for item in about["failures"]]
    totals, pairs = _totals(sums), _totals({"discordant": arrays["discordant"]})
    part = Part(chunk, totals, pairs, failures, [], np.empty(0, TRIAL_ROW))

    outdated = np.zeros(sums["covered"].shape, bool)
    for failure in failures:
        outdated[failure.cell, methods.index(failure.method)] |= is_judged_today(
            failure.method, failure.cause, manifest
        )
    if "size_count" in sums:  # A width of zero was left out, and so was every size without a true covariance.
        left_out = sums["size_count"] < sums["trials"] - sums["failed"]
        outdated |= left_out & (in_python | (study["scenario"] not in SCENARIOS))
    if not outdated.any():
        return [part], set()
    parts = []
    for pattern in np.unique(outdated, axis=0):
        names = {name for name, is_outdated in zip(methods, pattern, strict=True) if is_outdated}
        cells = np.flatnonzero((outdated == pattern).all(axis=1))
        parts.append(part.select(cells, [series for series in chunk.series if names.isdisjoint(series)]))
    return parts, {(int(chunk.cells[cell]), methods[method]) for cell, method in np.argwhere(outdated)}


def _totals(sums: dict[str, Any]) -> Totals:
    cells, columns = next(iter(sums.values())).shape
    totals = Totals(cells, columns, 1)
    totals.add((slice(None), slice(None), totals.estimand(UNNAMED), 0), sums)
    return totals


def adopt_fingerprints(stored: Manifest, study: Study) -> None:
    """Format 1 took the state of a global generator for part of any code that held one, as SciPy's distributions do."""
    for name, thing in sources_of(study).items():
        if name in stored["sources"] and is_same_source(stored["sources"][name], fingerprint(thing, as_format_1=True)):
            stored["sources"][name] = fingerprint(thing)


def misjudged_methods(stored: Manifest, study: Study) -> dict[str, str]:
    """The methods whose counts are wrong in a way that the counts cannot show, with the reason. It takes one trial."""
    job = study.job
    names = [name for name, x in job.methods.items() if f"method {name}" in stored["sources"]]
    if study.scenario_name in SCENARIOS:
        names = [name for name in names if not job.methods[name].built_in]
    if not names:
        return {}
    first = np.array([0])
    where = cell_at(study.grid.columns(first), 0), study.keys(first)[0]

    def try_one(procedure: Procedure) -> tuple[bool, bool]:
        """Whether a global generator is used, and whether the result is a test."""
        found = [
            Reading(*readings.table[0, 0, :, 0]) for readings in procedure.readings(procedure.one_trial(*where, 0))
        ]
        return procedure.drawer.seeded, any(x.has_test == 1 and x.form == Form.NO_INTERVAL for x in found)

    # A copy of the job has not yet seen any use of the global generators.
    if replace(job).follow([], try_one)[0]:
        return dict.fromkeys(names, "the scenario uses a global generator, which was not seeded")
    reasons = {}
    for name in (name for name in names if not job.methods[name].built_in):
        try:
            uses_globals, is_test = replace(job).follow([name], try_one)
        except RunError as error:
            warnings.warn(f"the stored counts are taken as they are, since {error}", RunWarning, 1)
            continue
        if is_test:
            reasons[name] = "its result is a test, which was read as an interval"
        elif uses_globals:
            reasons[name] = "it uses a global generator, which was not seeded"
    return reasons
