"""The certificate of `shor` and `enhanced_sdp`: a multiplier for each constraint.

With the multipliers in their dual cones, the Lagrangian lies below the objective at every feasible
point, so its minimum is a bound. `lagrangian` finds that minimum in floating point, and `proof` in
ball arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from minorant.core.arrays import Floats
from minorant.discretize.fourier.wulff import CurveProblem
from minorant.methods.certificate import Bound, Subject, TypedCertificate
from minorant.methods.quadratic import exact_modes, proof


@dataclass(frozen=True, eq=False)
class QuadraticCertificate(TypedCertificate):
    kind = "lagrangian"

    #: (1,): the weight of the objective, 1 for a bound and 0 for a proof of infeasibility.
    weight: Floats
    #: (1,): the solver's value. It only tells the check when a bound is good enough.
    guess: Floats
    #: One for each of `Rows`. That of the objective is not used.
    multipliers: Floats

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> Self:
        """Format 1 held the weight and the guess in one array."""
        head, multipliers = arrays
        return cls(head[:1], head[1:], multipliers)

    def prove(self, subject: Subject) -> Bound:
        relaxed: Any = subject.relaxed
        lagrangian, space = relaxed.lagrangian(self), subject.discretized
        if exact_modes.is_needed(space):
            problem, nonnegative = exact_modes.assemble(space)
        else:
            problem, nonnegative = subject.exact, []
        level = float(self.guess[0] + abs(self.guess[0]) + relaxed.scale)
        bound = proof.lower_bound(problem, nonnegative, lagrangian, subject.wanted, level)
        limit = space.minkowski_bound(exactly=True) if isinstance(space, CurveProblem) else None
        return Bound(bound, "proved", limit)
