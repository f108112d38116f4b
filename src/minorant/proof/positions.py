"""The exact coordinates of a mesh, and the proof's own decisions on conditions of position.

The rules are those that `discretize.elements.geometry` states. On a box, two sides that balls of
128 bits cannot tell apart are equal.
"""

import itertools
from typing import Any

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import Booleans, Integers
from minorant.core.errors import brief
from minorant.discretize.elements.boundary import CORE, RIM
from minorant.discretize.elements.geometry import NEAR
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.meshing import exact_sides
from minorant.model.domains import Box, Domain, Torus
from minorant.model.numeric import evaluate
from minorant.model.parts import MeshPart
from minorant.model.shapes import Ellipse, MeshFile
from minorant.model.splitting import Step, without_steps
from minorant.proof import balls
from minorant.proof.balls import ONE, ZERO, Number, Numbers, Unprovable

Data = dict[sympy.Basic, Any]


class Positions:
    """`vertices` are exact on a box or a torus, where `steps` counts cells along each axis.

    Any other mesh is the doubles that its mesher gave, as balls: rationals grow long there.
    """

    def __init__(self, domain: Domain, mesh: Mesh) -> None:
        self.domain, self.mesh, self.axes = domain, mesh, domain.coordinates
        self.steps: Integers | None = None
        self.vertices = balls.balls(mesh.points)
        if isinstance(domain, Box | Torus):
            columns = list(map(_on_lattice, exact_sides(domain), mesh.points.T))
            self.vertices, self.steps = map(np.column_stack, zip(*columns, strict=True))
        self._reach = balls.constant(NEAR) * balls.rationals(np.ptp(mesh.points, axis=0))

    def coordinates(self, points: Numbers) -> Data:
        return dict(zip(self.axes, np.moveaxis(points, -1, 0), strict=True))

    def decided(self, expression: Any, points: Numbers, *, where: bool = False) -> tuple[Any, Data]:
        """The expression with its steps named, and the values of its symbols."""
        plain, steps = without_steps(expression, self.axes, loose_equalities=where)
        values = self.coordinates(points)
        for step in steps:
            if isinstance(step.inner, MeshPart):
                inside = step.inner.contains(self.domain, balls.approximate(points))
                values[step.symbol] = balls.rationals(inside)
            else:
                values[step.symbol] = self._step(step, points, values)
        return plain, values

    def holds(self, condition: sympy.Basic, points: Numbers) -> Booleans:
        """Whether what follows `where` holds at points of the mesh's boundary."""
        if isinstance(self.domain, Ellipse) and condition is not sympy.true:
            scaled = points / np.array(list(map(balls.constant, self.domain.semi_axes)))
            points = points / balls.each(arb.sqrt, (scaled * scaled).sum(axis=-1))[..., None]
        plain, values = self.decided(condition, points, where=True)
        signs = {symbol: balls.approximate(own) for symbol, own in values.items()}
        return np.array(evaluate(plain, signs), dtype=bool)

    def facets_where(self, condition: sympy.Basic) -> Booleans:
        """The boundary facets inside which a condition holds."""
        if condition is sympy.true:
            return np.ones(len(self.mesh.boundary), dtype=bool)
        corners = self.vertices[self.mesh.boundary]
        centres = corners.sum(axis=1, keepdims=True) / corners.shape[1]
        inner = (centres + balls.constant(share) * (corners - centres) for share in (RIM, CORE))
        facets = self.holds(condition, np.concatenate([centres, *inner], axis=1)).all(axis=1)
        if isinstance(self.domain, MeshFile) and not condition.has(MeshPart):
            facets |= self.holds(condition, corners).all(axis=1)
        return np.asarray(facets)

    def _step(self, step: Step, points: Numbers, values: Data) -> Numbers:
        found = balls.evaluate(step.inner, values)
        change = np.full(found.shape, ZERO)
        if self.steps is None or step.loose:
            moves = ((-1, 0, 1) if step.inner.has(axis) else (0,) for axis in self.axes)
            for move in filter(any, itertools.product(*moves)):
                moved = values | self.coordinates(points + self._reach * np.array(move, object))
                change = balls.each(_larger, change, balls.evaluate(step.inner, moved) - found)

        sizes = np.abs(balls.approximate(found))
        narrow = 1e-15 * sizes[np.isfinite(sizes)].max(initial=0) + 1e-20

        def decide(number: Number, near: Number) -> Number:
            if not arb(number).is_finite():
                raise Unprovable(f"{brief(step.inner)} is undefined where a condition needs it")
            jump = round(float(number)) if step.kind is sympy.floor else 0
            sign = (number - jump > near) - (number - jump < -near)
            if not sign and not arb(number).rad() < narrow:
                raise Unprovable(f"the sign of {brief(step.inner)} cannot be decided")
            return ONE * (jump - (sign < 0) if step.kind is sympy.floor else sign)

        return balls.each(decide, found, change)


def _larger(change: Number, difference: Number) -> Number:
    return balls.greatest(change, abs(difference)) if arb(difference).is_finite() else change


def _on_lattice(side: tuple[sympy.Expr, sympy.Expr], coordinates: Any) -> tuple[Numbers, Integers]:
    low, high = map(balls.constant, side)
    levels, ranks = np.unique(coordinates, return_inverse=True)
    exact = np.array([low + (high - low) * k / (len(levels) - 1) for k in range(len(levels))])
    if np.abs(balls.approximate(exact) - levels).max() > 1e-13 * np.abs(levels).max():
        raise Unprovable("the cells of the mesh are not equal")
    return exact[ranks], ranks
