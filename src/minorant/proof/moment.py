"""The two checks of a sum-of-squares identity: on the exact problem, and on the assembled one."""

import math
from collections.abc import Callable

from minorant.discretize.base import Discretized
from minorant.discretize.elements.problem import ElementProblem
from minorant.discretize.fourier.problem import FourierProblem
from minorant.discretize.grid.method import GridProblem
from minorant.discretize.variables import VariableProblem
from minorant.forms.enclosure import enclose
from minorant.forms.pair_energy import PairEnergyForm
from minorant.forms.polynomial import PolynomialForm
from minorant.proof.algebra import exact_problem
from minorant.proof.balls import Unprovable, precise
from minorant.proof.box import Box, contradictory, declared_limits, enclosure
from minorant.proof.elements import element_problem
from minorant.proof.fourier import fourier_problem
from minorant.proof.grid import grid_problem
from minorant.proof.identity import Identity
from minorant.proof.polynomials import ExactProblem
from minorant.proof.squares import Remainder


def rebuilt(discretized: Discretized) -> ExactProblem:
    if type(discretized) is VariableProblem:
        return exact_problem(discretized.problem, len(discretized.problem.variables))
    if type(discretized) is ElementProblem:
        return element_problem(discretized)
    if type(discretized) is FourierProblem:
        return fourier_problem(discretized)
    if type(discretized) is GridProblem:
        return grid_problem(discretized.problem, discretized.form(PairEnergyForm).shape)
    raise Unprovable(
        f"{discretized.method.name} has no assembly of this problem in ball arithmetic"
    )


@precise
def proved_bound(discretized: Discretized, identity: Identity, wanted: float) -> float:
    """A lower bound on the form's objective that is true beyond any doubt from rounding.

    It is infinite if no point is feasible. `wanted` only tells how hard to try.
    """
    problem = rebuilt(discretized)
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
