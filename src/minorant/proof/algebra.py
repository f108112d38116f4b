"""From a declaration to the exact problem, given what its functionals and fields become.

It numbers the unknowns as `discretize.algebra` does, since that is part of the stored format: the
variables come last, and then one more for each functional that is multiplied by an unknown.
"""

from collections.abc import Callable, Iterable
from typing import NoReturn

import numpy as np

from minorant.core.errors import brief
from minorant.discretize.algebra import functionals_in
from minorant.discretize.variables import VariableProblem
from minorant.model.constraints import side_of
from minorant.model.declaration import Declaration
from minorant.model.expansion import Expander
from minorant.model.functionals import Functional
from minorant.proof import balls
from minorant.proof.balls import ONE, Unprovable
from minorant.proof.polynomials import Exact, ExactProblem, Term
from minorant.proof.registry import exact_assembly


def _refuse(term: Functional) -> NoReturn:
    raise Unprovable(f"{brief(term)} cannot be rebuilt in ball arithmetic")


def exact_problem(
    problem: Declaration,
    size: int,
    functional: Callable[[Functional], Exact] = _refuse,
    others: Iterable[tuple[int, Exact]] = (),
) -> ExactProblem:
    """`others` are the pointwise constraints and the method's own, each with its side."""
    overall = [constraint for constraint in problem.constraints if not constraint.pointwise]
    expressions = [problem.sign * problem.objective, *(e for c in overall for e in c.entries)]
    functionals, first = functionals_in(expressions), len(problem.variables)
    expander = Expander([*problem.variables, *functionals])
    expansions = list(map(expander.expand, expressions))
    named = sorted({s for e in expansions for m in e if len(m) > 1 for s in m if s >= first})
    place = dict(zip([*range(first), *named], range(size - first, size + len(named)), strict=True))

    # After the expressions' rows come the equalities that define the further unknowns.
    plain: list[Term] = [(len(expansions) + k, (place[s],), -ONE) for k, s in enumerate(named)]
    linear = [(len(expansions) + k, s, ONE) for k, s in enumerate(named)]
    for row, expansion in enumerate(expansions):
        for monomial, coefficient in expansion.items():
            if len(monomial) == 1 and monomial[0] >= first:
                linear.append((row, monomial[0], balls.constant(coefficient)))
            else:
                plain.append((row, tuple(place[s] for s in monomial), balls.constant(coefficient)))
    count, pieces = len(expansions) + len(named), list(map(functional, functionals))
    parts = [(row, pieces[s - first].take([0], factor)) for row, s, factor in linear]
    rows = Exact.sum(count, [(np.arange(count), Exact.from_terms(count, plain)), *parts])
    sides = np.array([-1, *(side_of(c) for c in overall for _ in c.entries), *[0] * len(named)])
    by_side = [(int(side), rows.take(np.flatnonzero(sides == side))) for side in set(sides[1:])]
    return ExactProblem.of(size + len(named), rows.take([0]), [*by_side, *others])


@exact_assembly(VariableProblem)
def _variable_problem(discretized: VariableProblem) -> ExactProblem:
    return exact_problem(discretized.problem, len(discretized.problem.variables))
