"""The candidate's end of an enclosure, on finite elements.

A candidate meets boundary values and constraints at nodes, and to rounding. It is made into a field
that meets them everywhere, and the objective of that field is enclosed in ball arithmetic:

1. The degrees of freedom on the boundary take their exact values. In the plane, what the data g
   differ from their interpolant along an edge is continued into its triangle, linearly along the
   rays to the opposite corner. Only bounds on that lifting and on its gradient are needed.
2. Where a limit on a field fails between nodes, the values nearby are moved inside it.
3. A multiple of a fixed finite-element function restores a mass.
4. Every constraint is then shown on each cell, by Bernstein ordinates.
"""

import functools
from collections.abc import Iterator

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.discretize.algebra import functionals_in
from minorant.discretize.elements.hermite import HermiteSpace
from minorant.discretize.elements.lagrange import LagrangeSpace
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.structured import StructuredProblem
from minorant.model.constraints import Constraint, Equality
from minorant.model.functionals import Functional
from minorant.model.jets import Jet, jets_in, with_jets
from minorant.proof import balls
from minorant.proof.balls import ONE, ZERO, Number, Numbers, precise
from minorant.proof.cellwise import bernstein
from minorant.proof.cellwise.bernstein import Inputs, Net, about_zero, degree_for, fit, interval
from minorant.proof.cellwise.constraints import Limit, Mass, limit_of, mass_of
from minorant.proof.cellwise.geometry import ExactMesh, Simplices
from minorant.proof.cellwise.regions import boundary_part, regions, resolved, vanishes_at
from minorant.proof.registry import admissible_value

#: By the corners of a simplex: the highest degree that is integrated exactly, and the degree of the
#: interpolant for any other integrand.
_DEGREES = {1: (0, 0), 2: (24, bernstein.HIGHEST_DEGREE), 3: (12, 4)}
_REPAIRS = 6


@admissible_value(ElementProblem, StructuredProblem)
@admissible_value(ElementProblem, PolynomialForm)
def _of_point(discretized: ElementProblem, _form: object, point: Floats, _proved: bool) -> float:
    variables = point[discretized.free_count : discretized.size]
    return attained_by_fields(discretized, discretized.dofs(point), variables)


@precise
def attained_by_fields(
    discretized: ElementProblem, dofs: Floats, variables: Floats | None = None
) -> float:
    """A value of the declared objective that admissible fields near `dofs` reach, or do better.

    `dofs` is (fields, space.size). Raises `NotApplicable` with the hypothesis that fails.
    """
    problem = discretized.problem
    fields = _Fields(discretized, dofs, np.empty(0) if variables is None else variables)
    fields.take_boundary_values()
    tight = fields.move_within_limits()
    masses = {c: mass for c in problem.constraints if (mass := mass_of(c))}
    if len({mass.jet for mass in masses.values()}) < len(masses):
        masses = {}  # restoring one would upset another
    for constraint, mass in masses.items():
        if not fields.meets(constraint):
            fields.restore(mass, tight)
    for constraint in problem.constraints:
        if constraint not in masses and not fields.meets(constraint):
            relation = "==" if isinstance(constraint, Equality) else ">="
            raise NotApplicable(
                f"the candidate is not shown to meet {brief(with_jets(constraint.entries[0]))} "
                f"{relation} 0{' at every point' * constraint.pointwise}"
            )
    worst = float(interval(problem.sign * fields.value(problem.objective)).high)
    if not np.isfinite(worst):
        raise NotApplicable("the objective is not shown to be finite at the candidate")
    return problem.sign * worst


