"""Where each discretization's exact assembly, and its admissible value, are found.

Both are registered for one type, and a subclass does not inherit them: it may pose another problem.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from minorant.core import registry
from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.discretize.base import Discretized
from minorant.forms.form import Form
from minorant.proof.balls import Unprovable
from minorant.proof.polynomials import ExactProblem

F = TypeVar("F", bound=Callable[..., Any])
_assemblies: dict[type, Callable[[Any], ExactProblem]] = {}
_values: dict[tuple[type, type], Callable[[Any, Any, Floats, bool], float]] = {}


def exact_assembly(kind: type[Discretized]) -> Callable[[F], F]:
    """Register the function that rebuilds such a problem from its declaration."""
    return lambda assemble: _assemblies.setdefault(kind, assemble)  # type: ignore[return-value]


def assembled_exactly(discretized: Discretized) -> ExactProblem:
    """The discretized problem in exact and ball arithmetic. Raises `Unprovable`."""
    registry.load()
    if type(discretized) not in _assemblies:
        raise Unprovable(
            f"{discretized.method.name} has no assembly of this problem in ball arithmetic"
        )
    return _assemblies[type(discretized)](discretized)


def admissible_value(kind: type[Discretized], form: type[Form]) -> Callable[[F], F]:
    """Register `value(discretized, form, point, proved)`, which `attained` describes."""
    return lambda value: _values.setdefault((kind, form), value)  # type: ignore[return-value]


def attained(discretized: Discretized, form: Form, point: Floats, *, proved: bool) -> float:
    """The end of an enclosure that a candidate gives, on the declared objective.

    Unknowns that are admissible for the declared problem, at every point of the domain, reach this
    value or a better one, or come arbitrarily near. All error is paid for, and with `proved` in
    ball arithmetic. Raises `NotApplicable` with the hypothesis that fails, or `Unprovable`.
    """
    registry.load()
    if (value := _values.get((type(discretized), type(form)))) is None:
        raise NotApplicable("the candidate is not shown to be admissible for the declared problem")
    return value(discretized, form, point, proved)
