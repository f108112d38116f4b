"""The relaxed solution itself as the candidate."""

from dataclasses import dataclass

from minorant.forms.polynomial import PolynomialForm
from minorant.local.descent import project
from minorant.methods import register
from minorant.recover.base import Candidate, Recovery, Solved


@register
@dataclass(frozen=True)
class FirstMoments(Recovery):
    """The first moments, projected onto the constraints. Good only if the relaxation is tight."""

    name = "first_moments"
    forms = (PolynomialForm,)

    def recover(self, solved: Solved) -> Candidate:
        assert isinstance(solved.form, PolynomialForm)
        if solved.outcome.point is None:
            return Candidate(None, reason="The solver gave no moments.")
        point = project(solved.form, solved.outcome.point)
        return Candidate(point, reason="No feasible point lies near the first moments. Try polish.")


first_moments = FirstMoments
