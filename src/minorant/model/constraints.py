"""Constraints and boundary conditions."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from minorant.core.errors import InputError, brief
from minorant.model.expressions import Vector, scalar, sequence
from minorant.model.functionals import Functional, depends_on_position
from minorant.model.functions import condition
from minorant.model.jets import Jet, with_jets
from minorant.model.norms import without_norms
from minorant.model.unknowns import unknowns_in
from minorant.model.vocabulary import word


@dataclass(frozen=True)
class Constraint:
    """The entries of one constraint, row by row.

    `written` is the left side less the right side of the relation that it came from, on the first
    constraint of each scalar relation. `shift` is how many places later it was written than it is
    listed: stored certificates fix the order of the links of a chain such as a <= b <= c.
    """

    entries: tuple[sympy.Expr, ...]
    written: sympy.Expr | None = dataclasses.field(default=None, compare=False, repr=False)
    shift: int = dataclasses.field(default=0, compare=False, repr=False)

    @functools.cached_property
    def pointwise(self) -> bool:
        """Whether it speaks of every point of the domain, through a field or a coordinate."""
        return any(map(depends_on_position, self.entries))


@dataclass(frozen=True)
class Equality(Constraint):
    """Its one entry is zero."""


@dataclass(frozen=True)
class Inequality(Constraint):
    """A symmetric matrix is positive semidefinite. With side 1, its one entry is nonnegative."""

    @property
    def side(self) -> int:
        return round(len(self.entries) ** 0.5)


def side_of(constraint: Constraint) -> int:
    """The side of an inequality's matrix, or 0 for an equality."""
    return constraint.side if isinstance(constraint, Inequality) else 0


@word
def psd(matrix: Any) -> Inequality:
    """Require a symmetric or Hermitian matrix, given as a list of rows, to be semidefinite."""
    given = matrix.tolist() if isinstance(matrix, sympy.MatrixBase) else matrix
    rows = [sequence(row, "each row of the matrix") for row in sequence(given, "the matrix")]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError("the matrix is not square", "Write it as [[a, b], [b, c]].")
    parts = [[_real_and_imaginary(entry) for entry in row] for row in rows]
    for i, row in enumerate(parts):
        for j, (real, imaginary) in enumerate(row[: i + 1]):
            differences = real - parts[j][i][0], imaginary + parts[j][i][1]
            if any(d != 0 and sympy.expand_mul(d) != 0 for d in differences):
                raise InputError(
                    f"the matrix is not symmetric in row {i + 1}, column {j + 1}",
                    "Write the same entry (or its conjugate) on both sides of the diagonal.",
                )
    full = [[real for real, _ in row] for row in parts]
    if any(imaginary != 0 for row in parts for _, imaginary in row):
        # A + iB is semidefinite exactly when [[A, -B], [B, A]] is.
        full = [[a for a, _ in row] + [-b for _, b in row] for row in parts]
        full += [[b for _, b in row] + [a for a, _ in row] for row in parts]
    return Inequality(tuple(entry for row in full for entry in row))


@dataclass(frozen=True)
class ComplexEntry:
    real: sympy.Expr
    imaginary: sympy.Expr


@word
def complex_(real: Any, imaginary: Any) -> ComplexEntry:
    """An entry of a Hermitian matrix in `psd`. Python users write `real + sympy.I * imaginary`."""
    return ComplexEntry(scalar(real), scalar(imaginary))


def _real_and_imaginary(entry: Any) -> tuple[sympy.Expr, sympy.Expr]:
    if isinstance(entry, ComplexEntry | complex):
        parts = (entry.real, entry.imag if isinstance(entry, complex) else entry.imaginary)
    elif isinstance(entry, sympy.Expr) and entry.has(sympy.I):
        parts = entry.as_real_imag()
    else:
        parts = (entry, 0)
    return scalar(parts[0], "an entry of the matrix"), scalar(parts[1], "an entry of the matrix")


def all_of(relations: Sequence[Any]) -> list[Constraint]:
    """What the links of a chain require, in SymPy's order and with their written places."""
    listed = sympy.And(*relations, evaluate=False)
    if not isinstance(listed, sympy.And):
        return constraints_of(listed)
    number = {relation: k for k, relation in enumerate(relations)}
    found = [(number.get(part, 0), c) for part in listed.args for c in constraints_of(part)]
    constraints = [constraint for _, constraint in found]
    for place, k in enumerate(sorted(range(len(found)), key=lambda k: found[k][0])):
        constraints[k] = dataclasses.replace(constraints[k], shift=place - k)
    return constraints


def constraints_of(relation: Any) -> list[Constraint]:
    """What a relation, a chain of them or `psd(...)` requires."""
    if isinstance(relation, Constraint):
        return [relation]
    if isinstance(relation, sympy.And):
        return [found for part in relation.args for found in constraints_of(part)]
    if relation is sympy.true or relation is sympy.false:  # SymPy has decided it already
        return [] if relation else [Inequality((sympy.Integer(-1),))]
    if isinstance(relation, sympy.Eq | sympy.GreaterThan | sympy.LessThan):
        equality = isinstance(relation, sympy.Eq)
        larger, smaller = relation.args if equality else (relation.gts, relation.lts)
        zeros, nonnegative = without_norms(scalar(larger) - scalar(smaller), equality)
        first, *rest = *(Equality((e,)) for e in zeros), *(Inequality((e,)) for e in nonnegative)
        written = scalar(relation.lhs) - scalar(relation.rhs)
        return [dataclasses.replace(first, written=written), *rest]
    if isinstance(relation, sympy.StrictGreaterThan | sympy.StrictLessThan):
        raise InputError(
            f"the inequality {brief(relation)} is strict, so an optimum need not exist",
            "Use <= or >=.",
        )
    raise InputError(
        f"{brief(relation)} is not a constraint",
        "Write a relation with ==, <= or >= (in Python, an equality is Eq(a, b)), or psd(...).",
    )


@dataclass(frozen=True)
class Fix:
    """An essential boundary condition: each jet takes its value on the boundary `where`."""

    values: tuple[tuple[Jet, sympy.Expr], ...]
    where: Boolean = sympy.true


def fix(target: Any, value: Any, where: Any = None) -> Fix:
    """Fix a field, a derivative or a gradient on the boundary, or on the part `where`."""
    targets = target if isinstance(target, Vector) else Vector([target])
    given = value if isinstance(value, Vector | list | tuple) else [value] * len(targets)
    values = []
    for declared, wanted in targets.beside(given):
        fixed = with_jets(scalar(declared))
        if not isinstance(fixed, Jet):
            raise InputError(
                f"a boundary condition cannot fix {brief(fixed)}",
                "Put a field, one of its derivatives or its gradient on the left.",
            )
        values.append((fixed, scalar(wanted, "a boundary value")))
    part = sympy.true if where is None else condition(where)
    for data in (part, *(wanted for _, wanted in values)):
        if unknowns_in(data) or data.has(Functional):
            raise InputError(
                f"{brief(with_jets(data))} in a boundary condition depends on an unknown",
                "Use position alone there.",
            )
    return Fix(tuple(values), part)


def Eq(left: Any, right: Any) -> sympy.Eq:
    """The relation left == right. In Python, `==` itself compares expressions at once."""
    return sympy.Eq(scalar(left), scalar(right), evaluate=False)