class _Fields:
    """Finite-element functions with exact degrees of freedom, plus the lifting of their data."""

    def __init__(self, discretized: ElementProblem, dofs: Floats, variables: Floats) -> None:
        self.problem, self.space = discretized.problem, discretized.space
        self.exact = ExactMesh(self.problem.domain, self.space.mesh)
        if type(self.space) not in (LagrangeSpace, HermiteSpace):
            raise NotApplicable(f"the argument does not cover {discretized.method.name} elements")
        self.cells, self.dofs = self.exact.cells, balls.rationals(dofs)
        self.variables = dict(zip(self.problem.variables, balls.rationals(variables), strict=True))
        self.prescribed = ~np.isnan(discretized.fixed)
        #: Which degrees of freedom are values that no boundary condition holds.
        self.movable = np.tile(~self.space.dof_orders.any(axis=1), (len(dofs), 1))
        #: By field and degree of freedom: its boundary data, and the vertices that it lies between.
        self._given: dict[tuple[int, int], tuple[sympy.Expr, Integers]] = {}
        #: (fields, 1 + dimension, cells): bounds on the lifting and on its derivatives.
        self.lifting = np.full((len(dofs), 1 + self.exact.dimension, len(self.cells)), ZERO)

    @functools.cached_property
    def _nodes(self) -> Numbers:
        """The barycentric coordinates of each local degree of freedom."""
        nodes = self.space.nodes.repeat(1 + self.space.smoothness, axis=0)
        return balls.rationals(np.column_stack([1 - nodes.sum(axis=1), nodes]))

    def take_boundary_values(self) -> None:
        for jet, data, facets in self._boundary_data():
            row, own = self.problem.fields.index(jet.field), self._on_facets(jet, facets)
            dofs = self.space.cell_dofs[facets.owners][:, own]
            nodes = self._nodes[own][:, facets.local].T
            positions = {x: net.ordinates @ nodes for x, net in facets.inputs.items() if net.degree}
            self.dofs[row, dofs] = balls.evaluate(data, positions)
            for (facet, node), dof in np.ndenumerate(dofs):
                corners = facets.vertices[facet, nodes[:, node] > 0]
                self._given.setdefault((row, int(dof)), (data, corners))
                if not self._is_given_as(row, int(dof), data):
                    raise NotApplicable(
                        f"the boundary values of {jet} are not shown to be continuous"
                    )
                self.movable[row, dof] = self.prescribed[row, dof] = False
            if len(facets.local) > 1:
                self._lift(jet, data, facets)
        if self.prescribed.any():
            raise NotApplicable("a boundary condition holds at single points, and not on edges")

    def _is_given_as(self, row: int, dof: int, value: sympy.Expr) -> bool:
        data, corners = self._given[row, dof]
        return data == value or (
            len(corners) == 1 and vanishes_at(data - value, self.exact, corners[0])
        )

    def _boundary_data(self) -> Iterator[tuple[Jet, sympy.Expr, Simplices]]:
        """Each facet on which a condition may hold takes its value all along."""
        seen: dict[tuple[Jet, int, int], sympy.Basic] = {}
        for condition in self.problem.boundary:
            for _, part in boundary_part(condition.where, self.exact):
                for jet, value in condition.values:
                    for data, facets in resolved(value, part):
                        keys = [(jet, int(owner), facets.opposite) for owner in facets.owners]
                        if len(facets.local) > 1 and any(seen.get(k, data) != data for k in keys):
                            raise NotApplicable(f"two conditions on {jet} may hold on one edge")
                        seen |= dict.fromkeys(keys, data)
                        yield jet, data, facets

    def _on_facets(self, jet: Jet, facets: Simplices) -> Integers:
        """The local degrees of freedom for this jet."""
        orders = self.space.dof_orders[self.space.cell_dofs[0]]
        own = (self._nodes[:, facets.opposite] == 0) & (orders == jet.orders).all(axis=1)
        return np.flatnonzero(own)

    def _lift(self, jet: Jet, data: sympy.Expr, facets: Simplices) -> None:
        """Along an edge from t = 0 to 1, the data exceed the field by e, which is 0 at both ends.

        With p its interpolant of degree n, e - p has n + 1 zeros, so |e' - p'| is at most
        max |e^(n + 1)| / n!. And |e| is at most half of max |e'|. With l the barycentric
        coordinates and corner 0 opposite, the lifting is (l1 + l2) e(l2 / (l1 + l2)).
        """
        if bernstein.polynomial_degree(data, facets.inputs) <= self.space.degree:
            return
        row, order = self.problem.fields.index(jet.field), bernstein.HIGHEST_DEGREE + 1
        inputs = self._inputs(jet, facets, self.dofs)
        excess = bernstein.interpolant(data - jet, inputs, order - 1).net
        slope = balls.each(arb.abs_upper, excess.derivative(np.array([[-1, 1]])).range())
        slope += bernstein.remainder(data, inputs, order) * (order * 2**order)
        if not np.isfinite(interval(slope).high).all():
            raise NotApplicable(f"the boundary value {brief(data)} is not smooth on every edge")
        rates = np.abs(facets.gradients)
        steepest = balls.each(arb.max, *(rates[:, k] for k in facets.local))
        factors = np.column_stack([np.full(len(facets), ONE / 2), rates[:, facets.opposite] / 2])
        factors[:, 1:] += steepest
        self.lifting[row][:, facets.owners] += factors.T * slope

    def _net(self, jet: Jet, simplices: Simplices, dofs: Numbers) -> Net:
        cells = simplices.cells
        local, corners = dofs[self.space.cell_dofs[cells.owners]].T, len(cells.local)
        if self.space.smoothness:
            ends = self.exact.points[cells.vertices, 0]
            third = (ends[:, 1] - ends[:, 0]) / 3
            columns = [local[0], local[0] + third * local[1], local[2] - third * local[3], local[2]]
        else:
            at = {
                tuple(np.flatnonzero(n > 0).tolist()): own
                for n, own in zip(self._nodes, local, strict=True)
            }
            columns = [
                at[c[:1]] if c[0] == c[-1] else 2 * at[c] - (at[c[:1]] + at[c[1:]]) / 2
                for c in bernstein.choices(corners, self.space.degree)
            ]
        net = Net(corners, self.space.degree, np.column_stack(columns))
        for axis in np.repeat(range(corners - 1), jet.orders):
            net = net.derivative(cells.gradients[:, :, axis])
        return net if simplices.whole else net.face(simplices.local)

    def _inputs(self, expression: sympy.Basic, simplices: Simplices, dofs: Numbers) -> Inputs:
        found = dict(simplices.inputs)
        for variable, number in self.variables.items():
            found[variable] = Net(len(simplices.local), 0, np.full((len(simplices), 1), number))
        for jet in jets_in(expression):
            if jet.order > self.space.smoothness + simplices.whole:
                raise NotApplicable(f"the elements are not smooth enough for {jet}")
            found[jet] = self._net(jet, simplices, dofs[self.problem.fields.index(jet.field)])
        return found

    def _fit(self, expression: sympy.Expr, simplices: Simplices, dofs: Numbers) -> bernstein.Fit:
        """An enclosure of the expression for the fields with their lifting."""
        inputs = self._inputs(expression, simplices, dofs)
        degree = degree_for(expression, inputs, *_DEGREES[len(simplices.local)])
        found, shifts = fit(expression, inputs, degree), {}
        for jet in jets_in(expression) if self.exact.dimension > 1 else ():
            which = jet.orders.index(1) + 1 if jet.order else 0
            shifts[jet] = self.lifting[
                self.problem.fields.index(jet.field), which, simplices.owners
            ]
        moved = np.flatnonzero(~np.all([own == 0 for own in shifts.values()], axis=0))
        if len(moved):
            inputs = {symbol: net[moved] for symbol, net in inputs.items()}
            shifts = {jet: own[moved] for jet, own in shifts.items()}
            found.error[moved] += bernstein.change(expression, inputs, shifts)
        return found

    def _functional(self, functional: Functional, dofs: Numbers) -> Number:
        total = ZERO
        for integrand, simplices in regions(functional, self.exact):
            self._require_defined(integrand, simplices)
            total += self._fit(integrand, simplices, dofs).means() @ simplices.measures
        return total

    def _require_defined(self, expression: sympy.Basic, simplices: Simplices) -> None:
        """A range covers only the points at which a function is defined, so that is shown apart."""
        nonnegative = {p: p.base for p in expression.atoms(sympy.Pow) if not p.exp.is_integer}
        nonnegative |= {f: f.args[0] for f in expression.atoms(sympy.log)}
        nonnegative |= {f: 1 - f.args[0] ** 2 for f in expression.atoms(sympy.asin, sympy.acos)}
        for node, own in nonnegative.items():
            if not own.has(Jet) or own.is_nonnegative:
                continue
            if not (self._fit(own, simplices, self.dofs).ordinates() >= 0).all():
                raise NotApplicable(f"{brief(node)} is not shown to be defined at the candidate")

    def value(self, expression: sympy.Expr) -> Number:
        """Of an expression in functionals and variables."""
        dofs = balls.balls(self.dofs)
        known = {term: self._functional(term, dofs) for term in functionals_in([expression])}
        return balls.evaluate(expression, known | self.variables).item()

    def meets(self, constraint: Constraint) -> bool:
        entry = constraint.entries[0]
        if len(constraint.entries) > 1 or (constraint.pointwise and entry.has(Functional)):
            return False
        if limit := limit_of(constraint):
            found = self._margin(limit).ordinates()
        elif constraint.pointwise:
            self._require_defined(with_jets(entry), self.cells)
            found = self._fit(with_jets(entry), self.cells, self.dofs).ordinates()
        else:
            found = np.array([self.value(entry)])
        return bool((found == 0 if isinstance(constraint, Equality) else found >= 0).all())

    def _margin(self, limit: Limit) -> bernstein.Fit:
        """Balls cannot tell that a boundary value such as pi equals its limit, but algebra can."""
        if limit.jet.order or not limit.end.is_number:
            return self._fit(limit.sign * (limit.jet - limit.end), self.cells, self.dofs)
        row, shifted = self.problem.fields.index(limit.jet.field), self.dofs.copy()
        values = self.space.dof_orders.sum(axis=1) == 0
        shifted[row, values] -= balls.constant(limit.end)
        for field, dof in self._given:
            if field == row and values[dof] and self._is_given_as(row, dof, limit.end):
                shifted[row, dof] = ZERO
        return self._fit(limit.sign * limit.jet, self.cells, shifted)

    def move_within_limits(self) -> Integers:
        """Returns the cells in which a limit leaves little to spare."""
        limits = [limit for c in self.problem.constraints if (limit := limit_of(c))]
        tight = np.zeros(len(self.cells), dtype=bool)
        for limit in (limit for limit in limits if not limit.jet.order):
            row = self.problem.fields.index(limit.jet.field)
            for _ in range(_REPAIRS):
                spare = self._margin(limit).range().low
                if spare.min() >= 0 or not np.isfinite(spare).all():
                    break
                moves = np.zeros(self.space.size)
                np.maximum.at(moves, self.space.cell_dofs, -1.25 * spare[:, None])
                self.dofs[row] += balls.rationals(limit.sign * moves * self.movable[row])
            tight |= spare <= 1e-2 * spare.max()
        return np.flatnonzero(tight)

    def restore(self, mass: Mass, tight: Integers) -> None:
        """The multiple is a ball that holds the one for which the mass is exact."""
        row = self.problem.fields.index(mass.jet.field)
        bump = self.movable[row].copy()
        bump[self.space.cell_dofs[tight]] = False
        bump = balls.rationals(bump)
        means = self._net(mass.jet, self.cells, bump).ordinates
        weight = means.sum(axis=1) @ self.cells.measures / means.shape[1]
        if not weight > 0:
            raise NotApplicable(f"the limits leave no place to restore the mass of {mass.jet}")
        means = self._net(mass.jet, self.cells, self.dofs[row]).ordinates
        means = means.sum(axis=1) / means.shape[1] + about_zero(self.lifting[row, 0])
        missing = balls.constant(mass.total) - means @ self.cells.measures
        self.dofs[row, bump == 1] += missing / weight
