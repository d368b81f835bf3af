"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

_LOG_SECONDS = 10


def duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else "under 1 s"


@contextmanager
def progress_bar(label: str, total: float, *, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount of work just finished."""
    console = Console(stderr=True, markup=False, highlight=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    remaining = TimeRemainingColumn(), TextColumn("left")
    with Progress(
        *columns, *remaining, console=console, disable=not (shown and console.is_terminal), refresh_per_second=2
    ) as bar:
        task, logged = bar.add_task(label, total=total), time.monotonic()

        def advance(amount: float) -> None:
            nonlocal logged
            bar.advance(task, amount)
            state = bar.tasks[0]
            if shown and bar.disable and time.monotonic() - logged > _LOG_SECONDS and state.time_remaining:
                logged = time.monotonic()
                console.print(f"{label}: {state.percentage:.0f}%, about {duration(state.time_remaining)} left")

        yield advance
