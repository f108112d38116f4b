"""Problems in finitely many variables, which need no discretization."""

from dataclasses import dataclass
from typing import NoReturn

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.registry import register
from minorant.core.solution import Solution
from minorant.discretize import algebra
from minorant.discretize.base import Discretization, Discretized
from minorant.forms.form import Form, Relation, conversion
from minorant.forms.polynomial import PolynomialForm
from minorant.model.declaration import Declaration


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

    def value(self, form: Form, point: Floats) -> float:
        return algebra.objective_value(self.problem, point[: len(self.problem.variables)], _refuse)


def _refuse(term: object) -> NoReturn:
    raise NotApplicable(
        "the problem speaks of a domain but has no field",
        "Declare a field, or write the term out in the variables.",
        about=term,
    )


@conversion(VariableProblem, PolynomialForm)
def _polynomial_form(discretized: VariableProblem) -> PolynomialForm:
    problem = discretized.problem
    return algebra.polynomial_form(problem, len(problem.variables), _refuse, _refuse)
