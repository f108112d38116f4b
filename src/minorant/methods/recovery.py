"""What a recovery rule is, and what it produces."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.settings import Settings
from minorant.discretize.base import Discretized
from minorant.forms.form import Form
from minorant.methods.base import Outcome, Relaxed

RELATIVE_GAP = 1e-5
NEAR_ZERO = 1e-7


def gap_closed(value: float, bound: float, scale: float) -> bool:
    """The meaning of "optimal". Large coefficients never make a visible value count as zero."""
    vanishes = abs(value) <= max(NEAR_ZERO, 1e-14 * scale)
    near_zero = vanishes and max(abs(value), abs(bound)) <= NEAR_ZERO * scale
    return near_zero or abs(value - bound) <= RELATIVE_GAP * abs(value)


@dataclass(frozen=True)
class Solved:
    """Everything that is known when recovery starts. `bound` is on the form's objective."""

    discretized: Discretized
    form: Form
    relaxed: Relaxed
    outcome: Outcome
    bound: float | None
    settings: Settings

    def closed_by(self, value: float) -> bool:
        """Whether a point with this value of the form's objective would be optimal."""
        if self.bound is None:
            return False
        declared = self.discretized.declared
        return gap_closed(declared(value), declared(self.bound), self.relaxed.scale)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point of the form, or None and the reason. The driver checks and evaluates it."""

    point: Floats | None
    findings: Findings = field(default_factory=Findings)
    reason: str = ""


@dataclass(frozen=True)
class Recovery(Method, ABC):
    """Turns a relaxed solution into a feasible point."""

    stage = "recover"
    #: The kinds of form that it takes.
    forms: ClassVar[tuple[type[Form], ...]]

    @abstractmethod
    def recover(self, solved: Solved) -> Candidate: ...

    def check(self, discretized: Discretized, form: Form) -> None:
        """Raise `NotApplicable` now, before the solve, for anything else that it cannot do."""
