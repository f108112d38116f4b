"""A quotient that does not change when the unknowns are scaled, with its denominator fixed at 1.

In a Rayleigh quotient N(u) / D(u) both parts are homogeneous. Give each unknown a weight: 1, or
for one that names a functional, that functional's degree. If every constraint is homogeneous in
these weights, and the objective is so of weight 0, then each point with D > 0 can be scaled to one
with D = 1 that is as feasible and as good. Where D = 0 the objective is undefined.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable
from minorant.core.registry import register
from minorant.forms.form import Relation
from minorant.forms.structured import StructuredProblem, Sums, Terms
from minorant.numerics.polynomials import Polynomials, padded
from minorant.proof.balls import Unprovable
from minorant.proof.polynomials import Exact, ExactProblem
from minorant.reductions.base import Context, Reduced, Reduction
from minorant.reductions.nonpolynomial.problem import boxed


@register
@dataclass(frozen=True)
class Normalize(Reduction):
    """Fixes the denominator of a quotient of integrals at 1, where scaling changes nothing."""

    name = "normalize"
    rank = 5
    form = StructuredProblem
    essential = True

    def reduce(self, form: StructuredProblem, context: Context) -> Reduced:
        if context.previous is not None and context.previous.source is form:
            return context.previous
        quotients, constraints = form.objective.terms, list(form.sums())[1:]
        ends = np.concatenate([form.lower, form.upper])
        cone = (np.isinf(ends) | (ends == 0)).all() and all(part.polynomial for part in constraints)
        if not (
            form.auxiliary and cone and quotients and all(_in_names(t, form) for t in quotients)
        ):
            raise NotApplicable("the objective is no quotient of functionals on a cone")
        rows = [part.polynomials() for part in constraints]
        weights = _weights(rows[0], form)
        sides = [1, *(part.side for part in form.inequalities)]
        invariant = all(_degree(terms, weights) == 0 for terms in quotients) and all(
            _homogeneous(*own.terms_with_radii[:2], weights, side)
            for own, side in zip(rows, sides, strict=True)
        )
        if not invariant or (form.objective.expanded.terms_with_radii[1] >= 0).any():
            raise NotApplicable("the problem changes when the unknowns are scaled")
        for terms in quotients:
            for power in sorted(terms.expression.atoms(sympy.Pow), key=str):
                if power.base in terms.arguments and power.exp.is_negative:
                    unknown = int(terms.unknowns[0, terms.arguments[power.base].columns[0]])
                    if _nonnegative(form.equalities[[unknown - form.auxiliary.start]]):
                        return Normalized(self, form, weights, unknown)
        raise NotApplicable("no denominator is seen to be positive")


def _in_names(terms: Terms, form: StructuredProblem) -> bool:
    """Whether this is an expression in the unknowns that name functionals, and nothing else."""
    plain = not terms.data and all(own.is_unit for own in terms.arguments.values())
    return plain and bool((terms.unknowns >= form.auxiliary.start).all())


def _weights(equalities: Polynomials, form: StructuredProblem) -> Integers:
    """With 0 appended, for the constant."""
    rows, monomials, _ = equalities.terms
    weights = np.append(np.ones(form.size, dtype=np.int64), 0)
    own = rows < len(form.auxiliary)
    np.maximum.at(weights, form.auxiliary.start + rows[own], (monomials[own] >= 0).sum(axis=1))
    return weights


def _homogeneous(rows: Integers, monomials: Integers, weights: Integers, side: int) -> bool:
    """Whether all terms of each constraint have one weight."""
    pairs = np.unique(np.column_stack([rows // side**2, weights[monomials].sum(axis=1)]), axis=0)
    return len(pairs) == len(np.unique(pairs[:, 0]))


def _degree(terms: Terms, weights: Integers) -> sympy.Expr | None:
    """The weight of like terms, if they have one."""

    def degree(node: sympy.Basic) -> sympy.Expr | None:
        if node in terms.arguments:
            own = set(weights[terms.unknowns[:, terms.arguments[node].columns[0]]].tolist())
            return sympy.Integer(own.pop()) if len(own) == 1 else None
        parts = list(map(degree, node.args))
        if None in parts:
            return None
        if node.is_Mul:
            return sympy.Add(*parts)
        if node.is_Pow and node.exp.is_number:
            return parts[0] * node.exp
        if node.is_Add or isinstance(node, sympy.Abs):
            return parts[0] if len(set(parts)) == 1 else None
        return None if any(parts) else sympy.S.Zero

    return degree(terms.expression)


def _nonnegative(definition: Sums) -> bool:
    """Whether a functional is a sum of terms that are nonnegative as they are written."""
    _, monomials, values, radii = definition.expanded.terms_with_radii
    others = (monomials >= 0).sum(axis=1) != 1  # all but the unknown that names it
    pairs = padded(monomials, 2 * ((monomials.shape[1] + 1) // 2))
    squares = (pairs[:, 0::2] == pairs[:, 1::2]).all(axis=1) & (values >= radii)
    if (~others).sum() != 1 or not squares[others].all():
        return False
    return all(
        terms.expression.is_nonnegative and np.all(terms.weights >= terms.weight_radii)
        for terms in definition.terms
    )


class Normalized(Reduced):
    def __init__(
        self, method: Reduction, source: StructuredProblem, weights: Integers, unknown: int
    ) -> None:
        self.weights, self.unknown = weights, unknown
        fixed = np.arange(source.size) == unknown
        self.ends = np.where(fixed, 1, -np.inf), np.where(fixed, 1, np.inf)
        # With the 1 put into its definition, that is seen to confine the field.
        rows, monomials, *numbers = source.equalities.expanded.terms_with_radii
        own = rows, self._fixed(monomials), *numbers
        expanded = Polynomials.from_terms(source.size, len(source.equalities), *own)
        equalities = Sums(expanded, source.equalities.terms)
        form = dataclasses.replace(
            source.within(*self.ends), equalities=equalities, auxiliary=range(0)
        )
        super().__init__(method, source, form, Relation.EQUIVALENT)

    def _fixed(self, monomials: Integers) -> Integers:
        return np.where(monomials == self.unknown, -1, monomials)

    def forward(self, point: Floats) -> Floats | None:
        if not point[self.unknown] > 0:
            return None
        scaled = point / point[self.unknown] ** (self.weights[:-1] / self.weights[self.unknown])
        return np.clip(scaled, *self.ends)

    def prove(self, exact: ExactProblem) -> ExactProblem:
        parts = exact.constraints.items()
        if (exact.objective.monomials >= 0).any() or not all(
            _homogeneous(own.rows, own.monomials, self.weights, side or 1) for side, own in parts
        ):
            raise Unprovable("the exact problem is not seen to be homogeneous")
        zeros = exact.constraints[0]
        zeros = Exact.of(zeros.count, zeros.rows, self._fixed(zeros.monomials), zeros.coefficients)
        return boxed(
            dataclasses.replace(exact, constraints={**exact.constraints, 0: zeros}), *self.ends
        )

    def describe(self) -> str:
        return "the denominator is fixed at 1"
