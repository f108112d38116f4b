"""Functions of position at the points of a mesh: their rounding, and the conditions in them.

On a box or a torus the mesh has exact coordinates, and a comparison is decided exactly. Any other
mesh knows its points only to some digits. There a comparison counts as an equality at a point that
is within `NEAR` of its zero set, relative to the extent of the domain along each axis. The same
holds for `==` after `where` on any mesh. Neither rule depends on units.
"""

import functools
import itertools
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import EPSILON, Booleans, Floats
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.meshing import exact_sides
from minorant.model.domains import Domain
from minorant.model.numeric import evaluate
from minorant.model.parts import MeshPart
from minorant.model.rounding import deviations, rounded
from minorant.model.splitting import Step, without_steps

NEAR = sympy.Rational(1, 10**9)
#: Nodes, midpoints and centroids lie on the lattice that is this much finer than a box's mesh.
_SUBDIVISIONS = 12

Data = dict[sympy.Basic, Any]


class Geometry:
    """Points are arrays (..., dimension), and data have the shape of their leading axes."""

    def __init__(self, domain: Domain, mesh: Mesh) -> None:
        self.domain, self.mesh, self.axes = domain, mesh, domain.coordinates

    def coordinates(self, points: Floats) -> Data:
        return dict(zip(self.axes, np.moveaxis(points, -1, 0), strict=True))

    def radii(self, points: Floats) -> Data:
        """How far the exact coordinates may be from those that were computed."""
        if self.mesh.spacing is None:
            # The vertices of a curved boundary stand for points on the curve.
            roundings = 2 if self.mesh.curve is None else 8
            return self.coordinates(roundings * EPSILON * self._reach * (points != 0))
        sides = exact_sides(self.domain)
        lows = np.array([low for low, _ in sides], dtype=float)
        radii = EPSILON * (2 * np.abs(lows) + 3 * np.abs(points - lows))
        for axis, side in enumerate(sides):
            for end in (end for end in side if end == sympy.Rational(float(end))):
                radii[..., axis] *= points[..., axis] != float(end)
        return self.coordinates(radii)

    @functools.cached_property
    def _reach(self) -> Floats:
        return np.abs(self.mesh.points).max(axis=0)

    def decided(
        self, expression: sympy.Basic, points: Floats, *, where: bool = False
    ) -> tuple[Any, Data, Data]:
        """The expression with its steps named, the values of its symbols, and their radii."""
        plain, steps = without_steps(expression, self.axes, loose_equalities=where)
        values, radii = self.coordinates(points), self.radii(points)
        written: dict[sympy.Basic, sympy.Basic] = {}
        for step in steps:
            if isinstance(step.inner, MeshPart):
                values[step.symbol] = step.inner.contains(self.domain, points).astype(float)
            else:
                original = step.inner.xreplace(written)
                written[step.symbol] = step.kind(original, evaluate=False)
                values[step.symbol] = self._step(step, original, points, values, radii)
        return plain, values, radii

    def values(self, expression: sympy.Expr, points: Floats) -> tuple[Floats, Floats]:
        """A function of position, and its radii."""
        found = rounded(*self.decided(expression, points))
        return np.broadcast_to(found[0], points.shape[:-1]), np.broadcast_to(
            found[1], points.shape[:-1]
        )

    def holds(self, condition: sympy.Basic, points: Floats) -> Booleans:
        """Whether what follows `where` holds at points of the mesh's boundary."""
        plain, values, _ = self.decided(condition, self.mesh.onto_boundary(points), where=True)
        return np.array(evaluate(plain, values), dtype=bool)

    def _step(
        self, step: Step, original: sympy.Expr, points: Floats, values: Data, radii: Data
    ) -> Floats:
        found, below, above = deviations(step.inner, values, radii)
        jump = np.rint(found) if step.kind is sympy.floor else np.zeros(found.shape)
        with np.errstate(invalid="ignore"):
            excess = found - jump
            tied = (excess <= below) & (-excess <= above)
            signs = np.where(tied, 0.0, np.sign(excess))
            if self.mesh.spacing is None or step.loose:
                signs[np.abs(excess) <= self._change(step.inner, points, values, found)] = 0
            elif (unsure := tied & (below + above > 0)).any():
                signs[unsure] = self._exact_signs(original, points[unsure], jump[unsure])
        return jump - (signs < 0) if step.kind is sympy.floor else signs

    def _change(self, inner: sympy.Expr, points: Floats, values: Data, found: Floats) -> Floats:
        """The most that a function changes by on the way to the nearby points that count."""
        reach, change = float(NEAR) * np.ptp(self.mesh.points, axis=0), np.zeros(found.shape)
        moves = ((-1, 0, 1) if inner.has(axis) else (0,) for axis in self.axes)
        for move in itertools.product(*moves):
            moved = evaluate(inner, values | self.coordinates(points + reach * move))
            change = np.fmax(change, np.abs(moved - found))
        return change

    def _exact_signs(self, inner: sympy.Expr, points: Floats, jumps: Floats) -> Floats:
        """Of `inner - jumps`, where rounding leaves it open. Off the finer lattice it is 0."""
        used = [k for k, axis in enumerate(self.axes) if inner.has(axis)]
        sides, ends = exact_sides(self.domain), self.mesh.points
        counts = _SUBDIVISIONS * np.rint(np.ptp(ends, axis=0) / self.mesh.spacing)
        steps = ((points - ends.min(axis=0)) / np.ptp(ends, axis=0) * counts)[:, used]
        on_lattice = (np.abs(steps - np.rint(steps)) < 1e-4).all(axis=1)
        keys = np.column_stack([np.rint(steps), jumps])[on_lattice]
        distinct, ranks = np.unique(keys, axis=0, return_inverse=True)
        known, signs = [], np.zeros(len(points))
        for *own, jump in distinct.tolist():
            exact = {
                self.axes[k]: sides[k][0] + (sides[k][1] - sides[k][0]) * int(n) / int(counts[k])
                for k, n in zip(used, own, strict=True)
            }
            excess = inner.xreplace(exact) - int(jump)
            known.append(1.0 if excess.is_positive else -1.0 if excess.is_negative else 0.0)
        signs[on_lattice] = np.array(known)[ranks]
        return signs
