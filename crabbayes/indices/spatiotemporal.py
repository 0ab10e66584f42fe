"""The spatio-temporal index."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits
from xarray import DataTree

from crabbayes.errors import InputError, check_count, unknown
from crabbayes.formats.records import Factor, Records, Source, caution, load_records
from crabbayes.indices import checks
from crabbayes.indices.effects import report_effects
from crabbayes.indices.families import Draws, Family, family_name, years_with_catch
from crabbayes.indices.fields import YEARLY, Fields
from crabbayes.indices.fitting import concluded, draws_of, parameter_table
from crabbayes.indices.formula import Formula, Term
from crabbayes.indices.grid import Grid, load_grid
from crabbayes.indices.joint import sample_surfaces
from crabbayes.indices.mesh import Mesh
from crabbayes.indices.projection import positions
from crabbayes.indices.result import IndexResult, index_table
from crabbayes.indices.surface import Surface
from crabbayes.indices.swept import COUNT_ZEROS, check_number
from crabbayes.indices.variables import Variables
from crabbayes.inference.settings import Sampling
from crabbayes.progress import progress as show_progress
from crabbayes.result import Result
from crabbayes.stock.base import Array
from crabbayes.table import Table

# By default there are 2.5 knots for each haul of a year, within these limits and so many values.
KNOTS, MOST_VALUES = (56, 200), 8000
MAX_KNOTS = 2000


def spatial(
    hauls: Source,
    grid: Source,
    *,
    density: str,
    year: str,
    x: str,
    y: str,
    area: str | float,
    family: str = "tweedie",
    yearly: str = "independent",
    covariates: str | None = None,
    knots: int | None = None,
    coordinates: str | None = None,
    grid_x: str | None = None,
    grid_y: str | None = None,
    multiplier: float = 1,
    beside: Result | Source | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = 0,
    target_accept: float | None = None,
    progress: bool = True,
) -> IndexResult:
    """A model of density over space and years, summed over a grid for each draw.

    >>> columns = {"density": "kg_km2", "year": "year", "x": "lon", "y": "lat", "area": "km2"}
    >>> cb.indices.spatial("hauls.csv", "grid.csv", **columns).table  # doctest: +SKIP

    `x` and `y` are columns of both tables, unless the grid has `grid_x` and `grid_y`. Their
    `coordinates` are "degrees" or "projected". `area` is a column of the grid, or the area of every
    cell, and `multiplier` changes the units of density times area.

    The `family` is `tweedie`, `hurdle` or `hurdle_gamma`. The `yearly` fields are `independent`,
    `ar1` or a `walk`. `covariates` are terms such as "ns(depth, df=3)", of columns that both tables
    have. More `knots` follow finer patches. `beside` is an area-swept index to compare with.
    """
    sampling, family = Sampling(draws, tune, chains, seed, target_accept), family_name(family)
    if "negative_binomial" in family:
        raise InputError(
            f"a density is no count, as the family {family} needs; use tweedie or hurdle"
        )
    if yearly not in YEARLY:
        raise InputError(unknown("kind of yearly field", str(yearly), YEARLY))
    knots = knots if knots is None else check_count("knots", knots, 9, MAX_KNOTS)
    multiplier, formula = check_number("multiplier", multiplier), _covariates(covariates, year)
    swept, notes = _other_index(beside), list[str]()
    names = [name for name in formula.predictors if name != year]
    tows = load_records(hauls, "the hauls", [density, year, x, y, *names], progress=progress)
    tows = tows.complete(notes, COUNT_ZEROS)
    tows, caught = years_with_catch(tows, year, tows.amounts(density), notes)
    catches, years = Family(family, caught, tows, density), tows.years(year)
    grid_x, grid_y = grid_x or x, grid_y or y
    table, areas = load_grid(grid, [grid_x, grid_y, *names], year, area, progress)
    axes = [(tows, x, y), (table, grid_x, grid_y)]
    (place, centres), in_degrees = positions(axes, coordinates, notes)
    variables = Variables(formula, tows)
    on_grid = Variables(formula, table, like=variables)
    cells = Grid(on_grid, centres, areas * multiplier, year, years.levels)
    cells.compare(tows, place, notes)
    notes += [*variables.notes(), *on_grid.beyond(variables)]

    count = len(years.levels)
    usual = min(2.5 * len(tows), MOST_VALUES / len(catches.parts)) / count
    mesh = Mesh(place, centres, knots or int(np.clip(usual, *KNOTS)))
    gaps = np.ones(count - 1) if isinstance(years.levels[0], str) else np.diff(years.levels)
    fields = Fields(mesh, yearly, gaps)
    surfaces = [
        Surface(part, fields, place, years.codes, formula.terms, variables)
        for part in catches.parts
    ]
    posterior = sample_surfaces(surfaces, cells, sampling, progress)
    catches.require_exact(values := draws_of(posterior))
    densities = cells.densities(surfaces, catches)
    with show_progress("Summing over the grid", count, progress) as advance, threadpool_limits(1):
        index = cells.summed(densities, values, advance)

    if swept is None:
        swept = _unstratified(caught, years.codes, cells)
    else:
        _check_scale(np.median(index, axis=0), swept["index"].reindex(years.levels), notes)
    by_haul, checked = _residuals(catches, surfaces, posterior, tows, years, place)
    details = {
        "area_swept": swept,
        "density": cells.mapped(densities, values),
        "residuals": by_haul,
    }
    parameters, designs = [], {}
    for one in surfaces:
        parameters += [one.prefix + name for name in [*fields.start, *one.part.likelihood.names]]
        if one.prefix + "effects" in values:
            designs[one.prefix] = one.design
    if designs:
        details["coefficients"] = report_effects(posterior, designs, intercept=False)
    summary = {"family": family, "yearly": yearly, "covariates": covariates, "hauls": len(tows)}
    summary |= {"knots": len(mesh), "in_degrees": in_degrees}
    return concluded(
        "spatial", "Spatio-temporal index", posterior, years.levels, index,
        heading="Spatio-temporal index", details=details, summary=summary, notes=notes,
        tables={"parameters": parameter_table(values, parameters), "checks": checked},
    )  # fmt: skip


def _covariates(text: str | None, year: str) -> Formula:
    formula = Formula("1" if text is None else text, year, has_response=False)
    formula.terms = [term for term in formula.terms if term != Term((formula.year,))]
    if formula.offsets:
        formula.fail("a density takes no offset; divide the catch by the area swept")
    for term in formula.terms:
        if term.is_random or formula.year in term.variables:
            formula.fail(f"{term.name}: a covariate cannot be random, or vary with the year")
    return formula


def _other_index(beside: Result | Source | None) -> Table | None:
    if beside is None:
        return None
    source = beside.table if isinstance(beside, Result) else beside
    rows = load_records(source, "the area-swept index", ["year", "index", "cv"]).complete([])
    years = rows.years("year")
    if len(years.levels) < len(rows):
        rows.fail(pd.Index(years.codes).duplicated(), "this year appears twice")
    labels = [years.levels[code] for code in years.codes]
    return index_table(labels, rows.amounts("index"), rows.amounts("cv"), "Area-swept index")


def _unstratified(caught: Array, year: Array, grid: Grid) -> Table:
    by_year = pd.Series(caught).groupby(year)
    means, errors = by_year.mean().to_numpy(), by_year.sem().to_numpy()
    title = "Mean density times the grid's area"
    return index_table(grid.years, means * grid.totals, errors / means, title)


def _residuals(
    family: Family,
    surfaces: list[Surface],
    posterior: DataTree,
    hauls: Records,
    years: Factor,
    place: Array,
) -> tuple[Table, Table]:
    """With each haul's position, and the correlation with the nearest haul of its year."""

    def etas(draws: Draws, rows: Array) -> list[Array]:
        return [surface.eta(draws, rows) for surface in surfaces]

    by_haul, checked = checks.residuals(family, etas, posterior, hauls, years)
    by_haul[["x", "y"]] = place[checks.chosen_records(len(hauls))]
    pairs = [
        own["residual"].to_numpy()[KDTree(own[["x", "y"]]).query(own[["x", "y"]], 2)[1]]
        for _, own in by_haul.groupby("year")
        if len(own) > 1
    ]
    if pairs:
        correlation = np.corrcoef(np.concatenate(pairs).T)[0, 1]
        checked.loc["Correlation of neighbouring residuals"] = correlation, 0
    return by_haul, checked


def _check_scale(index: Array, swept: pd.Series, notes: list[str]) -> None:
    ratio = (index / swept).median()
    if ratio > 1.5 or ratio < 1 / 1.5:
        caution(
            notes,
            f"The index is {ratio:.3g} times the area-swept one in the median year. Check that the "
            "grid covers the survey, and that its areas are in the units of the density.",
        )
