"""From a declaration to the structured problem, given what its functionals and fields become."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable
from minorant.discretize.outline import NAME_FUNCTIONAL as NAME_FUNCTIONAL
from minorant.discretize.outline import LikeTerms, Outline, outline
from minorant.discretize.outline import functionals_in as functionals_in
from minorant.forms.structured import LinearForm, StructuredProblem, Sums, Terms
from minorant.forms.structured.problem import require_moderate
from minorant.model.declaration import Declaration
from minorant.model.functionals import Functional
from minorant.model.numeric import evaluate
from minorant.model.rounding import rounded_number
from minorant.model.unknowns import Field, Variable
from minorant.numerics.polynomials import Polynomials

#: Given a discretized problem and a functional: one row of `Sums` in that problem's unknowns.
Assembler = Callable[[Any, Any], Sums]
A = TypeVar("A", bound=Assembler)
_assemblers: dict[type[Functional], Assembler] = {}


def functional_terms(kind: type[Functional]) -> Callable[[A], A]:
    """Register how a kind of functional is discretized, for methods that do not know it.

    The function raises `NotApplicable` for a discretized problem that it cannot take.
    """

    def decorate(assemble: A) -> A:
        _assemblers[kind] = assemble
        return assemble

    return decorate


def registered_terms(discretized: object, functional: Functional) -> Sums | None:
    """A functional's terms, if a function is registered for its kind."""
    assemble = _assemblers.get(type(functional))
    return None if assemble is None else assemble(discretized, functional)


def require_unknowns(problem: Declaration, method: str, *, fields: bool) -> None:
    """Refuse a problem whose unknowns are not variables and, if asked for, at least one field."""
    allowed = (Variable, Field) if fields else (Variable,)
    if others := [unknown for unknown in problem.unknowns if not isinstance(unknown, allowed)]:
        raise NotApplicable(f"{method} cannot discretize the unknown {others[0].name}")
    if fields and not problem.fields:
        raise NotApplicable(f"{method} needs a field, and the problem has none")


def structured_problem(
    problem: Declaration,
    size: int,
    functional: Callable[[Functional], Sums],
    others: Iterable[tuple[int, Sums]] = (),
    kinds: Integers | None = None,
) -> StructuredProblem:
    """Assemble over `size` unknowns, the last of which are the problem's variables.

    `others` are the pointwise constraints and the method's own, each with its side.
    """
    plan = outline(problem, size, as_written=True)
    rows, sides, named = declared_rows(plan, functional), plan.sides, len(plan.auxiliary)
    # The definitions go first. Slicing once for each side keeps thousands of constraints quick.
    order = np.roll(np.arange(len(sides)), named)
    by_side = [(int(side), rows[order[sides[order] == side]]) for side in np.unique(sides[1:])]
    found = StructuredProblem.of(rows[[0]], [*by_side, *others])
    require_moderate(*(part.expanded for part in found.sums()))
    if kinds is not None:
        kinds = np.append(kinds, kinds.max(initial=0) + 1 + np.arange(named))
    return dataclasses.replace(found, kinds=kinds, auxiliary=plan.auxiliary)


def declared_rows(plan: Outline, functional: Callable[[Functional], Sums]) -> Sums:
    """Every row of an outline, in its order."""
    size, count = plan.auxiliary.stop, len(plan.sides)
    width = max([1, *(len(monomial) for _, monomial, _ in plan.monomials)])
    monomials = [(-1,) * (width - len(monomial)) + monomial for _, monomial, _ in plan.monomials]
    expanded = Polynomials.from_terms(
        size,
        count,
        np.array([row for row, _, _ in plan.monomials], dtype=np.int64),
        np.array(monomials, dtype=np.int64).reshape(-1, width),
        *_rounded(coefficient for _, _, coefficient in plan.monomials),
    )
    pieces, terms = list(map(functional, plan.functionals)), []
    if plan.multiples:
        rows, used, coefficients = zip(*plan.multiples, strict=True)
        numbers = _rounded(coefficients)
        weights = (sparse.csr_array((a, (rows, used)), (count, len(pieces))) for a in numbers)
        expanded += Polynomials.stack(size, [p.expanded for p in pieces]).combined(*weights)
        for row, k, factor, radius in zip(rows, used, *numbers, strict=True):
            terms += pieces[k].terms_times(factor, radius, row)
    return Sums(expanded, (*terms, *map(_terms, plan.terms)))


def _rounded(numbers: Iterable[Any]) -> Floats:
    """Doubles and their radii, (2, count)."""
    return np.array(list(map(rounded_number, numbers))).reshape(-1, 2).T


def _terms(alike: LikeTerms) -> Terms:
    arguments = {symbol: LinearForm.unit(k) for k, symbol in enumerate(alike.symbols)}
    (weights, radii), rows = _rounded(alike.weights)[:, :, None], alike.rows[:, None]
    return Terms(alike.expression, "index", alike.unknowns, arguments, {}, weights, rows, radii)


def objective_value(
    problem: Declaration, variables: Floats, functional: Callable[[Functional], float]
) -> float:
    """The objective as it was written, with nothing expanded."""
    values: dict[Any, float] = dict(zip(problem.variables, variables, strict=True)) | {
        term: functional(term) for term in functionals_in([problem.objective])
    }
    return float(evaluate(problem.objective, values))
