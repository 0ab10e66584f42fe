"""The index of a regression: the catch in each year and stratum, with all else held the same.

The strata are the cells of the factors that interact with the year. Without any, there is one.
"""

import numpy as np
from scipy import sparse

from crabbayes.errors import InputError
from crabbayes.formats.records import Factor
from crabbayes.indices.design import Block, Cells, codes_of
from crabbayes.indices.families import Draws
from crabbayes.indices.fitting import some
from crabbayes.indices.formula import Term, Variable
from crabbayes.indices.regression import Linear, Regression
from crabbayes.indices.result import listed
from crabbayes.indices.swept import Area, areas_of
from crabbayes.indices.variables import Variables
from crabbayes.stock.base import Array

BATCH = 250


def strata_of(
    terms: list[Term], year: Variable, variables: Variables, weighted: bool
) -> list[Variable]:
    """A random interaction makes strata only where there are areas for them, and no fixed one."""

    def beside_year(is_random: bool) -> list[Variable]:
        chosen = [term for term in terms if year in term.variables and term.is_random == is_random]
        others = (one for term in chosen for one in term.variables if one != year)
        return [one for one in dict.fromkeys(others) if one in variables.factors]

    return beside_year(False) or (beside_year(True) if weighted else [])


def weights_of(variables: Variables, factors: list[Variable], area: Area | None) -> Array:
    """The area of each record's stratum."""
    records = variables.records
    if area is None:
        return np.ones(len(records))
    if not factors:
        raise InputError(
            "area weights the strata of a term such as year:block; the formula has none"
        )
    cells = Cells(variables, factors, rows := np.arange(len(records)))
    strata = Factor(cells.find(codes_of(variables, rows), len(rows)), cells.labels)
    areas = areas_of(records, area, strata)
    if isinstance(area, str):
        first = areas[np.unique(strata.codes, return_index=True)[1]]
        records.require(
            np.isclose(areas, first[strata.codes], atol=0), area, "one area for each stratum"
        )
    return areas


