"""The relaxed solution itself as the candidate."""

from dataclasses import dataclass

from minorant.core.registry import register
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm
from minorant.methods.quadratic import recovery as quadratic
from minorant.methods.recovery import Candidate, Recovery, Solved
from minorant.numerics.local import descent


@register
@dataclass(frozen=True)
class FirstMoments(Recovery):
    """The first moments, projected onto the constraints. Good only if the relaxation is tight.

    Example:
        >>> problem = mn.parse("variable a\\nminimize (a - 2)^4 + (a - 2)^2")
        >>> round(problem.solve(mn.first_moments()).solution.a, 2)
        2.0
    """

    name = "first_moments"
    forms = (PolynomialForm, QuadraticForm)
    follows_reductions = True

    def recover(self, solved: Solved) -> Candidate:
        form, mean = solved.form, solved.outcome.point
        if mean is None:
            return Candidate(None, reason="The solver gave no moments.")
        if isinstance(form, QuadraticForm):
            point = quadratic.project(form, mean)
        else:
            assert isinstance(form, PolynomialForm)
            point = descent.project(form, mean)
        return Candidate(point, reason="No feasible point lies near the first moments. Try polish.")


first_moments = FirstMoments
