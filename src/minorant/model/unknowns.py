"""The unknowns: numbers, functions, probability measures and chains of particles."""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import sympy
from sympy.core.function import AppliedUndef

from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate, Domain, Space, Sphere
from minorant.model.expressions import constant
from minorant.model.groups import Group, Member, entry_latex, entry_name, member_of
from minorant.model.symbols import Tagged, checked_name

# A field is an undefined SymPy function applied to its domain's coordinates, as in u(x, y).
if TYPE_CHECKING:

    class Field(AppliedUndef): ...

else:
    Field = AppliedUndef


class Variable(Tagged):
    """An unknown real number. `member` says which part of a declared name it is, if any."""

    @property
    def member(self) -> Member | None:
        return self.tag

    def _latex(self, printer: Any) -> str:
        return _member_latex(self) if self.member else printer._print_Symbol(self)


class Stem(Tagged):
    """A whole array of variables, or its real or imaginary part, as the head of an `Entry`."""

    @property
    def group(self) -> Group:
        return self.tag[0]

    @property
    def part(self) -> str:
        return self.tag[1]

    def check(self, indices: Sequence[sympy.Expr]) -> None:
        """Refuse those of the leading indices that are numbers and out of range."""
        for index, (first, last) in zip(indices, self.group.ranges, strict=False):
            if index.is_number and not (index.is_Integer and first <= int(index) <= last):
                asked = entry_name(self.name, list(map(str, indices)), "")
                raise InputError(
                    f"the array is {self.group.declaration()}, but this asks for {asked}",
                    f"Keep the index within {first}..{last}.",
                )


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
    return Variable(checked_name(name))


def field(name: str, domain: Domain) -> Field:
    """An unknown function on a domain."""
    if isinstance(checked_domain(domain), Space | Sphere):
        raise InputError(
            f"a field cannot live on {domain}, which is for measures and particles only",
            "Use a large bounded domain, such as interval(-20, 20), or a torus."
            if isinstance(domain, Space)
            else "Write it in coordinates on a rectangle, with the metric in the integrand.",
        )
    return sympy.Function(checked_name(name), real=True)(*domain.coordinates)


def scalar_unknown(member: Member, domain: Domain | None = None) -> sympy.Expr:
    """A member of a group: a field if there is a domain, and else a variable."""
    if domain is None:
        return Variable(member.name, member)
    function = sympy.Function(member.name, real=True, member=member, _latex=_member_latex)
    return function(*domain.coordinates)


def _member_latex(unknown: Any, _printer: Any = None, exp: str | None = None) -> str:
    group, indices, part = unknown.member
    text = entry_latex(group.name, list(map(str, indices)), part)
    return text if exp is None else f"{text}^{{{exp}}}"


@functools.lru_cache(maxsize=16)
def members(group: Group, domain: Domain | None) -> tuple[sympy.Expr, ...]:
    """All the scalar unknowns of a group, in the order of `Group.members`."""
    return tuple(scalar_unknown(member, domain) for member in group.members())


def domain_of(unknown: sympy.Expr) -> Domain | None:
    """The domain of a field, or None for a variable."""
    return unknown.args[0].domain if isinstance(unknown, Field) else None


def groups_of(unknowns: Iterable[sympy.Expr]) -> dict[Group, Domain | None]:
    """The groups to which some unknowns belong, each with its domain if it is a field."""
    return {member.group: domain_of(u) for u in unknowns if (member := member_of(u))}


def measure(name: str, domain: Domain) -> Measure:
    """An unknown probability measure.

    Args:
        name: The name under which the solution holds its `points` and `masses`.
        domain: Where it lives.

    Returns:
        A symbol for `interaction`. Elsewhere it stands for the measure's density.

    Example:
        >>> print(mn.measure("rho", mn.torus(1)).domain)
        torus(1)
    """
    return Measure(name, checked_domain(domain))


def chain(name: str, spacing: Any) -> Chain:
    """An infinite chain of particles on a line.

    Args:
        name: The name under which the solution holds their `positions`.
        spacing: The mean distance between neighbours.

    Returns:
        The position of a typical particle, for use in `per_particle`.

    Example:
        >>> x = mn.chain("x", 0.375)
        >>> mn.next(x) - x
        -x + next(x)
    """
    return Chain(name, constant(spacing, "the spacing"))


def unknowns_in(expression: sympy.Basic) -> set[sympy.Expr]:
    """The scalar unknowns that it may depend on. For `u[i]` those are all entries of u."""
    found = expression.atoms(Variable, Measure, Chain, Field, Stem)
    for stem in [atom for atom in found if isinstance(atom, Stem)]:
        found.remove(stem)
        found.update(members(stem.group, None))
    for unknown in found:
        if isinstance(unknown, Field):
            first = unknown.args[0] if unknown.args else None
            if not isinstance(first, Coordinate) or unknown.args != first.domain.coordinates:
                raise InputError(
                    f"{brief(unknown)} is not a field at its own coordinates",
                    "Declare fields with field(name, domain); write at(u, 1/2) for a value.",
                )
    return found


def in_order(unknowns: set[sympy.Expr]) -> tuple[sympy.Expr, ...]:
    """Sorted by name, with x2 before x10."""

    def key(unknown: sympy.Expr) -> list[Any]:
        parts = re.split(r"([0-9]+)", unknown.name)
        return [[int(p) if i % 2 else p for i, p in enumerate(parts)], unknown.name]

    return tuple(sorted(unknowns, key=key))
