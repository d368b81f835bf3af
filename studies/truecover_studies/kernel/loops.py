"""The kernel's entry points: loops over cells, blocks and tiles."""

from typing import Any, NamedTuple

import numpy as np

from .compile import Array, compiled, entry_point, inlined, spliced
from .general import assemble, t_squared
from .keys import BLOCK
from .outcomes import CHANCE, COVERED, LOG_VOLUME, MISSED, SUMS, VERDICT
from .pair import assemble_pair, screen_pair
from .samplers import draw_block
from .streams import Streams, seed
from .tile import T_SQUARED, TILE, Tile
from .verdicts import Rules, judge

_COVERED, _FAILED, _MEASURES = map(SUMS.index, ("covered", "failed", "size_count"))


class Draws(NamedTuple):
    """Standard draws with the trial as the last axis: see `samplers.draw_block`."""

    z: Array
    bartlett: Array


class Block(NamedTuple):
    drawn: Draws
    doubtful: Array
    """1 for each trial that the screen has not cleared."""
    chosen: Array
    """The positions of those trials."""
    waiting: Draws
    """Their draws, collected from block after block until they fill a tile."""


@spliced
def _assemble(draws: Draws, offset: int, root: Array, factors: Array, tile: Tile) -> None:
    if len(root) == len(factors) == 2:
        assemble_pair(draws.z, draws.bartlett, offset, root, factors, tile)
    else:
        assemble(draws.z, draws.bartlett, offset, root, factors, tile)


@spliced
def _screen(block: Block, root: Array, factors: Array, floor: float, tile: Tile) -> None:
    """Mark the trials that need a closer look: the others have T² below a floor that every method's k² exceeds."""
    if len(root) == len(factors) == 2:
        screen_pair(block.drawn.z, block.drawn.bartlett, root, factors, floor, block.doubtful)
        return
    for offset in range(0, BLOCK, TILE):
        assemble(block.drawn.z, block.drawn.bartlett, offset, root, factors, tile)
        t_squared(tile)
        for t in range(TILE):
            block.doubtful[offset + t] = not tile.statistics[T_SQUARED, t] < floor


@compiled
def _choose(doubtful: Array, first: int, stop: int, chosen: Array) -> int:
    """List the doubtful trials in a range, without a branch. Unsigned indices spare the test for a negative one."""
    count: Any = np.uint64(0)
    for t in range(np.uint64(max(first, 0)), np.uint64(min(stop, BLOCK))):
        chosen[count] = t
        count += np.uint64(doubtful[t])
    return int(np.int64(count))


@compiled
def _collect(drawn: Draws, chosen: Array, waiting: Draws, offset: int) -> None:
    m, p = drawn.bartlett.shape[:2]
    for j in range(p):
        _gather(drawn.z[j], chosen, waiting.z[j, offset:])
        for i in range(m):
            for k in range(j + 1):
                _gather(drawn.bartlett[i, j, k], chosen, waiting.bartlett[i, j, k, offset:])


@inlined
def _gather(row: Array, chosen: Array, out: Array) -> None:
    for t in range(len(chosen)):
        out[t] = row[chosen[t]]


@compiled
def _accumulate(outcomes: Array, count: int, fields: Array, reference: float, sums: Array, discordant: Array) -> None:
    """Add outcomes to sums, and to the lower triangle of counts of trials that just one of two methods covers.

    Volumes are summed relative to the reference log volume. An empty ``discordant`` is left alone.
    """
    for method in range(len(outcomes)):
        verdict, covered, failed = outcomes[method, VERDICT], 0, 0
        for t in range(count):
            covered += verdict[t] == COVERED
            failed += verdict[t] > MISSED
        sums[method, _COVERED] += covered
        sums[method, _FAILED] += failed
        for field in range(LOG_VOLUME, CHANCE + 1):
            if fields[field]:
                values, origin = outcomes[method, field], reference if field == LOG_VOLUME else 0.0
                finite, total, squares = 0, 0.0, 0.0
                for t in range(count):
                    usable = (verdict[t] <= MISSED) & (abs(values[t] - origin) < np.inf)
                    value = values[t] - origin if usable else 0.0
                    finite, total, squares = finite + usable, total + value, squares + value * value
                first = _MEASURES + 3 * (field - LOG_VOLUME)
                sums[method, first] += finite
                sums[method, first + 1] += total
                sums[method, first + 2] += squares
        for other in range(min(method, len(discordant))):
            rival, differ = outcomes[other, VERDICT], 0
            for t in range(count):
                differ += (verdict[t] == COVERED) != (rival[t] == COVERED)
            discordant[method, other] += differ


