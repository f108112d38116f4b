"""What every form offers, and how one kind of form is found from another."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from enum import Enum
from typing import Any, ClassVar, TypeVar

from minorant.core import registry
from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable


class Relation(Enum):
    """How the optimum of a derived problem lies to that of the problem it came from."""

    EQUIVALENT = "equivalent"  #: the same
    RELAXATION = "relaxation"  #: no higher, so a bound carries back but a point need not
    RESTRICTION = "restriction"  #: no lower, so a point carries back but a bound does not


class Form(ABC):
    """A minimization over a vector of real numbers, called a point."""

    #: How messages name this kind, as in "a polynomial problem".
    kind: ClassVar[str]
    #: True where a point stands for a minimizing sequence, whose energy only the form knows.
    generalized: ClassVar[bool] = False

    @abstractmethod
    def value(self, point: Floats) -> float:
        """The objective at a point."""

    @abstractmethod
    def feasible(self, point: Floats) -> bool:
        """Whether a point meets every constraint to rounding."""

    @abstractmethod
    def describe(self) -> str:
        """Its kind and size, in a line."""


F = TypeVar("F", bound=Form)
Converter = Callable[[Any], Any]
C = TypeVar("C", bound=Converter)
_conversions: list[tuple[type, type[Form], Converter]] = []


def conversion(source: type, target: type[Form]) -> Callable[[C], C]:
    """Register a function that makes a `target` from a form or a discretized problem.

    The new form must have the same objective and feasible set, over the same point, to which it
    may append entries of its own. The function raises `NotApplicable` where it cannot do that.
    """

    def decorate(convert: C) -> C:
        _conversions.append((source, target, convert))
        return convert

    return decorate


def conversions(source: type, target: type[Form]) -> list[tuple[type[Form], Converter]] | None:
    """The shortest chain of conversions, each with the kind that it makes."""
    registry.load()  # conversions register when their modules are imported
    queue: deque[tuple[type, list[tuple[type[Form], Converter]]]] = deque([(source, [])])
    seen = {source}
    while queue:
        kind, steps = queue.popleft()
        if issubclass(kind, target):
            return steps
        for start, end, convert in _conversions:
            if issubclass(kind, start) and end not in seen:
                seen.add(end)
                queue.append((end, [*steps, (end, convert)]))
    return None


def converted(form: Form, kind: type[F]) -> F:
    """A form as another kind. Raises `NotApplicable`."""
    if (steps := conversions(type(form), kind)) is None:
        raise NotApplicable(f"{form.kind} cannot be made into {kind.kind}")
    current: Any = form
    for _, convert in steps:
        current = convert(current)
    return current
