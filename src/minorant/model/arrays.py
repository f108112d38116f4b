"""Declaring variables and fields, alone or as arrays, vectors and complex numbers."""

import functools
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard

import sympy

from minorant.core import limits
from minorant.core.errors import InputError, TooLarge, brief
from minorant.model import unknowns
from minorant.model.domains import Domain
from minorant.model.expressions import Vector, constant
from minorant.model.groups import Group, Member, entry_name, member_of
from minorant.model.indexed import Entry, Index
from minorant.model.sums import checked_index, index
from minorant.model.symbols import checked_name
from minorant.model.unknowns import Stem, scalar_unknown

#: A family with no more members than this is written out, so that each has a multiplier. So is
#: the norm of an array with no more entries.
WRITTEN_OUT = 200


class Array(Vector):
    """An array of variables, or the row of one at the leading indices `fixed`.

    Its entries are made only when they are all needed, which a sum over an index never does.
    """

    def __init__(self, group: Group, fixed: tuple[sympy.Expr, ...] = ()) -> None:
        self.group, self.fixed = group, fixed
        self.first = group.ranges[len(fixed)][0]
        self.name = entry_name(group.name, list(map(str, fixed)), "")

    @functools.cached_property
    def entries(self) -> tuple[Any, ...]:  # type: ignore[override]
        assert self.first is not None
        return tuple(self.entry(k) for k in range(self.first, self.first + len(self)))

    def __len__(self) -> int:
        return self.group.shape[len(self.fixed)]

    def __repr__(self) -> str:
        rest = [f"{first}..{last}" for first, last in self.group.ranges[len(self.fixed) :]]
        return entry_name(self.group.name, [*map(str, self.fixed), *rest], "")

    def __hash__(self) -> int:
        return hash((self.group, self.fixed))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and (self.group, self.fixed) == (other.group, other.fixed)

    def entry(self, position: Any, first: int = 1) -> Any:
        indices = (*self.fixed, checked_index(position))
        if len(indices) < len(self.group.ranges):
            Stem(self.group.name, (self.group, "")).check(indices)
            return Array(self.group, indices)
        stems = (Stem(self.group.name, (self.group, part)) for part in self.group.parts)
        return _joined([Entry(stem, *indices) for stem in stems])

    def typical(self) -> tuple[Any, list[Index]]:
        """An entry at indices that run over the whole array."""
        ranges = self.group.ranges[len(self.fixed) :]
        indices = [index(f"{self.group.name}_{k + 1}", *ends) for k, ends in enumerate(ranges)]
        return self[tuple(indices)], indices


def is_long(value: Any) -> TypeGuard[Array]:
    """Whether it is a whole array, with too many entries to write out one by one."""
    return isinstance(value, Array) and not value.fixed and value.group.size > WRITTEN_OUT


def _joined(parts: Sequence[sympy.Expr]) -> sympy.Expr:
    return parts[0] if len(parts) == 1 else parts[0] + sympy.I * parts[1]


def _written_out(group: Group, domain: Domain | None, fixed: tuple[int, ...] = ()) -> Any:
    if len(fixed) == len(group.ranges):
        return _joined([scalar_unknown(Member(group, fixed, p), domain) for p in group.parts])
    first, last = group.ranges[len(fixed)]
    return Vector((_written_out(group, domain, (*fixed, k)) for k in range(first, last + 1)), first)


def _range(axis: Any, name: str) -> tuple[int, int]:
    if isinstance(axis, numbers.Integral) and not isinstance(axis, bool):
        axis = range(int(axis))
    if not (isinstance(axis, range) and axis.step == 1):
        raise InputError(
            f"{brief(axis)} cannot be an axis of {name}",
            "Give a length such as 3, or a range such as range(1, 4).",
        )
    first, last = axis.start, axis.stop - 1
    if last < first or max(-first, last) > limits.INDEX:
        raise InputError(
            f"{name} cannot have the range {brief(first, 20)}..{brief(last, 20)}",
            f"Give the lower end first, and keep within the limit of {limits.INDEX:,}.",
        )
    return first, last


