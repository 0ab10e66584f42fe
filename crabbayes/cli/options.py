"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from crabbayes.errors import InputError
from crabbayes.formats.load import load
from crabbayes.stock import Stock
from crabbayes.units import UNITS

Model = Annotated[
    str,
    Argument(
        metavar="MODEL", help="A bundled name, a model.toml or its folder, or a GMACS folder."
    ),
]
Run = Annotated[Path, Argument(metavar="RUN", help="A folder that `run` wrote.")]
Runs = Annotated[list[Path], Argument(metavar="RUN...", help="Folders that `run` wrote.")]

Json = Annotated[bool, Option("--json", help="Print the result alone, as JSON.")]
Scenario = Annotated[str | None, Option(metavar="NAME", help="A scenario of the model.")]
Priors = Annotated[
    list[str] | None,
    Option(
        "--prior", metavar="'NAME=DIST'", help="Another prior, or a number to fix it. Repeatable."
    ),
]
Data = Annotated[
    Path | None,
    Option(metavar="GMACS_FOLDER", help="Take the series that the model lacks from here."),
]
GmacsVersion = Annotated[
    str | None,
    Option(metavar="VERSION", help="The GMACS that a folder is for, as in 2.20.21."),
]

Seed = Annotated[int | None, Option(help="Reproduces the draws.")]
Draws = Annotated[
    int | None, Option(help="Draws per chain. By default, as many as convergence needs.")
]
Tune = Annotated[int | None, Option(help="Warm-up iterations per chain.")]
Chains = Annotated[int, Option(help="Number of chains.")]
TargetAccept = Annotated[float | None, Option(help="The acceptance rate that NUTS aims for.")]

Pstar = Annotated[float | None, Option(help="The accepted probability of overfishing.")]
Buffer = Annotated[float | None, Option(help="The fixed buffer, as in 0.2.")]
SigmaB = Annotated[float | None, Option(help="The SD of extra uncertainty in the log of the OFL.")]
SigmaBOrHindcast = Annotated[
    str | None,
    Option(
        metavar="FLOAT|hindcast",
        help="The SD of extra uncertainty in the log of the OFL, or that of the run's hindcast.",
    ),
]
Units = Annotated[str | None, Option(help=f"The unit of biomass: {', '.join(UNITS)}.")]


def parse_sigma_b(given: str | None) -> float | str | None:
    try:
        return given if given in (None, "hindcast") else float(str(given))
    except ValueError:
        raise InputError(f"--sigma-b {given!r}: expected a number, or hindcast") from None


def parse_priors(given: list[str] | None) -> list[tuple[str, str]]:
    pairs = []
    for text in given or ():
        name, equals, prior = text.partition("=")
        if not equals or "(" in name:
            raise InputError(
                f"--prior {text!r}: expected NAME=DIST, as in 'q.nmfs=Normal(0.9, 0.05)'"
            )
        pairs.append((name.strip(), prior.strip()))
    return pairs


def chosen_stock(
    model: str,
    scenario: str | None,
    priors: list[str] | None,
    data: Path | None,
    gmacs_version: str | None = None,
) -> Stock:
    stock = load(model, scenario=scenario, data=data, gmacs_version=gmacs_version)
    pairs = parse_priors(priors)
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--prior is given twice for {repeated[0]}")
    return stock.with_priors(dict(pairs)) if pairs else stock
