"""Unknowns that stand for several real ones: arrays, vector fields and complex unknowns.

Each is lowered to real scalar unknowns, its members, so that later stages see nothing new. A
member is named as a file would write it, such as `u[3]`, `p[1, 2]` or `re(psi)`.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sympy


@dataclass(frozen=True)
class Group:
    """A declared name. `ranges` holds the first and last index along each axis, if it has any.

    `values` is the finite set, in increasing order, from which each member is taken.
    """

    name: str
    ranges: tuple[tuple[int, int], ...] = ()
    complex: bool = False
    values: tuple[sympy.Expr, ...] = ()

    @functools.cached_property
    def _spelling(self) -> str:
        return f"Group({self.declaration()}, {self.complex}, {self.values})"

    def __repr__(self) -> str:
        return self._spelling  # each member's symbol asks for it

    @property
    def parts(self) -> tuple[str, ...]:
        return ("re", "im") if self.complex else ("",)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of entries along each axis. A complex value counts as one entry."""
        return tuple(last - first + 1 for first, last in self.ranges)

    @property
    def size(self) -> int:
        """The number of members."""
        return math.prod(self.shape) * len(self.parts)

    def members(self) -> Iterator["Member"]:
        """Row by row, with each real part just before its imaginary part."""
        axes = (range(first, last + 1) for first, last in self.ranges)
        for index in itertools.product(*axes):
            yield from (Member(self, index, part) for part in self.parts)

    def declaration(self) -> str:
        """Its name with its ranges, as in `p[1..5, 1..3]`."""
        ranges = ", ".join(f"{first}..{last}" for first, last in self.ranges)
        return f"{self.name}[{ranges}]" if ranges else self.name


class Member(NamedTuple):
    """One real scalar of a group. `part` is "re" or "im", or empty if the group is real."""

    group: Group
    indices: tuple[int, ...]
    part: str

    @property
    def name(self) -> str:
        return entry_name(self.group.name, list(map(str, self.indices)), self.part)


def entry_name(name: str, indices: list[str], part: str) -> str:
    entry = f"{name}[{', '.join(indices)}]" if indices else name
    return f"{part}({entry})" if part else entry


def entry_latex(name: str, indices: list[str], part: str) -> str:
    entry = sympy.latex(sympy.Symbol(name))
    entry = f"{{{entry}}}_{{{', '.join(indices)}}}" if indices else entry
    return rf"\left(\operatorname{{{part.title()}}} {entry}\right)" if part else entry


def member_of(unknown: sympy.Basic) -> Member | None:
    """What a scalar variable or field is a member of, or None if it was declared alone."""
    return getattr(unknown, "member", None)
