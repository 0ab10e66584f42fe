"""Progress of long work, on standard error or in a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextmanager
def progress(
    title: str, total: int | None = None, show: bool = True
) -> Iterator[Callable[..., None]]:
    """Yields a function that advances the bar by a number of steps, or by one."""
    console = Console(stderr=True)
    live = show and (console.is_terminal or console.is_jupyter)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(*columns, TimeElapsedColumn(), console=console, disable=not live, transient=True)
    task, told = bar.add_task(title, total=total), [0]

    def advance(steps: int = 1) -> None:
        bar.advance(task, steps)
        # A log file gets a line for each quarter, in place of a bar.
        if show and not live and (quarter := int(bar.tasks[0].percentage // 25)) > told[0]:
            told[0] = quarter
            console.print(f"{title}: {25 * quarter}%", markup=False, highlight=False)

    if show and not live:
        console.print(f"{title}…", markup=False, highlight=False)
    if not live:
        yield advance
        return
    with bar:
        yield advance
