"""Meshes of simplices: their geometry, and finding the cell that holds a point."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from minorant.arrays import Floats, Integers, unique_rows
from minorant.errors import InputError


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` is (vertices, dimension) and `cells` is (cells, dimension + 1).

    The reference cell has its corners at the origin and the unit vectors, in that order.
    """

    points: Floats
    cells: Integers

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @functools.cached_property
    def edges(self) -> Floats:
        """Row k of each cell's matrix leads from its first corner to corner k + 1."""
        return self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]

    @functools.cached_property
    def inverses(self) -> Floats:
        """Entry (c, i, k) is the derivative of reference coordinate k along axis i."""
        return np.linalg.inv(self.edges)

    @functools.cached_property
    def volumes(self) -> Floats:
        return np.abs(np.linalg.det(self.edges)) / math.factorial(self.dimension)

    @functools.cached_property
    def boundary(self) -> Integers:
        """The facets that belong to one cell only, as sorted rows of vertices."""
        corners = list(itertools.combinations(range(self.dimension + 1), self.dimension))
        facets = np.sort(self.cells[:, corners].reshape(-1, self.dimension), axis=1)
        distinct, ranks = unique_rows(facets)
        return distinct[np.bincount(ranks) == 1]

    def positions(self, reference: Floats) -> Floats:
        """Reference points (count, dimension) in every cell: (cells, count, dimension)."""
        weights = np.column_stack([1 - reference.sum(axis=1), reference])
        return weights @ self.points[self.cells]

    def locate(self, points: Floats) -> tuple[Integers, Floats]:
        """The cell of each point, and the point's reference coordinates in it."""
        cells, reference = np.zeros(len(points), dtype=np.int64), np.zeros(points.shape)
        waiting, tried = np.flatnonzero(np.isfinite(points).all(axis=1)), 0
        found = np.zeros(len(points), dtype=bool)
        while len(waiting) and tried < len(self.cells):
            ranks = np.arange(tried, min(4 * tried + 4, len(self.cells)))
            near = self._centroids.query(points[waiting], k=ranks + 1)[1]
            offsets = points[waiting, None] - self.points[self.cells[near, 0]]
            local = np.einsum("pci,pcik->pck", offsets, self.inverses[near])
            depth = np.minimum(local.min(axis=2), 1 - local.sum(axis=2))
            best = np.arange(len(waiting)), depth.argmax(axis=1)
            cells[waiting], reference[waiting] = near[best], local[best]
            found[waiting] = depth[best] > -1e-9
            waiting, tried = waiting[~found[waiting]], ranks[-1] + 1
            waiting = waiting[: max(1, 10**7 // (4 * tried))] if tried > 300 else waiting
        if not found.all():
            place = ", ".join(f"{c:g}" for c in points[np.argmin(found)])
            raise InputError(f"the point ({place}) is outside the mesh", "Choose one inside.")
        return cells, reference

    @functools.cached_property
    def _centroids(self) -> KDTree:
        return KDTree(self.points[self.cells].mean(axis=1))
