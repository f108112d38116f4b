"""From a declaration to the polynomial form, given what its functionals and fields become.

The objective and the constraints are polynomials in the variables and the functionals. Where a
functional occurs linearly, its own polynomial is put in its place. One that is multiplied by
another unknown gets an auxiliary variable and an equality instead, which keeps the terms local.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError, NotApplicable, brief
from minorant.forms.polynomial import Inequalities, PolynomialForm, from_dictionaries
from minorant.model.constraints import Constraint, side_of
from minorant.model.declaration import Declaration
from minorant.model.expansion import Expander
from minorant.model.functionals import Functional
from minorant.model.numeric import evaluate, evaluate_finite
from minorant.model.unknowns import Field, Variable
from minorant.numerics.polynomials import Polynomials

#: The remedy for a functional where none may stand.
NAME_FUNCTIONAL = 'Name it with a variable, as in "subject to m == integral(u)".'


def functionals_in(expressions: Sequence[sympy.Expr]) -> list[Functional]:
    """The functionals in some expressions, in a fixed order."""
    found = sorted(sympy.Tuple(*expressions).atoms(Functional), key=sympy.default_sort_key)
    for functional in found:
        if inner := sympy.Tuple(*functional.args).atoms(Functional):
            raise NotApplicable(
                f"{brief(min(inner, key=str))} stands inside another functional",
                NAME_FUNCTIONAL,
                about=min(inner, key=str),
            )
    return found


def require_unknowns(problem: Declaration, method: str, *, fields: bool) -> None:
    """Refuse a problem whose unknowns are not variables and, if asked for, at least one field."""
    allowed = (Variable, Field) if fields else (Variable,)
    if others := [unknown for unknown in problem.unknowns if not isinstance(unknown, allowed)]:
        raise NotApplicable(f"{method} cannot discretize the unknown {others[0].name}")
    if fields and not problem.fields:
        raise NotApplicable(f"{method} needs a field, and the problem has none")


def polynomial_form(
    problem: Declaration,
    size: int,
    functional: Callable[[Functional], Polynomials],
    pointwise: Callable[[Constraint], Polynomials],
    elements: Integers | None = None,
    kinds: Integers | None = None,
) -> PolynomialForm:
    """Assemble over `size` unknowns, the last of which are the problem's variables.

    `pointwise` gives a constraint's entries at each place where it is enforced, place by place.
    """
    overall = [constraint for constraint in problem.constraints if not constraint.pointwise]
    expressions = [problem.sign * problem.objective, *(e for c in overall for e in c.entries)]
    rows, definitions = _substituted(expressions, problem.variables, size, functional)
    total = rows.size
    parts = [(c, pointwise(c)) for c in problem.constraints if c.pointwise]
    # Slicing once for each side, not for each constraint, keeps thousands of them quick.
    sides = np.array([-1, *(side_of(c) for c in overall for _ in c.entries)])
    by_side = [(side, rows[np.flatnonzero(sides == side)]) for side in np.unique(sides[1:])]
    by_side += [(side_of(constraint), entries) for constraint, entries in parts]
    if kinds is not None:
        kinds = np.append(kinds, kinds.max(initial=0) + 1 + np.arange(total - size))
    form = PolynomialForm.of(
        rows[[0]],
        [definitions, *(entries for side, entries in by_side if side == 0)],
        [Inequalities(int(side), entries) for side, entries in by_side if side > 0],
        elements,
        kinds,
    )
    require_moderate(*form.polynomials())
    return form


def require_moderate(*parts: Polynomials) -> None:
    if not all((np.abs(part.coefficients.data) < 1e100).all() for part in parts):
        raise InputError("a coefficient is larger than the limit of 1e100", "Rescale the problem.")


def _substituted(
    expressions: Sequence[sympy.Expr],
    variables: Sequence[Variable],
    size: int,
    functional: Callable[[Functional], Polynomials],
) -> tuple[Polynomials, Polynomials]:
    """The expressions as polynomials, and the equalities that define auxiliary variables."""
    functionals, first = functionals_in(expressions), len(variables)
    expander = Expander([*variables, *functionals])
    expansions = [expander.expand(expression) for expression in expressions]
    named = sorted({s for e in expansions for m in e if len(m) > 1 for s in m if s >= first})
    place = {s: size - first + s for s in range(first)} | {s: size + k for k, s in enumerate(named)}
    total, count = size + len(named), len(expansions) + len(named)

    plain: list[dict[tuple[int, ...], float]] = [{} for _ in expansions]
    plain += [{(place[s],): -1.0} for s in named]
    weights = sparse.lil_array((count, len(functionals)))
    for k, s in enumerate(named):
        weights[len(expansions) + k, s - first] = 1
    for row, expansion in enumerate(expansions):
        for monomial, exact in expansion.items():
            coefficient = float(exact if exact.is_Rational else evaluate_finite(exact, {}))
            if len(monomial) == 1 and monomial[0] >= first:
                weights[row, monomial[0] - first] = coefficient
            else:
                plain[row][tuple(place[s] for s in monomial)] = coefficient
    pieces = Polynomials.stack(
        total, [from_dictionaries(total, plain), *map(functional, functionals)]
    )
    rows = pieces.combined(sparse.hstack([sparse.eye_array(count), weights]))
    return rows[: len(expansions)], rows[len(expansions) :]


def objective_value(
    problem: Declaration, variables: Floats, functional: Callable[[Functional], float]
) -> float:
    """The objective as it was written, with nothing expanded."""
    values: Mapping[sympy.Basic, float] = dict(zip(problem.variables, variables, strict=True)) | {
        term: functional(term) for term in functionals_in([problem.objective])
    }
    return float(evaluate(problem.objective, values))
