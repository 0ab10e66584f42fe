"""The one way in which a command takes shared options, runs an analysis, saves it and prints it."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.output import finish, say
from crabbayes.cli.run_folder import folder_of
from crabbayes.errors import InputError
from crabbayes.formats.load import locate
from crabbayes.formats.paths import user_path

if TYPE_CHECKING:
    from crabbayes.result import Result

Analysis = Callable[..., "Result"]
# Options by name, each with its annotation and its default.
Options = dict[str, tuple[Any, Any]]
Plots = Callable[["Result"], list[str]]

Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="'KEY=VALUE'", help="Change a key of the model file. Repeatable."),
]
Out = Annotated[
    Path | None,
    Option(metavar="FOLDER", help="Where to keep it. By default the run, or runs/MODEL-studies."),
]
Save = Annotated[bool, Option(help="Keep the result, and any fits so that a study can resume.")]
OF_A_MODEL: Options = {
    "scenario": (o.Scenario, None),
    "prior": (o.Priors, None),
    "change": (Changes, None),
    "data": (o.Data, None),
    "gmacs_version": (o.GmacsVersion, None),
}
UNITS: Options = {"units": (o.Units, None)}
ABC: Options = {"pstar": (o.Pstar, None), "buffer": (o.Buffer, None), "sigma_b": (o.SigmaB, None)}


def analysis(
    *shared: Options, plots: str | Plots | None = None, out: bool = True, resumes: bool = False
) -> Callable[[Analysis], Callable[..., None]]:
    """Make a command of a function that takes a `run` or any `subject`, and gives a result.

    The function gets that already opened, then its own options, then the `shared` ones as keywords,
    with a `checkpoint` folder if it `resumes`. The plot to save has its name, unless `plots` says.
    """

    def decorate(function: Analysis) -> Callable[..., None]:
        *own, _ = inspect.signature(function).parameters.values()
        run_only = own[0].name == "run"
        added = {name: option for group in shared for name, option in group.items()}
        added |= ({} if run_only else OF_A_MODEL) | ({"out": (Out, None)} if out else {})
        added |= {"save": (Save, True), "as_json": (o.Json, False)}

        def command(save: bool, as_json: bool, out: Path | None = None, **given: Any) -> None:
            out = checked_out(out, save)
            changes = {} if run_only else {name: given.pop(name) for name in OF_A_MODEL}
            subject, home = opened(str(given.pop(own[0].name)), run_only, changes)
            folder = (out or home) if save else None
            if resumes:
                given["checkpoint"] = folder and folder / "studies" / "fits"
            result = function(subject, **given)
            if folder:
                names = plots(result) if callable(plots) else [plots or function.__name__]
                save_result(folder, result, names, subject)
            finish(result.to_dict(), result, as_json, result.converged)

        keyword = inspect.Parameter.KEYWORD_ONLY
        more = [
            inspect.Parameter(k, keyword, annotation=a, default=d) for k, (a, d) in added.items()
        ]
        command.__signature__ = inspect.Signature(own + more)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in own + more}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return command

    return decorate


def checked_out(out: Path | None, save: bool) -> Path | None:
    out = out and user_path(out)
    if out and not save:
        raise InputError("--out says where to save, and --no-save says not to")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file; --out takes a folder")
    return out


def opened(subject: str, run_only: bool, changes: dict[str, Any]) -> tuple[Any, Path]:
    """The posterior or the stock, and the folder in which its studies are kept."""
    path, changes = user_path(subject), dict.fromkeys(OF_A_MODEL) | changes
    if run_only or path.suffix == ".nc" or (path / "posterior.nc").is_file():
        if used := [
            name.replace("change", "set").replace("_", "-")
            for name, value in changes.items()
            if value
        ]:
            raise InputError(f"{subject}: a run's model is settled; --{used[0]} needs a MODEL")
        return crabbayes.open(path), folder_of(path)
    stock = o.chosen_stock(
        subject, changes["scenario"], changes["prior"], changes["data"], changes["gmacs_version"]
    )
    if changes["change"]:
        from crabbayes.studies.priors.alternatives import edited, parse_edit

        stock = edited(stock, [parse_edit(one, False) for one in changes["change"]])
    name = locate(subject).resolve().parent.name
    return stock, Path("runs", "-".join(filter(None, [name, changes["scenario"], "studies"])))


def save_result(parent: Path, result: "Result", plots: list[str], subject: Any) -> None:
    from crabbayes.report.saved import save_study

    posterior = None if isinstance(subject, crabbayes.Stock) else subject
    named = {result.kind: plots[0]} if result.shown else {name: name for name in plots}
    figures = {caption: getattr(crabbayes.plot, name)(result) for caption, name in named.items()}
    try:
        say(f"Wrote {save_study(parent, result, figures, posterior)}")
    except InputError as error:
        # The result is still worth having from a folder that cannot be written to.
        say(f"Warning: not saved: {error}")
