"""The unknowns: numbers, functions, probability measures and chains of particles."""

import re
from typing import TYPE_CHECKING, Any

import sympy
from sympy.core.function import AppliedUndef

from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate, Domain
from minorant.model.expressions import constant
from minorant.model.symbols import Tagged, checked_name

# A field is an undefined SymPy function applied to its domain's coordinates, as in u(x, y).
if TYPE_CHECKING:

    class Field(AppliedUndef): ...

else:
    Field = AppliedUndef


class Variable(Tagged):
    """An unknown real number."""


class Measure(Tagged):
    """An unknown probability measure."""

    @property
    def domain(self) -> Domain:
        return self.tag


class Chain(Tagged):
    """The position of a typical particle in an infinite chain."""

    @property
    def spacing(self) -> sympy.Expr:
        return self.tag


def checked_domain(domain: Any) -> Domain:
    if not isinstance(domain, Domain):
        raise InputError(f"{brief(domain)} is not a domain", "Give one such as interval(0, 1).")
    return domain


def variable(name: str) -> Variable:
    """An unknown real number."""
    return Variable(name)


def field(name: str, domain: Domain) -> Field:
    """An unknown function on a domain."""
    return sympy.Function(checked_name(name), real=True)(*checked_domain(domain).coordinates)


def measure(name: str, domain: Domain) -> Measure:
    """An unknown probability measure on a domain."""
    return Measure(name, checked_domain(domain))


def chain(name: str, spacing: Any) -> Chain:
    """An infinite chain of particles with the given mean spacing."""
    return Chain(name, constant(spacing, "the spacing"))


def unknowns_in(expression: sympy.Basic) -> set[sympy.Expr]:
    found = expression.atoms(Variable, Measure, Chain, Field)
    for unknown in found:
        if isinstance(unknown, Field):
            first = unknown.args[0] if unknown.args else None
            if not isinstance(first, Coordinate) or unknown.args != first.domain.coordinates:
                raise InputError(
                    f"{brief(unknown)} is not a field at its own coordinates",
                    "Declare fields with field(name, domain); fix boundary values with fix.",
                )
    return found


def in_order(unknowns: set[sympy.Expr]) -> tuple[sympy.Expr, ...]:
    """Sorted by name, with x2 before x10."""

    def key(unknown: sympy.Expr) -> list[Any]:
        parts = re.split(r"([0-9]+)", unknown.name)
        return [[int(p) if i % 2 else p for i, p in enumerate(parts)], unknown.name]

    return tuple(sorted(unknowns, key=key))
