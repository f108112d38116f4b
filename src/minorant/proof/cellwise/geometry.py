"""A mesh of exactly the declared domain, and sets of its cells, facets or vertices.

A mesher works in doubles, so its boundary misses the domain's by rounding. Here each vertex on the
boundary is moved onto it exactly, and the triangles are then shown to tile the domain.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import Booleans, Floats, Integers, groups
from minorant.core.errors import NotApplicable, brief
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.mesh_checks import checked_mesh
from minorant.model.boundary import Normal
from minorant.model.domains import Box, Domain, Torus
from minorant.model.polygons import Polygon
from minorant.model.shapes import MeshFile
from minorant.proof import balls
from minorant.proof.balls import ONE, Numbers
from minorant.proof.cellwise.bernstein import Net

Point = tuple[sympy.Expr, ...]
_NEAR = 1e-9  # of a side's length
_NO_MESH = "the mesh is not shown to be a mesh of the domain"


def require_flat_sides(domain: Domain | None) -> Domain:
    """Refuse a domain that no mesh of intervals or triangles fills."""
    if not isinstance(domain, Box | Torus | Polygon | MeshFile):
        raise NotApplicable(f"{brief(domain)} has a curved boundary, which no mesh follows exactly")
    if domain.dimension != 2 and (domain.dimension == 3 or isinstance(domain, MeshFile)):
        raise NotApplicable("the argument covers intervals, circles and domains in the plane only")
    return domain


class ExactMesh:
    """`points` are the vertices, as rationals or balls. Cells of one `shape` are translates."""

    def __init__(self, domain: Domain | None, mesh: Mesh) -> None:
        self.domain, self.mesh, self.dimension = require_flat_sides(domain), mesh, mesh.dimension
        self.points = balls.rationals(mesh.points)
        self.shapes = np.arange(len(mesh.cells))
        self._exact: dict[int, Point] = {}
        if isinstance(domain, Box | Torus):
            self._place_on_lattice(domain)
        else:
            self._place_on_outline(_sides(self.domain))

    def exact(self, vertex: int) -> Point:
        return self._exact.get(vertex) or tuple(map(sympy.Rational, self.mesh.points[vertex]))

    def _place_on_lattice(self, domain: Box | Torus) -> None:
        """The mesh is one that `make_mesh` gave, with equal cells."""
        sides = domain.sides if isinstance(domain, Box) else [(0, p) for p in domain.periods]
        steps, exact = [], []
        for axis, (low, high) in enumerate(sides):
            levels, ranks = np.unique(self.mesh.points[:, axis], return_inverse=True)
            last = len(levels) - 1
            own = np.array([low + (high - low) * sympy.Rational(k, last) for k in range(last + 1)])
            self.points[:, axis] = balls.each(balls.constant, own)[ranks]
            steps.append(ranks)
            exact.append(own[ranks])
        if (
            np.abs(self.points.astype(float) - self.mesh.points).max()
            > _NEAR * np.ptp(self.mesh.points, axis=0).max()
            + 1e-14 * np.abs(self.mesh.points).max()
        ):
            raise NotApplicable("the cells of the mesh are not equal")
        self._exact = dict(enumerate(zip(*exact, strict=True)))
        corners = np.column_stack(steps)[self.mesh.cells]
        offsets = (corners - corners[:, :1]).reshape(len(corners), -1)
        self.shapes = np.unique(offsets, axis=0, return_inverse=True)[1].ravel()

    def _place_on_outline(self, sides: list[tuple[Point, Point]]) -> None:
        """Triangles that are all counterclockwise cover a point as often as their boundary winds
        around it. So they tile the domain if their boundary runs once along each of its sides.
        """
        cells = _counterclockwise(self.mesh)
        rim = _unpaired_edges(cells)
        ends, rough = self.mesh.points[rim], np.array(sides, dtype=float)
        for side, (start, end) in zip(sides, rough, strict=True):
            along = end - start
            shares = (ends - start) @ along / (along @ along)
            off = np.abs((ends - start) @ [along[1], -along[0]] / (along @ along)).max(axis=1)
            inside = (shares[:, 0] > -_NEAR) & (shares[:, 1] < 1 + _NEAR)
            own = np.flatnonzero((off < _NEAR) & inside & (shares[:, 0] < shares[:, 1]))
            own = own[np.argsort(shares[own, 0])]
            if not len(own) or (rim[own[1:], 0] != rim[own[:-1], 1]).any():
                raise NotApplicable(_NO_MESH)
            chain = [*rim[own, 0], rim[own[-1], 1]]
            for vertex, share in zip(chain, [0, *shares[own[1:], 0], 1], strict=True):
                exact = sympy.Rational(float(share))
                self._place(vertex, tuple(a + exact * (b - a) for a, b in zip(*side, strict=True)))
            rim, ends = np.delete(rim, own, axis=0), np.delete(ends, own, axis=0)
        if len(rim) or not (_doubled_areas(balls.balls(self.points)[cells]) > 0).all():
            raise NotApplicable(_NO_MESH)

    def _place(self, vertex: int, point: Point) -> None:
        if self._exact.setdefault(int(vertex), point) != point:
            raise NotApplicable(_NO_MESH)
        self.points[vertex] = [balls.constant(coordinate) for coordinate in point]

    @property
    def cells(self) -> "Simplices":
        return Simplices(self, np.arange(len(self.mesh.cells)), tuple(range(self.dimension + 1)))

    def boundary(self) -> Iterator["Simplices"]:
        """The facets on the boundary, by the corner of their cell that they face."""
        ranks = self.mesh.facets[1]
        outer = (np.bincount(ranks.ravel())[ranks] == 1) & (self.mesh.periods is None)
        for opposite in np.flatnonzero(outer.any(axis=0)):
            local = tuple(k for k in self.cells.local if k != opposite)
            yield Simplices(self, np.flatnonzero(outer[:, opposite]), local)

    def vertex_at(self, position: sympy.Expr) -> "Simplices":
        """The vertex of a mesh of an interval that lies exactly there."""
        vertex = int(np.abs(self.mesh.points[:, 0] - float(position)).argmin())
        if sympy.expand(self.exact(vertex)[0] - position) != 0:
            raise NotApplicable(
                f"the point {brief(position)} is no node of a mesh with equal cells",
                "Move it to a simple fraction of the interval.",
            )
        cell, corner = np.argwhere(self.mesh.cells == vertex)[0]
        return Simplices(self, np.array([cell]), (int(corner),))


@dataclass(frozen=True, eq=False)
class Simplices:
    """The face with the corners `local` of each of the cells `owners`. It may be the whole cell."""

    exact: ExactMesh
    owners: Integers
    local: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, which: Integers | Booleans) -> "Simplices":
        return Simplices(self.exact, self.owners[which], self.local)

    @property
    def whole(self) -> bool:
        return len(self.local) > self.exact.dimension

    @property
    def vertices(self) -> Integers:
        return self.exact.mesh.cells[self.owners][:, self.local]

    @property
    def opposite(self) -> int:
        """The corner of its cell that a facet faces."""
        return next(k for k in range(3) if k not in self.local)

    @property
    def cells(self) -> "Simplices":
        return self if self.whole else self.exact.cells[self.owners]

    @functools.cached_property
    def _shapes(self) -> tuple[Numbers, Integers]:
        """The corners of one owner of each shape, as balls, and the shape of each owner."""
        shapes = self.exact.shapes[self.owners]
        _, first, ranks = np.unique(shapes, return_index=True, return_inverse=True)
        return balls.balls(self.exact.points[self.exact.mesh.cells[self.owners[first]]]), ranks

    @functools.cached_property
    def gradients(self) -> Numbers:
        """Of the owners' barycentric coordinates: (simplices, corners of the cell, dimension)."""
        corners, ranks = self._shapes
        if self.exact.dimension == 1:
            return (1 / (corners - corners[:, ::-1]))[ranks]
        edges = np.roll(corners, -1, axis=1) - np.roll(corners, -2, axis=1)
        turned = np.stack([edges[:, :, 1], -edges[:, :, 0]], axis=2)
        return (turned / _doubled_areas(corners)[:, None, None])[ranks]

    @functools.cached_property
    def diameters(self) -> Numbers:
        corners, ranks = self._shapes
        own = corners[:, self.local]
        squares = _squares(own - np.roll(own, 1, axis=1))
        return balls.each(arb.sqrt, functools.reduce(_larger, squares.T))[ranks]

    @functools.cached_property
    def measures(self) -> Numbers:
        """Areas or lengths, and 1 for a vertex."""
        if len(self.local) < 3:
            return self.diameters if len(self.local) == 2 else np.full(len(self), ONE)
        corners, ranks = self._shapes
        return (np.abs(_doubled_areas(corners)) / 2)[ranks]

    @functools.cached_property
    def inputs(self) -> dict[sympy.Basic, Net]:
        """The coordinates and, on facets, the outward normal."""
        domain, corners = self.exact.domain, len(self.local)
        positions = self.exact.points[self.vertices]
        found = {x: Net(corners, 1, positions[:, :, x.axis]) for x in domain.coordinates}
        if not self.whole:
            inward = self.gradients[:, self.opposite]
            normals = -inward / balls.each(arb.sqrt, _squares(inward))[:, None]
            if domain.dimension == 1:
                normals = np.where(normals > 0, ONE, -ONE)
            for axis, own in enumerate(normals.T):
                found[Normal("normal", (domain, axis))] = Net(corners, 0, own[:, None])
        return found

    def split(self, keys: Integers) -> Iterator[tuple[int, "Simplices"]]:
        """Each distinct key, with the simplices that have it. Keys are at least -1."""
        return ((int(keys[same[0]]), self[same]) for same in groups(keys))


