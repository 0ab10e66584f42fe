"""Commands that start a model, and that follow it from one year's assessment to the next."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli import studies
from crabbayes.cli.analysis import Out, Save, checked_out, opened, save_result
from crabbayes.cli.output import finish
from crabbayes.formats.convert import write_model

app = typer.Typer()


@app.command()
def new(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new or empty folder.")],
    as_json: o.Json = False,
) -> None:
    """Write a small model with made-up data, to start from."""
    starter = files("crabbayes.formats") / "starter"
    path = write_model({one.name: one.read_text("utf-8") for one in starter.iterdir()}, folder)
    text = f"Wrote {path} and its tables. Read it, then try: crabbayes run {folder}"
    finish({"model": str(path)}, text, as_json)


@app.command()
def bridge(
    old: Annotated[str, Argument(metavar="OLD", help="Any model, or a folder that `run` wrote.")],
    new: Annotated[str, Argument(metavar="NEW", help="The same. A run's report gets the result.")],
    method: Annotated[
        str, Option(help="mode, posterior to sample each step, or list for the differences alone.")
    ] = "mode",
    old_scenario: Annotated[str | None, Option(metavar="NAME", help="A scenario of OLD.")] = None,
    scenario: Annotated[str | None, Option(metavar="NAME", help="A scenario of NEW.")] = None,
    old_data: Annotated[Path | None, Option(metavar="FOLDER", help="As --data, for OLD.")] = None,
    data: o.Data = None,
    old_gmacs_version: Annotated[
        str | None, Option(metavar="VERSION", help="As --gmacs-version, for OLD.")
    ] = None,
    gmacs_version: o.GmacsVersion = None,
    units: o.Units = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: studies.Chains = None,
    workers: studies.Workers = None,
    cluster: studies.Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """The steps from one model's advice to another's.

    Lists what differs, then fits each revised series, each new year and each changed setting.
    """
    out, keys = checked_out(out, save), ("scenario", "data", "gmacs_version")
    before, _ = opened(
        old, False, dict(zip(keys, (old_scenario, old_data, old_gmacs_version), strict=True))
    )
    after, home = opened(new, False, dict(zip(keys, (scenario, data, gmacs_version), strict=True)))
    folder = (out or home) if save and (out or method != "list") else None
    result = crabbayes.bridge(
        before,
        after,
        method=method,
        units=units,
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        workers=workers,
        cluster=cluster,
        checkpoint=folder and folder / "studies" / "fits",
    )
    if folder:
        save_result(folder, result, ["bridge"] * (method != "list"), after)
    finish(result.to_dict(), result, as_json, result.converged)
