"""Triangles between knots that stand on hauls, and the waves that those triangles can carry.

`pm.gp.HSGP` has the same idea on a rectangle. It would spend most of its coefficients on ground
without hauls, where the exponential of their prior noise adds biomass that nobody has seen.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import Delaunay

from crabbayes.stock.base import Array

# The fewest knots of a ring around everything, and how far out it is, as a share of the extent.
RING, MARGIN = 16, 0.1


def _spread_out(points: Array, count: int, closest: float) -> Array:
    """Each next knot is the point farthest from those so far."""
    chosen, distances = list[int](), np.full(len(points), np.inf)
    farthest = np.argmax(np.hypot(*(points - points.mean(axis=0)).T))
    while len(chosen) < count and distances[farthest] > closest:
        chosen.append(int(farthest))
        distances = np.minimum(distances, np.hypot(*(points - points[farthest]).T))
        farthest = np.argmax(distances)
    return points[chosen]


def _ring(points: Array, margin: float, count: int) -> Array:
    """The corners of a polygon whose sides clear the points by `margin`."""
    angles = 2 * np.pi * np.arange(count) / count
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    sides = np.column_stack([normals, [(points @ normal).max() + margin for normal in normals]])
    pairs = np.stack([sides, np.roll(sides, 1, axis=0)], axis=1)
    return np.linalg.solve(pairs[..., :2], pairs[..., 2:])[..., 0]


class Mesh:
    """At most `count` knots on the `hauls`, and a ring that takes in the `grid` too."""

    def __init__(self, hauls: Array, grid: Array, count: int) -> None:
        points = np.concatenate([hauls, grid])
        # The diagonal of the box around the points.
        self.extent = float(np.hypot(*np.ptp(points, axis=0)))
        # A station that is fished each year needs one knot, however its hauls stray.
        inner = _spread_out(np.unique(hauls, axis=0), count, self.extent / (3 * count**0.5))
        # The kernel takes eight numbers at a time.
        ring = _ring(points, MARGIN * self.extent, RING + -len(inner) % 8)
        self.knots = np.concatenate([inner, ring])
        self._origin = points.mean(axis=0)
        self._triangles = Delaunay(self.knots - self._origin)
        mass, stiffness = self._elements()
        # The Laplacian's eigenvalues, in extents, and its waves by knot. The first is flat.
        self.frequencies, self.waves = linalg.eigh(stiffness, np.diag(mass))
        self.frequencies[0], self.waves[:, 0] = 0, 1
        # What each wave adds to the variance where there are hauls.
        self.power: Array = (self.waves[: len(inner)] ** 2).mean(axis=0)

    def __len__(self) -> int:
        return len(self.knots)

    def _elements(self) -> tuple[Array, Array]:
        """Linear finite elements: each knot's area, and the products of the knots' slopes."""
        corners = self._triangles.simplices
        at = self.knots[corners] / self.extent
        opposite = np.roll(at, 1, axis=1) - np.roll(at, -1, axis=1)
        areas = np.abs(np.linalg.det(opposite[:, :2])) / 2
        products = opposite @ opposite.transpose(0, 2, 1) / (4 * areas[:, None, None])
        stiffness = np.zeros((len(self), len(self)))
        np.add.at(stiffness, (corners[:, :, None], corners[:, None, :]), products)
        return np.bincount(corners.ravel(), np.repeat(areas / 3, 3)), stiffness

    def corners(self, points: Array) -> tuple[Array, Array]:
        """The three knots around each point, and their weights."""
        triangle = self._triangles.find_simplex(points - self._origin)
        maps = self._triangles.transform[triangle]
        weights = np.einsum("nij,nj->in", maps[:, :2], points - self._origin - maps[:, 2])
        return self._triangles.simplices[triangle].T, np.vstack([weights, 1 - weights.sum(axis=0)])

    def interpolation(self, points: Array) -> sparse.csr_array:
        knots, weights = self.corners(points)
        places = np.tile(np.arange(len(points)), 3), knots.ravel()
        return sparse.csr_array((weights.ravel(), places), (len(points), len(self)))
