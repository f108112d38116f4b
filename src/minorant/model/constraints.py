"""Constraints and boundary conditions."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from minorant.core.errors import InputError, brief
from minorant.model.complex_parts import split
from minorant.model.expressions import Vector, entrywise, operand, scalar, sequence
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
    listed: stored certificates fix the order of the links of a chain such as a <= b <= c. With
    `ranges` it is a family, which holds for all values of their indices.
    """

    entries: tuple[sympy.Expr, ...]
    written: sympy.Expr | None = dataclasses.field(default=None, compare=False, repr=False)
    shift: int = dataclasses.field(default=0, compare=False, repr=False)
    ranges: tuple[sympy.Tuple, ...] = ()

    @functools.cached_property
    def pointwise(self) -> bool:
        """Whether it holds at every point of the domain, or for every value of some indices."""
        return bool(self.ranges) or any(map(depends_on_position, self.entries))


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
    """Require a symmetric or Hermitian matrix, given as a list of rows, to be semidefinite.

    Args:
        matrix: Its rows.

    Returns:
        A constraint.

    Example:
        >>> a = mn.variable("a")
        >>> mn.psd([[1, a], [a, 4]]).entries
        (1, a, a, 4)
    """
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


def _real_and_imaginary(entry: Any) -> tuple[sympy.Expr, sympy.Expr]:
    return split(scalar(entry, "an entry of the matrix", real=False))


def relations(kind: type[sympy.Rel], left: Any, right: Any) -> list[sympy.Rel]:
    """The real scalar relations in one between scalars, vectors or matrices."""
    found = []
    for a, b in entrywise(left, right, real=kind is not sympy.Eq):
        (real_a, imaginary_a), (real_b, imaginary_b) = split(a), split(b)
        found.append(kind(real_a, real_b, evaluate=False))
        if imaginary_a != imaginary_b:
            found.append(kind(imaginary_a, imaginary_b, evaluate=False))
    return found


def all_of(links: Sequence[Any]) -> list[Constraint]:
    """What the links of a chain require, in SymPy's order and with their written places."""
    if not all(isinstance(link, sympy.Rel) for link in links):
        return [constraint for link in links for constraint in constraints_of(link)]
    listed = sympy.And(*links, evaluate=False)
    if not isinstance(listed, sympy.And):
        return constraints_of(listed)
    number = {relation: k for k, relation in enumerate(links)}
    found = [(number.get(part, 0), c) for part in listed.args for c in constraints_of(part)]
    constraints = [constraint for _, constraint in found]
    for place, k in enumerate(sorted(range(len(found)), key=lambda k: found[k][0])):
        constraints[k] = dataclasses.replace(constraints[k], shift=place - k)
    return constraints


def constraints_of(relation: Any) -> list[Constraint]:
    """What a relation, a chain of them or `psd(...)` requires."""
    if isinstance(relation, Constraint):
        return [relation]
    if isinstance(relation, list):
        return all_of(relation)
    if isinstance(relation, sympy.Eq) and relation.has(sympy.I):
        return all_of(relations(sympy.Eq, *relation.args))
    if isinstance(relation, sympy.And):
        return [found for part in relation.args for found in constraints_of(part)]
    if relation is sympy.true or relation is sympy.false:  # SymPy has decided it already
        return [] if relation else [Inequality((sympy.Integer(-1),))]
    if isinstance(relation, sympy.Eq | sympy.GreaterThan | sympy.LessThan):
        equality = isinstance(relation, sympy.Eq)
        larger, smaller = relation.args if equality else (relation.gts, relation.lts)
        zeros, nonnegative = without_norms(scalar(larger) - scalar(smaller), equality)
        found: list[Constraint] = [Equality((entry,)) for entry in zeros]
        found += [Inequality((entry,)) for entry in nonnegative]
        written = scalar(relation.lhs) - scalar(relation.rhs)
        return [dataclasses.replace(found[0], written=written), *found[1:]]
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


def assignments(target: Any, value: Any, what: str) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The real parts of the entries of `target`, each with its share of `value`."""
    target, value = (
        operand(target),
        operand(list(value) if isinstance(value, tuple) else value, what),
    )
    if isinstance(value, Vector) and not isinstance(target, Vector):
        target = Vector([target])
    found = []
    for left, right in entrywise(target, value, real=False):
        if (parts := split(left))[1] == 0:
            found.append((parts[0], scalar(right, what)))
        else:
            found += zip(parts, split(right), strict=True)
    return found


def fix(target: Any, value: Any, where: Any = None) -> Fix:
    """An essential boundary condition.

    Args:
        target: A field (scalar, vector or complex), one of its derivatives, or its gradient.
        value: What it equals there, as a function of position.
        where: A condition on position that picks a part of the boundary. By default, all of it.

    Returns:
        A condition for the argument `boundary` of `minimize`.

    Example:
        >>> u = mn.field("u", mn.interval(0, 1))
        >>> mn.fix(u, 0.5).values
        ((u, 1/2),)
    """
    values = []
    for declared, wanted in assignments(target, value, "a boundary value"):
        if not isinstance(fixed := with_jets(declared), Jet):
            raise InputError(
                f"a boundary condition cannot fix {brief(fixed)}",
                "Put a field, one of its derivatives or its gradient on the left.",
            )
        values.append((fixed, wanted))
    part = sympy.true if where is None else condition(where)
    for data in (part, *(wanted for _, wanted in values)):
        if unknowns_in(data) or data.has(Functional):
            raise InputError(
                f"{brief(with_jets(data))} in a boundary condition depends on an unknown",
                "Use position alone there.",
            )
    return Fix(tuple(values), part)


def Eq(left: Any, right: Any) -> Any:
    """The relation left == right. In Python, `==` itself compares expressions at once.

    Args:
        left: A scalar, vector or matrix, real or complex.
        right: Another of the same shape, or a scalar that each entry equals.

    Returns:
        A SymPy relation, or a list of them if there are several real equations.

    Example:
        >>> mn.Eq(mn.variable("a") ** 2, 1)
        Eq(a**2, 1)
    """
    found = relations(sympy.Eq, operand(left), operand(right))
    return found[0] if len(found) == 1 else found
