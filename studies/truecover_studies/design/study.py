"""A study: what to simulate and what to measure, from a file or from Python, checked before any work starts."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from truecover import InputError

from ..files.usercode import prints_to_stderr
from ..files.validation import Document
from ..files.yamlfile import read_yaml
from ..kernel.keys import Keys, term
from ..support.errors import suggestion
from ..trials.tally import Job
from .grid import Indices
from .reader import DEFAULT_TRIALS, MEASURES, Reader, Settings

BUNDLED = Path(__file__).with_name("bundled")


class Study:
    """A checked study. The arguments are the keys of a study file; `Study.load` reads one.

    ``methods`` may also hold functions, or map names to them, and ``scenario`` may be a `Scenario`.

    >>> len(Study(methods=["tv", "hy"], grid={"n1": [4, 8], "n2": [4, 8]}, where=["n1 <= n2"]).grid)
    3
    """

    def __init__(self, **settings: Any) -> None:
        self._read(Document(settings, "study"), None)

    @classmethod
    def load(cls, source: str | os.PathLike[str], **changes: Any) -> Self:
        """Read a study file, or a bundled study by name. Keyword arguments replace the file's keys."""
        path = Path(source)
        if not path.is_file() and str(source) in bundled_studies():
            path = bundled_studies()[str(source)]
        if not path.exists():
            hint = f"; of the bundled studies, {suggestion(source, bundled_studies())}" if not path.suffix else ""
            raise InputError(f"there is no study file {source}{hint}")
        document = read_yaml(path)
        if isinstance(document.data, dict):
            document.data = {"name": path.stem} | document.data | changes
            document.lines = {key: line for key, line in document.lines.items() if key[0] not in changes}
            if "trials" in changes and "precision" not in changes:
                document.data.pop("precision", None)
        study = cls.__new__(cls)
        study._read(document, path.parent)
        return study

    @prints_to_stderr
    def _read(self, document: Document, folder: Path | None) -> None:
        settings = document.attempt(Settings)
        if not isinstance(document.data, Mapping):
            document.raise_problems()
        reader = Reader(document, folder)
        scenario = reader.scenario()
        methods, grid = reader.methods(scenario), reader.grid(scenario)
        expectations = reader.expectations(settings, methods, grid) if settings and grid else []
        if settings and settings.trials and settings.precision:
            reader.note(("precision",), "give trials or precision, not both")
        if settings and scenario and grid and settings.estimator == "conditional":
            reader.check_conditional(scenario, methods, grid)
        document.raise_problems()
        assert settings
        assert scenario
        assert grid

        self.source, self.settings, self.grid, self.expectations = document.source, settings, grid, expectations
        self.scenario_name, self.where = reader.scenario_name, reader.where
        self.trials = settings.trials or (None if settings.precision else DEFAULT_TRIALS)
        measures = {*settings.measures, *(["conditional"] if settings.estimator == "conditional" else [])}
        self.job = Job(scenario, methods, settings.level, frozenset(measures - {"coverage"}))

    def __repr__(self) -> str:
        return f"<Study {self.settings.name}: {len(self.grid):,} cells, methods {', '.join(self.job.methods)}>"

    def with_trials(self, trials: int) -> Self:
        study = copy.copy(self)
        study.trials = trials
        return study

    def with_cells(self, cells: Indices) -> Self:
        study = copy.copy(self)
        study.grid = self.grid.subset(cells)
        return study

    def keys(self, cells: Indices) -> Keys:
        base = term("seed", str(self.settings.seed)) + term("scenario", self.scenario_name.rpartition(":")[2])
        return self.grid.keys(cells, base)

    def describe(self) -> dict[str, Any]:
        """The study in the plain form that the manifest keeps."""
        return self.settings.model_dump(exclude={"scenario", "methods", "grid", "where"}) | {
            "scenario": self.scenario_name,
            "methods": list(self.job.methods),
            "trials": self.trials,
            "measures": [measure for measure in MEASURES if measure in self.job.measures],
            "grid": {name: values.tolist() for name, values in self.grid.axes.items()},
            "where": [condition.text for condition in self.where],
        }


StudySource = Study | Mapping[str, Any] | str | os.PathLike[str]


def as_study(study: StudySource) -> Study:
    if isinstance(study, Study):
        return study
    return Study(**study) if isinstance(study, Mapping) else Study.load(study)


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.yaml"), key=lambda path: path.stem)}
