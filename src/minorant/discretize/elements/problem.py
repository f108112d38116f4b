"""A declared problem on a finite-element space."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.core.findings import Findings
from minorant.core.solution import Part, Solution
from minorant.discretize import algebra
from minorant.discretize.base import Discretized
from minorant.discretize.elements.boundary import prescribe
from minorant.discretize.elements.mesh import spelled
from minorant.discretize.elements.space import Space
from minorant.forms.form import Form
from minorant.forms.polynomial import PolynomialForm
from minorant.model.constraints import Constraint, Equality
from minorant.model.declaration import Declaration
from minorant.model.degrees import partial_degree
from minorant.model.expansion import expand
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import Jet, jets_in, with_jets
from minorant.model.numeric import evaluate
from minorant.numerics.polynomials import incidence

if TYPE_CHECKING:
    from minorant.discretize.elements.method import ElementMethod

#: Degrees added to the quadrature for a coefficient that is not polynomial in position.
EXTRA_DEGREE = 8
_EXACT_POWER = 100  # the highest power of position that the quadrature is made exact for
_WIDENINGS = 4


@dataclass(frozen=True)
class ElementDetails:
    cells: int
    degrees_of_freedom: int
    limit: float | None
    limit_chosen: bool
    limit_touched: bool
    domain_approximated: bool


class ElementProblem(Discretized):
    """A point holds the free degrees of freedom, field by field, and then the variables."""

    method: "ElementMethod"

    def __init__(self, problem: Declaration, method: "ElementMethod", space: Space) -> None:
        super().__init__(problem, method)
        fields = prescribe(problem, space)
        #: The numbering and the geometry that all fields share.
        self.space = space
        #: Each field's own space, in which slopes on the boundary may point other ways.
        self.spaces = tuple(field.space for field in fields)
        self.ties = tuple(field.ties for field in fields)
        self.boundary_warnings = tuple(dict.fromkeys(w for field in fields for w in field.warnings))
        #: (fields, space.size): the prescribed values, and NaN for each free degree of freedom.
        self.fixed = np.array([field.fixed for field in fields])
        free = np.isnan(self.fixed)
        self.free_count = int(free.sum())
        #: Each degree of freedom's place in a point, or -1 if it is prescribed.
        self.places: Integers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        self.size = self.free_count + len(problem.variables)
        #: How often a limit that the compiler chose was widened; None if it chose none.
        self.widenings: int | None = None
        #: Whether descent without a limit ran away.
        self.runs_away = False
        #: Whether the compiler set a limit that the constraints imply anyway.
        self.limit_implied = False
        #: Where a pointwise constraint fails whatever the free degrees of freedom are.
        self.violations: dict[Constraint, Floats] = {}

    @property
    def cell_places(self) -> Integers:
        """The places of each cell's degrees of freedom, field after field."""
        return np.hstack(list(self.places[:, self.space.cell_dofs]))

    def dofs(self, point: Floats) -> Floats:
        """All degrees of freedom, (fields, space.size)."""
        return np.where(self.places >= 0, np.append(point, 0.0)[self.places], self.fixed)

    def lift(self, point: Floats) -> Solution:
        fields = zip(self.problem.fields, self.spaces, self.dofs(point), strict=True)
        numbers = zip(self.problem.variables, point[self.free_count :], strict=False)
        solution: dict[str, Part] = {u.name: space.solution(dofs) for u, space, dofs in fields}
        return solution | {v.name: float(x) for v, x in numbers}

    def describe(self) -> str:
        return f"{len(self.space.mesh.cells):,} cells, {self.free_count:,} free degrees of freedom"

    def coordinates(self, reference: Floats) -> dict[sympy.Basic, Any]:
        """Each coordinate at the same reference points in every cell: (cells, points)."""
        assert self.problem.domain is not None
        positions = np.moveaxis(self.space.mesh.positions(reference), 2, 0)
        return dict(zip(self.problem.domain.coordinates, positions, strict=True))

    def integrand(self, term: Functional) -> sympy.Expr:
        """What an integral integrates, in jets."""
        if not isinstance(term, Integral):
            raise NotApplicable(f"finite elements cannot discretize {brief(term)}", about=term)
        return with_jets(term.integrand)

    def quadrature(self, integrand: sympy.Expr, extra: int = EXTRA_DEGREE) -> tuple[Floats, Floats]:
        """Reference points and (cells, points) weights, exact for the polynomial part."""
        assert self.problem.domain is not None
        jets, variables, degree = jets_in(integrand), self.problem.variables, 0
        spare = [self.space.degree - jet.order for jet in jets] + [0] * len(variables)
        for monomial, coefficient in expand(integrand, [*jets, *variables]).items():
            own, other = partial_degree(coefficient, self.problem.domain.coordinates, _EXACT_POWER)
            degree = max(degree, sum(spare[factor] for factor in monomial) + own + extra * other)
        reference, weights = self.space.quadrature(degree)
        return reference, np.outer(self.space.mesh.volumes, weights)

    def value(self, form: Form, point: Floats) -> float:
        if form.generalized:
            return super().value(form, point)
        return self.objective(point)

    def objective(self, point: Floats, extra: int = EXTRA_DEGREE) -> float:
        """The declared objective by quadrature, with nothing expanded."""
        variables = point[self.free_count : self.size]
        integral = functools.partial(self._integral, self.dofs(point), variables, extra)
        return algebra.objective_value(self.problem, variables, integral)

    def _integral(self, dofs: Floats, variables: Floats, extra: int, term: Functional) -> float:
        integrand = self.integrand(term)
        reference, weights = self.quadrature(integrand, extra)
        values = self.coordinates(reference) | dict(
            zip(self.problem.variables, variables, strict=True)
        )
        for jet in jets_in(integrand):
            row = self.row(jet)
            values[jet] = self.spaces[row].sample(dofs[row], jet.orders, reference)
        return float((evaluate(integrand, values) * weights).sum())

    def row(self, jet: Jet) -> int:
        """The row of a jet's field in `fixed`, `places` and `dofs`."""
        return self.problem.fields.index(jet.field)

    def _touches(self, point: Floats | None) -> bool:
        if point is None or self.limit_implied:
            return False
        free = np.append(point[: self.free_count], 0.0)
        reach = np.abs(free).max() / (self.method.limit or np.inf)
        if self.method.ball is not None:
            squares = incidence(self.cell_places, len(free)) @ free**2
            reach = max(reach, np.sqrt(squares.max()) / self.method.ball)
        return bool(reach >= 1 - 1e-6)

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        mesh, limit, touched = self.space.mesh, self.method.limit, self._touches(point)
        warnings = self.boundary_warnings + tuple(
            f"At {spelled(place)} no free degree of freedom can make "
            f"{brief(with_jets(constraint.entries[0]))} "
            f"{'==' if isinstance(constraint, Equality) else '>='} 0. Check the boundary values."
            for constraint, place in self.violations.items()
        )
        if mesh.curve is not None:
            missing = 1 - mesh.volumes.sum() / (np.pi * mesh.curve.semi_axes.prod())
            warnings += (
                f"The mesh is a polygon with {len(mesh.boundary):,} sides inscribed in "
                f"{self.problem.domain}, with {100 * missing:.2g}% less area. The value and the "
                "bound are for that polygon.",
            )
        if point is not None and isinstance(form, PolynomialForm):
            warnings += self._quadrature_doubts(point)
        if self.widenings is not None and limit is not None:
            warnings += (
                f"No limit was given, so each degree of freedom was limited to {limit:g} in size. "
                "The bound holds within that limit; set another with bound = ...",
            )
        elif touched:
            given = {"bound": limit, "ball": self.method.ball}
            limits = " or ".join(f"{name} = {size:g}" for name, size in given.items() if size)
            warnings += (
                f"The candidate touches the limit {limits} on the degrees of freedom, which is "
                "part of the discretized problem. A larger limit may give a better value.",
            )
        chosen = limit is not None and (self.widenings is not None or self.limit_implied)
        details = ElementDetails(
            len(mesh.cells), self.free_count, limit, chosen, touched, mesh.curve is not None
        )
        return Findings((details,), warnings)

    def _quadrature_doubts(self, point: Floats) -> tuple[str, ...]:
        """Whether a finer rule changes the value, as a jump or a spike inside a cell makes it."""
        value, finer = self.objective(point), self.objective(point, EXTRA_DEGREE + 6)
        if abs(finer - value) <= 1e-6 * abs(value) + 1e-14:
            return ()
        return (
            f"A finer quadrature gives {finer:.9g} for the value {value:.9g}. A coefficient jumps "
            "or varies quickly inside a cell; refine the mesh, or put the jump on its edges.",
        )

    def widened(self, point: Floats | None, infeasible: bool) -> "ElementProblem | None":
        limit = self.method.limit
        if self.widenings is None or limit is None:
            return None
        bound: float | str
        if infeasible and point is None:
            # In the end only the problem without a limit can be called infeasible.
            bound = 64 * limit if self.widenings < 2 else "none"
        elif self._touches(point) and self.widenings < _WIDENINGS and not self.runs_away:
            bound = 4 * limit
        else:
            return None
        method = dataclasses.replace(self.method, bound=bound)
        wider = ElementProblem(self.problem, method, self.space)
        wider.widenings = self.widenings + 1
        return wider

    def doubt(self, point: Floats | None, infeasible: bool) -> str:
        if self.widenings is None or self.method.limit is None:
            return ""
        if infeasible and point is None:
            return (
                f"No point is feasible within the chosen limit {self.method.limit:g}, but one may "
                "lie beyond it. Give a larger bound = ... to the discretization."
            )
        if not (self.runs_away or self._touches(point)):
            return ""
        return (
            "The objective keeps improving as the field grows, so the problem may be unbounded. "
            "To bound it within a limit, give bound = ... to the discretization."
        )
