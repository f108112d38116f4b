"""A finite-element problem in exact arithmetic.

The compiler says how the cells are connected, which degrees of freedom are prescribed and where
pointwise constraints are enforced. Every number is computed again from the declaration. The
mesh of a box or a torus has its exact coordinates; any other is the doubles that its mesher gave.
"""

import functools
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import Floats, Integers, unique_rows
from minorant.core.errors import InputError, brief
from minorant.discretize.elements.hct import HctSpace
from minorant.discretize.elements.hermite import HermiteSpace
from minorant.discretize.elements.lagrange import LagrangeSpace
from minorant.discretize.elements.problem import ElementProblem
from minorant.model.constraints import Constraint, Equality, side_of
from minorant.model.domains import Box, Torus
from minorant.model.expansion import expand
from minorant.model.functionals import Functional
from minorant.model.jets import jets_in, with_jets
from minorant.numerics.polynomials import multiplied, padded
from minorant.proof import balls, bezier
from minorant.proof.algebra import exact_problem
from minorant.proof.balls import ONE, ZERO, Numbers, Unprovable
from minorant.proof.polynomials import Exact, ExactProblem, Term, at_least, within
from minorant.proof.registry import exact_assembly

_CHUNK = 1 << 18  # numbers in a temporary array


@exact_assembly(ElementProblem)
def element_problem(discretized: ElementProblem) -> ExactProblem:
    cells, problem = _Cells(discretized), discretized.problem
    others = [(side_of(c), cells.pointwise(c)) for c in problem.constraints if c.pointwise]
    others += [(1, part) for part in cells.limits()]
    return exact_problem(problem, discretized.size, cells.integral, others)


def _lattice(discretized: ElementProblem) -> tuple[Numbers, Integers] | None:
    """The vertices of a mesh with equal cells, exactly and in steps along each axis."""
    domain, points = discretized.problem.domain, discretized.space.mesh.points
    if not isinstance(domain, Box | Torus):
        return None
    sides = domain.sides if isinstance(domain, Box) else [(0, p) for p in domain.periods]
    columns, steps = [], []
    for side, coordinates in zip(sides, points.T, strict=True):
        low, high = (balls.constant(sympy.S.One * end) for end in side)
        levels, ranks = np.unique(coordinates, return_inverse=True)
        exact = np.array([low + (high - low) * k / (len(levels) - 1) for k in range(len(levels))])
        if np.abs(balls.approximate(exact) - levels).max() > 1e-13 * np.abs(levels).max():
            raise Unprovable("the cells of the mesh are not equal")
        columns.append(exact[ranks])
        steps.append(ranks)
    return np.column_stack(columns), np.column_stack(steps)


def _meant(floats: Floats) -> Numbers:
    """Simple fractions as they are meant, and any other number as a ball around its double."""

    def meant(number: float) -> Any:
        simple = Fraction(number).limit_denominator(100)
        return balls.from_fraction(simple) if abs(simple - number) < 1e-15 else arb(number, 1e-15)

    return balls.each(meant, floats)


def _barycentric(reference: Floats) -> Numbers:
    later = _meant(reference)
    return np.column_stack([1 - later.sum(axis=1), later])


