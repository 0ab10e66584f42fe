"""Commands that read a model and compute nothing."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from crabbayes.cli.options import Data, GmacsVersion, Json, Model, Priors, Scenario, chosen_stock
from crabbayes.cli.output import columns, finish, say
from crabbayes.concerns import concern
from crabbayes.errors import InputWarning
from crabbayes.formats.convert import write_native
from crabbayes.formats.load import bundled, is_gmacs, locate
from crabbayes.formats.native import read_toml, scenarios, table_files
from crabbayes.formats.scenarios import Scenarios, read_scenarios
from crabbayes.stock.next_year import next_year_rows, year_rows
from crabbayes.stock.review import review
from crabbayes.stock.summary import data_rows, parameter_rows, penalty_rows
from crabbayes.stock.windows import following, windows
from crabbayes.stock.years import written

app = typer.Typer()


@app.command()
def check(
    model: Model,
    scenario: Scenario = None,
    prior: Priors = None,
    data: Data = None,
    gmacs_version: GmacsVersion = None,
    as_json: Json = False,
) -> None:
    """Validate and review a model, list its parts, and say what next year's update needs."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            stock = chosen_stock(model, scenario, prior, data, gmacs_version)
    finally:
        # They may explain an error, so they are shown as by any other command.
        of_reading = [one.message for one in caught if isinstance(one.message, InputWarning)]
        for warning in of_reading:
            warnings.warn(warning, stacklevel=1)
    queries = review(stock)
    concerns = [concern(one.kind, one.about or stock.name, str(one)) for one in of_reading]
    is_base = not (scenario or data or is_gmacs(model))
    tables = {
        "data": data_rows(stock),
        "parameters": parameter_rows(stock.elements),
        "penalties": penalty_rows(stock),
        "years": year_rows(stock),
        "next_year": next_year_rows(stock, table_files(locate(model)) if is_base else {}),
    }
    count = sum(row["free"] for row in tables["parameters"])
    heading = [
        f"{stock.name}, {stock.first_year}-{stock.last_year}: Tier {stock.harvest.tier}, "
        f"{stock.classes} size classes, {count} estimated parameters, "
        f"biomass in {stock.units.biomass}",
        stock.source,
        *stock.notes,
        f"Follows GMACS in: {', '.join(stock.quirks)}" if stock.quirks else "",
    ]
    text = ["\n".join(filter(None, heading)), *(columns(rows) for rows in tables.values() if rows)]
    result = {"stock": stock.name, "estimated": count, "notes": stock.notes, "quirks": stock.quirks}
    text += [f"Warning: {one['text']}" for one in queries]
    finish(
        result | {"source": stock.source, "warnings": queries + concerns} | tables,
        "\n\n".join(text),
        as_json,
    )


@app.command()
def convert(
    model: Model,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
    scenario: Scenario = None,
    prior: Priors = None,
    data: Data = None,
    gmacs_version: GmacsVersion = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Let years that reach the present move on with it.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a model and its scenarios as model.toml and CSV tables."""
    stock, source = chosen_stock(model, scenario, prior, data, gmacs_version), locate(model)
    kept: Scenarios = {}
    if scenario:
        say(f"The model is the scenario {scenario}. Convert without --scenario to keep them all.")
    elif not is_gmacs(model):
        kept = read_scenarios(source, lambda name: chosen_stock(model, name, prior, data))
        if data is None and "with_data" in read_toml(source):
            say("The series of [with_data] are left out. Convert with --data to have them.")
    path = write_native(stock, kept, folder, follow)
    pairs = zip(windows(stock), windows(following(stock) if follow else stock), strict=True)
    moved = {b.name: written(b.spans) for a, b in pairs if a.is_fixed and not b.is_fixed}
    lines = [f"Wrote {path}" + f", with the scenarios {', '.join(kept)}" * bool(kept)]
    lines += [f'{name} is now "{years}"' for name, years in moved.items()]
    result = {"model": str(path), "scenarios": list(kept), "following": moved}
    finish(result, "\n".join(lines), as_json)


@app.command("list")
def list_models(as_json: Json = False) -> None:
    """List the bundled models and their scenarios."""
    models = {
        name: {"stock": read_toml(path)["name"], "scenarios": scenarios(path), "path": str(path)}
        for name, path in bundled().items()
    }
    lines = []
    for name, model in models.items():
        lines.append(f"{name}: {model['stock']}")
        lines += [f"    --scenario {key}: {text}" for key, text in model["scenarios"].items()]
    finish(models, "\n".join(lines), as_json)
