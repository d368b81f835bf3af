"""Drawing a range of a cell's trials from a scenario, the same whatever the range."""

import copy
import inspect
import math
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from truecover import InputError, TruecoverError

from ..kernel.keys import BLOCK, Keys, mix
from .experiments import Cell, Experiments, Trials, batch_parts, by_estimand, from_batch, from_list, take
from .incidents import IN_THE_SCENARIO, Event, cause_of
from .isolation import IN_SCENARIO, caught_warnings, drew_from_globals, seed_globals
from .scenarios.base import Scenario, Unrandom, is_unused

_SECONDS = 0.05
"""Experiments drawn one at a time are held only for this much drawing, which bounds their memory."""
_SECONDS_TOGETHER, _MOST_BLOCKS = 0.03, 16
"""Blocks that are quick to draw and to use are joined, so that they share the cost of our checks and records."""
_ONE_AT_A_TIME = 5  # The purpose of these streams, after those of `isolation`.
_FROM_RNG = "draw must take its random numbers from rng, or else its trials may repeat"


@dataclass(frozen=True, eq=False)
class Drawer:
    scenario: Scenario
    seeded: bool = False
    """Whether to seed the global generators for each call."""

    @cached_property
    def is_batched(self) -> bool:
        """Whether the scenario draws a block of trials at once, or one `Experiment` from ``draw(cell, rng)``."""
        parameters = inspect.signature(self.scenario.draw).parameters.values()
        return len(parameters) != 2 or any(x.kind is x.VAR_POSITIONAL for x in parameters)

    def trials(self, cell: Cell, key: Keys, numbers: range, warned: list[Event] | None = None) -> Iterator[Trials]:
        """The trials in consecutive groups. The scenario's warnings go into ``warned``."""
        blocks = 1
        while numbers:
            began = time.perf_counter()
            try:
                trials, warnings = (
                    self._blocks(cell, key, numbers, blocks) if self.is_batched else self._several(cell, key, numbers)
                )
            except Exception as error:
                cause = error if isinstance(error, TruecoverError) else cause_of(error)
                raise InputError(f"the scenario cannot draw the cell {cell}: {cause}") from error
            if warned is not None:
                warned += warnings
            numbers = numbers[len(trials) :]
            yield trials
            per_block = (time.perf_counter() - began) / math.ceil(len(trials) / self.scenario.block)
            blocks = 1 if self.seeded else int(min(_SECONDS_TOGETHER / max(per_block, 1e-9), _MOST_BLOCKS))

    def _blocks(self, cell: Cell, key: Keys, numbers: range, most: int) -> tuple[Trials, list[Event]]:
        """The wanted part of the block that holds the first trial, and perhaps of the next few."""
        size = self.scenario.block
        number = numbers.start // size
        block = range(number * size, (number + 1) * size)

        def draw(ahead: int = 0) -> Experiments:
            return self.scenario.draw_block(dict(cell), key, number + ahead)

        if self.seeded:
            seed_globals(key, IN_SCENARIO, block)
        with caught_warnings() as caught:
            drawn = draw()
            warnings = list(caught)
            trials = from_batch(drawn, cell, key, block)
            if isinstance(drawn, Unrandom) and not self._drew_from_globals(key, block, draw) and not _all_alike(trials):
                raise InputError(_FROM_RNG)
            if any(truth.dimension == size > 1 and not truth.varies for truth in trials.truths.values()):
                self._refuse_truth_for_each_trial(drawn, cell)
            count = min(most, math.ceil((numbers.stop - block.start) / size))
            if count > 1 and not caught and _outline(drawn):
                joined = _joined(drawn, map(draw, range(1, count)), count, caught)
                block = range(block.start, block.start + len(joined.data))
                trials = from_batch(joined, cell, key, block)
        trials = trials.part(slice(numbers.start - block.start, numbers.stop - block.start))
        return trials, [(cause_of(warning, IN_THE_SCENARIO), trials.numbers) for warning in warnings]

    def _drew_from_globals(self, key: Keys, trials: range, again: Callable[[], object]) -> bool:
        """Unseeded work that did so is done again, so its answer does not matter."""
        return self.seeded and drew_from_globals(key, IN_SCENARIO, trials, again)

    def _refuse_truth_for_each_trial(self, drawn: Experiments, cell: Cell) -> None:
        """A truth as long as the block may be a vector, or a mistake. It is a mistake if it grows with the trials."""

        def lengths(truth: Any) -> set[int]:
            return {np.size(value) for value in by_estimand(truth).values()}

        size = self.scenario.block
        longer = self.scenario.draw(dict(cell), np.random.default_rng(0), size + 1)
        if size + 1 in lengths(longer.truth) - lengths(drawn.truth):
            raise InputError("the truth has a value for each trial; write Experiments(data, truths=...)")

    def _several(self, cell: Cell, key: Keys, numbers: range) -> tuple[Trials, list[Event]]:
        """The first few trials, drawn one at a time."""
        draw: Any = self.scenario.draw
        drawn, warnings, deadline = [], list[Event](), time.perf_counter() + _SECONDS
        with caught_warnings() as caught:
            for number, words in zip(numbers, _trial_seeds(key, numbers[:BLOCK]), strict=False):
                if self.seeded:
                    seed_globals(key, IN_SCENARIO, range(number, number + 1))
                rng = _trial_generator(words)
                drawn.append(draw(dict(cell), rng))
                if number == 0 and is_unused(rng):
                    caught += self._doubts(key, drawn[0], partial(draw, dict(cell), rng))
                if caught:
                    warnings += [(cause_of(warning, IN_THE_SCENARIO), [number]) for warning in caught]
                    caught.clear()
                if time.perf_counter() > deadline:
                    break
        return from_list(drawn, cell, key, numbers[: len(drawn)]), warnings

    def _doubts(self, key: Keys, first: object, again: Callable[[], object]) -> list[Warning]:
        """About a scenario whose first trial took nothing from its generator."""
        if self._drew_from_globals(key, range(1), again):
            return []
        if not _alike([first, again()]):
            raise InputError(_FROM_RNG)
        return [UserWarning("it drew nothing from rng, so all of its trials may be the same")]


