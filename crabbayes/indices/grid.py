"""The cells over which a spatio-temporal model is summed."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from crabbayes.errors import InputError
from crabbayes.formats.records import Records, Source, caution, load_records
from crabbayes.indices.families import Draws, Family
from crabbayes.indices.fitting import some
from crabbayes.indices.result import listed
from crabbayes.indices.surface import Surface
from crabbayes.indices.swept import check_number
from crabbayes.indices.variables import Variables
from crabbayes.stock.base import Array
from crabbayes.table import Table

# Draws times cells in one batch.
BATCH = 500_000


def load_grid(
    source: Source, names: list[str], year: str, area: str | float, progress: bool
) -> tuple[Records, Array]:
    """The cells and their areas. A cell with a missing value is refused, since all must count."""
    names = [*names, area] if isinstance(area, str) else names
    cells = load_records(source, "the grid", names, [year], progress)
    for name in cells.columns:
        cells.require(cells.has(name), name, "a value")
    if isinstance(area, str):
        return cells, cells.amounts(area)
    return cells, np.full(len(cells), check_number("area", area))


class Grid:
    """A grid with the column `year` has its own rows, and covariates, in each of the `years`."""

    def __init__(
        self, variables: Variables, place: Array, areas: Array, year: str, years: list
    ) -> None:
        self.variables, self.place, self.areas, self.years = variables, place, areas, years
        records = variables.records
        self.rows = [np.arange(len(records))] * len(years)
        if year in records.columns:
            own = records.years(year)
            if lacking := [one for one in years if one not in own.levels]:
                raise InputError(
                    f"{records.sheet.path}: has a column {year}, but no rows for {listed(lacking)}"
                )
            self.rows = [np.flatnonzero(own.codes == own.levels.index(one)) for one in years]
        repeated = pd.DataFrame(place[self.rows[0]]).duplicated().to_numpy()
        if repeated.mean() > 0.25:
            records.fail(
                np.isin(np.arange(len(records)), self.rows[0][repeated]),
                f"this cell is there already, as are {repeated.sum() - 1:,} more, and would count "
                f"twice; list each cell once, or once for each year in a column {year}",
            )
        self.totals = np.array([areas[rows].sum() for rows in self.rows])
        if not self.totals.all():
            raise InputError(f"{records.sheet.path}: the cells have no area")
        self._tree = KDTree(np.unique(place, axis=0))
        # The usual distance from a cell to the next.
        self._step = float(np.median(self._tree.query(self._tree.data, 2)[0][:, 1]))
        if not np.isfinite(self._step):
            raise InputError(f"{records.sheet.path}: a grid needs more than one cell")

    def compare(self, hauls: Records, place: Array, notes: list[str]) -> None:
        """Say where the hauls and the grid are far from each other."""
        far = max(float(np.hypot(*np.ptp(self.place, axis=0))) / 5, 2 * self._step)
        outside = self._tree.query(place)[0] > far
        unsampled = self.areas @ (KDTree(place).query(self.place)[0] > far) / self.areas.sum()
        if outside.all() or unsampled > 0.9:
            raise InputError(
                "the hauls are not on the grid; are x and y in the same units in both?"
            )
        if outside.any():
            first = hauls.sheet.at(int(hauls.lines[np.argmax(outside)]))
            caution(notes, f"{first}: {outside.sum():,} hauls are far outside the grid.")
        if unsampled > 0.02:
            caution(
                notes, f"{unsampled:.0%} of the grid is far from any haul, and rests on the model."
            )

    def densities(
        self, surfaces: Sequence[Surface], family: Family
    ) -> Callable[[Draws, int], Array]:
        """A function from some draws and a year's number to the density by draw and cell."""
        matrix = surfaces[0].fields.mesh.interpolation(self.place).astype("float32")
        covariates = [surface.covariates(self.variables) for surface in surfaces]

        def density(draws: Draws, year: int) -> Array:
            rows = self.rows[year]
            own = matrix if len(rows) == len(self.place) else matrix[rows]
            etas = [
                (own @ draws[one.prefix + "field"][:, year].T).T + one.shift(draws, x[rows])
                for one, x in zip(surfaces, covariates, strict=True)
            ]
            return family.mean(etas, draws)

        return density

    def summed(self, density: Callable, draws: Draws, advance: Callable[[], None]) -> Array:
        """By draw and year."""
        index = np.zeros((len(draws["field"]), len(self.years)))
        for year, rows in enumerate(self.rows):
            count = max(BATCH // len(rows), 1)
            for batch in (slice(n, n + count) for n in range(0, len(index), count)):
                cells = density(some(draws, batch), year)
                index[batch, year] = cells @ self.areas[rows].astype(cells.dtype)
            advance()
        return index

    def mapped(self, density: Callable, draws: Draws) -> Table:
        """At the posterior mean of the linear predictor."""
        middle = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        maps = [
            pd.DataFrame(self.place[rows], columns=["x", "y"]).assign(density=density(middle, n)[0])
            for n, rows in enumerate(self.rows)
        ]
        table = pd.concat(maps, keys=self.years, names=["year", "cell"])
        return Table(table).titled("Density in each cell")
