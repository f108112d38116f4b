"""Products and invariants of vectors and matrices. A matrix is a vector of its rows."""

from typing import Any

import sympy

from minorant.core import limits
from minorant.core.errors import InputError, brief
from minorant.model import sums
from minorant.model.arrays import is_long
from minorant.model.complex_parts import modulus, split
from minorant.model.expressions import (
    Vector,
    checked_matrix,
    constant,
    described,
    operand,
    scalar,
    scalars_of,
    shape_of,
)
from minorant.model.vocabulary import word


def _vector(value: Any, name: str) -> Vector:
    found = operand(list(value) if isinstance(value, tuple) else value)
    # On an interval the normal is a number, and the gradient a vector of one entry.
    return found if isinstance(found, Vector) else Vector([scalar(found, name, real=False)])


@word
def dot(a: Any, b: Any) -> sympy.Expr:
    """The sum of the products of like entries, of two vectors or of two matrices.

    No entry is conjugated: for complex vectors, the inner product is `dot(conj(a), b)`.

    Args:
        a: A vector or a matrix.
        b: Another of the same shape.

    Returns:
        A scalar expression.

    Example:
        >>> mn.dot([1, 2], [3, mn.variable("a")])
        2*a + 3
    """
    left, right = _vector(a, "an argument of dot"), _vector(b, "an argument of dot")
    if is_long(left) and is_long(right) and left.group.ranges == right.group.ranges:
        entry, indices = left.typical()
        return sums.sum(entry * right[tuple(indices)], *indices)
    if shape_of(left) != shape_of(right):
        raise InputError(
            f"dot cannot combine {described(left)} and {described(right)}",
            "Give them the same shape.",
        )
    return sympy.Add(*(p * q for p, q in zip(scalars_of(left), scalars_of(right), strict=True)))


@word
def norm(a: Any) -> sympy.Expr:
    """The Euclidean length of a vector, the Frobenius norm of a matrix, or an absolute value.

    Args:
        a: A scalar, vector or matrix, real or complex.

    Returns:
        A real expression, whose even powers are polynomial in the entries.

    Example:
        >>> mn.norm([3, mn.variable("a")]) ** 2
        a**2 + 9
    """
    if isinstance(a, sympy.Expr) and not a.is_Matrix:
        return modulus(*split(scalar(a, real=False)))
    if is_long(a):
        entry, indices = a.typical()
        return sympy.sqrt(sums.sum(norm(entry) ** 2, *indices))
    entries = scalars_of(_vector(a, "the argument of norm"))
    return sympy.sqrt(sympy.Add(*(part * part for entry in entries for part in split(entry))))


@word
def cross(a: Any, b: Any) -> Any:
    """The cross product.

    Args:
        a: A vector with two or three entries.
        b: Another of the same length.

    Returns:
        A vector, or in the plane the number `a[1]*b[2] - a[2]*b[1]`.

    Example:
        >>> mn.cross([1, 0, 0], [0, 1, 0])
        [0, 0, 1]
    """
    left, right = _vector(a, "an argument of cross"), _vector(b, "an argument of cross")
    if shape_of(left) != shape_of(right) or shape_of(left) not in ((2,), (3,)):
        raise InputError(
            f"cross cannot combine {described(left)} and {described(right)}",
            "Give two vectors of length 3, or two of length 2.",
        )
    p, q = list(scalars_of(left)), list(scalars_of(right))
    if len(p) == 2:
        return p[0] * q[1] - p[1] * q[0]
    return Vector(p[j] * q[k] - p[k] * q[j] for j, k in ((1, 2), (2, 0), (0, 1)))


@word
def transpose(matrix: Any) -> Vector:
    """The transpose.

    Args:
        matrix: A list of rows.

    Returns:
        The list of its columns.

    Example:
        >>> mn.transpose([[1, 2], [3, 4]])
        [[1, 3], [2, 4]]
    """
    return checked_matrix(matrix, "transpose", square=False).transposed()


@word
def trace(matrix: Any) -> sympy.Expr:
    """The sum of the diagonal.

    Args:
        matrix: A square matrix.

    Returns:
        A scalar expression.

    Example:
        >>> mn.trace([[1, 2], [3, 4]])
        5
    """
    return sympy.Add(*(row.entries[k] for k, row in enumerate(checked_matrix(matrix, "trace"))))


@word
def det(matrix: Any) -> sympy.Expr:
    """The determinant, as a polynomial in the entries.

    Args:
        matrix: A square matrix, of side at most 6.

    Returns:
        A scalar expression.

    Example:
        >>> mn.det([[1, 2], [3, mn.variable("a")]])
        a - 6
    """
    return checked_matrix(matrix, "det").determinant()


@word
def identity(side: Any) -> Vector:
    """The identity matrix. (`I` is the imaginary unit.)

    Args:
        side: The number of rows.

    Returns:
        The matrix.

    Example:
        >>> mn.identity(2)
        [[1, 0], [0, 1]]
    """
    count = constant(side, "the side of a matrix")
    if not (count.is_Integer and 1 <= count <= limits.COMPONENTS):
        raise InputError(
            f"a matrix cannot have side {brief(count)}",
            f"Give a whole number from 1 to the limit of {limits.COMPONENTS}.",
        )
    return Vector.of(sympy.eye(int(count)).tolist())
