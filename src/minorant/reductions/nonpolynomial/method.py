"""The reductions `lift` and `minorize`, and the choice of their degree."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.core.findings import Findings
from minorant.core.registry import option, register, whole
from minorant.forms.form import Relation
from minorant.forms.structured import StructuredProblem, Terms
from minorant.model.numeric import evaluate
from minorant.numerics.elementary import proved
from minorant.numerics.polynomials import padded
from minorant.proof.balls import Unprovable
from minorant.proof.polynomials import ExactProblem
from minorant.reductions.base import Context, Reduced, Reduction
from minorant.reductions.nonpolynomial.problem import GIVE_LIMITS, Split, Substituted
from minorant.reductions.nonpolynomial.tape import Tape

_HIGHEST_DEGREE = 20
_FIRST_ACCURACY = 1e-5
# The work of one factorization of the moment relaxation, in the first round and in later ones.
_FIRST_BUDGET, _BUDGET = 5e8, 2e10


@dataclass(frozen=True)
class SubstitutionDetails:
    """`minorant_error` is the most by which the polynomial objective lies below the declared."""

    lifted_unknowns: int
    minorant_degree: int | None
    minorant_error: float | None


@dataclass(frozen=True)
class _Substituting(Reduction):
    form = StructuredProblem
    essential = True

    def replay(self, form: StructuredProblem, record: Mapping[str, Any]) -> Reduced:
        return Polynomialized(self, form, Split.floating(form), Tape(record["choices"]), 0, 0.0)


@register
@dataclass(frozen=True)
class Lift(_Substituting):
    """Names each root, quotient, absolute value, minimum and maximum by a new unknown."""

    name = "lift"
    rank = 20

    def reduce(self, form: StructuredProblem, context: Context) -> Reduced:
        if form.polynomial:
            raise NotApplicable("the problem is polynomial already")
        if context.previous is not None and context.previous.source is form:
            return context.previous
        return Polynomialized(self, form, Split.floating(form), Tape(), None, 0.0)


@register
@dataclass(frozen=True)
class Minorize(_Substituting):
    """Lifts algebraic terms, and encloses each other function between two polynomials.

    Args:
        degree: The highest degree of a polynomial. By default it rises until the gap closes.

    Example:
        >>> problem = mn.parse("variable a\\nminimize cos(a)\\nsubject to 0 <= a <= 4")
        >>> problem.solve(mn.minorize(degree=4)).details.minorant_degree
        4
    """

    name = "minorize"
    rank = 25

    degree: int | None = option(None, whole(0, 50))

    def reduce(self, form: StructuredProblem, context: Context) -> Reduced:
        if form.polynomial:
            raise NotApplicable("the problem is polynomial already")
        previous = context.previous
        if not (isinstance(previous, Polynomialized) and previous.source is form):
            accuracy = _FIRST_ACCURACY if self.degree is None else 0.0
            return self._within(form, Split.floating(form), accuracy, _FIRST_BUDGET, context)
        if self.degree is not None or not (share := previous.shortfall(context)) < 1:
            return previous
        accuracy = max(previous.accuracy * share, 1e-13)
        finer = self._within(form, previous.split, accuracy, _BUDGET, context)
        return finer if finer.highest > previous.highest else previous

    def _within(
        self,
        form: StructuredProblem,
        split: Split,
        accuracy: float,
        budget: float,
        context: Context,
    ) -> "Polynomialized":
        """The most accurate substitution whose relaxation is within the budget and the degree."""
        most = context.degree or _affordable(form, budget)
        degree = most if self.degree is None else self.degree
        while True:
            # A product of functions multiplies the degree, which shows only once it is formed.
            step = Polynomialized(self, form, split, Tape(), degree, accuracy)
            if self.degree is not None or step.degree <= most or step.highest <= 2:
                return step
            degree = max(2, min(step.highest - 2, step.highest * most // step.degree // 2 * 2))


def _nonpolynomial(form: StructuredProblem) -> list[Terms]:
    return [terms for part in form.sums() for terms in part.terms if not terms.polynomial]


def _affordable(form: StructuredProblem, budget: float) -> int:
    """The highest even degree at which a moment matrix for each region fits the budget."""
    cliques = [(len(terms.unknowns), _interacting(terms)) for terms in _nonpolynomial(form)]
    for degree in range(_HIGHEST_DEGREE, 2, -2):
        if (
            sum(count * math.comb(size + degree, degree) ** 3 / 3 for count, size in cliques)
            <= budget
        ):
            return degree
    return 2


def _interacting(terms: Terms) -> int:
    """The most unknowns that one product in the expression holds."""
    columns = (
        {k for s, form in terms.arguments.items() if part.has(s) for k in form.columns.tolist()}
        for part in sympy.Add.make_args(terms.expression)
    )
    return max(
        int((terms.unknowns[:, list(own)] >= 0).sum(axis=1).max(initial=0)) for own in columns
    )


class Polynomialized(Reduced):
    """The source's unknowns come first, and then the lifted ones."""

    def __init__(
        self,
        method: Reduction,
        source: StructuredProblem,
        split: Split,
        tape: Tape,
        degree: int | None,
        accuracy: float,
    ) -> None:
        self.split, self.tape, self.accuracy = split, tape, accuracy
        self._done = done = Substituted(split, tape, degree, accuracy)
        for lift in done.walk.lifts if source.elements is not None else ():
            # Among plain variables a later step may find limits. On a mesh that is hopeless.
            if not np.isfinite(lift.limits.high - lift.limits.low).all():
                cause = f"{brief(lift.node)} is not seen to be bounded within the limits"
                raise NotApplicable(cause, GIVE_LIMITS, about=lift.node)
        if done.loss == math.inf:
            cause = "a function in the objective is not seen to be bounded within the limits"
            raise NotApplicable(cause, GIVE_LIMITS)
        self._terms = dict(zip(done.sites, _nonpolynomial(source), strict=True))
        #: The highest degree of a polynomial that stands for a function, and of the whole problem.
        self.highest = done.walk.highest or 0
        form = done.structured(source)
        self.degree = max(int(part.expanded.degrees.max(initial=0)) for part in form.sums())
        form = dataclasses.replace(form, elements=self._elements(source), kinds=self._kinds(source))
        exact = done.walk.highest is None
        self.loss = 0.0 if exact else max(done.loss, math.ulp(0))
        super().__init__(
            method, source, form, Relation.EQUIVALENT if exact else Relation.RELAXATION
        )

    def _elements(self, source: StructuredProblem) -> Integers | None:
        """Each site's new unknowns interact with those of its region."""
        if source.elements is None or not self._done.walk.lifts:
            return source.elements
        parts = [source.elements]
        for sites, numbers in self._done.walk.used.items():
            region = self._terms[sites].unknowns.repeat(sites.each, axis=0)
            joined = np.sort(np.column_stack([region, *numbers]), axis=1)
            joined[:, 1:][joined[:, 1:] == joined[:, :-1]] = -1
            parts.append(np.unique(np.sort(joined, axis=1), axis=0))
        width = max(int((part >= 0).sum(axis=1).max(initial=1)) for part in parts)
        return np.vstack([padded(part, width) for part in parts])

    def _kinds(self, source: StructuredProblem) -> Integers | None:
        if source.kinds is None:
            return None
        first, lifts = source.kinds.max(initial=0) + 1, self._done.walk.lifts
        own = (np.full(len(lift.numbers), first + k) for k, lift in enumerate(lifts))
        return np.concatenate([source.kinds, *own])

    def shortfall(self, context: Context) -> float:
        """By what factor the polynomials' error should shrink, or 1 if it does not matter."""
        if context.value is None or context.bound is None or context.tolerance is None:
            return 1e-2 if self._done.loosened else 1.0
        if self._done.loss > 0.2 * (context.value - context.bound):
            return min(0.1, 0.1 * context.tolerance / self._done.loss)
        return 1e-2 if self._done.loosened else 1.0

    def forward(self, point: Floats) -> Floats | None:
        full = np.append(point, np.zeros(self.form.size - len(point)))
        for lift in self._done.walk.lifts:
            terms = self._terms[lift.sites]
            values = evaluate(lift.node, {**terms.data, **terms.at(point)})
            full[lift.numbers] = np.broadcast_to(values, terms.shape).ravel()[lift.chosen]
        return full if np.isfinite(full).all() else None

    def record(self) -> dict[str, Any]:
        return {"choices": self.tape.entries}

    def prove(self, exact: ExactProblem) -> ExactProblem:
        try:
            with proved():
                done = Substituted(Split.exact(exact), Tape(self.tape.entries), 0, 0.0)
        except (ValueError, LookupError, NotApplicable) as error:
            raise Unprovable(f"{self.method.name} cannot be repeated exactly: {error}") from None
        if done.size != self.form.size:
            raise Unprovable(f"{self.method.name} adds other unknowns to the exact problem")
        return done.exact()

    def describe(self) -> str:
        added = self.form.size - self.source.size
        parts = [f"{added:,} new unknowns"] * (added > 0)
        if self.relation is Relation.RELAXATION:
            parts.append(
                f"polynomials of degree up to {self.highest}, within {self._done.loss:.2g}"
            )
        return ", ".join(parts)

    def explain(self, point: Floats, gap: float) -> str:
        if not self._done.loss > 0.3 * gap:
            return ""
        return (
            f"The polynomial below the objective may be {self._done.loss:.2g} too low at the "
            f"degree {self.highest}, the highest affordable. Give the unknowns narrower limits."
        )

    def examine(self, point: Floats | None) -> Findings:
        approximated = self.relation is Relation.RELAXATION
        degree, error = (self.highest, self._done.loss) if approximated else (None, None)
        return Findings((SubstitutionDetails(self.form.size - self.source.size, degree, error),))


minorize = Minorize
