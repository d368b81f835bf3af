"""The chunks in a run's folder: one file for each, named by its first trial and its checksum."""

import hashlib
import io
import json
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..design.grid import Indices, slabs
from ..design.plan import Plan
from ..files.writing import replacing
from ..kernel.keys import Keys
from ..support.errors import RunWarning
from ..trials.incidents import Incident
from ..trials.totals import Totals
from . import migration
from .manifest import FORMAT_VERSION, Manifest
from .parts import Chunk, Part

MAIN, PILOT = "chunks", "pilot"
"""The stages of a run, each with a folder."""


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


class ChunkFiles:
    def __init__(self, folder: Path, manifest: Manifest, plan: Plan) -> None:
        self.folder, self.manifest, self.plan = folder, manifest, plan
        self.outdated: set[tuple[int, str]] = set()
        """The cells and methods whose stored counts a correction has changed, and which were left out for that."""

    def _generation(self, method: str) -> int:
        """It rises when a method is dropped or replaced, which retires its chunks."""
        return self.manifest["generations"].get(method, 0)

    def save(self, stage: str, part: Part) -> None:
        chunk = part.chunk
        about = {
            "format": FORMAT_VERSION,
            "id": self.manifest["id"],
            "start": chunk.start,
            "stop": chunk.stop,
            "series": chunk.series,
            "generations": {name: self._generation(name) for name in chunk.methods},
            "estimands": {"totals": part.totals.estimands, "pairs": part.pairs.estimands},
            "failures": part.failures,
            "warnings": part.warnings,
        }
        arrays: dict[str, Any] = {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)}
        arrays |= {"keys": self.plan.keys(chunk.cells), "rows": part.rows}
        for group, totals in (("totals", part.totals), ("pairs", part.pairs)):
            arrays |= {f"{group}.{name}": array for name, array in totals.arrays.items()}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        with replacing(self.folder / stage / f"{chunk.start:016d}-{_checksum(buffer.getvalue())}.npz") as partial:
            partial.parent.mkdir(exist_ok=True)
            partial.write_bytes(buffer.getvalue())

    def parts(self, stage: str, *, set_aside: bool = False) -> Iterator[Part]:
        """All that is stored and still holds. A damaged chunk is left out, so its trials show as a gap."""
        for path in sorted(self.folder.glob(f"{stage}/*.npz")):
            data = path.read_bytes()
            if path.stem.endswith(_checksum(data)):
                with np.load(io.BytesIO(data)) as arrays:
                    about = json.loads(arrays["about"].tobytes())
                    if about["id"] == self.manifest["id"]:
                        yield from self._read(about, arrays)
                        continue
            warnings.warn(f"{path} is damaged or from another run; its trials will be recomputed", RunWarning, 1)
            if set_aside:
                path.replace(path.with_suffix(".damaged"))

    def _read(self, about: dict[str, Any], arrays: Any) -> Iterator[Part]:
        chunk = Chunk(self._find(arrays["keys"]), about["start"], about["stop"], tuple(map(tuple, about["series"])))
        if "format" in about:
            parts = [self._part(chunk, about, arrays)]
        else:
            parts, outdated = migration.parts_of_format_1(chunk, about, arrays, self.manifest)
            self.outdated |= outdated
        then = about.get("generations", {})
        current = [x for x in chunk.series if all(then.get(name, 0) == self._generation(name) for name in x)]
        for part in parts:
            yield part.select(np.arange(len(part.chunk.cells)), current)

    def _part(self, chunk: Chunk, about: dict[str, Any], arrays: Any) -> Part:
        def totals(group: str, columns: int) -> Totals:
            found = Totals(len(chunk.cells), columns, len(self.plan.levels))
            found.estimands = about["estimands"][group]
            found.arrays = {name.partition(".")[2]: arrays[name] for name in arrays if name.startswith(f"{group}.")}
            return found

        failures, warned = ([Incident(*item) for item in about[kind]] for kind in ("failures", "warnings"))
        singles, pairs = totals("totals", len(chunk.singles)), totals("pairs", len(chunk.pairs))
        return Part(chunk, singles, pairs, failures, warned, arrays["rows"])

    @cached_property
    def _sorted_keys(self) -> tuple[np.ndarray, Indices]:
        keys = np.concatenate([_as_text(self.plan.keys(cells)) for cells in slabs(len(self.plan.grid))])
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
