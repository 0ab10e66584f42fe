"""The `crabbayes` command. Commands import what is heavy only once they need it."""

import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from crabbayes import __version__
from crabbayes.cli import (
    estimates,
    fallback,
    indices,
    models,
    outlook,
    reports,
    runs,
    studies,
    update,
)
from crabbayes.cli.tasks import TASKS
from crabbayes.errors import ConvergenceWarning, InputError, InputWarning
from crabbayes.studies.workers.own_process import settle_in

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _end(status: int, message: str) -> NoReturn:
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"{message}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            # Python would try the closed stream again as it exits, and complain.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


class _Commands(TyperGroup):
    """Ends with one message where the input or the system, not the program, is at fault."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, lines in TASKS.items():
            with formatter.section(task):
                rows = [(name.ljust(width), lines[name]) for name in lines if name in self.commands]
                formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                print(end="", flush=True)
        except InputError as error:
            _end(BAD_INPUT, f"Error: {error}")
        except KeyboardInterrupt as stop:
            _end(INTERRUPTED, f"Interrupted{stop}")
        except BrokenPipeError:
            _end(FAILED, "Error: the output was closed before all of it was written")
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            _end(FAILED, f"Error: {where}{error.strerror or error}")
        except MemoryError:
            _end(FAILED, "Error: out of memory; ask for fewer draws, chains or workers")


app = typer.Typer(
    cls=_Commands,
    help="Bayesian stock assessment for Alaska's king crab.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (runs, reports, estimates, studies, outlook, indices, models, update, fallback):
    app.add_typer(commands.app)


def _version(asked: bool) -> None:
    if asked:
        print(f"crabbayes {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Only our own: the libraries' warnings are about code that the user did not write."""
    if issubclass(category, InputWarning):
        print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    # With arguments, it is some other program that calls.
    if arguments is None:
        settle_in()
    for stream in (sys.stdout, sys.stderr):
        # A Windows console may lack Greek letters.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", InputWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        app(arguments, prog_name="crabbayes")
