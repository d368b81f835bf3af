"""Folders of one study taken together: how far they have got, what they show so far, and their merger.

None of this needs the study's code.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from truecover import InputError

from ..design.plan import Plan
from ..files.locking import locked
from ..store.chunk_files import MAIN, PILOT, ChunkFiles
from ..store.ledger import Ledger
from ..store.manifest import Manifest, differences, finished, read_manifest, write_manifest
from ..store.notes import measure_notes
from ..store.parts import Part
from ..store.results import StoredResults, read_results
from ..store.summary import incident_table, require_same_estimands, results_frame, write_summary
from ..support.output import plain
from . import precision
from .shards import WHOLE, Shard

_MOST_NAMED = 50


@dataclass(frozen=True)
class _Run:
    folder: Path
    manifest: Manifest
    """With the study that it is to hold when it finishes."""

    @property
    def shard(self) -> Shard | None:
        return Shard(*self.manifest["shard"]) if self.manifest["shard"] else None


def _extends(new: _Run, old: _Run) -> bool:
    """Whether one study is the other with more trials, cells or methods."""
    a, b = old.manifest, new.manifest
    if a["study"] == b["study"] or any(b["revisions"].get(name) != x for name, x in a["revisions"].items()):
        return False
    defaults = plain(Plan.from_stored(b["study"], b["layout"]).grid.defaults)
    return not list(differences(a, b, defaults))


def _extended(run: _Run, to: _Run) -> _Run:
    """A merged run, begun anew if its shards have been extended. Its chunks would be cut in other places."""
    if not _extends(to, run):
        return run
    changes = {key: to.manifest[key] for key in ("study", "layout", "sources", "revisions")}
    generations = run.manifest["generations"]
    changes["generations"] = generations | {x: generations.get(x, 0) + 1 for x in run.manifest["study"]["methods"]}
    return _Run(run.folder, run.manifest | changes | {"finished": None, "pending": None})


def _read_run(folder: Path) -> _Run:
    manifest = read_manifest(folder)
    if manifest["pending"]:
        manifest |= manifest["pending"] | {"finished": None}
    if manifest["layout"] is None:
        raise InputError(f"{folder} is in format 1; run its study into it once, which brings it up to date")
    return _Run(folder, manifest)


def _runs_in(folder: Path) -> list[_Run]:
    """Its own run and its shards. After a merge in place, either may have been extended since."""
    shards = [_read_run(path.parent) for path in sorted(folder.glob("shard-*-of-*/manifest.json"))]
    if not (folder / "manifest.json").is_file():
        if not shards:
            raise InputError(f"{folder} holds no run and no shard: there is no manifest.json")
        return shards
    own = _read_run(folder)
    shards = [shard for shard in shards if not _extends(own, shard)]
    return [_extended(own, shards[0]) if shards else own, *shards]


def _find_runs(folders: Sequence[Path]) -> list[_Run]:
    found: dict[Path, _Run] = {}
    for folder in folders:
        for run in _runs_in(folder):
            found.setdefault(run.folder.resolve(), run)
    return list(found.values())


class Gathering:
    def __init__(self, folders: Sequence[Path], into: ChunkFiles | None = None) -> None:
        """Read the folders. Whatever they add to the run in ``into`` is written there."""
        self._runs, self._into = _find_runs(folders), into
        self.manifest = self._runs[0].manifest
        self.plan = plan = Plan.from_stored(self.manifest["study"], self.manifest["layout"])
        for run in self._runs[1:]:
            _require_same_study(self._runs[0], run, plan)
        self.pilot = precision.pilot_ledger(plan)
        if self.pilot:
            self._fill(self.pilot, PILOT, None)
        trials = precision.trials_needed(plan, self.pilot)
        self.ledger = Ledger(plan, 0, trials)
        self._fill(self.ledger, MAIN, trials)

    def _fill(self, ledger: Ledger, stage: str, trials: object) -> None:
        # Of chunks that overlap, the first is taken. So finished runs go first, lest others' cuts leave gaps in them.
        target = self._into.folder.resolve() if self._into else None
        for run in sorted(self._runs, key=lambda run: (run.folder.resolve() != target, not run.manifest["finished"])):
            for part in self._parts(run, stage, trials):
                for new in ledger.add(part):
                    if self._into and run.folder.resolve() != target:
                        self._into.save(stage, new)

    def _parts(self, run: _Run, stage: str, trials: object) -> Iterator[Part]:
        """A shard that was extended may still hold trials that are now another's."""
        parts = ChunkFiles(run.folder, run.manifest, self.plan).parts(stage)
        if stage == PILOT:
            return parts
        ends = (run.shard or WHOLE).ends(self.plan, trials)
        return (part.within(*ends) for part in parts)

    @property
    def is_complete(self) -> bool:
        return not self.ledger.remaining and not (self.pilot and self.pilot.remaining)

    @property
    def workers(self) -> list[dict[str, str]]:
        """The distinct versions that computed any part."""
        found = [versions for run in self._runs for versions in (run.manifest["versions"], *run.manifest["workers"])]
        return [versions for i, versions in enumerate(found) if versions not in found[:i]]

    def shards(self) -> dict[str, list[str]]:
        """Those that are finished, unfinished and missing. Shards of a complete run are not missed."""
        states = {run.shard: run.manifest["finished"] for run in self._runs if run.shard}
        expected = [Shard(number, count) for count in sorted({x.count for x in states}) for number in range(count)]
        return {
            "finished": [str(shard) for shard in expected if states.get(shard)],
            "unfinished": [str(shard) for shard in expected if shard in states and not states[shard]],
            "missing": [str(shard) for shard in expected if shard not in states and not self.is_complete],
        }

    def progress(self) -> str:
        total = self.ledger.experiments
        text = f"{total - self.ledger.remaining:,} of {total:,} experiments are done"
        if self.pilot and self.pilot.remaining:
            text += ", and more will be needed when the pilot has finished"
        for state, shards in self.shards().items():
            if shards and state != "finished":
                more = f" and {len(shards) - _MOST_NAMED:,} more" if len(shards) > _MOST_NAMED else ""
                text += f"; {state} shards: {', '.join(shards[:_MOST_NAMED])}{more}"
        return text

    def results(self) -> StoredResults:
        results, partial = results_frame(self.ledger), None
        if results.empty:
            raise InputError(f"{self._runs[0].folder} holds no finished trials yet: {self.progress()}")
        if not self.is_complete:
            results, partial = results.assign(partial=True), f"These results are partial: {self.progress()}."
        failures, warnings = (incident_table(self.plan, x) for x in (self.ledger.failures, self.ledger.warnings))
        return StoredResults(self.manifest, results, failures, warnings, measure_notes(self.ledger), partial)


