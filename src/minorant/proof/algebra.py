"""From a declaration to the exact problem, given what its functionals and fields become.

It starts from the same symbolic outline as `discretize.algebra`, so the unknowns are numbered
alike and the terms that are not polynomial come in the same order. Every number is its own.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np

from minorant.core.errors import brief
from minorant.discretize.outline import LikeTerms, outline
from minorant.discretize.variables import VariableProblem
from minorant.model.constraints import Constraint, side_of
from minorant.model.declaration import Declaration
from minorant.model.functionals import Functional
from minorant.proof import balls
from minorant.proof.balls import ONE, Unprovable
from minorant.proof.polynomials import OBJECTIVE, Exact, ExactProblem, ExactTerms
from minorant.proof.registry import exact_assembly


@dataclass(frozen=True, eq=False)
class ExactSums:
    """Polynomials, and terms that add to their rows. The terms' `side` is filled in later."""

    polynomials: Exact
    terms: tuple[ExactTerms, ...] = ()


Rows = Exact | ExactSums
F = TypeVar("F", bound=Callable[[Any, Any], Rows])
_assemblers: dict[type, Callable[[Any, Any], Rows]] = {}


def exact_functional(kind: type) -> Callable[[F], F]:
    """Register `rows(discretized, functional)`, the counterpart of `algebra.functional_terms`."""
    return lambda assemble: _assemblers.setdefault(kind, assemble)  # type: ignore[return-value]


#: Register `rows(discretized, constraint)` for a family of constraints on plain variables.
exact_family = exact_functional(Constraint)


def registered_rows(discretized: object, functional: Functional) -> Rows:
    """A functional that the discretization does not know by itself. Raises `Unprovable`."""
    if type(functional) not in _assemblers:
        _refuse(functional)
    return _assemblers[type(functional)](discretized, functional)


def _refuse(term: object) -> NoReturn:
    raise Unprovable(f"{brief(term)} cannot be rebuilt in ball arithmetic")


def exact_problem(
    problem: Declaration,
    size: int,
    functional: Callable[[Functional], Rows] = _refuse,
    others: Iterable[tuple[int, Rows]] = (),
) -> ExactProblem:
    """`others` are the pointwise constraints and the method's own, each with its side."""
    plan = outline(problem, size, as_written=False)
    count, pieces = len(plan.sides), [_as_sums(functional(f)) for f in plan.functionals]
    plain = [(row, monomial, balls.constant(c)) for row, monomial, c in plan.monomials]
    parts, terms = [(np.arange(count), Exact.from_terms(count, plain))], []
    for row, k, coefficient in plan.multiples:
        factor = balls.constant(coefficient)
        parts.append((np.array(row), pieces[k].polynomials.take([0], factor)))
        terms += [
            dataclasses.replace(
                own, weights=own.weights * factor, rows=np.full(own.weights.shape, row)
            )
            for own in pieces[k].terms
        ]
    rows, by_side = Exact.sum(count, parts), []
    within_side, taken = np.zeros(count, dtype=np.int64), Counter[int]()
    for side in np.unique(plan.sides).tolist():
        own = np.flatnonzero(plan.sides == side)
        by_side.append((side, rows.take(own)))
        within_side[own], taken[side] = np.arange(len(own)), len(own)
    terms = [
        dataclasses.replace(t, rows=within_side[t.rows], side=int(plan.sides[t.rows.flat[0]]))
        for t in (*terms, *map(_terms, plan.terms))
    ]
    for side, part in ((side, _as_sums(part)) for side, part in others):
        by_side.append((side, part.polynomials))
        terms += [dataclasses.replace(t, rows=t.rows + taken[side], side=side) for t in part.terms]
        taken[side] += part.polynomials.count
    assert by_side[0][0] == OBJECTIVE
    found = ExactProblem.of(plan.auxiliary.stop, by_side[0][1], by_side[1:])
    return dataclasses.replace(found, terms=tuple(sorted(terms, key=lambda own: own.side)))


def _as_sums(rows: Rows) -> ExactSums:
    return rows if isinstance(rows, ExactSums) else ExactSums(rows)


def _terms(alike: LikeTerms) -> ExactTerms:
    count = len(alike.rows)
    arguments = {
        symbol: Exact.of(count, np.arange(count), alike.unknowns[:, [k]], np.full(count, ONE))
        for k, symbol in enumerate(alike.symbols)
    }
    weights = np.array([[balls.constant(weight)] for weight in alike.weights], dtype=object)
    rows, constant = alike.rows[:, None], frozenset(arguments)
    return ExactTerms(alike.expression, arguments, {}, weights, rows, constant=constant)


@exact_assembly(VariableProblem)
def _variable_problem(discretized: VariableProblem) -> ExactProblem:
    problem = discretized.problem
    families = [constraint for constraint in problem.constraints if constraint.pointwise]
    if families and Constraint not in _assemblers:
        _refuse(families[0].entries[0])
    others = [(side_of(c), _assemblers[Constraint](discretized, c)) for c in families]
    return exact_problem(
        problem, discretized.size, lambda f: registered_rows(discretized, f), others
    )
