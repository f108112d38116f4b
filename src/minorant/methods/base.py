"""What a relaxation is, and what it produces."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.form import Form
from minorant.methods.certificate import Arrays, Bound, TypedCertificate

if TYPE_CHECKING:
    import cvxpy

__all__ = ["Bound", "Certificate", "Outcome", "Relaxation", "Relaxed", "require_solver"]

#: The plainest certificate: arrays from which, with the form alone, the bound can be rebuilt.
Certificate = tuple[Floats, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What a solver found. Nothing in it is trusted: the bound comes from `Relaxed.check`.

    A relaxation may subclass this to hand more to its recovery rules.
    """

    certificate: Any = None  #: a `TypedCertificate`, a plain `Certificate`, or None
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
    #: The record in which its certificates are stored, and which checks and proves them.
    certificate: ClassVar[type[TypedCertificate]] = Arrays

    @property
    def automatic(self) -> bool:
        """Whether the compiler may strengthen it by reductions, which changes its optimal value."""
        return False

    @property
    def max_degree(self) -> int | None:
        """The highest degree of polynomial that it takes, if it has a limit."""
        return None

    @abstractmethod
    def relax(self, form: Any) -> "Relaxed":
        """Raises `NotApplicable` or `TooLarge` before any costly work."""

    def suits(self, form: Any) -> bool:
        """Whether to choose this unasked. If none that applies says so, the first is taken."""
        return True

    def rescues(self, form: Any) -> bool:
        """Whether to turn to this unasked, once the relaxation that was chosen has left a gap."""
        return False


class Relaxed(ABC):
    """A convex program, its solvers and the check of its certificates.

    `method` is the relaxation with every default filled in.
    """

    method: Relaxation
    #: The names of its own solvers. It must also take any CVXPY solver's.
    solvers: tuple[str, ...] = (BUILTIN,)
    #: The size of the objective's coefficients, against which a value counts as zero.
    scale: float = 1.0
    #: Whether a relaxation that `rescues` the form may take its place unasked.
    allows_rescue: bool = True

    @property
    @abstractmethod
    def cvxpy(self) -> "cvxpy.Problem":
        """The program in CVXPY, with the bound on the form's objective as its optimal value."""

    @abstractmethod
    def solve(self, settings: Settings) -> Outcome: ...

    def solve_from(
        self, settings: Settings, starts: tuple[Floats, ...], tolerance: float
    ) -> Outcome:
        """`solve`, for one that can use good points, the best first, and the absolute gap."""
        return self.solve(settings)

    @abstractmethod
    def check(self, certificate: Any) -> Bound:
        """The bound that any arrays of the right shapes prove, with every residual paid for."""

    def record(self, certificate: Any) -> TypedCertificate:
        """A certificate from `solve`, as it is stored with the result."""
        if isinstance(certificate, TypedCertificate):
            return certificate
        return self.method.certificate.of(certificate)

    def prove_program(self, certificate: Any) -> float | None:
        """The bound of the convex program alone, in exact arithmetic, if that can be had."""
        return None

    @abstractmethod
    def describe(self) -> str:
        """Its size, in a line."""

    def memory(self) -> float | None:
        """About how many bytes the built-in solver needs, if that is known."""
        return None

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        """Details and warnings, given the candidate."""
        return Findings()

    @property
    def stronger_is_costly(self) -> bool:
        """Whether a relaxation that `rescues` the form should be tried before `stronger`."""
        return False

    def advice(self) -> str:
        """One next step that applies if it leaves a gap."""
        return 'Run "minorant compare" to see whether another relaxation does better.'

    def stronger(self, settings: Settings) -> "Relaxed | None":
        """What to try next on the same form if a gap remains, within the budget."""
        return None


def require_solver(relaxed: Relaxed | None, name: str) -> None:
    """Refuse a solver that is neither the relaxation's own nor one that CVXPY has installed."""
    if name not in (own := (relaxed or Relaxed).solvers):
        from minorant.solvers import bridge  # CVXPY is slow to import

        bridge.require_solver(name, own)
