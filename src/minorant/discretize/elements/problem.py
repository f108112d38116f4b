"""A declared problem on a finite-element space."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable, brief
from minorant.core.findings import Findings
from minorant.core.solution import Part, Solution
from minorant.discretize import algebra
from minorant.discretize.base import Discretized
from minorant.discretize.elements.boundary import facets_where
from minorant.discretize.elements.constraints import hopeless_site, violation
from minorant.discretize.elements.fields import Fields
from minorant.discretize.elements.mesh import spelled
from minorant.discretize.elements.options import ElementOptions
from minorant.discretize.elements.patches import (
    LOCAL,
    Patch,
    constraint_patches,
    functional_patches,
)
from minorant.discretize.elements.resolution import missed_datum
from minorant.discretize.elements.space import Space
from minorant.discretize.elements.terms import terms_of, value_of
from minorant.discretize.starts import field_values, variable_values
from minorant.forms.form import Form
from minorant.forms.structured import StructuredProblem, Sums
from minorant.model.boundary import BoundaryIntegral
from minorant.model.constraints import Constraint, Equality
from minorant.model.declaration import Declaration
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import jets_in, with_jets
from minorant.model.splitting import Splitter
from minorant.numerics.polynomials import incidence

_VISIBLE = 0.02  # a violation between nodes, relative to the constraint's terms, that is warned of


@dataclass(frozen=True)
class ElementDetails:
    """`violation_between_nodes` is the most by which a pointwise inequality was seen to fail."""

    cells: int
    degrees_of_freedom: int
    limit: float | None
    limit_chosen: bool
    limit_touched: bool
    domain_approximated: bool
    violation_between_nodes: float | None = None


class ElementProblem(Fields, Discretized):
    """A point holds the free degrees of freedom, field by field, and then the variables."""

    method: ElementOptions

    def __init__(self, problem: Declaration, method: ElementOptions, space: Space) -> None:
        Discretized.__init__(self, problem, method)
        Fields.__init__(self, problem, space)

    def lift(self, point: Floats) -> Solution:
        fields = zip(self.problem.fields, self.spaces, self.dofs(point), strict=True)
        numbers = zip(self.problem.variables, point[self.free_count :], strict=False)
        solution: dict[str, Part] = {u.name: space.solution(dofs) for u, space, dofs in fields}
        return solution | {v.name: float(x) for v, x in numbers}

    def interpolated(self, values: Mapping[str, Any]) -> Floats:
        dofs = np.zeros(self.fixed.shape)
        for row, (field, space) in enumerate(zip(self.problem.fields, self.spaces, strict=True)):
            if field.name in values:
                given = functools.partial(field_values, values[field.name], self.geometry.axes)
                dofs[row] = space.interpolate(functools.partial(space.differenced, given))
        return np.append(dofs[self.dof_unknowns >= 0], variable_values(self.problem, values))

    def require_convergent(self) -> None:
        """Refuse a second-order equation that is collocated once in each `hct` cell.

        That gives two equations for every three degrees of freedom, so the state is undetermined.
        """
        for constraint in self._pointwise if self.space.mesh.dimension > 1 else ():
            orders = [jet.order for jet in jets_in(with_jets(constraint.entries[0]))]
            if isinstance(constraint, Equality) and self.space.smoothness and 2 in orders:
                raise NotApplicable(
                    f"{self.method.name} would impose the equation {_spelled(constraint)} at one "
                    "point of each cell, which leaves the field undetermined",
                    "Write it in divergence form with smooth coefficients, name any other second "
                    'derivative with a field, as in "subject to w == laplacian(u)", and use '
                    '"discretize lagrange", which imposes such equations weakly.',
                    about=constraint.entries[0],
                )

    def describe(self) -> str:
        return f"{len(self.space.mesh.cells):,} cells, {self.free_count:,} free degrees of freedom"

    def integrand(self, term: Functional) -> sympy.Expr:
        """What an integral over the domain integrates, in jets."""
        if not isinstance(term, Integral):
            raise NotApplicable(f"{brief(term)} is not an integral over the domain", about=term)
        return with_jets(term.integrand)

    def functional(self, functional: Functional) -> Sums:
        """One row that holds a functional's terms."""
        if (found := algebra.registered_terms(self, functional)) is not None:
            return found
        patches = functional_patches(self, functional)
        return Sums.of(self.size, 1, (terms_of(self, patch) for patch in patches))

    def measure(self, point: Floats, functional: Functional, finer: int = 0) -> float:
        """A functional's value. `finer` raises the degree of each rule that is not exact."""
        if not isinstance(functional, LOCAL):
            return float(self.functional(functional).values(point[: self.size])[0])
        patches = functional_patches(self, functional, finer)
        with np.errstate(all="ignore"):
            return float(sum(value_of(self, patch, point).sum() for patch in patches))

    def value(self, form: Form, point: Floats) -> float:
        return super().value(form, point) if form.generalized else self.objective(point)

    def objective(self, point: Floats, finer: int = 0) -> float:
        """The declared objective by quadrature, with nothing expanded."""
        measure = functools.partial(self.measure, point, finer=finer)
        return algebra.objective_value(self.problem, point[self.free_count : self.size], measure)

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        mesh, touched = self.space.mesh, self._touches(point)
        warnings, worst = [*self.boundary_warnings, *self._partial_facets()], None
        if mesh.curve is not None:
            missing = 1 - mesh.volumes.sum() / (np.pi * mesh.curve.semi_axes.prod())
            warnings.append(
                f"The mesh is a polygon with {len(mesh.boundary):,} sides inscribed in "
                f"{self.problem.domain}, with {100 * missing:.2g}% less area. The value and the "
                "bound are for that polygon."
            )
        if point is None:
            warnings += self._hopeless_constraints()
        elif isinstance(form, StructuredProblem):
            worst, between = self._between_nodes(point)
            warnings += [*self._quadrature_warnings(point), *between]
        if touched:
            given = {"bound": self.method.limit, "ball": self.method.ball}
            limits = " or ".join(f"{name} = {size:g}" for name, size in given.items() if size)
            warnings.append(
                f"The candidate touches the limit {limits} on the degrees of freedom, which is "
                "part of the discretized problem. A larger limit may give a better value."
            )
        sizes, curved = (len(mesh.cells), self.free_count), mesh.curve is not None
        details = ElementDetails(*sizes, self.method.limit, False, touched, curved, worst)
        return Findings((details,), tuple(warnings))

    @property
    def _pointwise(self) -> list[Constraint]:
        return [constraint for constraint in self.problem.constraints if constraint.pointwise]

    @functools.cached_property
    def _functionals(self) -> list[Functional]:
        found = algebra.functionals_in(list(self.problem.expressions()))
        return [functional for functional in found if isinstance(functional, LOCAL)]

    def _touches(self, point: Floats | None) -> bool:
        if point is None:
            return False
        free = np.append(point[: self.free_count], 0.0)
        reach = np.abs(free).max() / (self.method.limit or np.inf)
        if self.method.ball is not None:
            squares = incidence(self.cell_unknowns, len(free)) @ free**2
            reach = max(reach, np.sqrt(squares.max()) / self.method.ball)
        return bool(reach >= 1 - 1e-6)

    def _partial_facets(self) -> Iterator[str]:
        for term in self._functionals:
            if isinstance(term, BoundaryIntegral) and facets_where(term.where, self.geometry)[1]:
                yield (
                    f"The part of the boundary where {brief(term.where)} ends between two nodes. "
                    "Its integral ends at the last one inside."
                )

    def _hopeless_constraints(self) -> Iterator[str]:
        for constraint in self._pointwise:
            if (position := hopeless_site(self, constraint)) is not None:
                yield (
                    f"At {spelled(position)} no free degree of freedom can make "
                    f"{_spelled(constraint)}. Check the boundary values."
                )

    def _between_nodes(self, point: Floats) -> tuple[float | None, list[str]]:
        found = [(c, seen) for c in self._pointwise if (seen := violation(self, c, point))]
        warnings = [
            f"The constraint {_spelled(constraint)} is imposed at nodes only. Between them the "
            f"candidate breaks it by {seen.amount:.3g}, near {spelled(seen.position)}, so its "
            "value may be better than any that the declared problem allows. Refine the mesh."
            for constraint, seen in found
            if seen.amount > _VISIBLE * seen.scale > 0
            and seen.amount > 1e-9 * np.abs(point).max(initial=0)
        ]
        return max((seen.amount for _, seen in found), default=None), warnings

    def _quadrature_warnings(self, point: Floats) -> Iterator[str]:
        """Whether a finer rule changes the value, or the rule misses part of a coefficient."""
        own = [patch for term in self._functionals for patch in functional_patches(self, term)]
        weak = [p for c in self._pointwise for p in constraint_patches(self, c)[1] if p.test == 0]
        if all(patch.exact for patch in own + weak):
            return
        remedy = "Refine the mesh, or put the jump on the edges of cells."
        if missed := next(filter(None, (missed_datum(self, patch) for patch in own + weak)), None):
            yield (
                f"The quadrature misses part of {brief(missed[0])}, which jumps or varies quickly "
                f"inside the cell near {spelled(missed[1])}. The value and the bound are for the "
                f"quadrature sum. {remedy}"
            )
            return
        value, finer = self.objective(point), self.objective(point, 6)
        size = sum(np.abs(value_of(self, patch, point)).sum() for patch in own)
        # The rule for a function of the fields has an error of higher order than the element's.
        tolerance = 1e-4 if any(map(_is_nonlinear, own)) else 1e-6
        if not abs(finer - value) <= tolerance * abs(value) + 1e-13 * size:
            yield (
                f"A finer quadrature gives {finer:.9g} for the value {value:.9g}. The integrand "
                f"jumps or varies quickly inside a cell. {remedy}"
            )


def _is_nonlinear(patch: Patch) -> bool:
    return not Splitter(jets_in(patch.expression)).is_polynomial(patch.expression)


def _spelled(constraint: Constraint) -> str:
    if len(constraint.entries) > 1:
        return "psd(...)"
    relation = "==" if isinstance(constraint, Equality) else ">="
    return f"{brief(with_jets(constraint.entries[0]))} {relation} 0"