class Standard:
    """Its rows are the years' strata, year by year. `areas` has one for each record."""

    def __init__(self, regression: Regression, factors: list[Variable], areas: Array) -> None:
        self.regression, variables = regression, regression.variables
        self.year, every = regression.formula.year, np.arange(len(areas))
        self.years = variables.factors[self.year].levels
        self.strata = Cells(variables, factors, every)
        stratum = self.strata.find(codes_of(variables, every), len(every))
        self.areas = np.bincount(stratum, areas) / np.bincount(stratum)
        self.shape = len(self.years), len(self.strata)
        self._of_year, self._of_stratum = np.indices(self.shape).reshape(2, -1)
        self._count = len(self._of_year)
        self._codes = {one: codes[self._of_stratum] for one, codes in self.strata.codes.items()}
        self._codes[self.year] = self._of_year

        def occurs(factors: list[Variable], rows: Array) -> Array:
            return Cells(variables, factors, rows).find(self._codes, self._count) >= 0

        caught = every[regression.family.y > 0]
        self.is_empty, is_unseen = ~occurs(factors, caught), np.zeros(self._count, bool)
        for block in regression.parts[0].design.fixed:
            if self.year in (own := block.cells.factors):
                is_unseen |= ~occurs(own, every)
                self.is_empty |= occurs(own, every) & ~occurs(own, caught)
        self.is_gap, self.is_known = is_unseen & ~self.is_empty, ~is_unseen & ~self.is_empty
        self._matrices = [self._matrix(linear) for linear in regression.parts]
        self._prepare_gaps()

    def _matrix(self, linear: Linear) -> sparse.csr_array:
        design = linear.design
        matrix = sparse.hstack([self._rows(linear, block) for block in design.blocks], format="csr")
        shifts = matrix[self.is_known][:, : len(design.null)] @ design.null
        if (moved := np.ptp(shifts, axis=0) > 1e-6).any():
            change = np.abs(design.null[:, moved]).max(axis=1) > 1e-6
            names = [
                block.term.name
                for block in design.fixed[1:]
                if change[block.span].any() and self.year not in block.term.variables
            ]
            raise InputError(
                f"the records cannot tell the years apart from {listed(names) or 'the rest'}, "
                "which never overlap between some of them; leave that term out, make it a random "
                "effect, or standardise each period by itself"
            )
        return matrix

    def _rows(self, linear: Linear, block: Block) -> sparse.csr_array:
        variables, rows = linear.variables, linear.part.rows
        inside = [factor for factor in block.cells.factors if factor in self._codes]
        basis = block.basis(variables, rows)
        if block.term.is_random and len(inside) < len(block.cells.factors):
            return sparse.csr_array((self._count, len(block.cells)))
        if self.year in inside:
            typical = np.tile(basis.mean(axis=0), (self._count, 1))
            return block.matrix(block.cells.find(self._codes, self._count), typical)
        # Any other term is at its mean over all years: within the stratum, if it depends on that.
        cells = Cells(variables, inside, rows)
        cell = cells.find(codes_of(variables, rows), len(rows))
        shares = sparse.csr_array((1 / np.bincount(cell)[cell], (cell, np.arange(len(rows)))))
        means = shares @ block.matrix(block.find(variables, rows), basis)
        return means[np.maximum(cells.find(self._codes, self._count), 0)]

    def _prepare_gaps(self) -> None:
        """A gap is filled from a regression of the other cells' logs on year and stratum."""
        if not self.is_gap.any():
            return
        years, strata = (sparse.eye_array(size, format="csr") for size in self.shape)
        dummies = sparse.hstack([years[self._of_year], strata[self._of_stratum]], format="csr")
        self._known, self._gaps = dummies[self.is_known], dummies[self.is_gap]
        gram = (self._known.T @ self._known).toarray()
        self._inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
        if np.abs(self._gaps @ (self._inverse @ gram) - self._gaps.toarray()).max() > 1e-6:
            raise InputError(
                "some years share no stratum with the others, so their gaps cannot be filled; "
                "use larger strata, or standardise each period by itself"
            )

    def _fitted(self, logs: Array, of: sparse.csr_array) -> Array:
        return (of @ (self._inverse @ (self._known.T @ logs.T))).T

    def _filled(self, rates: Array) -> Array:
        rates = np.where(self.is_empty, 0, rates)
        if self.is_gap.any():
            rates[:, self.is_gap] = np.exp(
                self._fitted(np.log(rates[:, self.is_known]), self._gaps)
            )
        return rates

    def _rates(self, draws: Draws, rng: np.random.Generator | None) -> Array:
        etas = []
        for linear, matrix in zip(self.regression.parts, self._matrices, strict=True):
            etas.append(eta := (matrix @ draws[linear.part.prefix + "effects"].T).T)
            for block, sd in zip(linear.design.random, linear.sds, strict=True):
                own = block.cells.factors
                if rng and self.year in own and set(own) <= self._codes.keys():
                    unseen = block.cells.find(self._codes, self._count) < 0
                    eta[:, unseen] += draws[sd][:, None] * rng.normal(size=(len(eta), unseen.sum()))
        return self.regression.family.mean(etas, draws)

    def _index(self, rates: Array) -> Array:
        logs = np.log(rates.reshape(-1, *self.shape) @ self.areas)
        return np.exp(logs - logs.mean(axis=1, keepdims=True))

    def at(self, mode: Draws) -> Array:
        return self._index(self._filled(self._rates(mode, None)))[0]

    def estimate(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, Array]:
        """The index by draw and year, with a geometric mean of 1, and each row's catch rate."""
        count = len(draws["effects"])
        batches = [some(draws, slice(n, n + BATCH)) for n in range(0, count, BATCH)]
        rates = np.concatenate([self._rates(batch, rng).astype("float32") for batch in batches])
        typical = self._filled(np.median(rates, axis=0, keepdims=True).astype(float))
        scatter = self._scatter(typical, rates) if self.is_gap.any() else 0.0
        pieces = []
        for batch in np.array_split(rates, len(batches)):
            filled = self._filled(batch.astype(float))
            if scatter:
                # A gap strays from the regression as the other cells do, and they mislead it.
                errors = rng.normal(0, scatter, filled.shape)
                misled = self._fitted(errors[:, self.is_known], self._gaps)
                filled[:, self.is_gap] *= np.exp(errors[:, self.is_gap] - misled)
            pieces.append(self._index(filled))
        index = np.concatenate(pieces)
        # A sum over poorly known cells has a long upper tail, which would raise the sparsest years.
        return index * self._index(typical) / np.median(index, axis=0), typical[0]

    def _scatter(self, typical: Array, rates: Array) -> float:
        """The SD of the cells' logs about year and stratum, less what their own errors explain."""
        logs = np.log(typical[:, self.is_known])
        freedom = logs.size - len(self.years) - len(set(self._of_stratum[self.is_known])) + 1
        variance = ((logs - self._fitted(logs, self._known)) ** 2).sum() / max(freedom, 1)
        return max(variance - np.log(rates[:, self.is_known]).var(axis=0).mean(), 0) ** 0.5
