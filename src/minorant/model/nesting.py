"""Functionals within functionals, as in integral((u - integral(u))^2), and within pointwise terms.

A discretization takes a functional only at the top of the objective or of a scalar constraint. One
that stands deeper is replaced by a variable, and an equality defines that variable.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import sympy

from minorant.model.constraints import Constraint, Equality
from minorant.model.functionals import Functional
from minorant.model.unknowns import Variable


class Named(Variable):
    """A variable that stands for a functional. It prints as that, and no solution shows it."""

    member = None

    @property
    def functional(self) -> Functional:
        return self.tag

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.functional)

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self.functional)}\right)"


def without_nesting(
    objective: sympy.Expr, constraints: Sequence[Constraint]
) -> tuple[sympy.Expr, tuple[Constraint, ...], list[Named]]:
    """The same problem with its new variables. Their definitions are the last constraints."""
    variables: dict[Named, None] = {}

    def flat(node: sympy.Basic, inside: bool) -> Any:
        if not node.has(Functional):
            return node
        deeper = inside or isinstance(node, Functional)
        parts = tuple(flat(part, deeper) for part in node.args)
        node = node if parts == node.args else node.func(*parts)
        if inside and isinstance(node, Functional):
            variables[named := Named(str(node), node)] = None
            return named
        return node

    flattened = [
        dataclasses.replace(
            own,
            entries=tuple(flat(entry, own.pointwise) for entry in own.entries),
            written=None if own.written is None else flat(own.written, own.pointwise),
        )
        for own in constraints
    ]
    objective = flat(objective, False)
    return objective, (*flattened, *map(definition, variables)), list(variables)


def definition(variable: Named) -> Equality:
    return Equality((variable - variable.functional,))
