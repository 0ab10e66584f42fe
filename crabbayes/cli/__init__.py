"""The `crabbayes` command. Commands import what is heavy only once they need it."""

import sys
import warnings
from typing import Annotated, Any

import typer

from crabbayes import __version__
from crabbayes.cli import estimates, models, projections, runs
from crabbayes.errors import ConvergenceWarning, InputError, InputWarning

app = typer.Typer(
    help="Bayesian stock assessment for Alaska's king crab.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (runs, estimates, projections, models):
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
    for stream in (sys.stdout, sys.stderr):
        # A Windows console may lack Greek letters.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", InputWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            app(arguments, prog_name="crabbayes")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
