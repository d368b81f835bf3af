"""A run's folder. Only the client writes to it, so workers need no shared disk.

``manifest.json`` says what the study is, and `chunk_files` hold its results. Everything else is derived from those.
"""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from truecover import InputError

from ..design.study import Study
from ..files.locking import locked
from ..support.errors import RunWarning, suggestion
from ..support.output import plain
from . import migration
from .chunk_files import MAIN, PILOT, ChunkFiles
from .manifest import FORMAT_VERSION, differences, finished, new_manifest, read_manifest, write_manifest

_ADVICE = (
    "A run can gain trials, cells and methods; --replace METHOD computes one again, and --drop METHOD lets one go. "
    "For any other change, use a new folder."
)


def _with_variants(labels: Collection[str], names: Collection[str]) -> list[str]:
    """A label that is not itself a method stands for all of its variants."""
    found = []
    for label in labels:
        variants = [] if label in names else [name for name in names if name.startswith(f"{label}(")]
        found += variants or [label]
    return found


class Store:
    def __init__(
        self, folder: Path, study: Study, *, drop: Collection[str] = (), replace: Collection[str] = ()
    ) -> None:
        """Check, without writing, that the folder is new or holds a study that this one extends."""
        self.folder, self.study = folder, study
        self.manifest = self._stored = new_manifest(study)
        if (folder / "manifest.json").exists():
            self._continue_from(read_manifest(folder), drop, replace)
        elif any(folder.glob(f"{MAIN}/*.npz")) or (folder / "coverage.parquet").exists():
            raise InputError(f"{folder} holds results but no manifest.json; restore it, or use a new folder")
        elif drop or replace:
            raise InputError(f"{folder} holds no run, so there is no method to drop or replace")
        self.files = ChunkFiles(folder, self.manifest, study.plan)

    def _continue_from(self, stored: dict[str, Any], drop: Collection[str], replace: Collection[str]) -> None:
        self._stored, study = stored, self.study
        is_format_1 = stored["format_version"] == 1
        if is_format_1:
            migration.adopt_fingerprints(stored, study)
        held = [name.removeprefix("method ") for name in stored["sources"] if name != "scenario"]
        drop, replace = (
            _with_variants(drop, [*held, *stored["generations"]]),
            _with_variants(replace, study.job.methods),
        )
        for name in drop:
            if name in study.job.methods:
                raise InputError(f"to drop {name}, take it out of the study too; --replace computes it again")
        for name in replace:
            if name not in study.job.methods:
                raise InputError(f"the study has no method {name!r} to replace; {suggestion(name, study.job.methods)}")
        for name in (*drop, *replace):
            self._retire(name)
        if changes := list(differences(stored, self.manifest, plain(study.grid.defaults))):
            raise InputError("\n  ".join([f"{self.folder} holds a different study:", *changes]) + f"\n{_ADVICE}")

        reasons = migration.misjudged_methods(stored, study) if is_format_1 else {}
        for name, revision in self.manifest["revisions"].items():
            if f"method {name}" in stored["sources"] and stored["revisions"].get(name, 1) != revision:
                reasons[name] = "this truecover computes it differently"
        for name, reason in reasons.items():
            warnings.warn(f"the counts of {name} in {self.folder} are to be recomputed: {reason}", RunWarning, 1)
            self._retire(name)
        for key in ("sources", "revisions"):
            stored[key] = self.manifest[key] = stored[key] | self.manifest[key]
        self.manifest |= {key: stored[key] for key in ("id", "generations", "workers")}

    def _retire(self, method: str) -> None:
        """Its chunks stay in the folder, but belong to a generation that is no longer read."""
        stored = self._stored
        if f"method {method}" not in stored["sources"]:
            if method in stored["generations"]:  # A repeated command must not be refused.
                return
            known = [name.removeprefix("method ") for name in stored["sources"] if name != "scenario"]
            raise InputError(f"{self.folder} holds no method {method!r}; {suggestion(method, known)}")
        del stored["sources"][f"method {method}"]
        stored["study"]["methods"] = [name for name in stored["study"]["methods"] if name != method]
        stored["generations"][method] = stored["generations"].get(method, 0) + 1
        stored["finished"] = None

    def begin(self) -> None:
        """Until an extension finishes, the manifest goes on describing the tables that are in the folder."""
        pending = {key: self.manifest[key] for key in ("study", "layout")}
        changes = {"format_version": FORMAT_VERSION, "shard": self.manifest["shard"], "pending": pending}
        write_manifest(self.folder, self._stored | changes)
        for stage in (MAIN, PILOT):
            for leftover in self.folder.glob(f"{stage}/*.npz.partial"):
                leftover.unlink()

    def finish(self, workers: list[dict[str, str]], notes: list[str]) -> None:
        """``workers`` are the versions that they had, and ``notes`` are for the report."""
        write_manifest(self.folder, finished(self.manifest, workers, notes))


@contextmanager
def open_store(folder: Path, study: Study, shard: Any = None, **changes: Collection[str]) -> Iterator[Store]:
    """Hold a folder for one run."""
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        store = Store(folder, study, **changes)
        store.manifest["shard"] = shard
        store.begin()
        yield store
