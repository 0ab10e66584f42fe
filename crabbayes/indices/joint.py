"""The parts of a spatio-temporal model as one PyMC model, and its posterior."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits
from xarray import DataTree

from crabbayes.indices.fitting import draws_of, mode_of, sampled
from crabbayes.indices.grid import Grid
from crabbayes.indices.surface import Surface
from crabbayes.inference.settings import Sampling
from crabbayes.progress import progress as show_progress

# The bases are made twice at the mode that the last ones gave, and then at this short run's mean.
PILOT = Sampling(draws=30, tune=30, chains=2, target_accept=0.8)


def joint_model(surfaces: Sequence[Surface], grid: Grid) -> pm.Model:
    mesh = surfaces[0].fields.mesh
    shares = mesh.interpolation(grid.place).T @ grid.areas / grid.areas.sum()
    coords = {"knot": np.arange(len(mesh)), "year": grid.years}
    with pm.Model(coords=coords) as model, threadpool_limits(1):
        for surface in surfaces:
            surface.declare()
        for surface in surfaces:
            surface.observe(shares)
    return model


def sample_surfaces(
    surfaces: Sequence[Surface], grid: Grid, sampling: Sampling, progress: bool
) -> DataTree:
    whitened = [one.prefix + "whitened" for one in surfaces]
    watched = [one.prefix + name for one in surfaces for name in ("level", "knot_mean")]
    with show_progress("Shaping the fields", 3, progress) as advance:
        for is_pilot in (False, False, True):
            model = joint_model(surfaces, grid)
            if is_pilot:
                draws = draws_of(sampled(model, whitened, (), PILOT, False))
            else:
                draws = mode_of(model, 150)
            for surface in surfaces:
                surface.move_to(draws)
            advance()
    posterior = sampled(joint_model(surfaces, grid), whitened, watched, sampling, progress)
    for axis, values in zip("xy", surfaces[0].fields.mesh.knots.T, strict=True):
        posterior["posterior"].coords[axis] = "knot", values
    return posterior
