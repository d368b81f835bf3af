"""A run's folder. Only the client writes to it, so workers need no shared disk.

``manifest.json`` says what the study is. ``chunks/`` (and ``pilot/``) hold one file per finished chunk, named by its
first trial and its checksum. Everything else in the folder is derived from those.
"""

import hashlib
import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from truecover import InputError

from ..design.grid import Indices, slabs
from ..design.study import Study
from ..files.writing import replacing
from ..kernel.keys import Keys
from ..support.errors import RunError, RunWarning
from ..support.output import plain
from ..trials.tally import Failure
from .ledger import Chunk, Ledger, Record
from .manifest import differences, finished, new_manifest, read_manifest, write_manifest


@contextmanager
def open_store(folder: Path, study: Study) -> Iterator["Store"]:
    """Hold a folder for one run. The operating system frees the lock when a process ends, however it ends."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise RunError(f"another run is writing to {folder}; wait for it, or use another folder") from None
    try:
        store = Store(folder, study)
        store.begin()
        yield store
    finally:
        lock.release()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


class Store:
    def __init__(self, folder: Path, study: Study) -> None:
        """Check, without writing, that the folder is new or holds a study that this one extends."""
        self.folder, self.study = folder, study
        self.manifest = self._stored = new_manifest(study)
        if (folder / "manifest.json").exists():
            stored = read_manifest(folder)
            if changes := list(differences(stored, self.manifest, plain(study.grid.defaults))):
                advice = "A run can gain trials, grid values and methods. For any other change, use a new folder."
                raise InputError("\n  ".join([f"{folder} holds a different study:", *changes]) + f"\n{advice}")
            self.manifest |= {"id": stored["id"], "sources": stored["sources"] | self.manifest["sources"]}
            # Until an extension finishes, the manifest goes on describing the results that are in the folder.
            self._stored = stored | {"sources": self.manifest["sources"]}
        elif any(folder.glob("chunks/*.npz")) or (folder / "coverage.parquet").exists():
            raise InputError(f"{folder} holds results but no manifest.json; restore it, or use a new folder")

    def begin(self) -> None:
        write_manifest(self.folder, self._stored)
        for leftover in (*self.folder.glob("chunks/*.npz.partial"), *self.folder.glob("pilot/*.npz.partial")):
            leftover.unlink()

    def finish(self) -> None:
        write_manifest(self.folder, finished(self.manifest))

    def save(self, stage: str, chunk: Chunk, record: Record) -> None:
        about = {"id": self.manifest["id"], "stop": chunk.stop, "series": chunk.series, "failures": record.failures}
        buffer = io.BytesIO()
        np.savez(
            buffer,
            about=np.frombuffer(json.dumps(about | {"start": chunk.start}).encode(), np.uint8),
            keys=self.study.keys(chunk.cells),
            sums=record.sums,
            discordant=record.discordant,
        )
        with replacing(self.folder / stage / f"{chunk.start:016d}-{_checksum(buffer.getvalue())}.npz") as partial:
            partial.parent.mkdir(exist_ok=True)
            partial.write_bytes(buffer.getvalue())

    def load(self, stage: str, ledger: Ledger, *, set_aside: bool = True) -> None:
        """Add the stored chunks to a ledger. A damaged one is left out, so its trials show as a gap."""
        for path in sorted(self.folder.glob(f"{stage}/*.npz")):
            if found := self._read(path):
                ledger.add(*found)
                continue
            warnings.warn(f"{path} is damaged or from another run; its trials will be recomputed", RunWarning, 1)
            if set_aside:
                path.replace(path.with_suffix(".damaged"))

    def _read(self, path: Path) -> tuple[Chunk, Record] | None:
        data = path.read_bytes()
        if not path.stem.endswith(_checksum(data)):
            return None
        with np.load(io.BytesIO(data)) as arrays:
            about = json.loads(arrays["about"].tobytes())
            if about["id"] != self.manifest["id"]:
                return None
            chunk = Chunk(self._find(arrays["keys"]), about["start"], about["stop"], tuple(map(tuple, about["series"])))
            return chunk, Record(arrays["sums"], arrays["discordant"], [Failure(*item) for item in about["failures"]])

    @cached_property
    def _sorted_keys(self) -> tuple[np.ndarray, Indices]:
        keys = np.concatenate([_as_text(self.study.keys(cells)) for cells in slabs(len(self.study.grid))])
        order = np.argsort(keys)
        return keys[order], order

    def _find(self, keys: Keys) -> Indices:
        """The cells with these keys in today's grid, or -1."""
        (known, cells), wanted = self._sorted_keys, _as_text(keys)
        places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[places] == wanted, cells[places], -1)


def _as_text(keys: Keys) -> np.ndarray:
    """Each key as one sortable item."""
    return np.ascontiguousarray(keys).view("S16")[:, 0]
