"""The proof's own reading of the boundary conditions, held against the compiler's.

It decides again at which nodes each condition holds and which one prevails, and computes every
value again. For `hct` it takes from the compiler only the direction of a slope at a vertex.
"""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import Booleans, Floats
from minorant.discretize.elements.fields import Fields
from minorant.discretize.elements.mesh import spelled
from minorant.discretize.elements.traces import EDGE_DEGREE
from minorant.model.derivatives import derivative
from minorant.model.jets import Jet
from minorant.proof import balls
from minorant.proof.agreement import Disagreement
from minorant.proof.balls import ONE, ZERO, Numbers, Unprovable
from minorant.proof.bezier import gauss_rule
from minorant.proof.polynomials import Exact
from minorant.proof.positions import Positions

_PARALLEL = 1e-6  # the sine of the angle up to which two directions are one


@dataclass(frozen=True, eq=False)
class _Given:
    """A jet's value on some facets. It names some degrees of freedom, and reaches more."""

    jet: Jet
    value: sympy.Expr
    facets: Booleans
    named: Booleans
    reached: Booleans


class BoundaryValues:
    """`nodes` has the barycentric coordinates of a cell's nodes."""

    def __init__(self, fields: Fields, positions: Positions, nodes: Numbers) -> None:
        self._fields, self._positions, space = fields, positions, fields.space
        outer, local = np.flatnonzero(space.on_boundary), space.cell_dofs.shape[1]
        cells, own = np.divmod(np.unique(space.cell_dofs, return_index=True)[1][outer], local)
        corners = positions.vertices[space.mesh.cells[cells]]
        self._points = np.full(space.dof_points.shape, ZERO)
        self._points[outer] = (nodes[own // (local // len(nodes)), :, None] * corners).sum(axis=1)
        self._given: list[_Given] = []
        for condition in fields.problem.boundary:
            facets, named = positions.facets_where(condition.where), space.on_boundary.copy()
            named[outer] = positions.holds(condition.where, self._points[outer])
            reached = named.copy()
            reached[space.facet_dofs[facets]] = True
            self._given += [_Given(*pair, facets, named, reached) for pair in condition.values]

    def of(self, row: int) -> Numbers:
        """A field's prescribed degrees of freedom, with 1 for each free one."""
        space, field = self._fields.spaces[row], self._fields.problem.fields[row]
        given = [own for own in self._given if own.jet.field == field]
        values, (fixed, stated) = np.full(space.size, ONE), np.zeros((2, space.size), dtype=bool)
        planar_slopes = bool(space.smoothness) and space.mesh.dimension == 2
        for own in given:
            if own.jet.order and planar_slopes:
                continue
            dofs = own.reached & (space.dof_orders == own.jet.orders).all(axis=1)
            taken = dofs & (own.named | ~stated)
            if taken.any():
                values[taken] = balls.enclose(
                    *self._positions.decided(own.value, self._points[taken])
                )
            fixed, stated = fixed | dofs, stated | (dofs & own.named)
        rounded = self._fields.fixed[row]
        if planar_slopes:
            for dof, number in self._slopes(space, given, rounded):
                fixed[dof], values[dof] = True, number
        exact = np.where(fixed, balls.approximate(values), np.nan)
        slack = 1e-10 * np.abs(exact[fixed]).max(initial=0) + 4 * self._fields.fixed_radii[row]
        if (
            wrong := (fixed == np.isnan(rounded)) | (np.abs(exact - rounded) > slack + 1e-30)
        ).any():
            raise Disagreement(
                f"At {spelled(space.dof_points[wrong.argmax()])} the boundary conditions on "
                f"{field.name} are not those that were assembled."
            )
        return values

    def edge_equations(self, row: int, values: Numbers) -> Exact:
        """The mean of a given derivative along each edge on which the value is not given.

        The compiler says which edges are not redundant. `values` is what `of` returns.
        """
        fields, terms = self._fields, list[Any]()
        space: Any = fields.spaces[row]
        given = [own for own in self._given if own.jet.field == fields.problem.fields[row]]
        for number, equation in enumerate(fields.edge_equations[row]):
            ends = space.mesh.boundary[equation.edge]
            data = {own.jet.orders: own.value for own in given if own.facets[equation.edge]}
            if not data or (0, 0) in data:
                raise Disagreement(
                    f"No derivative alone is given at {spelled(space.mesh.points[ends[0]])}."
                )
            corners, (points, shares) = self._positions.vertices[ends], gauss_rule(1, EDGE_DEGREE)
            length = arb((step := corners[1] - corners[0]) @ step).sqrt()
            tangent = step / length
            direction = tangent if len(data) == 2 else balls.rationals(next(iter(data)))
            along = direction @ tangent
            across = direction - along * tangent
            across = across * int(np.linalg.norm(balls.approximate(across)) > _PARALLEL)
            for orders, formula in data.items():
                mean = shares @ balls.enclose(*self._positions.decided(formula, points @ corners))
                terms.append((number, (), -direction[orders.index(1)] * mean * length))
            slopes = balls.rationals(space.frames[ends]) @ across * length / 2
            weights = np.column_stack([np.array([-along, along]), slopes]).ravel()
            dofs = space.vertex_dofs[ends].ravel()
            pairs = zip(
                fields.dof_unknowns[row, dofs].tolist(), weights * values[dofs], strict=True
            )
            terms += [(number, (unknown,), weight) for unknown, weight in pairs]
        return Exact.from_terms(len(fields.edge_equations[row]), terms)

    def _slopes(
        self, space: Any, given: list[_Given], rounded: Floats
    ) -> Iterator[tuple[int, Any]]:
        """The slopes that given derivatives and the values along edges fix at the vertices."""
        mesh, directions = space.mesh, defaultdict(list)
        for own in given:
            if own.jet.order:
                for vertex in np.flatnonzero(own.reached[::3]).tolist():
                    directions[vertex].append(np.array(own.jet.orders, dtype=float))
                continue
            for edge in mesh.boundary[own.facets]:
                for vertex in edge.tolist():
                    along = np.diff(mesh.points[edge], axis=0)[0]
                    if mesh.curve is not None:
                        along = (mesh.points[vertex] / mesh.curve.semi_axes**2)[::-1] * [-1, 1]
                    directions[vertex].append(along / np.linalg.norm(along))
        slack = 1e-10 * np.abs(np.nan_to_num(rounded)).max() + 1e-14
        for vertex, known in directions.items():
            across = np.abs(np.array(known) @ space.frames[vertex][1]) > _PARALLEL
            spanning = np.abs(np.array(known) @ [-known[0][1], known[0][0]]).max() > _PARALLEL
            if not spanning and across.all():
                raise Disagreement(f"At {spelled(mesh.points[vertex])} the wrong slope is fixed.")
            near = [own for own in given if own.reached[3 * vertex]]
            for k in range(1 + int(spanning)):
                dof, direction = 3 * vertex + 1 + k, balls.rationals(space.frames[vertex][k])
                options = list(self._options(near, self._points[[dof]], direction))
                # Where data have a kink, the compiler's number tells which side's slope holds.
                close = [n for n in options if not abs(float(n) - rounded[dof]) > slack]
                if not close:
                    raise Unprovable("a slope on the boundary cannot be rebuilt")
                same = all(number == close[0] for number in close[1:])
                yield dof, close[0] if same else functools.reduce(arb.union, map(arb, close))

    def _options(self, given: list[_Given], point: Numbers, direction: Numbers) -> list[Any]:
        """What the conditions at a point could make the slope along a direction."""
        sums = [ZERO]
        for k, (axis, share) in enumerate(zip(self._positions.axes, direction, strict=True)):
            if share != 0:
                slopes = []
                for own in (own for own in given if not own.jet.order or own.jet.orders[k]):
                    formula = own.value if own.jet.order else derivative(own.value, axis)
                    with contextlib.suppress(Unprovable):  # it may be undefined at its part's end
                        slopes.append(
                            balls.enclose(*self._positions.decided(formula, point)).item()
                        )
                sums = [total + share * slope for total in sums for slope in slopes]
        return sums
