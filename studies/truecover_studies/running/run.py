"""The runner: finds what is missing, has it computed, and stores each chunk as it arrives."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from truecover import InputError
from truecover.checks import as_count
from truecover.regions import warn_if_yao_volume_is_rough

from ..design.study import Study, StudySource, as_study
from ..files.usercode import pack
from ..store.folder import Store, open_store
from ..store.ledger import Chunk, Ledger
from ..store.summary import coverage_tables, write_summary
from ..support.errors import RunError, RunWarning
from ..support.progress import progress_bar
from ..trials.tally import Tally
from . import precision
from .chunks import SECONDS, Cutter

if TYPE_CHECKING:
    from distributed import Client

    from .dispatch import Dispatcher

_SECONDS_PER_THREAD = 0.02  # Longer chunks on a large cluster keep the client to about 50 of them a second.


def new_ledger(study: Study, trials: int | NDArray[np.int64], start: int = 0) -> Ledger:
    stops = np.broadcast_to(np.int64(start) + trials, len(study.grid))
    return Ledger(list(study.job.methods), study.job.measures, start, stops)


def arguments(study: Study, chunk: Chunk) -> tuple[Any, ...]:
    """Of `Job.tally`."""
    return chunk.methods, study.grid.columns(chunk.cells), study.keys(chunk.cells), chunk.start, chunk.stop


def _warn_of_rough_sizes(study: Study) -> None:
    """The kernel measures Yao's volume as the engine does, but cannot warn."""
    if "size" in study.job.measures and any(method.built_in == "yao" for method in study.job.methods.values()):
        sizes = [values.min() for name, values in study.grid.axes.items() if re.fullmatch(r"n\d+", name)]
        warn_if_yao_volume_is_rough(np.max(study.grid.axes.get("p", 2)), min(sizes, default=1) - 1, RunWarning)


class Runner(ExitStack):
    """Runs studies in one place: on a cluster, which starts when first needed, or in this process for 0 workers."""

    def __init__(
        self,
        *,
        client: "Client | None" = None,
        scheduler: str | None = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
            raise InputError("give at most one of a client, a scheduler and a number of workers")
        self.place = client, scheduler, workers if workers is None else as_count(workers, "workers", 0)
        self.in_process, self.progress = workers == 0, progress
        self.computed = 0
        """Experiments simulated so far, as opposed to read from a store."""

    @cached_property
    def _dispatcher(self) -> "Dispatcher":
        from .cluster import connect
        from .dispatch import Dispatcher

        return Dispatcher(self.enter_context(connect(*self.place)))

    def run(self, study: Study, out: Path | None = None) -> Ledger:
        """Run or resume a study. With a folder, its chunks and its summary are written there."""
        _warn_of_rough_sizes(study)
        if out is None:
            return self._complete(study, None)
        with open_store(out, study) as store:
            advice = f"Finished chunks are kept in {out}; repeat the same command to resume."
            try:
                ledger = self._complete(study, store)
                write_summary(out, study, ledger)
                store.finish()
            except RunError as error:
                raise RunError(f"{error}\n{advice}") from None
            except KeyboardInterrupt as interrupt:
                interrupt.add_note(advice)
                raise
        return ledger

    def _complete(self, study: Study, store: Store | None) -> Ledger:
        trials: Any = study.trials
        if target := study.settings.precision:
            trials = precision.trials_for_any_coverage(target)
            if trials > precision.PILOT_TRIALS:
                pilot = new_ledger(study, precision.PILOT_TRIALS, precision.PILOT_START)
                trials = precision.trials_needed(self.fill(study, pilot, store, "pilot"), target)
        return self.fill(study, new_ledger(study, trials), store)

    def fill(self, study: Study, ledger: Ledger, store: Store | None = None, stage: str = "chunks") -> Ledger:
        """Complete a ledger, first from the store and then by simulation."""
        if store:
            store.load(stage, ledger)
        cutter = Cutter(study, list(ledger.gaps()))
        if cutter.gaps:
            label = study.settings.name + (" (pilot)" if stage == "pilot" else "")
            with progress_bar(label, cutter.total, shown=self.progress) as advance:
                for (chunk, guessed), tally in self._tallies(study, cutter):
                    record = ledger.extract(chunk, tally)
                    if store:
                        store.save(stage, chunk, record)
                    ledger.add(chunk, record)
                    cutter.learn(guessed, tally.seconds)
                    advance(guessed)
                    self.computed += len(chunk.cells) * (chunk.stop - chunk.start)
        return ledger

    def _tallies(self, study: Study, cutter: Cutter) -> Iterator[tuple[tuple[Chunk, float], Tally]]:
        calls = ((piece, arguments(study, piece[0])) for piece in cutter)
        if self.in_process:
            for piece, given in calls:
                yield piece, study.job.tally(*given)
            return
        function = pack(study.job.tally)
        for result in self._dispatcher.map(function, calls):
            cutter.seconds = max(SECONDS, _SECONDS_PER_THREAD * self._dispatcher.threads)
            yield result


def to_frame(study: Study, ledger: Ledger) -> pd.DataFrame:
    return pa.concat_tables(coverage_tables(study, ledger)).to_pandas()


def failure_notes(study: Study, ledger: Ledger) -> list[str]:
    """A line for each method and kind of failure, with a trial to replay."""
    kinds: dict[tuple[str, str], list[Any]] = {}
    for failure in sorted(ledger.failures.values()):
        kinds.setdefault(failure.kind[1:], []).append(failure)
    return [
        f"{first.method} failed in {sum(each.count for each in (first, *rest)):,} trials, counted as not covered: "
        f"{first.cause} (first in trial {first.first_trial} of the cell {study.grid.describe(first.cell)})"
        for first, *rest in kinds.values()
    ]


def run_study(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    *,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study and return one row per cell and method.

    ``study`` is a `Study`, a mapping of its keys, a file or a bundled study's name. With ``out``, the run is stored
    in that folder and resumes from it. It runs on the given Dask ``client`` or ``scheduler``, or else on an embedded
    cluster of ``workers`` processes (default: one per core; 0 runs in this process). Failed trials give a warning.

    >>> results = run_study({"methods": ["tv"], "trials": 1000, "grid": {"n1": 5}}, workers=0)
    >>> list(results.columns)
    ['n1', 'method', 'trials', 'covered', 'failed', 'coverage', 'mc_se', 'ci_low', 'ci_high']
    """
    study = as_study(study)
    with Runner(client=client, scheduler=scheduler, workers=workers, progress=progress) as runner:
        ledger = runner.run(study, None if out is None else Path(out))
    for note in failure_notes(study, ledger):
        warnings.warn(note, RunWarning, 2)
    return to_frame(study, ledger)
