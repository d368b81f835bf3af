"""The kernel's entry points: loops over cells, blocks and tiles. Each is given the addresses of its `steps`."""

from .adding import run_adding
from .compile import Array, cached
from .keys import BLOCK
from .samplers import run_drawing
from .screen import Screen, run_screening
from .selection import ENOUGH, Marks, mark, run_selecting
from .steps import Steps, address_of
from .streams import Streams
from .tile import TILE, Draws, Rules, Tile, run_assembling, run_judging


@cached
def tally_cells(
    steps: Steps,
    keys: Array,
    roots: Array,
    factors: Array,
    references: Array,
    dofs: Array,
    start: int,
    stop: int,
    rules: Rules,
    screen: Screen,
    streams: Streams,
    drawn: Draws,
    kept: Draws,
    marks: Marks,
    tile: Tile,
    outcomes: Array,
    sums: Array,
    discordant: Array,
) -> None:
    """Draw, judge and tally trials start to stop of each cell.

    Each block is sifted as it is drawn. The trials that are left gather in ``kept``, where they are screened again, and
    what is still in doubt is judged exactly.
    """
    last_block, copy_marked = (stop - 1) // BLOCK, steps.selecting[0]
    work = address_of((tile, rules, outcomes))
    for cell in range(len(keys)):
        held, cell_sums, cell_discordant = 0, sums[cell], discordant[cell]
        for number in range(start // BLOCK, last_block + 1):
            run_drawing(steps.drawing[0], (streams, keys[cell], number, dofs, drawn))
            first, count = start - number * BLOCK, min(stop - number * BLOCK, BLOCK)
            if first > 0:
                mark(marks.doubtful, first, count)
                count = run_selecting(copy_marked, (marks, count, dofs, drawn, drawn, 0))
            if len(steps.sifting) == 0:
                mark(marks.doubtful, 0, count)
            for step in steps.sifting:
                run_screening(step, (drawn, screen, cell, count, cell_sums, cell_discordant))
            held += run_selecting(copy_marked, (marks, count, dofs, drawn, kept, held))
            if held < ENOUGH and number < last_block:
                continue

            for step in steps.screening:
                run_screening(step, (kept, screen, cell, held, cell_sums, cell_discordant))
            if len(steps.screening) > 0:
                held = run_selecting(copy_marked, (marks, held, dofs, kept, kept, 0))
            for offset in range(0, held, TILE):
                size = min(TILE, held - offset)
                run_assembling(steps.assembling[0], (kept, offset, roots[cell], factors[cell], tile))
                for step in steps.judging:
                    run_judging(step, (work, size))
                for step in steps.adding:
                    run_adding(step, (outcomes, size, rules.fields, references[cell], cell_sums, cell_discordant))
            held = 0


@cached
def draw_experiments(
    steps: Steps,
    key: Array,
    root: Array,
    factors: Array,
    dofs: Array,
    number: int,
    streams: Streams,
    draws: Draws,
    tile: Tile,
    errors: Array,
    covariances: Array,
) -> None:
    """The very experiments that `tally_cells` sees in consecutive blocks, in the engine's layout."""
    m, p = covariances.shape[1:3]
    for offset in range(0, len(errors), TILE):
        if offset % BLOCK == 0:
            run_drawing(steps.drawing[0], (streams, key, number + offset // BLOCK, dofs, draws))
        run_assembling(steps.assembling[0], (draws, offset % BLOCK, root, factors, tile))
        for t in range(TILE):
            for j in range(p):
                errors[offset + t, j] = tile.error[j, t]
                for i in range(m):
                    for k in range(j + 1):
                        covariances[offset + t, i, j, k] = covariances[offset + t, i, k, j] = tile.u[i, j, k, t]


@cached
def judge_experiments(
    steps: Steps, errors: Array, covariances: Array, radii: Array, rules: Rules, tile: Tile, outcomes: Array, out: Array
) -> None:
    """Each method's outcome in each of the given experiments, however they were drawn."""
    m, p = covariances.shape[1:3]
    work = address_of((tile, rules, outcomes))
    for offset in range(0, len(errors), TILE):
        size = min(TILE, len(errors) - offset)
        for t in range(size):
            tile.radius[t] = radii[offset + t]
            for j in range(p):
                tile.error[j, t] = errors[offset + t, j]
                for i in range(m):
                    for k in range(j + 1):
                        tile.u[i, j, k, t] = covariances[offset + t, i, j, k]
        for step in steps.judging:
            run_judging(step, (work, size))
        for method in range(len(out)):
            for field in range(out.shape[1]):
                for t in range(size):
                    out[method, field, offset + t] = outcomes[method, field, t]