class _Cells:
    """A cell's local unknowns are each field's degrees of freedom, and then the variables.

    Cell c has the shape `shapes[c]`. `examples` has a cell of each shape, and `models` its corners.
    """

    def __init__(self, discretized: ElementProblem) -> None:
        self.discretized, self.problem, space = discretized, discretized.problem, discretized.space
        assert self.problem.domain is not None
        self.axes, self.nodes = self.problem.domain.coordinates, _barycentric(space.nodes)
        vertices, count = space.mesh.cells, len(space.mesh.cells)
        #: For each field, (cells, corners, dimension, dimension): the directions of its slopes.
        frames = [self._frames(own) for own in discretized.spaces]
        if lattice := _lattice(discretized):
            self.corners, steps = lattice[0][vertices], lattice[1][vertices]
            traits = [array.reshape(count, -1) for array in (steps - steps[:, :1], *frames)]
            _, self.examples, self.shapes = np.unique(
                np.hstack(traits), axis=0, return_index=True, return_inverse=True
            )
        else:  # balls, because rationals grow long on such a mesh
            self.corners = balls.balls(space.mesh.points)[vertices]
            self.examples = self.shapes = np.arange(count)
        self.models, self.frames = self.corners[self.examples], list(map(balls.rationals, frames))
        self.pieces = [self._pieces(own[self.examples]) for own in self.frames]

        shared = np.tile(np.arange(discretized.free_count, discretized.size), (count, 1))
        own = discretized.dof_unknowns[:, space.cell_dofs]
        #: (cells, local + 1): the place in a point or -1, and the prescribed value or 1.
        self.places = np.hstack([*own, shared, np.full((count, 1), -1)])
        self.factors = np.full(self.places.shape, ONE)
        self.first_variable = len(own) * own.shape[2]
        self.factors[:, : self.first_variable] = np.hstack(
            [*map(self._prescribed, range(len(own)))]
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

    def _prescribed(self, row: int) -> Numbers:
        """A field's boundary values in each cell, with 1 for each free degree of freedom.

        The compiler's number only tells which of the declared values holds at a node.
        """
        space, field = self.discretized.space, self.problem.fields[row]
        rounded = self.discretized.fixed[row, space.cell_dofs]
        result, each = np.full(rounded.shape, ONE), rounded.shape[1] // len(self.nodes)
        slack = 1e-10 * np.abs(np.nan_to_num(rounded)).max() + 1e-14
        given = [p for c in self.problem.boundary for p in c.values if p[0].field == field]
        for cell, local in zip(*np.nonzero(~np.isnan(rounded)), strict=True):
            node, slope = divmod(local, each)
            at = dict(zip(self.axes, self.nodes[node] @ self.corners[cell], strict=True))
            direction = self.frames[row][cell, node, slope - 1] if slope else None
            options = _boundary_options(given, at, direction)
            near = [n for n in options if abs(float(n) - rounded[cell, local]) <= slack]
            if not near:
                raise Unprovable(f"a boundary value of {field.name} cannot be rebuilt")
            same = all(number == near[0] for number in near[1:])
            result[cell, local] = near[0] if same else functools.reduce(arb.union, map(arb, near))
        return result

    def limits(self) -> Iterator[Exact]:
        """The method's options `bound` and `ball`, each at least as wide as it was written."""
        method = self.discretized.method
        if method.ball is not None:
            radius = at_least(method.ball)
            own = self.places[:, : self.first_variable]
            terms: list[Term] = [(cell, (), radius * radius) for cell in range(len(own))]
            terms += [(c, (k, k), -ONE) for c, dofs in enumerate(own) for k in set(dofs) - {-1}]
            yield Exact.from_terms(len(own), terms)
        yield within(self.discretized.free_count, method.limit)

    def integral(self, term: Functional) -> Exact:
        integrand = self.discretized.integrand(term)
        jets, degree = jets_in(integrand), self.discretized.space.degree
        spare = [degree - jet.order for jet in jets] + [0] * len(self.problem.variables)
        parts = []
        for monomial, coefficient in expand(integrand, [*jets, *self.problem.variables]).items():
            total = sum(spare[factor] for factor in monomial) + self._degree(coefficient)
            points, weights = bezier.simplex_rule(len(self.axes), total)
            for k, piece in enumerate(self.pieces[0]):
                masses = np.outer(bezier.volumes(piece.corners @ self.models), weights)
                parts.append(self._term(jets, monomial, coefficient, k, points, masses))
        return self._global(parts, np.zeros(len(self.places), dtype=np.int64), 1)

    def _degree(self, coefficient: sympy.Expr) -> int:
        try:
            return max(map(len, expand(coefficient, self.axes)), default=0)
        except InputError as error:
            raise Unprovable(
                f"{brief(error.about)} is not a polynomial in position, so its integrals are "
                "known only by quadrature"
            ) from None

    def pointwise(self, constraint: Constraint) -> Exact:
        """The entries at each place where the constraint is enforced, place by place."""
        entries = list(map(with_jets, constraint.entries))
        jets = jets_in(sympy.Tuple(*entries))
        order = max((jet.order for jet in jets), default=0)
        sites = self.discretized.space.sites(order, isinstance(constraint, Equality))
        expansions = [expand(entry, [*jets, *self.problem.variables]) for entry in entries]
        one, count, blocks = (
            np.full((len(self.models), 1), ONE),
            len(self.places) * len(entries),
            [],
        )
        for site in _barycentric(sites):
            k, point = self._located(site)
            rows = []
            for number, expansion in enumerate(expansions):
                parts = [self._term(jets, *term, k, point[None], one) for term in expansion.items()]
                rows.append(self._global(parts, np.arange(number, count, len(entries)), count))
            blocks.append(Exact.sum(count, ((np.arange(count), row) for row in rows)))
        return Exact.stack(blocks)

    def _located(self, site: Numbers) -> tuple[int, Numbers]:
        """The piece that holds a point of the cell, and the point's coordinates in it."""
        if len(self.pieces[0]) == 1:
            return 0, site
        k = int(balls.approximate(site).argmin())
        return k, np.array([site[(k + 1) % 3] - site[k], site[(k + 2) % 3] - site[k], 3 * site[k]])

    def _table(self, row: int, orders: tuple[int, ...], piece: int, points: Numbers) -> Numbers:
        """A derivative of a field's basis: (local, shapes, points)."""
        own = self.pieces[row][piece]
        table = own.tabulate(self.models, orders, points)
        if self.discretized.space.smoothness and sum(orders) <= 1:
            # At a corner this is a degree of freedom. Balls about zero for the others would hide
            # that a constraint there is a limit on one unknown.
            each = len(self.nodes)
            for point, corner in zip(*np.nonzero(points @ own.corners == 1), strict=True):
                table[:, :, point] = ZERO
                if any(orders):
                    slopes = self.frames[row][self.examples, corner, :, orders.index(1)]
                    table[each * corner + 1 : each * (corner + 1), :, point] = slopes.T
                else:
                    table[each * corner, :, point] = ONE
        return table

    def _term(
        self,
        jets: list[Any],
        monomial: tuple[int, ...],
        coefficient: sympy.Expr,
        piece: int,
        points: Numbers,
        masses: Numbers,
    ) -> tuple[Integers, Numbers]:
        """One term, summed over points with `masses` (shapes, points).

        It gives local monomials, and their coefficients (monomials, cells).
        """
        local = self.discretized.space.cell_dofs.shape[1]
        monomials, steps, tables = np.empty((1, 0), dtype=np.int64), [], {}
        for factor in (factor for factor in monomial if factor < len(jets)):
            row = self.discretized.row(jets[factor])
            if factor not in tables:
                tables[factor] = self._table(row, jets[factor].orders, piece, points)
            products = multiplied(monomials[None], (row * local + np.arange(local))[:, None, None])
            monomials, ranks = unique_rows(products.reshape(-1, products.shape[2]))
            steps.append((tables[factor], ranks.reshape(local, -1), len(monomials)))
        variables = [self.first_variable + f - len(jets) for f in monomial if f >= len(jets)]
        monomials = multiplied(monomials, np.array(variables, dtype=np.int64))

        varying = coefficient.has(*self.axes)
        if varying:
            positions = np.moveaxis(points @ self.pieces[0][piece].corners @ self.corners, 2, 0)
            data = balls.enclose(coefficient, dict(zip(self.axes, positions, strict=True)))
        else:
            masses = masses * balls.constant(coefficient)
        result = np.empty((len(monomials), len(self.places)), dtype=object)
        stride = max(1, _CHUNK // (len(monomials) * len(points)))
        for start in range(0, len(self.models), stride):
            chunk = slice(start, start + stride)
            values = masses[None, chunk]
            for slopes, targets, count in steps:
                grown = np.full((count, *values.shape[1:]), ZERO)
                for slope, target in zip(slopes, targets, strict=True):
                    grown[target] += values * slope[chunk]
                values = grown
            cells = np.flatnonzero((self.shapes >= start) & (self.shapes < start + stride))
            if not varying:
                result[:, cells] = values.sum(axis=2)[:, self.shapes[cells] - start]
                continue
            for cell in cells:
                result[:, cell] = values[:, self.shapes[cell] - start] @ data[cell]
        return monomials, result

    def _global(self, parts: list[tuple[Integers, Numbers]], rows: Integers, count: int) -> Exact:
        """Put in the boundary values, and add each cell's terms to its row."""
        if not parts:
            return Exact.from_terms(count, [])
        width = max(1, *(own.shape[1] for own, _ in parts))
        monomials, ranks = unique_rows(np.concatenate([padded(own, width) for own, _ in parts]))
        values = np.full((len(monomials), len(rows)), ZERO)
        np.add.at(values, ranks, np.concatenate([own for _, own in parts]))
        outer = np.flatnonzero((self.places[:, :-1] < 0).any(axis=1))
        values[:, outer] *= self.factors[outer][:, monomials].prod(axis=2).T
        places = self.places[:, monomials].reshape(-1, width)
        return Exact.of(count, rows.repeat(len(monomials)), places, values.T.ravel())


def _boundary_options(
    given: list[Any], at: dict[Any, Any], direction: Numbers | None
) -> Iterator[Any]:
    """What the conditions could make the value at a point, or the slope along a direction."""

    def values(expressions: Any) -> list[Any]:
        found = []
        for expression in expressions:
            try:
                found.append(balls.enclose(expression, at).item())
            except Unprovable:  # a condition for another part may be undefined here
                continue
        return found

    plain = [value for jet, value in given if not jet.order]
    if direction is None:
        yield from values(plain)
        return
    sums = [ZERO]
    for k, (axis, share) in enumerate(zip(at, direction, strict=True)):
        if share != 0:
            stated = [value for jet, value in given if jet.order == 1 == jet.orders[k]]
            slopes = values([*stated, *(value.diff(axis) for value in plain)])
            sums = [total + share * slope for total in sums for slope in slopes]
    yield from sums
