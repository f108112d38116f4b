"""What a relaxation is, and what it produces."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from minorant.arrays import Floats
from minorant.findings import Findings
from minorant.forms.form import Form
from minorant.methods import Method
from minorant.solvers.settings import BUILTIN, Settings

if TYPE_CHECKING:
    import cvxpy

Rigor = Literal["estimate", "checked", "proved"]
#: Arrays from which, with the form alone, the bound can be rebuilt. They are stored with results.
Certificate = tuple[Floats, ...]


@dataclass(frozen=True)
class Bound:
    """A lower bound on the form's objective: infinite if it has no feasible point, None if unknown.

    `continuum` is, in the same units, one that also holds before discretization.
    """

    value: float | None
    rigor: Rigor = "checked"
    continuum: float | None = None
    reason: str = ""  #: why there is no value, as a sentence


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What a solver found. Nothing in it is trusted: the bound comes from `Relaxed.check`.

    A relaxation may subclass this to hand more to its recovery rules.
    """

    certificate: Certificate | None = None
    point: Floats | None = None  #: a first guess at a minimizer, perhaps infeasible
    #: The objective of a solve that converged, reported as an estimate where no check succeeds.
    estimate: float | None = None
    iterations: int | None = None
    trouble: str = ""  #: a sentence on anything but convergence


@dataclass(frozen=True)
class Relaxation(Method, ABC):
    """Replaces one kind of form by a convex program whose optimum is no higher."""

    stage = "relax"
    form: ClassVar[type[Form]]

    @abstractmethod
    def relax(self, form: Any) -> "Relaxed":
        """Raises `NotApplicable` or `TooLarge` before any costly work."""

    def suits(self, form: Any) -> bool:
        """Whether to choose this unasked. If none that applies says so, the first is taken."""
        return True


class Relaxed(ABC):
    """A convex program, its solvers and the check of its certificates.

    `method` is the relaxation with every default filled in.
    """

    method: Relaxation
    #: The names of its own solvers. It must also take any CVXPY solver's.
    solvers: tuple[str, ...] = (BUILTIN,)
    #: The size of the objective's coefficients, against which a value counts as zero.
    scale: float = 1.0

    @property
    @abstractmethod
    def cvxpy(self) -> "cvxpy.Problem":
        """The program in CVXPY, with the bound on the form's objective as its optimal value."""

    @abstractmethod
    def solve(self, settings: Settings) -> Outcome: ...

    @abstractmethod
    def check(self, certificate: Certificate) -> Bound:
        """The bound that any arrays of the right shapes prove, with every residual paid for."""

    @abstractmethod
    def describe(self) -> str:
        """Its size, in a line."""

    def memory(self) -> float | None:
        """About how many bytes the built-in solver needs, if that is known."""
        return None

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        """Details and warnings, given the candidate."""
        return Findings()

    def stronger(self, settings: Settings) -> "Relaxed | None":
        """What to try next on the same form if a gap remains, within the budget."""
        return None


def require_solver(relaxed: Relaxed, name: str) -> None:
    """Refuse a solver that is neither the relaxation's own nor one that CVXPY has installed."""
    if name not in relaxed.solvers:
        from minorant.solvers import bridge  # CVXPY is slow to import

        bridge.require_solver(name, relaxed.solvers)