def _larger(first: Numbers, second: Numbers) -> Numbers:
    return balls.each(arb.max, first, second)


def _squares(vectors: Numbers) -> Numbers:
    return (vectors * vectors).sum(axis=-1)


def _doubled_areas(corners: Numbers) -> Numbers:
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _counterclockwise(mesh: Mesh) -> Integers:
    turned = _doubled_areas(mesh.points[mesh.cells]) < 0
    return np.where(turned[:, None], mesh.cells[:, ::-1], mesh.cells)


def _unpaired_edges(cells: Integers) -> Integers:
    """The edges, in the direction of their cell, that no other cell runs along the other way."""
    edges = np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)
    size = cells.max() + 1
    if len(np.unique(edges @ [size, 1])) < len(edges):
        raise NotApplicable(_NO_MESH)
    return edges[~np.isin(edges @ [size, 1], edges @ [1, size])]


def _sides(domain: Domain) -> list[tuple[Point, Point]]:
    """The sides of the boundary, each with the domain on its left."""
    if isinstance(domain, MeshFile):
        mesh = checked_mesh(domain)
        ends: Floats = mesh.points[_unpaired_edges(_counterclockwise(mesh))]
        return [(tuple(map(sympy.Rational, a)), tuple(map(sympy.Rational, b))) for a, b in ends]
    assert isinstance(domain, Polygon)
    corners = domain.vertices
    sides = [(a, b) for a, b in zip(corners, (*corners[1:], corners[0]), strict=True) if a != b]
    area = math.fsum(float(a[0] * b[1] - a[1] * b[0]) for a, b in sides)
    return [(a, b) if area > 0 else (b, a) for a, b in sides]
