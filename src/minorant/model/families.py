"""Families of constraints, and the constraints that stand for a finite set of values."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import sympy

from minorant.core.errors import InputError
from minorant.model.arrays import WRITTEN_OUT, Array, is_long, whole
from minorant.model.constraints import Constraint, constraints_of, relations
from minorant.model.expressions import scalar
from minorant.model.groups import Group
from minorant.model.indexed import Index, check_entries, require_writable, sites, written_out
from minorant.model.sums import bind, is_vectorizable, without_sums


def for_all(relation: Any, *indices: Index) -> list[Constraint]:
    """A relation for all values of some indices. A problem file writes `R for i in 1..N`.

    Args:
        relation: A relation, a list of them, or `psd(...)`.
        *indices: Made by `index`. The range of each may depend on those before it.

    Returns:
        Constraints for the argument `subject_to` of `minimize`.

    Example:
        >>> u, i = mn.variable("u", range(1, 4)), mn.index("i", 1, 2)
        >>> [c.entries for c in mn.for_all(u[i] <= u[i + 1], i)]
        [(-u[1] + u[2],), (-u[2] + u[3],)]
    """
    families = []
    for constraint in constraints_of(relation):
        if constraint.ranges:
            raise InputError("a family cannot stand in another", "Give one family all the ranges.")
        (written, *entries), ranges = bind(
            [constraint.written or sympy.S.Zero, *constraint.entries], indices
        )
        written = None if constraint.written is None else written
        if (whole_family := sympy.Tuple(*entries, *ranges)).has(Index):
            raise free_index(whole_family)
        families.append(
            dataclasses.replace(constraint, entries=tuple(entries), written=written, ranges=ranges)
        )
    terms = [sympy.Tuple(*family.entries) for family in families]
    if not families or sites(ranges).count <= WRITTEN_OUT or not all(map(is_vectorizable, terms)):
        return list(_members(families))
    for term in terms:
        check_entries(term, sites(ranges))
    return families


def free_index(node: sympy.Basic) -> InputError:
    name = min(i.name for i in node.atoms(Index))
    return InputError(
        f"the index {name} stands outside every sum and family", "Give it to sum or for_all."
    )


def _members(families: list[Constraint]) -> Iterator[Constraint]:
    """Families with the same ranges, value by value."""
    if not families:
        return
    ranges = families[0].ranges
    require_writable(sympy.Tuple(*(e for family in families for e in family.entries)), ranges)
    for site in sites(ranges):
        for family in families:
            entries = tuple(scalar(written_out(e, site), "a constraint") for e in family.entries)
            written = None if family.written is None else written_out(family.written, site)
            yield dataclasses.replace(family, entries=entries, written=written, ranges=())


def plain_constraints(constraint: Constraint) -> list[Constraint]:
    """The same, with no family and no sum left."""
    if constraint.ranges:
        return list(_members([dataclasses.replace(constraint, shift=0)]))
    written = None if constraint.written is None else without_sums(constraint.written)
    entries = tuple(map(without_sums, constraint.entries))
    return [dataclasses.replace(constraint, entries=entries, written=written)]


def compared(kind: type[sympy.Rel], left: Any, right: Any) -> list[Any]:
    """What a relation requires. One between a long array and a number is kept as a family."""
    for array, other in ((left, right), (right, left)):
        if is_long(array) and isinstance(other, sympy.Expr) and not other.has(Index):
            entry, indices = array.typical()
            sides = (entry, other) if array is left else (other, entry)
            return for_all(relations(kind, *sides), *indices)
    return relations(kind, left, right)


def finite_constraints(group: Group) -> list[Constraint]:
    """Each member is a root of the polynomial with the group's values, and lies between them."""
    if not group.values:
        return []
    member, indices = Array(group).typical() if group.ranges else (whole(group, None), [])
    required = [
        sympy.Eq(sympy.Mul(*(member - value for value in group.values)), 0, evaluate=False),
        sympy.Ge(member, group.values[0], evaluate=False),
        sympy.Le(member, group.values[-1], evaluate=False),
    ]
    found = [dataclasses.replace(constraints_of(r)[0], written=None) for r in required]
    return for_all(found, *indices) if indices else found
