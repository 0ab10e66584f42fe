"""The spatio-temporal index, against dense normal densities, simulated truth, sdmTMB and VAST."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import crabbayes as cb
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.formats.records import load_records
from crabbayes.indices.families import Family
from crabbayes.indices.fields import YEARLY, Fields
from crabbayes.indices.formula import Formula
from crabbayes.indices.mesh import Mesh
from crabbayes.indices.projection import equal_area
from crabbayes.indices.surface import Surface
from crabbayes.indices.variables import Variables
from crabbayes.inference.density import Density
from tests.conftest import shared

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
COLUMNS = {"density": "kg", "year": "year", "x": "lon", "y": "lat", "area": 2}
YEARS = np.array([2001, 2002, 2005])


def expected_density(frame):
    east = frame["lon"] % 360 - 180
    return np.exp(2 + np.sin(2 * east) + 0.5 * frame["depth"] - 0.2 * (frame["year"] - 2001))


@pytest.fixture
def survey():
    """Hauls on both sides of 180°, most of them on the poor western ground, and their grid."""
    rng = np.random.default_rng(1)
    east, north = 2 * rng.beta(1, 2, 360) - 1, rng.uniform(52, 53, 360)
    hauls = pd.DataFrame({"year": np.repeat(YEARS, 120), "lon": east % 360 - 180, "lat": north})
    east, north = np.mgrid[-0.95:1:0.1, 52.05:53:0.1].reshape(2, -1)
    grid = pd.DataFrame({"lon": 180 + east, "lat": north})
    for table in (hauls, grid):
        table["depth"] = np.cos(20 * table["lat"])
    root = np.sqrt(expected_density(hauls))
    return hauls.assign(kg=rng.gamma(rng.poisson(root), root)), grid


def test_distances_are_kept_across_180_degrees():
    degrees = np.array([[179, 52], [-179, 52], [172, 53], [-170, 55]])
    plane, (lon, lat) = equal_area(degrees), np.radians(degrees).T
    cosines = np.sin(lat[0]) * np.sin(lat) + np.cos(lat[0]) * np.cos(lat) * np.cos(lon - lon[0])
    apart = np.hypot(*(plane - plane[0]).T)
    np.testing.assert_allclose(apart[1:], 6371 * np.arccos(cosines[1:]), rtol=0.003)
    assert plane[1, 0] > plane[0, 0] and plane[3, 1] > plane[0, 1]


def test_the_mesh_carries_a_matern_field():
    points = np.random.default_rng(1).uniform(0, 100, (3000, 2))
    mesh = Mesh(points, points[:2], 400)
    np.testing.assert_allclose(mesh.interpolation(points) @ mesh.knots, points, atol=1e-9)
    kappa2, factor = Fields(mesh, "walk", []).over_waves({"range": 30})
    covariance = (
        mesh.waves[:, 1:] / (kappa2 + mesh.frequencies[1:]) ** 2 @ mesh.waves[:, 1:].T / factor
    )
    assert np.diag(covariance)[:400].mean() == pytest.approx(1)
    inner = np.flatnonzero(np.abs(mesh.knots - 50).max(axis=1) < 30)
    a, b = inner[np.array(np.triu_indices(len(inner), 1))]
    scaled = 8**0.5 / 30 * np.hypot(*(mesh.knots[a] - mesh.knots[b]).T)
    variogram = (covariance[a, a] + covariance[b, b]) / 2 - covariance[a, b]
    variogram /= variogram[scaled > 4].mean()
    assert np.abs(variogram - (1 - scaled * special.k1(scaled))).mean() < 0.06


@pytest.mark.parametrize("yearly", YEARLY)
def test_the_years_have_the_covariance_that_is_named(yearly):
    since = YEARS - YEARS[0]
    own = {
        "independent": np.eye(3),
        "ar1": 0.7 ** np.abs(np.subtract.outer(since, since)),
        "walk": 1 + np.minimum.outer(since, since),
    }
    settings = {"sd.spatial": 2, "sd.yearly": 0.5, "rho": 0.7}
    root, log_root = Fields(None, yearly, np.diff(YEARS)).over_years(settings, np)
    np.testing.assert_allclose(np.linalg.inv(root.T @ root), 4 + own[yearly] / 4)
    assert log_root == pytest.approx(np.linalg.slogdet(root)[1])


def test_the_samplers_coordinates_leave_the_posterior_as_it_is_defined(survey):
    hauls, rng = survey[0].assign(kg=survey[0]["kg"] + 1), np.random.default_rng(2)
    records, formula = load_records(hauls, "the hauls", hauls), Formula("depth", "year", False)
    place, year, y = (
        equal_area(hauls[["lon", "lat"]].to_numpy()),
        np.arange(360) // 120,
        hauls["kg"].to_numpy(),
    )
    mesh = Mesh(place, place, 8)
    (part,), fields = (
        Family("lognormal", y, records, "kg").parts,
        Fields(mesh, "ar1", np.diff(YEARS)),
    )
    surface = Surface(part, fields, place, year, formula.terms, Variables(formula, records))
    with pm.Model(coords={"year": YEARS, "knot": range(len(mesh))}) as model:
        surface.declare()
        surface.observe(np.ones(len(mesh)))
    density, field = Density(model), model["field"].owner.inputs[0].owner.inputs[0]
    terms = pt.add(model["fields"], model["catch"])
    lowered = Lowered(
        [z := density.vector()], [field, terms, *model.free_RVs[:-1]], density.graph(z)[1]
    )

    def gap(point):
        count = surface.estimate["field"].size
        moved = point + np.r_[np.zeros((1, point.size)), np.eye(point.size)[-count:]]
        outputs = in_batches(lowered, [moved])
        values, ours, reach, spatial, yearly, rho, sigma, slope = (one[0] for one in outputs)
        jacobian = (outputs[0][1:] - values).reshape(count, count)
        kappa2, factor = fields.over_waves({"range": reach})
        by_year = spatial**2 + yearly**2 * rho ** np.abs(np.subtract.outer(YEARS, YEARS))
        heights = np.linalg.solve(mesh.waves, values.T)
        by_wave = np.diag(1 / (factor * (kappa2 + mesh.frequencies[1:]) ** 2))
        prior = stats.multivariate_normal.logpdf(heights[1:].ravel(), cov=np.kron(by_wave, by_year))
        prior += stats.norm.logpdf(
            heights[0], np.log(hauls.groupby("year")["kg"].mean()).mean(), 5
        ).sum()
        eta = (mesh.interpolation(place) @ values.T)[np.arange(360), year]
        eta = eta + slope * stats.zscore(hauls["depth"].to_numpy())
        return (
            ours
            - prior
            - stats.norm.logpdf(np.log(y), eta, sigma).sum()
            - np.linalg.slogdet(jacobian)[1]
        )

    assert (
        np.ptp([gap(density.start + rng.normal(0, 0.5, density.start.size)) for _ in range(3)])
        < 1e-6
    )


@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
def test_the_command_corrects_an_unbalanced_survey(survey, command, tmp_path):
    hauls, grid = survey
    hauls.to_csv(tmp_path / "hauls.csv")
    grid.to_csv(tmp_path / "grid.csv")
    flags = [part for name, value in COLUMNS.items() for part in (f"--{name}", value)]
    status, output, _ = command(
        "index", "spatial", tmp_path / "hauls.csv", tmp_path / "grid.csv", *flags, "--knots", 24,
        "--covariates", "depth", "--draws", 80, "--tune", 60, "--chains", 2, "--seed", 1,
        "--out", tmp_path / "index", "--json",
    )  # fmt: skip
    assert (status, json.loads(output)["in_degrees"]) == (3, True)
    index, plain, slopes = (
        pd.read_csv(tmp_path / "index" / f"{name}.csv")
        for name in ("index", "area_swept", "coefficients")
    )
    truth = [2 * expected_density(grid.assign(year=year)).sum() for year in YEARS]
    assert (abs(np.log(index["index"] / truth)) < 2.5 * index["cv"]).all()
    assert (plain["index"] / truth).mean() < 0.75 and index["cv"].max() < 0.2
    assert slopes["estimate"].item() == pytest.approx(0.5, abs=0.2)
    assert (tmp_path / "index" / "figures" / "density_maps.png").is_file()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda grid: pd.concat([grid, grid]), {}, "row 201: this cell is there already"),
        (lambda grid: grid.assign(year=2001), {}, "no rows for 2002, 2005"),
        (lambda grid: grid.assign(lon=grid["lon"] - 20), {}, "hauls are not on the grid"),
        (lambda grid: grid.assign(lat=5800), {}, "lat: expected a latitude"),
        (lambda grid: grid.assign(depth=None), {"covariates": "depth"}, "depth: expected a value"),
        (lambda grid: grid, {"x": "lat", "y": "lon"}, "swap lat and lon"),
        (lambda grid: grid, {"covariates": "(1|depth)"}, "cannot be random"),
        (lambda grid: grid, {"covariates": "offset(depth)"}, "takes no offset"),
        (lambda grid: grid, {"family": "negative_binomial"}, "a density is no count"),
        (lambda grid: grid, {"yearly": "ar2"}, "did you mean 'ar1'"),
    ],
)
def test_a_grid_or_an_option_that_does_not_fit_is_refused(survey, change, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.indices.spatial(survey[0], change(survey[1]), **COLUMNS | options)


@pytest.mark.slow
def test_cods_index_is_that_of_sdmtmb():
    folder = shared("records") / "pacific-cod"
    columns = {"density": "density", "year": "year", "x": "X", "y": "Y", "area": 4}
    result = cb.indices.spatial(
        folder / "hauls.csv", folder / "grid.csv", **columns, progress=False
    )
    published, index = (
        pd.read_csv(folder / "published_index.csv", index_col="year"),
        result.table["index"],
    )
    assert result.converged
    assert index.between(published["lwr"], published["upr"]).all()
    assert abs(index / published["est"] - 1).median() < 0.1


@pytest.mark.slow
def test_st_matthews_index_follows_that_of_vast():
    folder = shared("records") / "smbkc-trawl"
    result = cb.indices.spatial(
        folder / "hauls.csv", folder / "grid.csv", density="CRAB_CPUEWGT_MT", year="SURVEY_YEAR",
        x="MID_LONGITUDE", y="MID_LATITUDE", grid_x="Lon", grid_y="Lat", area="Area_in_survey_km2",
        multiplier=1.852**-2, progress=False,
    )  # fmt: skip
    vast = pd.read_csv(folder / "published_vast.csv", index_col="year")["biomass_t"]
    assert result.converged
    assert np.log(result.table["index"]).corr(np.log(vast)) > 0.95
    assert (result.table["index"] / vast).median() == pytest.approx(1, abs=0.2)
