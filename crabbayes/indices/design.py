"""Terms as columns of a sparse matrix, and which of their coefficients the records can tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from crabbayes.errors import InputError
from crabbayes.indices.formula import Term, Variable
from crabbayes.indices.variables import Variables
from crabbayes.stock.base import Array

MAX_COEFFICIENTS = 2000


class Cells:
    """The combinations of some factors' levels that occur in the `rows`."""

    def __init__(self, variables: Variables, factors: Sequence[Variable], rows: Array) -> None:
        self.factors = list(factors)
        self._levels = [variables.factors[factor].levels for factor in factors]
        self._keys = np.unique(self._key(codes_of(variables, rows), len(rows)))

    def __len__(self) -> int:
        return len(self._keys)

    def _key(self, codes: Mapping[Variable, Array], count: int) -> Array:
        if not self.factors:
            return np.zeros(count, int)
        shape = [len(levels) for levels in self._levels]
        return np.ravel_multi_index([codes[factor] for factor in self.factors], shape)

    def find(self, codes: Mapping[Variable, Array], count: int) -> Array:
        """The cell of each of `count` rows, or -1 for a combination that did not occur."""
        keys = self._key(codes, count)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
        return np.where(self._keys[places] == keys, places, -1)

    @property
    def codes(self) -> dict[Variable, Array]:
        shape = [len(levels) for levels in self._levels]
        columns = np.unravel_index(self._keys, shape) if shape else ()
        return dict(zip(self.factors, columns, strict=True))

    @property
    def labels(self) -> list[str]:
        each = list(zip(self._levels, self.codes.values(), strict=True))
        return [":".join(str(names[codes[n]]) for names, codes in each) for n in range(len(self))]


def codes_of(variables: Variables, rows: Array) -> dict[Variable, Array]:
    return {variable: factor.codes[rows] for variable, factor in variables.factors.items()}


@dataclass
class Block:
    """A term's coefficients: for each cell of its factors, one for each column of its numbers."""

    term: Term
    cells: Cells
    start: int
    centre: Array
    scale: Array

    @property
    def is_factor(self) -> bool:
        return len(self.cells.factors) == len(self.term.variables)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.cells) * len(self.scale))

    def find(self, variables: Variables, rows: Array) -> Array:
        return self.cells.find(codes_of(variables, rows), len(rows))

    def basis(self, variables: Variables, rows: Array) -> Array:
        return (_products(self.term, variables, rows) - self.centre) / self.scale

    def matrix(self, cell: Array, basis: Array) -> sparse.csr_array:
        """A row of a cell that did not occur is empty."""
        width, (rows,) = len(self.scale), np.nonzero(cell >= 0)
        places = np.repeat(rows, width), (cell[rows, None] * width + np.arange(width)).ravel()
        return sparse.csr_array((basis[rows].ravel(), places), (len(cell), len(self.cells) * width))


def _products(term: Term, variables: Variables, rows: Array) -> Array:
    return reduce(
        lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(rows), -1),
        [variables.numbers[one][rows] for one in term.variables if one in variables.numbers],
        np.ones((len(rows), 1)),
    )


class Design:
    """The intercept's block, those of the fixed terms, and then those of the random ones.

    A term that a larger one spans has no block: `year * area` has an effect for each cell.
    """

    def __init__(
        self, terms: Sequence[Term], variables: Variables, rows: Array, caught: Array
    ) -> None:
        def is_within(factors: set[Variable], numbers: set[Variable], other: Term) -> bool:
            own = set(other.variables)
            return factors <= own and numbers == own - variables.factors.keys()

        fixed = [term for term in terms if not term.is_random]
        self.blocks: list[Block] = []
        for term in [Term(()), *fixed, *(term for term in terms if term.is_random)]:
            factors = [one for one in term.variables if one in variables.factors]
            numbers, others = set(term.variables) - set(factors), set(fixed) - {term}
            is_spanned = any(is_within(set(factors), numbers, other) for other in others)
            if is_spanned and term in fixed:
                continue
            x = _products(term, variables, rows)
            centre, scale = np.zeros(x.shape[1]), np.ones(x.shape[1])
            if numbers:
                scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
                if not factors or any(is_within(set(factors), set(), other) for other in others):
                    centre = np.where(np.ptp(x, axis=0) > 0, x.mean(axis=0), x[0])
            start = self.blocks[-1].span.stop if self.blocks else 0
            self.blocks.append(Block(term, Cells(variables, factors, rows), start, centre, scale))
        self.fixed = [block for block in self.blocks if not block.term.is_random]
        self.random = self.blocks[len(self.fixed) :]
        if (count := self.fixed[-1].span.stop) > MAX_COEFFICIENTS:
            raise InputError(
                f"{count:,} coefficients are more than the limit of {MAX_COEFFICIENTS:,}; make "
                "a factor with many levels a random effect, as in (1|vessel)"
            )
        x = self.matrix(variables, rows)[:, :count]
        # How many records with a catch each coefficient bears on.
        self.support: Array = caught @ (x != 0)
        # Within a term the best sampled level comes last, and so is the one that is held at 0.
        order = [
            one.start + np.argsort(self.support[one.span], kind="stable") for one in self.fixed
        ]
        self.free, self.null = _independent((x.T @ x).toarray(), np.concatenate(order))

    def matrix(self, variables: Variables, rows: Array) -> sparse.csr_array:
        parts = [
            block.matrix(block.find(variables, rows), block.basis(variables, rows))
            for block in self.blocks
        ]
        return sparse.hstack(parts, format="csr")


def _independent(gram: Array, order: Array) -> tuple[Array, Array]:
    """The columns that no earlier ones in `order` span, and the changes that alter no fit."""
    root, free, null = np.zeros_like(gram), list[int](), []
    for column in order:
        done = root[: len(free)]
        rest = gram[column] - done[:, column] @ done
        if rest[column] > 1e-9 * gram[column, column]:
            root[len(free)] = rest / np.sqrt(rest[column])
            free.append(column)
        else:
            null.append(column)
    changes = np.zeros((len(gram), len(null)))
    changes[null, np.arange(len(null))] = 1
    done = root[: len(free)]
    changes[free] = -solve_triangular(done[:, free], done[:, null])
    return np.sort(free), changes