@entry_point
def tally_cells(
    keys: Array,
    roots: Array,
    factors: Array,
    references: Array,
    dofs: Array,
    reciprocal_dofs: Array,
    start: int,
    stop: int,
    rules: Rules,
    floor: float,
    streams: Streams,
    block: Block,
    tile: Tile,
    outcomes: Array,
    sums: Array,
    discordant: Array,
) -> None:
    """Draw, judge and tally trials start to stop of each cell. A positive floor turns the screen on."""
    last_block = (stop - 1) // BLOCK
    for cell in range(len(keys)):
        cleared, held = stop - start, 0
        for number in range(start // BLOCK, last_block + 1):
            seed(streams, keys[cell], number)
            draw_block(streams, dofs, block.drawn.z, block.drawn.bartlett)
            if floor > 0:
                _screen(block, roots[cell], factors[cell], floor, tile)
            count, taken = _choose(block.doubtful, start - number * BLOCK, stop - number * BLOCK, block.chosen), 0
            cleared -= count
            while taken < count or (number == last_block and held > 0):
                size = min(TILE - held, count - taken)
                _collect(block.drawn, block.chosen[taken : taken + size], block.waiting, held)
                taken, held = taken + size, held + size
                if held == TILE or number == last_block:
                    _assemble(block.waiting, 0, roots[cell], factors[cell], tile)
                    judge(tile, reciprocal_dofs, rules, held, outcomes)
                    _accumulate(outcomes, held, rules.fields, references[cell], sums[cell], discordant[cell])
                    held = 0
        for method in range(len(outcomes)):
            sums[cell, method, _COVERED] += cleared


@entry_point
def draw_experiments(
    key: Array,
    root: Array,
    factors: Array,
    dofs: Array,
    number: int,
    streams: Streams,
    block: Block,
    tile: Tile,
    errors: Array,
    covariances: Array,
) -> None:
    """The very experiments that `tally_cells` sees in consecutive blocks, in the engine's layout."""
    m, p = covariances.shape[1:3]
    for offset in range(0, len(errors), TILE):
        if offset % BLOCK == 0:
            seed(streams, key, number + offset // BLOCK)
            draw_block(streams, dofs, block.drawn.z, block.drawn.bartlett)
        _assemble(block.drawn, offset % BLOCK, root, factors, tile)
        for t in range(TILE):
            for j in range(p):
                errors[offset + t, j] = tile.error[j, t]
                for i in range(m):
                    for k in range(j + 1):
                        covariances[offset + t, i, j, k] = covariances[offset + t, i, k, j] = tile.u[i, j, k, t]


@entry_point
def judge_experiments(
    errors: Array,
    covariances: Array,
    radii: Array,
    reciprocal_dofs: Array,
    rules: Rules,
    tile: Tile,
    outcomes: Array,
    out: Array,
) -> None:
    """Each method's outcome in each of the given experiments, however they were drawn."""
    m, p = covariances.shape[1:3]
    for offset in range(0, len(errors), TILE):
        size = min(TILE, len(errors) - offset)
        for t in range(size):
            tile.radius[t] = radii[offset + t]
            for j in range(p):
                tile.error[j, t] = errors[offset + t, j]
                for i in range(m):
                    for k in range(j + 1):
                        tile.u[i, j, k, t] = covariances[offset + t, i, j, k]
        judge(tile, reciprocal_dofs, rules, size, outcomes)
        for method in range(len(out)):
            for field in range(out.shape[1]):
                for t in range(size):
                    out[method, field, offset + t] = outcomes[method, field, t]
