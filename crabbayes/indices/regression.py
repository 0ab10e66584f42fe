"""A formula and a family as a PyMC model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from crabbayes.indices.design import Block, Design
from crabbayes.indices.families import Draws, Family, Part
from crabbayes.indices.formula import Formula, Term
from crabbayes.indices.variables import Variables
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, split, spread, take

# A random effect with more levels than this has a diagonal metric.
MOST_DENSE = 400


def safe_name(term: Term) -> str:
    """netCDF takes no slash."""
    return term.name.replace("/", " over ")


class Linear:
    """One part's linear predictor. Records that are alike in all its columns share a row."""

    def __init__(
        self, part: Part, formula: Formula, terms: Sequence[Term], variables: Variables
    ) -> None:
        self.part, self.variables, self._year = part, variables, variables.factors[formula.year]
        used = [one.node for term in terms for one in term.variables] + formula.offsets
        columns = variables.records.columns
        codes = pd.DataFrame(
            {n: columns[n].codes[part.rows] for node in used for n in node.columns}
        )
        self.group = codes.groupby(list(codes)).ngroup().to_numpy()
        self.rows = part.rows[np.unique(self.group, return_index=True)[1]]
        self.design = Design(terms, variables, self.rows, np.bincount(self.group, part.y > 0))
        # Effort scales how much is caught. It has no such meaning for the odds of any catch.
        self.offset = variables.offset * (not part.prefix)
        self.sds = [f"{part.prefix}sd.{safe_name(block.term)}" for block in self.design.random]

    def declare(self) -> None:
        """Add all but the random effects to the model, so that large ones can come last."""
        part, design = self.part, self.design
        eta, guess = part.rough(self._year.codes, self.offset)
        self._information = part.likelihood.information(eta, guess)
        self._dispersion = part.likelihood.priors(part.prefix, part.y, guess)
        centre = np.where(design.free == 0, np.mean(eta - self.offset[part.rows]), 0)
        free = pm.Normal(part.prefix + "coefficients", centre, part.likelihood.prior_sd)
        sizes = [block.span.stop - block.start for block in design.fixed]
        self._effects = dict(enumerate(split(spread(free, design.free, sum(sizes)), sizes)))
        self._sds = [pm.HalfNormal(name, 1, initval=0.3) for name in self.sds]

    def add_random(self, number: int) -> str:
        """A well sampled level moves in its standard errors, and a poorly sampled one in the SD."""
        block, sd = self.design.random[number], self._sds[number]
        known = np.bincount(block.find(self.variables, self.part.rows), self._information)
        width = pt.sqrt(1 + known * pt.sqr(sd))
        name = f"{self.part.prefix}scaled.{safe_name(block.term)}"
        scaled = pm.Normal(name, 0, width, shape=len(known))
        self._effects[len(self.design.fixed) + number] = scaled * sd / width
        return name

    def observe(self) -> None:
        part, effects = self.part, [self._effects[n] for n in range(len(self._effects))]
        pm.Deterministic(part.prefix + "effects", pt.concatenate(effects))
        eta = self.offset[self.rows]
        for block, own in zip(self.design.blocks, effects, strict=True):
            eta = self._contribution(block, own) + eta
        pm.Potential(
            part.prefix + "catch", part.likelihood.total(eta, self.group, part.y, self._dispersion)
        )

    def _contribution(self, block: Block, effects: Tensor) -> Tensor:
        cell, width = block.find(self.variables, self.rows), len(block.scale)
        if block.is_factor:
            return take(effects, cell)
        slopes = effects.reshape((len(block.cells), width)).T
        basis = np.ascontiguousarray(block.basis(self.variables, self.rows).T)
        return (basis * (slopes[:, cell] if block.cells.factors else slopes)).sum(axis=0)

    def eta(self, draws: Draws, rows: Array) -> Array:
        """By draw, for any of the records."""
        matrix = self.design.matrix(self.variables, rows)
        return (matrix @ draws[self.part.prefix + "effects"].T).T + self.offset[rows]


class Regression:
    """Of some of a formula's `terms`."""

    def __init__(
        self, formula: Formula, terms: Sequence[Term], variables: Variables, family: Family
    ) -> None:
        self.formula, self.variables, self.family = formula, variables, family
        self.parts = [Linear(part, formula, terms, variables) for part in family.parts]
        random = [
            (len(block.cells), linear, number)
            for linear in self.parts
            for number, block in enumerate(linear.design.random)
        ]
        self.whitened: list[str] = []
        with pm.Model() as self.model:
            for linear in self.parts:
                linear.declare()
            for levels, linear, number in sorted(random, key=lambda one: one[0]):
                name = linear.add_random(number)
                self.whitened += [name] * (levels > MOST_DENSE)
            for linear in self.parts:
                linear.observe()

    @property
    def parameters(self) -> list[str]:
        """Those that are single numbers."""
        return [*self.family.parts[0].likelihood.names, *(n for one in self.parts for n in one.sds)]

    def etas(self, draws: Draws, rows: Array) -> list[Array]:
        return [linear.eta(draws, rows) for linear in self.parts]
