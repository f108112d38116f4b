"""Problems in finitely many variables, which need no discretization."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.registry import register
from minorant.core.solution import Solution
from minorant.discretize import algebra, indexed
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.starts import variable_values
from minorant.forms.form import Form, Relation, conversion
from minorant.forms.structured import StructuredProblem, Sums
from minorant.model.constraints import side_of
from minorant.model.declaration import Declaration
from minorant.model.functionals import Functional
from minorant.model.indexed import Sum


@register
@dataclass(frozen=True)
class Exact(Discretization):
    """Leaves a problem in plain variables as it is."""

    name = "exact"
    rank = 0

    def discretize(self, problem: Declaration) -> Discretized:
        algebra.require_unknowns(problem, self.name, fields=False)
        return VariableProblem(problem, self)


class VariableProblem(Discretized):
    """A point holds the variables, in the problem's order."""

    relation = Relation.EQUIVALENT

    def lift(self, point: Floats) -> Solution:
        return {v.name: float(x) for v, x in zip(self.problem.variables, point, strict=False)}

    def describe(self) -> str:
        return f"{len(self.problem.variables):,} variables"

    @property
    def size(self) -> int:
        return len(self.problem.variables)

    def value(self, form: Form, point: Floats) -> float:
        def measured(functional: Functional) -> float:
            if isinstance(functional, Sum):
                return indexed.value(functional, self.problem, point[: self.size])
            return float(self.functional(functional).values(point[: self.size])[0])

        return algebra.objective_value(self.problem, point[: self.size], measured)

    def interpolated(self, values: Mapping[str, Any]) -> Floats:
        return variable_values(self.problem, values)

    def functional(self, functional: Functional) -> Sums:
        if (found := algebra.registered_terms(self, functional)) is None:
            raise _needs_field(functional)
        return found


def _needs_field(term: object) -> NotApplicable:
    return NotApplicable(
        "the problem speaks of a domain but has no field",
        "Declare a field, or write the term out in the variables.",
        about=term,
    )


@conversion(VariableProblem, StructuredProblem)
def _structured_problem(discretized: VariableProblem) -> StructuredProblem:
    problem = discretized.problem
    pointwise = [constraint for constraint in problem.constraints if constraint.pointwise]
    if stray := [constraint for constraint in pointwise if not constraint.ranges]:
        raise _needs_field(stray[0])
    families = [(side_of(family), indexed.family_terms(problem, family)) for family in pointwise]
    return algebra.structured_problem(problem, discretized.size, discretized.functional, families)
