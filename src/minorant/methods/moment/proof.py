"""The two checks of a sum-of-squares identity: on the exact problem, and on the assembled one."""

import math
from collections.abc import Callable

from minorant.discretize.base import Discretized
from minorant.forms.box import enclose
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.moment.identity import Identity
from minorant.methods.moment.remainder import Remainder
from minorant.proof.balls import Unprovable, precise
from minorant.proof.box import Box, contradictory, declared_limits, enclosure
from minorant.proof.polynomials import ExactProblem
from minorant.proof.registry import assembled_exactly


@precise
def proved_bound(discretized: Discretized, identity: Identity, wanted: float) -> float:
    """A lower bound on the form's objective that is true beyond any doubt from rounding.

    It is infinite if no point is feasible. `wanted` only tells how hard to try.
    """
    problem = assembled_exactly(discretized)
    if problem.size != len(identity.scale):
        raise Unprovable("the exact problem has other unknowns than the assembled one")
    limits = declared_limits(problem)
    return _bound(
        problem, limits, lambda level: enclosure(problem, limits, level), identity, wanted
    )


@precise
def checked_bound(form: PolynomialForm, identity: Identity, wanted: float) -> float:
    """The same, taking on trust the coefficients and the box that floating point gives."""
    limits, problem = Box(form.lower, form.upper), ExactProblem.rounded(form)
    return _bound(problem, limits, lambda level: Box(*enclose(form, level)), identity, wanted)


def _bound(
    problem: ExactProblem,
    limits: Box,
    around: Callable[[float | None], Box],
    identity: Identity,
    wanted: float,
) -> float:
    if contradictory(problem) or (box := around(None)).empty:
        return math.inf
    remainder = Remainder(problem, limits, identity)
    bound = remainder.least(box)
    if not identity.weight:
        return math.inf if bound > 0 else -math.inf
    if bound < wanted < math.inf and limits.open.any():
        # Points above a level obey any bound below it, and the others may lie in a smaller box.
        bound = max(bound, min(wanted, remainder.least(around(wanted))))
    return bound
