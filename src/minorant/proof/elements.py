"""A finite-element problem in exact arithmetic.

The compiler says how the cells are connected, and lists the patches on which expressions are
evaluated. Every number is computed again from the declaration, and so is every decision on a
position: boundary nodes, boundary facets, and the sites of pointwise constraints.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.core.errors import brief
from minorant.discretize.elements.hct import HctSpace
from minorant.discretize.elements.hermite import HermiteSpace
from minorant.discretize.elements.lagrange import LagrangeSpace
from minorant.discretize.elements.patches import (
    LOCAL,
    TEST,
    Patch,
    constraint_patches,
    functional_patches,
)
from minorant.discretize.elements.problem import ElementProblem
from minorant.model.boundary import BoundaryIntegral, Normal
from minorant.model.constraints import Constraint, side_of
from minorant.model.expansion import expand
from minorant.model.functionals import Functional
from minorant.model.jets import jets_in
from minorant.model.parts import MeshPart
from minorant.model.splitting import Splitter
from minorant.numerics.polynomials import multiplied, padded
from minorant.proof import balls, bezier
from minorant.proof.agreement import Disagreement
from minorant.proof.algebra import ExactSums, Rows, exact_problem, registered_rows
from minorant.proof.balls import ONE, ZERO, Numbers, Unprovable
from minorant.proof.boundary_values import BoundaryValues
from minorant.proof.polynomials import Exact, ExactProblem, ExactTerms, Term, at_least, within
from minorant.proof.positions import Data, Positions
from minorant.proof.registry import exact_assembly

_CHUNK = 1 << 18  # numbers in a temporary array


@exact_assembly(ElementProblem)
def element_problem(discretized: ElementProblem) -> ExactProblem:
    cells, problem = Cells(discretized), discretized.problem
    others: list[tuple[int, Rows]] = [
        (side_of(c), cells.pointwise(c)) for c in problem.constraints if c.pointwise
    ]
    others += [(0, part) for part in cells.edge_equations()]
    others += [(1, part) for part in cells.limits()]
    return exact_problem(problem, discretized.size, cells.functional, others)


def _barycentric(reference: Any) -> Numbers:
    """Exact numbers and simple fractions as they are meant, and any other double as a ball."""

    def meant(number: Any) -> Any:
        if isinstance(number, sympy.Expr):
            return balls.constant(number)
        simple = Fraction(number).limit_denominator(100)
        return balls.from_fraction(simple) if abs(simple - number) < 1e-15 else arb(number, 1e-15)

    later = balls.each(meant, np.array(reference, dtype=object))
    return np.column_stack([1 - later.sum(axis=1), later])


@dataclass(frozen=True, eq=False)
class _Sites:
    """The same barycentric `points` in some cells, of which cell k has the shape `shapes[of[k]]`.

    `weights` is (shapes, points), and each of `data` is (cells, points).
    """

    cells: Integers
    shapes: Integers
    of: Integers
    points: Numbers
    weights: Numbers
    data: Data


class Cells:
    """A cell's local unknowns are each field's degrees of freedom, and then the variables.

    Cell c has the shape `shapes[c]`. `examples` has a cell of each shape, and `models` its corners.
    """

    def __init__(self, discretized: ElementProblem) -> None:
        self.discretized, self.problem, space = discretized, discretized.problem, discretized.space
        self.positions = Positions(discretized.geometry.domain, space.mesh)
        self.nodes, vertices, count = (
            _barycentric(space.nodes),
            space.mesh.cells,
            len(space.mesh.cells),
        )
        #: For each field, (cells, corners, dimension, dimension): the directions of its slopes.
        frames = [self._frames(own) for own in discretized.spaces]
        self.corners = self.positions.vertices[vertices]
        self.examples = self.shapes = np.arange(count)
        if self.positions.steps is not None:
            steps = self.positions.steps[vertices]
            traits = [array.reshape(count, -1) for array in (steps - steps[:, :1], *frames)]
            _, self.examples, self.shapes = np.unique(
                np.hstack(traits), axis=0, return_index=True, return_inverse=True
            )
        self.models = self.corners[self.examples]
        self.frames = [balls.rationals(own[self.examples]) for own in frames]
        self.pieces = list(map(self._pieces, self.frames))
        self._boundary = BoundaryValues(discretized, self.positions, self.nodes)

        shared = np.tile(np.arange(discretized.free_count, discretized.size), (count, 1))
        #: (cells, local + 1): the index in a point or -1, and the prescribed value or 1.
        self.unknowns = np.hstack([discretized.cell_unknowns, shared, np.full((count, 1), -1)])
        self.factors = np.full(self.unknowns.shape, ONE)
        self.first_variable = discretized.cell_unknowns.shape[1]
        self.factors[:, : self.first_variable] = np.hstack(
            [*map(self.prescribed, range(len(frames)))]
        )

    @staticmethod
    def _frames(space: Any) -> Floats:
        if isinstance(space, HctSpace):
            return space.frames[space.cell_dofs[:, ::3] // 3]
        unit = np.eye(space.mesh.dimension if space.smoothness else 0)
        return np.broadcast_to(unit, (*space.mesh.cells.shape, *unit.shape))

    def _pieces(self, frames: Numbers) -> list[bezier.Piece]:
        kind = type(self.discretized.space)
        if kind is LagrangeSpace:
            return bezier.lagrange(self.models, self.nodes)
        if kind is HermiteSpace:
            return bezier.hermite(self.models, frames)
        if kind is HctSpace:
            return bezier.clough_tocher(self.models, frames)
        raise Unprovable(f"{self.discretized.method.name} has no basis in ball arithmetic")

    def prescribed(self, row: int) -> Numbers:
        """A field's boundary values in each cell, with 1 for each free degree of freedom."""
        return self._boundary.of(row)[self.discretized.space.cell_dofs]

    def edge_equations(self) -> Iterator[Exact]:
        for row, equations in enumerate(self.discretized.edge_equations):
            if equations:
                yield self._boundary.edge_equations(row, self._boundary.of(row))

    def limits(self) -> Iterator[Exact]:
        """The method's options `bound` and `ball`, each at least as wide as it was written."""
        method = self.discretized.method
        if method.ball is not None:
            radius = at_least(method.ball)
            own = self.unknowns[:, : self.first_variable]
            terms: list[Term] = [(cell, (), radius * radius) for cell in range(len(own))]
            terms += [(c, (k, k), -ONE) for c, dofs in enumerate(own) for k in set(dofs) - {-1}]
            yield Exact.from_terms(len(own), terms)
        yield within(self.discretized.free_count, method.limit)

    def functional(self, functional: Functional) -> Rows:
        if not isinstance(functional, LOCAL):
            return registered_rows(self.discretized, functional)
        patches = functional_patches(self.discretized, functional)
        if isinstance(functional, BoundaryIntegral) and patches:
            chosen = self.positions.facets_where(functional.where)
            own = zip(*(a[chosen] for a in self.discretized.space.mesh.boundary_cells), strict=True)
            if set(own) != {(cell, patch.facet) for patch in patches for cell in patch.cells}:
                raise Disagreement(
                    f"{brief(functional)} was assembled on other facets than its own."
                )
        return self.sums(1, patches)

    def pointwise(self, constraint: Constraint) -> ExactSums:
        """The entries at each site, or the equation for each test function."""
        count, patches = constraint_patches(self.discretized, constraint)
        if (at_sites := [patch for patch in patches if patch.site]) and not self._cover(at_sites):
            raise Disagreement(f"{brief(constraint.entries[0])} was not imposed at every site.")
        return self.sums(count, patches)

    def _cover(self, patches: list[Patch]) -> bool:
        """Whether each site of each cell is used, there or in another cell that shares it."""
        mesh, steps, used, every = self.discretized.space.mesh, self.positions.steps, set(), set()
        for site, cells in {(patch.site, tuple(patch.cells)) for patch in patches}:
            shares = np.rint(12 * np.array([1 - sum(site), *site])).astype(np.int64)
            if steps is None:
                keys = np.sort(np.where(shares > 0, mesh.cells, -1), axis=1)
            else:
                keys = shares @ steps[mesh.cells]
                keys = keys if mesh.periods is None else keys % (12 * steps.max(axis=0))
            every |= set(map(tuple, keys.tolist()))
            used |= set(map(tuple, keys[list(cells)].tolist()))
        return used == every

    def sums(self, count: int, patches: list[Patch]) -> ExactSums:
        """What the patches add to `count` rows."""
        parts, terms = [], []
        for patch in patches:
            jets = jets_in(patch.expression)
            symbols = [*jets, *(v for v in self.problem.variables if patch.expression.has(v))]
            polynomial = Splitter(symbols).is_polynomial(patch.expression)
            expression, sites = self._sites(patch, rational=polynomial and patch.exact)
            tables = [
                self._table(self.discretized.row(jet), jet.orders, sites.shapes, sites.points)
                for jet in jets
            ]
            if polynomial:
                own = [
                    self._term(symbols, tables, *term, sites)
                    for term in expand(expression, symbols).items()
                ]
                parts += [(np.arange(count), self._global(own, patch, count))] if own else []
            else:
                terms.append(self._unsummed(expression, symbols, tables, sites, patch))
        return ExactSums(Exact.sum(count, parts), tuple(terms))

    def _sites(self, patch: Patch, rational: bool) -> tuple[sympy.Expr, _Sites]:
        """With `rational`, any rule of the patch's degree will do, and one is taken that is."""
        shapes, of = np.unique(self.shapes[patch.cells], return_inverse=True)
        models, dimension = self.models[shapes], self.models.shape[2]
        rule, data = bezier.simplex_rule if rational else bezier.gauss_rule, {}
        if patch.degree is None:
            points, weights = _barycentric([patch.site]), np.full((len(shapes), 1), ONE)
        elif patch.facet is None:
            inside, shares = rule(dimension, patch.degree)
            points = np.concatenate([inside @ piece.corners for piece in self.pieces[0]])
            count = len(self.pieces[0])  # which have equal volumes
            weights = np.outer(bezier.volumes(models) / count, np.tile(shares, count))
        else:
            inside, shares = rule(dimension - 1, patch.degree)
            points = np.insert(inside, patch.facet, ZERO, axis=1)
            measures, normals = bezier.facet(models, patch.facet)
            weights = np.outer(measures, shares)
            data = {own: normals[of, own.axis, None] for own in patch.expression.atoms(Normal)}
        for k, symbol in enumerate(TEST):
            if patch.expression.has(symbol):
                orders = tuple(int(axis == k - 1) for axis in range(dimension))
                data[symbol] = self._table(0, orders, shapes, points)[patch.test][of]
        expression = patch.expression
        if expression.has(*self.positions.axes, MeshPart):
            expression, found = self.positions.decided(
                expression, points @ self.corners[patch.cells]
            )
            if patch.site and self.discretized.space.mesh.curve is not None:
                # A vertex of the boundary stands for a point of the curve.
                found |= {axis: found[axis] * arb(1, 8 * EPSILON) for axis in self.positions.axes}
            data |= found
        shape = (len(of), len(points))
        data = {s: np.broadcast_to(own, shape) for s, own in data.items() if expression.has(s)}
        return expression, _Sites(patch.cells, shapes, of, points, weights, data)

    def _table(
        self, row: int, orders: tuple[int, ...], shapes: Integers, points: Numbers
    ) -> Numbers:
        """A derivative of a field's basis: (local, shapes, points)."""
        space, pieces = self.discretized.space, self.pieces[row]
        table = np.empty((space.cell_dofs.shape[1], len(shapes), len(points)), dtype=object)
        holders = balls.approximate(points).argmin(axis=1) if len(pieces) > 1 else 0
        for k, piece in enumerate(pieces):
            own = np.broadcast_to(holders == k, len(points))
            inside = points[own]
            if len(pieces) > 1:  # piece k has the corners k + 1, k + 2 and the centroid
                a, b, c = np.roll(inside, -k, axis=1).T
                inside = np.column_stack([b - a, c - a, 3 * a])
            if own.any():
                some = dataclasses.replace(piece, net={i: v[shapes] for i, v in piece.net.items()})
                table[:, :, own] = some.tabulate(self.models[shapes], orders, inside)
        if space.smoothness and sum(orders) <= 1:
            # At a corner this is a degree of freedom. Balls about zero for the others would hide
            # that a constraint there is a limit on one unknown.
            each = len(self.nodes)
            for point, corner in zip(*np.nonzero(points == 1), strict=True):
                table[:, :, point] = ZERO
                if any(orders):
                    slopes = self.frames[row][shapes, corner, :, orders.index(1)]
                    table[each * corner + 1 : each * (corner + 1), :, point] = slopes.T
                else:
                    table[each * corner, :, point] = ONE
        return table

    def _columns(self, symbol: Any) -> Integers:
        """The local unknowns on which a jet or a variable depends."""
        if symbol in self.problem.variables:
            return np.array([self.first_variable + self.problem.variables.index(symbol)])
        local = self.discretized.space.cell_dofs.shape[1]
        return self.discretized.row(symbol) * local + np.arange(local)

    def _unsummed(
        self,
        expression: sympy.Expr,
        symbols: list[Any],
        tables: list[Numbers],
        sites: _Sites,
        patch: Patch,
    ) -> ExactTerms:
        weights, arguments = sites.weights[sites.of], {}
        for k, symbol in enumerate(symbols):
            own = np.ix_(sites.cells, self._columns(symbol))
            slopes = np.moveaxis(tables[k][:, sites.of], 0, 2) if k < len(tables) else ONE
            shape = (*weights.shape, own[1].size)
            slopes = np.broadcast_to(slopes * self.factors[own][:, None], shape)
            unknowns = np.broadcast_to(self.unknowns[own][:, None], shape).reshape(-1, 1)
            rows = np.arange(weights.size).repeat(shape[2])
            arguments[symbol] = Exact.of(weights.size, rows, unknowns, slopes.ravel())
        degree, rows = (
            self.discretized.space.degree,
            np.broadcast_to(patch.rows[:, None], weights.shape),
        )
        constant = frozenset(s for s in symbols if getattr(s, "order", degree) == degree)
        return ExactTerms(expression, arguments, sites.data, weights, rows, constant=constant)

    def _term(
        self,
        symbols: list[Any],
        tables: list[Numbers],
        monomial: tuple[int, ...],
        coefficient: sympy.Expr,
        sites: _Sites,
    ) -> tuple[Integers, Numbers]:
        """One term summed over the points: local monomials, and coefficients (monomials, cells)."""
        monomials, steps = np.empty((1, 0), dtype=np.int64), []
        for factor in (factor for factor in monomial if factor < len(tables)):
            products = multiplied(monomials[None], self._columns(symbols[factor])[:, None, None])
            monomials, ranks = unique_rows(products.reshape(-1, products.shape[2]))
            steps.append((tables[factor], ranks.reshape(len(products), -1), len(monomials)))
        variables = [self._columns(symbols[f])[0] for f in monomial if f >= len(tables)]
        monomials = multiplied(monomials, np.array(variables, dtype=np.int64))

        masses, varying = sites.weights, bool(coefficient.free_symbols)
        if varying:
            data = balls.enclose(coefficient, sites.data)
        else:
            masses = masses * balls.constant(coefficient)
        result = np.empty((len(monomials), len(sites.cells)), dtype=object)
        stride = max(1, _CHUNK // (len(monomials) * len(sites.points)))
        for start in range(0, len(masses), stride):
            chunk = slice(start, start + stride)
            values = masses[None, chunk]
            for slopes, targets, count in steps:
                grown = np.full((count, *values.shape[1:]), ZERO)
                for slope, target in zip(slopes, targets, strict=True):
                    grown[target] += values * slope[chunk]
                values = grown
            cells = np.flatnonzero((sites.of >= start) & (sites.of < start + stride))
            if not varying:
                result[:, cells] = values.sum(axis=2)[:, sites.of[cells] - start]
                continue
            for cell in cells:
                result[:, cell] = values[:, sites.of[cell] - start] @ data[cell]
        return monomials, result

    def _global(self, parts: list[tuple[Integers, Numbers]], patch: Patch, count: int) -> Exact:
        """Put in the boundary values, and add each cell's terms to its row."""
        width = max(1, *(own.shape[1] for own, _ in parts))
        monomials, ranks = unique_rows(np.concatenate([padded(own, width) for own, _ in parts]))
        values, unknowns = (
            np.full((len(monomials), len(patch.cells)), ZERO),
            self.unknowns[patch.cells],
        )
        np.add.at(values, ranks, np.concatenate([own for _, own in parts]))
        outer = np.flatnonzero((unknowns[:, :-1] < 0).any(axis=1))
        values[:, outer] *= self.factors[patch.cells[outer]][:, monomials].prod(axis=2).T
        rows = patch.rows.repeat(len(monomials))
        return Exact.of(count, rows, unknowns[:, monomials].reshape(-1, width), values.T.ravel())
