"""Commands that give a point estimate."""

from pathlib import Path
from typing import Annotated

import typer

from crabbayes.cli.options import Data, Json, Model, Priors, Scenario, Units, chosen_stock
from crabbayes.cli.output import finish
from crabbayes.formats.gmacs import with_par
from crabbayes.stock import Stock
from crabbayes.units import conversion

app = typer.Typer()
Par = Annotated[Path | None, typer.Option(metavar="FILE", help="A GMACS .par or .pin file.")]


def _checked(stock: Stock, par: Path | None, units: str | None) -> Stock:
    """At the values of `par`. Bad input is refused before the wait for PyMC."""
    stock = stock if par is None else with_par(stock, par)
    conversion(stock.units.biomass, units)
    return stock


@app.command()
def fit(
    model: Model,
    par: Par = None,
    scenario: Scenario = None,
    prior: Priors = None,
    data: Data = None,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Find the mode, with standard errors, from the model's starting values or those of --par."""
    stock = _checked(chosen_stock(model, scenario, prior, data), par, units)
    from crabbayes.inference.stocks.estimate import fit
    from crabbayes.table import Table

    estimate = fit(stock)
    scalars = Table(estimate.parameters).filter(regex=r"[^\]]$", axis=0)
    text = f"{estimate.table(units)}\n\n{scalars}"
    finish(estimate.to_dict(units), text, as_json, estimate.converged)


@app.command()
def evaluate(
    model: Model,
    par: Par = None,
    scenario: Scenario = None,
    prior: Priors = None,
    data: Data = None,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Evaluate a model at the values of --par, or else at its starting values."""
    stock = _checked(chosen_stock(model, scenario, prior, data), par, units)
    from crabbayes.inference.stocks.estimate import evaluate

    estimate = evaluate(stock)
    parts = "\n".join(f"{value:16.6f}  {name}" for name, value in estimate.components.items())
    text = f"{estimate.table(units)}\n\n{parts}\n{estimate.objective:16.6f}  total"
    finish(estimate.to_dict(units), text, as_json)
