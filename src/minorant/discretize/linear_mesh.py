"""The exact data of a mesh of linear elements, enclosed in intervals.

Nothing here is taken from the floating-point assembly but how the cells are connected and which
nodes are fixed. A box or a torus with equal cells has its exact coordinates. Any other mesh is the
doubles that its mesher gave.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy
from flint import arb, ctx, fmpq, fmpq_poly

from minorant.core.arrays import Floats, Integers
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.gradient import MeshIntervals
from minorant.model.domains import Box, Torus
from minorant.model.interpolation import Interpolant
from minorant.model.ranges.gradients import enclosure
from minorant.model.ranges.walk import decide, of_number
from minorant.numerics.intervals import Interval, around, exactly, outward

#: The least and the greatest value of a field, as expressions in position.
Limits = Sequence[tuple[sympy.Expr, sympy.Expr]]
_DECIDED_EXACTLY = 4000  # nodes, at most


def _stacked(parts: Iterable[Interval], axis: int = -1) -> Interval:
    lows, highs = zip(*((part.low, part.high) for part in parts), strict=True)
    return Interval(*(np.stack(np.broadcast_arrays(*ends), axis) for ends in (lows, highs)))


class LinearMesh:
    """Along each axis, a coordinate is `origins` plus `units` times a number that is a double."""

    def __init__(self, discretized: ElementProblem) -> None:
        self.discretized, self.space = discretized, discretized.space
        domain, points = discretized.problem.domain, self.space.mesh.points
        assert domain is not None
        self.axes, self._rounded = domain.coordinates, False
        self.origins = [sympy.S.Zero] * len(self.axes)
        self.units = [sympy.S.One] * len(self.axes)
        self._vertices, self._nodes = points.copy(), self.space.dof_points.copy()
        if not isinstance(domain, Box | Torus):
            return
        sides = domain.sides if isinstance(domain, Box) else [(0, p) for p in domain.periods]
        for k, (low, high) in enumerate(sides):
            levels = np.unique(points[:, k])
            even = np.linspace(float(low), float(high), len(levels))
            if np.abs(even - levels).max() > 1e-13 * np.abs(levels).max():
                self._rounded = True
                continue
            self.origins[k] += low
            self.units[k] *= (high - low) / (len(levels) - 1)
            for table in (self._vertices, self._nodes):
                table[:, k] = np.searchsorted((levels[1:] + levels[:-1]) / 2, table[:, k])

    def _numbers(self, table: Floats) -> Interval:
        return around(table) if self._rounded else exactly(table)

    def _placed(self, numbers: Interval) -> dict[sympy.Basic, Interval]:
        return {
            axis: of_number(self.origins[k]) + of_number(self.units[k]) * numbers[..., k]
            for k, axis in enumerate(self.axes)
        }

    def at_nodes(self, expression: sympy.Expr, nodes: Any = slice(None)) -> Interval:
        """A function of position. Where it jumps or vanishes at a node, SymPy decides exactly."""
        numbers = self._nodes[nodes]
        found = enclosure(expression, self._placed(self._numbers(numbers)))[0]
        low, high = found.low.copy(), found.high.copy()
        unsure = np.flatnonzero(~(high - low <= 1e-6 * found.magnitude) | np.isinf(high - low))
        for row in unsure[: 0 if self._rounded else _DECIDED_EXACTLY]:
            axes = zip(self.axes, self.origins, self.units, numbers[row], strict=True)
            value = expression.xreplace({x: a + h * sympy.Rational(n) for x, a, h, n in axes})
            if value.is_Rational and not expression.has(Interpolant):
                exact = of_number(value)
                low[row], high[row] = exact.low, exact.high
        return Interval(low, high)

    def boundary_values(self) -> list[tuple[sympy.Expr, Integers]]:
        """Each declared value of the first field, with the fixed nodes at which it holds."""
        problem, fixed = self.discretized.problem, self.discretized.fixed[0]
        nodes = np.flatnonzero(~np.isnan(fixed))
        # A condition also holds on the closure of its part, and on a curve that the nodes round.
        reach, points = 1e-6 * self.space.mesh.diameters.min(), self.space.dof_points[nodes]
        near = dict(zip(self.axes, map(outward, points.T - reach, points.T + reach), strict=True))
        slack, found = 1e-9 * np.abs(fixed[nodes]).max(initial=0), []
        for condition in problem.boundary:
            _, may = decide(condition.where, lambda part: enclosure(part, near)[0])
            named = nodes[np.broadcast_to(may, nodes.shape)]
            for _, value in condition.values if len(named) else ():
                own = enclosure(value, self._placed(self._numbers(self._nodes[named])))[0]
                agrees = (own.low - slack <= fixed[named]) & (fixed[named] <= own.high + slack)
                found += [(value, named[agrees])] if agrees.any() else []
        return found

    def limits(self, declared: Limits) -> tuple[Interval, Interval]:
        """The least and the greatest value that the constraints allow at each node."""
        ends = []
        for expressions, sign in zip(zip(*declared, strict=True), (1, -1), strict=False):
            finite = [self.at_nodes(sign * e) for e in expressions if not e.is_infinite]
            low, high = np.full((2, len(self._nodes)), -np.inf)
            for own in finite:
                low, high = np.maximum(low, own.low), np.maximum(high, own.high)
            ends.append(Interval(low, high) if sign > 0 else -Interval(low, high))
        return ends[0], ends[1]

    def fixed(self) -> Interval:
        """The boundary values, and the whole line at every other node."""
        low, high = np.full((2, len(self._nodes)), np.nan)
        for value, nodes in self.boundary_values():
            own = self.at_nodes(value, nodes)
            low[nodes], high[nodes] = np.fmin(low[nodes], own.low), np.fmax(high[nodes], own.high)
        return Interval(low, high).or_whole()

    def intervals(self, degree: int, declared: Limits, offset: sympy.Expr) -> MeshIntervals:
        """With the quadrature of this degree, and the constant term of the objective."""
        corners = self._numbers(self._vertices[self.space.mesh.cells])
        units = _stacked(map(of_number, self.units))
        edges = (corners[:, 1:] - corners[:, :1]) * units  # (cells, edges, axes)
        if len(self.axes) == 1:
            volumes, later = abs(edges[:, 0, 0]), 1 / edges
        else:
            (a, b), (c, d) = ((edges[:, i, 0], edges[:, i, 1]) for i in (0, 1))
            determinant = a * d - b * c
            volumes = abs(determinant) * 0.5
            later = _stacked([_stacked([d, -b]), _stacked([-c, a])], -2)
            later = later * (1 / determinant)[:, None, None]
        shapes, shares = simplex_rule(len(self.axes), degree)

        def positions() -> dict[sympy.Basic, Interval]:
            inside = corners[:, None, 0]
            for k in range(1, len(self.axes) + 1):
                inside = inside + (corners[:, k] - corners[:, 0])[:, None] * shapes[:, k, None]
            placed = self._placed(inside).items()
            return {x: Interval(own.low.ravel(), own.high.ravel()) for x, own in placed}

        lower, upper = self.limits(declared)
        fixed, limit = self.fixed(), self.discretized.method.limit
        if limit is not None:  # the double that was stored may lie a little below what was written
            within = Interval(-np.nextafter(limit, np.inf), np.nextafter(limit, np.inf))
            fixed = within.where(np.isnan(self.discretized.fixed[0]), fixed)
        return MeshIntervals(
            gradients=later,
            volumes=volumes,
            extents=abs(edges).high.sum(axis=1) * (1 + 1e-15),
            shape_values=shapes,
            shares=shares,
            positions=functools.cache(positions),
            values=Interval(np.maximum(fixed.low, lower.low), np.minimum(fixed.high, upper.high)),
            offset=of_number(offset),
        )


@functools.cache
def simplex_rule(dimension: int, degree: int) -> tuple[Interval, Interval]:
    """The barycentric coordinates and the weights of `elements.quadrature.simplex_rule`."""
    with ctx.workprec(128 + 4 * degree):
        points, weights = [[arb(1)]], [arb(1)]
        for exponent in range(dimension):
            rule = _gauss_jacobi(degree // 2 + 1, exponent)
            points = [[*((1 - t) * b for b in base), t] for t, _ in rule for base in points]
            weights = [own * weight for _, own in rule for weight in weights]
        middles = np.array(points, dtype=float), np.array(weights, dtype=float)
    return outward(middles[0], middles[0], 2), outward(middles[1], middles[1], 2)


def _gauss_jacobi(count: int, exponent: int) -> list[tuple[arb, arb]]:
    """Rising nodes in (0, 1), and weights that sum to 1, for the density (1 - t)^exponent."""
    series = sympy.jacobi_poly(count, exponent, 0, polys=True).all_coeffs()[::-1]
    polynomial = fmpq_poly([fmpq(c.p, c.q) for c in series])
    isolated: Any = polynomial.complex_roots()
    roots = sorted((root.real for root, _ in isolated), key=float)
    slope = polynomial.derivative().numer()
    masses = [1 / ((1 - x * x) * slope(x) * slope(x)) for x in roots]
    return [((x + 1) / 2, mass / sum(masses)) for x, mass in zip(roots, masses, strict=True)]
