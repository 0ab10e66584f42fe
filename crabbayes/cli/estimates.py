"""Commands that give a point estimate."""

from pathlib import Path
from typing import Annotated

import typer

from crabbayes.cli.options import (
    Data,
    GmacsVersion,
    Json,
    Model,
    Priors,
    Scenario,
    Units,
    chosen_stock,
)
from crabbayes.cli.output import finish
from crabbayes.formats.gmacs import with_par
from crabbayes.formats.load import gmacs_run, is_gmacs
from crabbayes.stock import Stock
from crabbayes.units import conversion

DIFFERS = 3

app = typer.Typer()
Par = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A GMACS .par or .pin file, or a Gmacsall.out.")
]


def _checked(stock: Stock, par: Path | None, units: str | None) -> Stock:
    """At the values of `par`. Bad input is refused before the wait for PyMC."""
    stock = stock if par is None else with_par(stock, par)
    conversion(stock.units.biomass, units)
    return stock


def _finish(
    model: str, stock: Stock, result: dict, text: str, as_json: bool, converged: bool | None = True
) -> None:
    """The result of a GMACS folder says which version it was read as."""
    if is_gmacs(model):
        result, text = result | {"source": stock.source}, f"{stock.source}\n{text}"
    finish(result, text, as_json, converged)


@app.command()
def fit(
    model: Model,
    par: Par = None,
    scenario: Scenario = None,
    prior: Priors = None,
    data: Data = None,
    gmacs_version: GmacsVersion = None,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Find the mode, with standard errors, from the model's starting values or those of --par."""
    stock = _checked(chosen_stock(model, scenario, prior, data, gmacs_version), par, units)
    from crabbayes.inference.stocks.estimate import fit
    from crabbayes.table import Table

    estimate = fit(stock)
    scalars = Table(estimate.parameters).filter(regex=r"[^\]]$", axis=0)
    text = f"{estimate.table(units)}\n\n{scalars}"
    _finish(model, stock, estimate.to_dict(units), text, as_json, estimate.converged)


@app.command()
def evaluate(
    model: Model,
    par: Par = None,
    scenario: Scenario = None,
    prior: Priors = None,
    data: Data = None,
    gmacs_version: GmacsVersion = None,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Evaluate a model at the values of --par, or else at its starting values."""
    stock = _checked(chosen_stock(model, scenario, prior, data, gmacs_version), par, units)
    from crabbayes.inference.stocks.estimate import evaluate

    estimate = evaluate(stock)
    parts = "\n".join(f"{value:16.6f}  {name}" for name, value in estimate.components.items())
    text = f"{estimate.table(units)}\n\n{parts}\n{estimate.objective:16.6f}  total"
    _finish(model, stock, estimate.to_dict(units), text, as_json)


@app.command()
def verify(
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="A GMACS folder.")],
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Gmacsall.out that is elsewhere.")
    ] = None,
    gmacs_version: GmacsVersion = None,
    as_json: Json = False,
) -> None:
    """Set our numbers beside those of the folder's Gmacsall.out. Status 3 if they differ."""
    run = gmacs_run(folder, output, gmacs_version)
    from crabbayes.studies.checks.verification import verified

    result = verified(*run)
    finish(result.to_dict(), result, as_json)
    if not result.agrees:
        raise typer.Exit(DIFFERS)
