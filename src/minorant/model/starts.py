"""Starting points that the user gives for recovery."""

from collections.abc import Sequence
from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.boundary import Normal
from minorant.model.constraints import assignments
from minorant.model.expressions import constant
from minorant.model.functionals import Functional
from minorant.model.indexed import Index, require_writable, sites, written_out
from minorant.model.sums import bind
from minorant.model.unknowns import Field, Variable, unknowns_in


def starts_of(target: Any, value: Any, indices: Sequence[Index] = ()) -> dict[str, sympy.Expr]:
    """What `start target = value for indices` gives each scalar unknown, by its name."""
    pairs = [sympy.Tuple(*pair) for pair in assignments(target, value, "a start")]
    if indices:
        bound, ranges = bind(pairs, indices)
        require_writable(sympy.Tuple(*bound), ranges)
        pairs = [written_out(pair, site) for site in sites(ranges) for pair in bound]
    return dict(_start(*pair) for pair in pairs)


def _start(unknown: sympy.Expr, guess: sympy.Expr) -> tuple[str, sympy.Expr]:
    if isinstance(unknown, Variable):
        return unknown.name, constant(guess, f"the start of {unknown.name}")
    if not isinstance(unknown, Field):
        raise InputError(
            f"cannot give {brief(unknown)} a start", "Put a variable or a field on the left."
        )
    if unknowns_in(guess) or guess.has(Functional, Normal):
        raise InputError(
            f"the start of {unknown.name} depends on an unknown or the normal",
            "Use position alone there.",
        )
    return unknown.name, guess