def _outline(drawn: Experiments) -> tuple[Any, ...] | None:
    """What blocks must share to be joined: one array of numbers of one shape, and a fixed truth."""
    if type(drawn) is not Experiments or drawn.truths is not None:
        return None
    data, fixed = drawn.data, (drawn.truth, drawn.covariance)
    if type(data) is not np.ndarray or data.dtype.hasobject or not data.flags.c_contiguous:
        return None
    if not all(x is None or isinstance(x, float | int) or (isinstance(x, np.ndarray) and x.ndim < 3) for x in fixed):
        return None
    return data.shape, data.dtype, *((x.shape, x.tobytes()) if isinstance(x, np.ndarray) else x for x in fixed)


def _joined(first: Experiments, following: Iterator[Experiments], most: int, caught: list[Warning]) -> Experiments:
    """A block with those after it, until one differs or warns. All is copied: a scenario may use its arrays again."""
    outline, fixed = _outline(first), copy.deepcopy(replace(first, data=None))
    data = np.empty((most, *first.data.shape), first.data.dtype)
    data[0], count = first.data, 1
    for drawn in following:
        if caught or _outline(drawn) != outline:
            break
        data[count], count = drawn.data, count + 1
    return replace(fixed, data=data[:count].reshape(count * data.shape[1], *data.shape[2:]))


def _trial_seeds(key: Keys, numbers: range) -> Any:
    """Three words for each trial, from which SFC64 seeds itself. NumPy's `SeedSequence` would take 20 µs a trial."""
    counter = mix(np.arange(numbers.start, numbers.stop, dtype=np.uint64) + np.uint64(_ONE_AT_A_TIME << 56))
    return np.stack([mix(key[0] ^ counter), mix(key[1] + counter), counter], axis=1)


class _Words(ISpawnableSeedSequence):
    """A ready-made seed, which becomes a whole `SeedSequence` only if more is asked of it."""

    _sequence: Any = None

    def __init__(self, words: Any) -> None:
        self._words = words

    def _whole(self) -> Any:
        self._sequence = self._sequence or np.random.SeedSequence(self._words.tolist())
        return self._sequence

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words if n_words == 3 and dtype is np.uint64 else self._whole().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._whole().spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._whole(), name)


def _trial_generator(words: Any) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(_Words(words)))


def _alike(things: list[Any]) -> bool:
    """Whether things are the same to the byte. What cannot be compared gets the benefit of the doubt."""
    with suppress(pickle.PicklingError, TypeError, AttributeError):
        return len({pickle.dumps(thing) for thing in things}) == 1
    return True


def _all_alike(trials: Trials) -> bool:
    """A cell may need no random numbers, as a binomial with p = 0 does. Then every trial is the same."""
    for part in batch_parts(trials.data):
        if isinstance(part, np.ndarray) and not part.dtype.hasobject:
            if part.tobytes() != part[:1].tobytes() * len(part):
                return False
        elif not _alike([take(part, i) for i in range(len(trials))]):
            return False
    return True
