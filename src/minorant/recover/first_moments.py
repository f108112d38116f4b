"""The relaxed solution itself as the candidate."""

from dataclasses import dataclass

from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm
from minorant.local import descent
from minorant.methods import register
from minorant.recover import quadratic
from minorant.recover.base import Candidate, Recovery, Solved


@register
@dataclass(frozen=True)
class FirstMoments(Recovery):
    """The first moments, projected onto the constraints. Good only if the relaxation is tight."""

    name = "first_moments"
    forms = (PolynomialForm, QuadraticForm)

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
