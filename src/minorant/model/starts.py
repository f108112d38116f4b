"""Starting points that the user gives for recovery."""

from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.expressions import Vector, constant, scalar
from minorant.model.functionals import Functional
from minorant.model.unknowns import Field, Variable, unknowns_in


def starts_of(target: Any, value: Any) -> dict[str, sympy.Expr]:
    """What `start target = value` gives each scalar unknown, by its name."""
    if isinstance(target, Vector):
        given = value if isinstance(value, Vector | list | tuple) else [value] * len(target)
        return {n: e for pair in target.beside(given) for n, e in starts_of(*pair).items()}
    if isinstance(target, Variable):
        return {target.name: constant(value, f"the start of {target.name}")}
    if not isinstance(target, Field):
        raise InputError(
            f"cannot give {brief(target)} a start", "Put a variable or a field on the left."
        )
    guess = scalar(value, f"the start of {target.name}")
    if unknowns_in(guess) or guess.has(Functional):
        raise InputError(
            f"the start of {target.name} depends on an unknown", "Use position alone there."
        )
    return {target.name: guess}