def _group(name: str, axes: Iterable[Any], complex: bool, values: Any, most: int) -> Group:
    ranges = tuple(_range(axis, name) for axis in axes)
    group = Group(checked_name(name), ranges, bool(complex), _finite_set(values))
    if group.size > most or len(ranges) > limits.AXES:
        raise TooLarge(
            f"{brief(group.declaration())} has {group.size:,} real entries on {len(ranges)} axes",
            f"The limits are {most:,} entries and {limits.AXES} axes.",
        )
    if group.complex and group.values:
        raise InputError(f"{name} cannot be complex and take a finite set", "Choose one of them.")
    return group


def _finite_set(values: Any) -> tuple[sympy.Expr, ...]:
    if values is None:
        return ()
    listed = isinstance(values, Iterable) and not isinstance(values, str)
    given = list(zip(values, range(limits.FINITE_VALUES + 1), strict=False)) if listed else []
    if not 1 <= len(given) <= limits.FINITE_VALUES:
        raise InputError(
            f"a finite set needs from 1 to the limit of {limits.FINITE_VALUES} values",
            "List them, as in {-1, 1}.",
        )
    return tuple(sorted({constant(value, "a value of the set") for value, _ in given}, key=float))


def variable(name: str, *axes: int | range, values: Any = None, complex: bool = False) -> Any:
    """An unknown number, or an array of them.

    Args:
        name: The name under which the solution holds it.
        *axes: For an array, the indices along each axis. `range(1, N + 1)` is a file's `1..N`,
            and a whole number n means `range(n)`.
        values: A finite set to which each entry belongs, such as `{-1, 1}`.
        complex: Whether the entries are complex.

    Returns:
        A SymPy expression, or an array that takes the declared indices: `p[i, 2]` is an entry
        and `p[i]` a row.

    Example:
        >>> s = mn.variable("s", range(1, 6), values={-1, 1})
        >>> s[1] * s[5]
        s[1]*s[5]
    """
    if not (axes or complex or values is not None):
        return unknowns.variable(name)
    group = _group(name, axes, complex, values, limits.ARRAY_ENTRIES)
    return Array(group) if axes else _written_out(group, None)


def field(name: str, domain: Domain, *axes: int | range, complex: bool = False) -> Any:
    """An unknown function on a domain, with real, complex, vector or matrix values.

    Args:
        name: The name under which the solution holds it.
        domain: Where it is defined.
        *axes: For a vector or a matrix, the indices along each axis. `range(1, 4)` is a file's
            `1..3`, and a whole number n means `range(n)`.
        complex: Whether the values are complex.

    Returns:
        A SymPy expression, or a vector of them that takes the declared indices.

    Example:
        >>> m = mn.field("m", mn.disk(1), range(1, 4))
        >>> m[3]
        m[3](x, y)
    """
    scalar_field = unknowns.field(name, domain)
    if not (axes or complex):
        return scalar_field
    return _written_out(_group(name, axes, complex, None, limits.COMPONENTS), domain)


def vector(entries: Any, first: int | None = None) -> Vector:
    """A list of numbers or expressions, or a list of rows, with the arithmetic of the language.

    A problem file writes `[a, b]`. It can be indexed by an `index`, which makes it a table.

    Args:
        entries: The entries. A list of lists, or a two-dimensional array, is a matrix.
        first: The index of the first entry along each axis. By default it is 0.

    Returns:
        The vector or matrix.

    Example:
        >>> mn.vector([[1, 2], [3, 4]]) * mn.vector([1, 1])
        [3, 7]
    """
    return Vector.of(entries, first)


def declared_name(unknown: Any) -> Any:
    """The name of a whole declared unknown, however it is made up. Anything else is returned."""
    if isinstance(unknown, Array):
        return unknown.name
    first = unknown
    while isinstance(first, Vector) and len(first):
        first = first.entries[0]
    for scalar in unknowns.unknowns_in(first) if isinstance(first, sympy.Expr) else ():
        member = member_of(scalar)
        if member and unknown == whole(member.group, unknowns.domain_of(scalar)):
            return member.group.name
    return getattr(unknown, "name", unknown)


def whole(group: Group, domain: Domain | None) -> Any:
    """What a group's name stands for in expressions. Variables have no domain."""
    return Array(group) if group.ranges and domain is None else _written_out(group, domain)
