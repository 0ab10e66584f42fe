"""Commands that make an index from hauls or pot lifts."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.output import finish, say
from crabbayes.cli.run_folder import claim
from crabbayes.errors import InputError
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import write_whole
from crabbayes.plain import json_text

app = typer.Typer()
index = typer.Typer(help="Make an index from hauls or pot lifts.", no_args_is_help=True)
app.add_typer(index, name="index")


def _column(meaning: str, *flags: str) -> Any:
    return Option(*flags, metavar="COLUMN", help=meaning)


Hauls = Annotated[Path, Argument(metavar="HAULS", help="A table with a row for every haul.")]
Density = Annotated[str, _column("The catch per unit of area.")]
Year = Annotated[str, _column("The year.")]
AREA = "A column, a number, or NAME=NUMBER once for each stratum."
Multiplier = Annotated[float, Option(help="Changes the units of density times area.")]
Out = Annotated[Path | None, Option(metavar="FOLDER", help="By default, runs/index-COMMAND.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the result there.")]


@index.command()
def area_swept(
    hauls: Hauls,
    density: Density,
    year: Year,
    area: Annotated[list[str], Option("--area", help=f"The area of the haul's stratum. {AREA}")],
    stratum: Annotated[str | None, _column("The stratum. By default there is one.")] = None,
    multiplier: Multiplier = 1,
    specimens: Annotated[Path | None, Option(help="A table with a row for each crab.")] = None,
    haul: Annotated[list[str] | None, _column("Names the haul in both tables. Repeatable.")] = None,
    size: Annotated[str | None, _column("The crab's size.")] = None,
    breaks: Annotated[
        str | None, Option(help="The size classes' edges, as in 90,105,120,135, or a MODEL.")
    ] = None,
    swept: Annotated[str | None, _column("The area that the haul swept.")] = None,
    sampling_factor: Annotated[str | None, _column("How many crab each stands for.")] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Take only these crab. Repeatable.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """The stratified survey estimate with its CV, and size compositions."""
    chosen: dict[str, list[str]] = {}
    for name, value in _pairs("--where", where or []):
        chosen.setdefault(name, []).append(value)
    edges = [_number(part) for part in (breaks or "").split(",")]
    options = {
        "density": density, "year": year, "area": _area(area), "stratum": stratum,
        "multiplier": multiplier, "specimens": specimens, "haul": haul or None, "size": size,
        "breaks": edges if isinstance(edges[0], float) else breaks, "swept": swept,
        "sampling_factor": sampling_factor, "where": chosen or None,
    }  # fmt: skip
    _make(
        "area-swept",
        lambda: crabbayes.indices.area_swept(hauls, **options),
        out,
        overwrite,
        as_json,
    )


@index.command()
def standardise(
    records: Annotated[Path, Argument(metavar="RECORDS", help="A table of pot lifts or trips.")],
    formula: Annotated[str, Argument(metavar="FORMULA", help="As in 'catch ~ year + vessel'.")],
    year: Year,
    family: Annotated[
        str,
        Option(
            help="negative_binomial, negative_binomial_1, lognormal, gamma, tweedie, hurdle, "
            "hurdle_gamma or hurdle_negative_binomial."
        ),
    ] = "negative_binomial",
    area: Annotated[
        list[str] | None, Option("--area", help=f"Weights the strata of year:stratum. {AREA}")
    ] = None,
    compare: Annotated[
        list[str] | None, Option(metavar="FORMULA", help="Another to rank. Repeatable.")
    ] = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = 4,
    target_accept: o.TargetAccept = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Standardised CPUE, from a formula."""
    options = {
        "year": year, "family": family, "area": _area(area) if area else None,
        "compare": compare or (), "seed": seed, "draws": draws, "tune": tune, "chains": chains,
        "target_accept": target_accept,
    }  # fmt: skip
    _make(
        "standardise",
        lambda: crabbayes.indices.standardise(records, formula, **options),
        out,
        overwrite,
        as_json,
    )


@index.command()
def spatial(
    hauls: Hauls,
    grid: Annotated[Path, Argument(metavar="GRID", help="A table with a row for each cell.")],
    density: Density,
    year: Year,
    x: Annotated[str, _column("The longitude, or the distance east.", "--x")],
    y: Annotated[str, _column("The latitude, or the distance north.", "--y")],
    area: Annotated[
        str, Option("--area", help="A cell's area: a column of the grid, or a number.")
    ],
    family: Annotated[str, Option(help="tweedie, hurdle or hurdle_gamma.")] = "tweedie",
    yearly: Annotated[
        str, Option(help="The yearly fields: independent, ar1 or walk.")
    ] = "independent",
    covariates: Annotated[str | None, Option(metavar="TERMS", help="As in 'ns(depth, 3)'.")] = None,
    knots: Annotated[int | None, Option(help="The most knots to put on the hauls.")] = None,
    coordinates: Annotated[str | None, Option(help="degrees or projected.")] = None,
    grid_x: Annotated[str | None, _column("The grid's name for --x, if it differs.")] = None,
    grid_y: Annotated[str | None, _column("The grid's name for --y, if it differs.")] = None,
    multiplier: Multiplier = 1,
    beside: Annotated[Path | None, Option(help="An area-swept index.csv to compare with.")] = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = 4,
    target_accept: o.TargetAccept = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """A spatio-temporal model of density, summed over a grid."""
    options = {
        "density": density, "year": year, "x": x, "y": y, "area": _number(area), "family": family,
        "yearly": yearly, "covariates": covariates, "knots": knots, "coordinates": coordinates,
        "grid_x": grid_x, "grid_y": grid_y, "multiplier": multiplier, "beside": beside,
        "seed": seed, "draws": draws, "tune": tune, "chains": chains,
        "target_accept": target_accept,
    }  # fmt: skip
    _make(
        "spatial",
        lambda: crabbayes.indices.spatial(hauls, grid, **options),
        out,
        overwrite,
        as_json,
    )


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pairs(flag: str, given: list[str]) -> list[tuple[str, str]]:
    if odd := [text for text in given if "=" not in text]:
        raise InputError(f"{flag} {odd[0]!r}: expected NAME=VALUE")
    return [(name.strip(), value.strip()) for name, value in (t.rsplit("=", 1) for t in given)]


def _area(given: list[str]) -> Any:
    if len(given) == 1 and "=" not in given[0]:
        return _number(given[0])
    areas = {name: _number(value) for name, value in _pairs("--area", given)}
    if len(areas) < len(given):
        raise InputError("--area is given twice for one stratum")
    return areas


def _make(
    name: str, call: Callable[[], Any], out: Path | None, overwrite: bool, as_json: bool
) -> None:
    """The folder is held from the start, so that no sampling is lost for want of one."""
    with claim(out and user_path(out), f"index-{name}", name, overwrite) as folder:
        result = call()
        if result.posterior is not None:
            crabbayes.save(result.posterior, folder.path / "posterior.nc", overwrite=True)
        write_whole(folder.path / "summary.json", json_text(result.to_dict()).encode())
        say(f"Wrote {crabbayes.write_index(result, folder.path)}")
    finish(result.to_dict(), result, as_json, result.converged)
