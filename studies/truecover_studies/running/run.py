"""The runner: finds what is missing, has it computed, and stores each chunk as it arrives."""

import os
import pickle
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from truecover import InputError
from truecover.checks import as_count
from truecover.regions import warn_if_yao_volume_is_rough

from ..design.study import Study, StudySource, as_study
from ..files.usercode import pack
from ..files.validation import as_list
from ..store.chunk_files import MAIN, PILOT
from ..store.fingerprint import fingerprint, holds_a_generator
from ..store.folder import Store, open_store
from ..store.ledger import Ledger
from ..store.manifest import read_manifest, sources_of
from ..store.notes import all_notes, measure_notes
from ..store.parts import parts_of
from ..store.summary import require_same_estimands, results_frame, write_summary
from ..support.errors import RunError, RunWarning
from ..support.output import counted
from ..support.progress import progress_bar
from ..support.signals import interruptible
from ..trials.tally import Tally
from . import precision
from .chunks import ChunkCutter, Piece
from .crashed import Crashed
from .errand import Errand
from .guard import Work
from .shards import WHOLE, Shard

if TYPE_CHECKING:
    from distributed import Client

    from .dispatch import Dispatcher

_OVERTIME = 2
"""A worker hands back what is left of a chunk when it has had this many times the time that was meant."""
_SECONDS_TO_START = 4
"""An embedded cluster cannot finish sooner than this, so less work is done in the calling process."""


def _warn_of_rough_sizes(study: Study) -> None:
    """The kernel measures Yao's volume as the engine does, but cannot warn."""
    if "size" in study.job.measures and any(method.built_in == "yao" for method in study.job.methods.values()):
        sizes = [values.min() for name, values in study.grid.axes.items() if re.fullmatch(r"n\d+", name)]
        warn_if_yao_volume_is_rough(np.max(study.grid.axes.get("p", 2)), min(sizes, default=1) - 1, RunWarning)


def _warn_of_own_generators(study: Study) -> None:
    for name, thing in sources_of(study).items():
        if not isinstance(thing, str) and holds_a_generator(fingerprint(thing)):
            warnings.warn(
                f"the {name} refers to a random generator of its own. Every worker gets a copy, so its numbers may "
                "repeat, and the seed does not set them; take a parameter rng, and draw from that",
                RunWarning,
                1,
            )


