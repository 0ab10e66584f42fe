"""Progress of long work, on standard error or in a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def _in_notebook(title: str, total: int | None) -> Iterator[Callable[..., None]]:
    """One line that is rewritten. Rich's bar shows nothing in a notebook without ipywidgets."""
    from IPython.display import display

    line, done = display({"text/plain": f"{title}…"}, raw=True, display_id=True), [0]

    def advance(steps: int = 1) -> None:
        before, done[0] = done[0], done[0] + steps
        if total and 50 * done[0] // total > 50 * before // total:
            line.update({"text/plain": f"{title}: {100 * done[0] // total}%"}, raw=True)

    try:
        yield advance
    finally:
        line.update({"text/plain": ""}, raw=True)


@contextmanager
def progress(
    title: str, total: int | None = None, show: bool = True
) -> Iterator[Callable[..., None]]:
    """Yields a function that advances the bar by a number of steps, or by one."""
    console = Console(stderr=True)
    if show and console.is_jupyter:
        yield from _in_notebook(title, total)
        return
    live = show and console.is_terminal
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
