"""The stored certificate of `moment`, checked on the exact problem or on the assembled one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from minorant.core.arrays import Floats
from minorant.forms.box import enclose
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.methods.moment.identity import KIND, Identity, read_identity
from minorant.methods.moment.remainder import Remainder
from minorant.proof.balls import Unprovable, precise
from minorant.proof.box import Box, contradictory, declared_limits, enclosure
from minorant.proof.polynomials import ExactProblem


@dataclass(frozen=True, eq=False)
class SumOfSquares(TypedCertificate):
    """A weighted sum-of-squares identity. Checking it needs no relaxation to be built."""

    kind = KIND

    identity: Identity

    def check(self, subject: Subject) -> Bound:
        return Bound(checked_bound(subject.form, self.identity, subject.wanted))

    def prove(self, subject: Subject) -> Bound:
        return Bound(proved_bound(subject.exact, self.identity, subject.wanted), "proved")

    def mapped(self, change: Callable[[Floats], Floats]) -> Self:
        return type(self)(self.identity.mapped(change))

    def stored(self) -> dict[str, Any]:
        return {"version": self.version, **self.identity.stored()}

    @classmethod
    def read(cls, stored: Mapping[str, Any], subject: Subject) -> Self:
        if (stored["kind"], stored.get("version", 1)) != (cls.kind, cls.version):
            raise ValueError(f"it is not of the kind {cls.kind}, version {cls.version}")
        moved = subject.numbering
        return cls(read_identity(stored, np.arange(subject.form.size) if moved is None else moved))


@precise
def proved_bound(problem: ExactProblem, identity: Identity, wanted: float) -> float:
    """A lower bound on the objective that rounding cannot falsify.

    It is infinite if no point is feasible. `wanted` only tells how hard to try.
    """
    if problem.terms:
        raise Unprovable("the exact problem has terms that are not polynomial")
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