def _names_a_cluster() -> bool:
    from .settings import names_a_cluster  # A run that stays in this process by choice need not load Dask.

    return names_a_cluster()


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
        self._is_a_shard = False
        self._errands: list[Errand] = []
        self._starting: Future[Client] | None = None
        self._worker_versions: list[dict[str, str]] = []

    def start_early(self) -> None:
        """Have an embedded cluster start in the background, for a caller that will need it and has more to prepare."""
        client, scheduler, workers = self.place
        if client is None and scheduler is None and workers != 0 and not _names_a_cluster():
            from .cluster import connect_in_background

            self._starting = self.enter_context(connect_in_background(workers))

    def errand(self, name: str, function: Callable[[], Any]) -> Errand:
        """Have a worker call a function beside the next study that goes to a cluster."""
        self._errands.append(Errand(name, function))
        return self._errands[-1]

    @cached_property
    def _dispatcher(self) -> "Dispatcher":
        from .cluster import connect
        from .dispatch import Dispatcher

        if self._starting:
            return Dispatcher(self._starting.result())
        return Dispatcher(self.enter_context(connect(*self.place, here=self._is_a_shard)))

    def _may_stay_here(self, study: Study) -> bool:
        """Users' code goes to workers however quick it is, since only there can a crash or a hang be traced."""
        if any(choice is not None for choice in self.place) or self._starting or "_dispatcher" in vars(self):
            return False
        return all(isinstance(source, str) for source in sources_of(study).values()) and not _names_a_cluster()

    def __enter__(self) -> Self:
        self.enter_context(interruptible())
        return self

    def run(
        self,
        study: Study,
        out: Path | None = None,
        shard: Shard | None = None,
        *,
        drop: Collection[str] = (),
        replace: Collection[str] = (),
    ) -> Ledger:
        """Run or resume a study, or a shard of it. With a folder, its chunks and its tables are written there."""
        self._is_a_shard = shard is not None
        _warn_of_rough_sizes(study)
        _warn_of_own_generators(study)
        if out is None:
            if drop or replace:
                raise InputError("drop and replace change a stored run; give its folder")
            return self._complete(study, None, shard or WHOLE)
        if shard and (out / "manifest.json").is_file() and read_manifest(out)["layout"] is None:
            raise InputError(f"{out} is in format 1; run its study into it once, or give the shards another folder")
        folder = shard.folder(out) if shard else out
        with open_store(folder, study, shard, drop=drop, replace=replace) as store:
            advice = f"Finished chunks are kept in {folder}; repeat the same command to resume."
            if replace:
                advice += " Leave out --replace, or it will begin those methods again."
            try:
                ledger = self._complete(study, store, shard or WHOLE)
                if shard is None:
                    write_summary(folder, ledger, store.files.parts(MAIN))
                store.finish(self._worker_versions, measure_notes(ledger))
            except RunError as error:
                raise RunError(f"{error}\n{advice}") from None
            except KeyboardInterrupt as interrupt:
                interrupt.add_note(advice)
                raise
        return ledger

    def _complete(self, study: Study, store: Store | None, shard: Shard) -> Ledger:
        plan = study.plan
        if pilot := precision.pilot_ledger(plan, shard.cells(plan)):
            self._fill(study, pilot, store, PILOT)
        ledger = Ledger(plan, *shard.ends(plan, precision.trials_needed(plan, pilot)))
        self._fill(study, ledger, store, MAIN)
        require_same_estimands(ledger)
        return ledger

    def _fill(self, study: Study, ledger: Ledger, store: Store | None, stage: str) -> None:
        """Complete a ledger, first from the store and then by simulation."""
        if store:
            for part in store.files.parts(stage, set_aside=True):
                ledger.add(part)
            _warn_of_outdated(store, ledger)
        cutter = ChunkCutter(study, ledger.gaps())
        if not cutter.total:
            return
        label = f"{study.settings.name} (pilot)" if stage == PILOT else study.settings.name
        with progress_bar(label, cutter.total, shown=self.progress) as advance:
            for piece, tally in self._tallies(study, cutter):
                for part in parts_of(piece.chunk, tally):
                    if store:
                        store.files.save(stage, part)
                    ledger.add(part)
                    self.computed += part.chunk.experiments
                advance(cutter.learn(piece, tally))

    def _tallies(self, study: Study, cutter: ChunkCutter) -> Iterator[tuple[Piece, Tally]]:
        timeout = study.settings.timeout
        guarded = timeout is not None and not all(method.rule for method in study.job.methods.values())
        if self.in_process or self._may_stay_here(study):
            work = Work(pack(study.job), timeout) if guarded else None
            while self.in_process or cutter.seconds_left < _SECONDS_TO_START:
                if (piece := next(cutter, None)) is None:
                    return
                request = piece.request(_OVERTIME * cutter.seconds)
                yield piece, work(request, guarded) if work else study.job.tally(request)
        yield from self._tallies_from_workers(study, cutter, guarded)

    def _tallies_from_workers(self, study: Study, cutter: ChunkCutter, guarded: bool) -> Iterator[tuple[Piece, Tally]]:
        def call_for(piece: Piece) -> tuple[Piece | Errand, tuple[object, ...]]:
            cutter.threads = max(1, self._dispatcher.threads)
            if guarded:
                sent_guarded.add(piece)
            return piece, (piece.request(_OVERTIME * cutter.seconds, to_send=True), guarded)

        sent_guarded: set[Piece] = set()
        function = pickle.dumps(Work(pack(study.job), study.settings.timeout))
        errands = [(errand, pickle.dumps(errand.function)) for errand in self._errands]
        self._errands = []
        for piece, result in self._dispatcher.map(function, map(call_for, cutter), errands):
            if isinstance(piece, Errand):
                piece.answer = result
            elif result is not Crashed:
                sent_guarded.discard(piece)
                yield piece, result
            elif piece in sent_guarded:
                raise RunError(f"{piece} ended every worker that ran it; they may need more memory")
            else:  # From now on the methods run in a child of the worker, which finds the trial at fault.
                guarded = True
                cutter.give_back(piece)
        self._worker_versions = self._dispatcher.worker_versions


def _warn_of_outdated(store: Store, ledger: Ledger) -> None:
    outdated = store.files.outdated
    missing = (
        {(cell, x) for gap in ledger.gaps() for cell in gap.cells.tolist() for x in gap.methods} if outdated else set()
    )
    for method in sorted({method for _, method in outdated & missing}):
        cells = counted(sum(name == method for _, name in outdated & missing), "cell")
        warnings.warn(
            f"recomputing {method} in {cells} of {store.folder}: an earlier truecover left some of its sizes out, or "
            "failed trials with an infinite end or a library's result",
            RunWarning,
            1,
        )


def run_study(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    *,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    drop: Collection[str] = (),
    replace: Collection[str] = (),
) -> pd.DataFrame:
    """Run a study and return a row for each cell, method, estimand and level.

    ``study`` is a `Study`, a mapping of its keys, a file or a bundled study's name. With ``out``, the run is stored
    in that folder and resumes from it; ``drop`` names stored methods that the study no longer has, and ``replace``
    those to compute again. It runs on the given Dask ``client`` or ``scheduler``, or else on an embedded cluster of
    ``workers`` processes (0 runs in this process). By default there is one for each core, but a few seconds of built-in
    methods run in this process. Failed trials give a warning.

    >>> results = run_study({"methods": ["tv"], "trials": 1000, "grid": {"n1": 5}}, workers=0)
    >>> list(results.columns[:10])
    ['n1', 'method', 'level', 'trials', 'covered', 'failed', 'coverage', 'mc_se', 'ci_low', 'ci_high']
    """
    study = as_study(study)
    if study.job.keep_trials and out is None:
        warnings.warn("keep_trials writes to the run's folder, and none is given; pass out", RunWarning, 2)
        study = study.without_kept_trials()
    with Runner(client=client, scheduler=scheduler, workers=workers, progress=progress) as runner:
        folder = None if out is None else Path(out)
        ledger = runner.run(study, folder, drop=as_list(drop), replace=as_list(replace))
    for note in all_notes(ledger):
        warnings.warn(note, RunWarning, 2)
    return results_frame(ledger)
