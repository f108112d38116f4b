"""What a discretization is, and what it produces."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, NotApplicable
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.settings import Settings
from minorant.core.solution import Solution
from minorant.forms.form import Form, Relation, conversions
from minorant.model.declaration import Declaration

if TYPE_CHECKING:
    import cvxpy

F = TypeVar("F", bound=Form)


@dataclass(frozen=True)
class Discretization(Method, ABC):
    """Makes a declared problem finite."""

    stage = "discretize"

    @abstractmethod
    def discretize(self, problem: Declaration) -> "Discretized":
        """Raises `NotApplicable`, cheaply, for a problem that it cannot take."""


class Discretized(ABC):
    """A finite problem, and the way back from its points to the declared unknowns.

    It reaches a form through functions registered with `conversion`. A subclass that has a form
    at hand may pass it as `native` instead. `method` has every default filled in.
    """

    #: To the declared problem. A mesh, a grid or a number of modes restricts it.
    relation = Relation.RESTRICTION
    #: The refusal of every relaxation, where a bound on this problem would say nothing of that one.
    unrelaxable: InputError | None = None

    def __init__(
        self, problem: Declaration, method: Discretization, native: Form | None = None
    ) -> None:
        self.problem = problem
        self.method = method
        self.source: object = self if native is None else native
        self._forms: dict[type[Form], Form] = {}

    def form(self, kind: type[F]) -> F:
        """This problem as the given kind of form, built once."""
        steps = conversions(type(self.source), kind)
        if steps is None:
            raise NotApplicable(f"{self.method.name} does not give {kind.kind}")
        current = self.source
        for made, convert in steps:
            if made not in self._forms:
                self._forms[made] = convert(current)
            current = self._forms[made]
        return cast(F, current)

    @abstractmethod
    def lift(self, point: Floats) -> Solution:
        """The unknowns at a point. Entries that a conversion appended are ignored."""

    def describe(self) -> str:
        """Its size, in a line."""
        return ""

    def declared(self, number: float) -> float:
        """A value of the form's objective as one of the declared objective. It is monotone."""
        return self.problem.sign * number

    def declared_program(self, program: "cvxpy.Problem") -> "cvxpy.Problem":
        """A relaxation of the form, turned around if the problem is a maximization."""
        if self.problem.sign > 0:
            return program
        return type(program)(-program.objective, program.constraints)

    def value(self, form: Form, point: Floats) -> float:
        """The declared objective at a point, evaluated afresh."""
        return self.declared(form.value(point))

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        """Details and warnings, given the candidate and the bound on the form's objective."""
        return Findings()

    def interpolated(self, values: Mapping[str, Any]) -> Floats:
        """The point nearest to given unknowns: numbers, expressions or parts of a solution."""
        raise InputError(f"{self.method.name} takes no start", "Leave it out.")

    def require_convergent(self) -> None:  # noqa: B027
        """Raise `NotApplicable` if its optimum would mislead. A stored result still verifies."""

    def minimizers(self, settings: Settings) -> list[Floats] | None:
        """Local minimizers, the best first, if it has a better search than the general one."""
        return None

    def refined(self) -> tuple[Method, ...]:
        """The methods for the next finer attempt at an enclosure, or none if there is none."""
        return ()
