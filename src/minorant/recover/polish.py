"""The default recovery for polynomial problems."""

from dataclasses import dataclass

from minorant.forms.polynomial import PolynomialForm
from minorant.methods import register
from minorant.recover.base import Candidate, Recovery, Solved
from minorant.recover.search import search


@register
@dataclass(frozen=True)
class Polish(Recovery):
    """Newton descent within the constraints, from points read out of the relaxation."""

    name = "polish"
    rank = 50
    forms = (PolynomialForm,)

    def recover(self, solved: Solved) -> Candidate:
        return search(solved)


polish = Polish
