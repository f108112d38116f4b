"""What a reduction is, and what it produces.

A reduction is pure: it returns a new problem of the kind that it took, and leaves the old one as
it was. The objective keeps its units, so a bound passes back unchanged. Whatever it decides by
heuristics (a degree, a box, an order of elimination) goes into its record, from which `verify`
applies it again without trusting the decision.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.settings import Settings
from minorant.discretize.base import Discretization
from minorant.forms.form import Form, Relation
from minorant.proof.balls import Unprovable
from minorant.proof.polynomials import ExactProblem


@dataclass(frozen=True, eq=False)
class Context:
    """What is known when a reduction is applied. The driver applies each one in every round.

    To say that it has nothing new, a reduction returns `previous`, which it may do only if
    `previous.source` is the form that it was given. The driver then strengthens the relaxation.
    """

    settings: Settings = field(default_factory=Settings)
    #: The best feasible point so far, as a point of the form that is to be reduced, and its value.
    point: Floats | None = None
    value: float | None = None
    #: The best bound so far, which is infinite if the last round found no feasible point.
    bound: float | None = None
    #: The gap that counts as closed, once a value is known.
    tolerance: float | None = None
    #: How many solves have left the problem open. It is 0 when the problem is compiled.
    round: int = 0
    #: What this reduction returned in the round before, if it applied.
    previous: "Reduced | None" = None
    #: Whether the user named this reduction.
    asked: bool = False
    #: The highest degree that the relaxation takes, if it has a limit.
    degree: int | None = None
    #: The user's starting points, in the unknowns of the discretized problem.
    starts: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Reduction(Method, ABC):
    """Makes a form from another of the same kind. With a `rank`, the compiler tries it unasked."""

    stage = "reduce"
    form: ClassVar[type[Form]]
    #: Whether it serves every relaxation. The others change a relaxation's optimal value, so they
    #: come unasked only where the relaxation is automatic.
    essential: ClassVar[bool] = False

    @abstractmethod
    def reduce(self, form: Any, context: Context) -> "Reduced":
        """Raises `NotApplicable`, cheaply, where it has nothing to do."""

    def replay(self, form: Any, record: Mapping[str, Any]) -> "Reduced":
        """The same step from its stored record, which is checked. Raises ValueError."""
        return self.reduce(form, Context())


class Reduced:
    """The new `form`, its `relation` to the `source`, and the ways between their points.

    By default the new form has the source's unknowns first, and may append its own.
    """

    #: Points whose objective lies above this level may have been cut off, so no bound may pass it.
    ceiling = math.inf
    #: For a relaxation, how far the objective may have dropped. It is positive also where only
    #: constraints were loosened.
    loss = 0.0
    #: Good points of the discretized problem that it came upon, for recovery.
    starts: tuple[Floats, ...] = ()

    def __init__(self, method: Reduction, source: Any, form: Any, relation: Relation) -> None:
        self.method, self.source, self.form, self.relation = method, source, form, relation

    def back(self, point: Floats) -> Floats:
        """A point of the new form as one of the source. After a relaxation it may be infeasible."""
        return point[: self.source.size]

    def forward(self, point: Floats) -> Floats | None:
        """A feasible point of the source as one of the new form, or None if that is unknown."""
        return point if self.form.size == self.source.size else None

    def record(self) -> dict[str, Any]:
        """What `Reduction.replay` needs, as arrays, numbers, text, lists and dictionaries."""
        return {}

    def prove(self, exact: ExactProblem) -> ExactProblem:
        """The same step on the exact source, with every claim of the record proved.

        Raises `Unprovable` where that cannot be done.
        """
        raise Unprovable(f"the reduction {self.method.name} supplies no proof")

    def describe(self) -> str:
        """What it did, in a few words."""
        return ""

    def examine(self, point: Floats | None) -> Findings:
        """Details and warnings, given the candidate as a point of the source."""
        return Findings()

    def explain(self, point: Floats, gap: float) -> str:
        """If this step holds the gap open: how, and what to do. The point is the source's."""
        return ""

    # The rest concerns restrictions.

    def obstacle(self, point: Floats | None, infeasible: bool) -> str:
        """Why nothing may be claimed, if the restriction is seen to be in the way."""
        if self.relation is Relation.RESTRICTION and infeasible and point is None:
            return f"No point is feasible within {self.method}, but one may lie beyond it."
        return ""

    def harmless(self, level: float, exact: ExactProblem | None = None) -> bool:
        """Whether it is shown to cut off no point below a level; with `exact`, in that source."""
        return False

    def as_option(self, method: Discretization) -> Discretization:
        """The discretization with this restriction among its options, if it has one for it."""
        return method
