"""One part of a spatio-temporal model, in coordinates that NUTS can move in.

Given the prior's parameters, the heights of the waves are close to normal. If every year's hauls
told the same about the waves, up to a factor, one basis over waves and one over years would make
them independent. The sampler moves standard scores in those bases, whose centres and scales follow
the parameters. That only changes coordinates: the posterior is exact however rough the bases are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg, sparse

from crabbayes.indices.design import Design
from crabbayes.indices.families import Draws, Part
from crabbayes.indices.fields import Fields, Settings
from crabbayes.indices.formula import Term
from crabbayes.indices.variables import Variables
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, spread, take


@dataclass(frozen=True)
class Bases:
    """The heights by year and wave are `years` @ scores @ `waves`.T."""

    years: Array
    waves: Array
    # For each vector over waves, the sum of its squares times the frequencies to the 0, 1 and 2.
    roughness: Array
    # The precision of each score that comes from the hauls, and from the prior of the levels.
    of_hauls: Array
    of_levels: Array

    def precision(self, fields: Fields, s: Settings, root: Any, ratio: Any) -> Any:
        """`ratio` is how much more a haul tells than it did when the bases were made."""
        (kappa2, factor), (plain, once, twice) = fields.over_waves(s), self.roughness
        by_wave = factor * (kappa2**2 * plain + 2 * kappa2 * once + twice)
        by_year = ((root @ self.years) ** 2).sum(axis=0)
        return by_year[:, None] * by_wave + ratio * self.of_hauls + self.of_levels


class Surface:
    """`place` and `year` are those of all the hauls. `estimate` is where the bases are made."""

    def __init__(
        self,
        part: Part,
        fields: Fields,
        place: Array,
        year: Array,
        terms: list[Term],
        variables: Variables,
    ) -> None:
        self.part, self.fields, self.prefix = part, fields, part.prefix
        self._place, self._year = place, year
        self.design = Design(terms, variables, part.rows, part.y > 0)
        self._covariates = self.covariates(variables)
        eta, self._guess = part.rough(year, np.zeros(len(year)))
        levels = np.bincount(year[part.rows], eta) / np.bincount(year[part.rows])
        self._level = levels.mean()
        self.estimate: dict[str, Any] = {
            **fields.start,
            **self._guess,
            "field": np.outer(levels, np.ones(len(fields.mesh))),
            "coefficients": np.zeros(self._covariates.shape[1]),
        }
        self._information = part.likelihood.information(eta, self._guess)

    def covariates(self, variables: Variables) -> Array:
        """The years' levels take the place of the intercept."""
        matrix = self.design.matrix(variables, np.arange(len(variables.records)))
        return matrix[:, self.design.free[1:]].toarray()

    def move_to(self, draws: Draws) -> None:
        """Take their mean for the estimate."""
        for name in self.estimate:
            if self.prefix + name in draws:
                self.estimate[name] = draws[self.prefix + name].mean(axis=0, dtype=float)
        etas = self.eta(draws, self.part.rows)
        self._information = self.part.likelihood.information(etas, self.estimate).mean(axis=0)

    def eta(self, draws: Draws, rows: Array) -> Array:
        """By draw, for some of the hauls."""
        knots, weights = self.fields.mesh.corners(self._place[rows])
        field = (draws[self.prefix + "field"][:, self._year[rows], knots] * weights).sum(axis=1)
        return field + self.shift(draws, self._covariates[rows])

    def shift(self, draws: Draws, covariates: Array) -> Any:
        return draws[self.prefix + "coefficients"] @ covariates.T if covariates.size else 0

    def _bases(self, at_hauls: sparse.csr_array, root: Array) -> Bases:
        mesh, shares = self.fields.mesh, self._information / self._information.sum()
        (kappa2, factor), year = self.fields.over_waves(self.estimate), self._year[self.part.rows]
        by_year = np.bincount(year, self._information)
        # The small diagonal sorts by their roughness the shapes of which the hauls tell nothing.
        told = at_hauls.T @ (at_hauls * shares[:, None]) + np.eye(len(mesh)) * 0.01 / len(mesh)
        told = mesh.waves.T @ told @ mesh.waves
        prior = np.diag(np.r_[0, factor * (kappa2 + mesh.frequencies[1:]) ** 2])
        waves = linalg.eigh(prior, prior + by_year.mean() * told)[1]
        roughness = mesh.frequencies[1:] ** np.arange(3)[:, None] @ waves[1:] ** 2
        # All years together come first, so that the bases still suit if the yearly SD nears 0.
        contrasts = linalg.null_space(np.sqrt(by_year)[None]) / np.sqrt(by_year)[:, None]
        contrasts = contrasts @ np.linalg.eigh((root @ contrasts).T @ (root @ contrasts))[1]
        years = np.column_stack([np.full(len(by_year), by_year.sum() ** -0.5), contrasts])
        of_levels = np.outer((years**2).sum(axis=0), waves[0] ** 2)
        of_hauls = (waves * (told @ waves)).sum(axis=0)
        return Bases(
            years, waves, roughness, of_hauls, of_levels / self.part.likelihood.prior_sd**2
        )

    def _heights(self, over_years: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        """By year and wave, with the log of their Jacobian in the standard scores."""
        part, fields, estimate = self.part, self.fields, self.estimate
        at_hauls = fields.mesh.interpolation(self._place[part.rows])
        root = fields.over_years(estimate, np)[0]
        bases = self._bases(at_hauls, root)
        shapes = fields.mesh.waves @ bases.waves
        by_year = np.linalg.solve(bases.years, estimate["field"] - self._level)
        pull = bases.precision(fields, estimate, root, 1) * np.linalg.solve(shapes, by_year.T).T
        if self._covariates.size:
            # A covariate that rises takes over from the field.
            weights = bases.years[self._year[part.rows]] * self._information[:, None]
            shared = [(weights.T * x) @ at_hauls @ shapes for x in self._covariates[part.rows].T]
            change = self._slopes - estimate["coefficients"]
            pull = pull - (change[:, None, None] * np.array(shared)).sum(axis=0)
        ratio = part.likelihood.precision(self._dispersion) / part.likelihood.precision(estimate)
        sd = bases.precision(fields, self._settings, over_years[0], ratio) ** -0.5
        standard = pm.Flat(self.prefix + "whitened", shape=by_year.shape)
        scores = sd * (standard + sd * ratio * pull)
        return pt.dot(bases.years, scores) @ bases.waves.T, pt.log(sd).sum()

    def declare(self) -> None:
        """Add all but the field to the model, which has to come last."""
        likelihood, model = self.part.likelihood, pm.modelcontext(None)
        self._settings = self.fields.priors(self.prefix)
        self._dispersion = likelihood.priors(self.prefix, self.part.y, self._guess)
        if count := self._covariates.shape[1]:
            self._slopes = pm.Normal(
                self.prefix + "coefficients", 0, likelihood.prior_sd, shape=count
            )
            effects = spread(self._slopes, self.design.free[1:], self.design.fixed[-1].span.stop)
            pm.Deterministic(self.prefix + "effects", effects)
        for name, value in self.estimate.items():
            if (variable := model.named_vars.get(self.prefix + name)) in model.free_RVs:
                model.set_initval(variable, np.asarray(value, float))

    def observe(self, areas: Array) -> None:
        """`areas` has each knot's share of the grid, for a mean whose convergence is watched."""
        part, fields, year = self.part, self.fields, self._year[self.part.rows]
        over_years = fields.over_years(self._settings, pt)
        heights, log_jacobian = self._heights(over_years)
        level, field = heights[:, 0], heights @ fields.mesh.waves.T + self._level
        prior = fields.log_density(heights, self._settings, over_years) + log_jacobian
        pm.Potential(
            self.prefix + "fields", prior - pt.sqr(level / part.likelihood.prior_sd).sum() / 2
        )

        knots, weights = fields.mesh.corners(self._place[part.rows])
        places = (year * len(fields.mesh) + knots).ravel()
        values = take(field.reshape((self.estimate["field"].size,)), places).reshape(knots.shape)
        eta = (values * weights).sum(axis=0)
        if self._covariates.size:
            eta += (self._slopes[:, None] * self._covariates[part.rows].T).sum(axis=0)
        total = part.likelihood.total(eta, np.arange(len(year)), part.y, self._dispersion)
        pm.Potential(self.prefix + "catch", total)
        pm.Deterministic(self.prefix + "field", field.astype("float32"), dims=("year", "knot"))
        pm.Deterministic(self.prefix + "level", level + self._level, dims="year")
        amounts = pt.sigmoid(field) if self.prefix else pt.exp(field)
        pm.Deterministic(self.prefix + "knot_mean", (areas * amounts).sum(axis=1), dims="year")
