"""Shor's relaxation: each product x_i x_j becomes X_ij, and [[1, x'], [x, X]] is semidefinite.

Every feasible x gives a feasible X = x x' of the same value, so the optimum is a lower bound.
Linear constraints speak of x alone, so they do not keep X from growing.

Source: N. Z. Shor, Quadratic optimization problems (1987).
"""

from dataclasses import dataclass

from minorant.core.registry import register
from minorant.forms.quadratic import QuadraticForm
from minorant.methods.base import Relaxation, Relaxed
from minorant.methods.quadratic.certificate import QuadraticCertificate
from minorant.methods.quadratic.relaxed import QuadraticRelaxed


@register
@dataclass(frozen=True)
class Shor(Relaxation):
    """Shor's semidefinite relaxation, for quadratic problems.

    Example:
        >>> problem = mn.parse("variable a\\nminimize -a^2\\nsubject to -1 <= a <= 2")
        >>> round(problem.solve(mn.shor()).bound, 5)
        -4.0
    """

    name = "shor"
    form = QuadraticForm
    certificate = QuadraticCertificate

    @property
    def max_degree(self) -> int:
        return 2

    def relax(self, form: QuadraticForm) -> Relaxed:
        return QuadraticRelaxed(self, form, enhanced=False)


shor = Shor