def _require_same_study(first: _Run, other: _Run, plan: Plan) -> None:
    a, b, defaults = first.manifest, other.manifest, plain(plan.grid.defaults)
    changes = list(differences(a, b, defaults)) or list(differences(b, a, defaults))
    if not changes and (a["layout"] != b["layout"] or a["revisions"] != b["revisions"]):
        changes = ["their cells are in another order, or their versions of truecover compute a method differently"]
    if changes:
        raise InputError("\n  ".join([f"{first.folder} and {other.folder} hold different studies:", *changes]))


def results_so_far(folder: Path) -> StoredResults:
    """The tables of a finished run, or else what its chunks and shards show."""
    if (folder / "manifest.json").is_file():
        manifest = read_manifest(folder)
        has_shards = any(folder.glob("shard-*-of-*/manifest.json"))
        if has_shards:
            manifest = _runs_in(folder)[0].manifest
        if manifest["finished"] and not manifest["shard"]:
            return read_results(folder)
    return Gathering([folder]).results()


def merge_runs(folders: Sequence[Path], out: Path) -> Gathering:
    """Join shards or partial runs in one folder. It gets its tables if they are complete, and can be run to the end."""
    runs = _find_runs(folders)
    plan = Plan.from_stored(runs[0].manifest["study"], runs[0].manifest["layout"])
    for run in runs[1:]:
        _require_same_study(runs[0], run, plan)
    out.mkdir(parents=True, exist_ok=True)
    with locked(out):
        if (out / "manifest.json").exists():
            target = _runs_in(out)[0]
            _require_same_study(target, runs[0], plan)
            if target.shard:
                raise InputError(f"{out} is a shard; merge into another folder")
            write_manifest(out, manifest := target.manifest)
        elif any(out.glob(f"{MAIN}/*.npz")) or (out / "coverage.parquet").exists():
            raise InputError(f"{out} holds results but no manifest.json; restore it, or use a new folder")
        else:
            changes: Manifest = {
                "id": uuid.uuid4().hex,
                "shard": None,
                "generations": {},
                "finished": None,
                "pending": None,
            }
            write_manifest(out, manifest := runs[0].manifest | changes)
        files = ChunkFiles(out, manifest, plan)
        gathering = Gathering([out, *folders], files)
        if gathering.is_complete:
            require_same_estimands(gathering.ledger)
            write_summary(out, gathering.ledger, files.parts(MAIN))
            write_manifest(out, finished(manifest, gathering.workers, measure_notes(gathering.ledger)))
    return gathering
