"""Derivatives of scalars, vectors and matrices."""

from typing import Any

import sympy

from minorant.core import limits
from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate
from minorant.model.expressions import Vector, constant, described, linearly, operand, shape_of
from minorant.model.sums import without_sums
from minorant.model.unknowns import Stem, Variable
from minorant.model.vocabulary import word


@word
def diff(f: Any, x: Any, n: Any = 1) -> Any:
    """A derivative along a coordinate.

    Args:
        f: A scalar, vector or matrix.
        x: A coordinate of the domain.
        n: The order, or a second coordinate for the mixed derivative `diff(f, x, y)`.

    Returns:
        The derivative of each entry.

    Example:
        >>> x, y = mn.disk(1).coordinates
        >>> mn.diff(x**3 * y, x, 2)
        6*x*y
    """
    if isinstance(n, Coordinate):
        return diff(diff(f, x), n)
    if not isinstance(x, Coordinate | Variable):
        raise InputError(
            f"cannot differentiate with respect to {brief(x)}", "Name a coordinate of the domain."
        )
    order = constant(n, "the order of a derivative")
    if not (order.is_Integer and 0 <= order <= limits.DERIVATIVE_ORDER):
        raise InputError(
            f"the order of a derivative cannot be {brief(order)}",
            f"Give a whole number from 0 to the limit of {limits.DERIVATIVE_ORDER}.",
        )
    return linearly(lambda real: _derivative(real, x, int(order)), f, "the argument")


def _derivative(f: sympy.Expr, x: sympy.Symbol, order: int) -> sympy.Expr:
    # SymPy would take u[i] to be independent of u[1].
    if isinstance(x, Variable) and (f := without_sums(f)).has(Stem):
        raise InputError(
            f"cannot differentiate {brief(f)} with respect to {x}",
            "Differentiate the whole sum.",
        )
    for _ in range(order):
        # The product rule can square an expression's size, so look before each step.
        if sum(1 for _ in sympy.preorder_traversal(f)) > limits.DIFFERENTIATED_NODES:
            raise InputError("this derivative is too large to expand", "Simplify the expression.")
        f = f.diff(x)
    return f


def coordinates_in(f: Any) -> set[Coordinate]:
    if isinstance(f := operand(f, "the argument"), Vector):
        return set().union(*map(coordinates_in, f))
    return f.atoms(Coordinate)


def coordinates_of(f: Any) -> tuple[Coordinate, ...]:
    """All coordinates of the one domain on which a scalar, vector or matrix is a function."""
    domains = {coordinate.domain for coordinate in coordinates_in(f)}
    if len(domains) != 1:
        raise InputError(
            f"{brief(f)} is not a function on one domain", "Apply this to a field or a position."
        )
    return domains.pop().coordinates


def _gradient(f: Any, coordinates: tuple[Coordinate, ...]) -> Vector:
    if isinstance(f, Vector):
        return Vector((_gradient(entry, coordinates) for entry in f), f.first)
    return Vector(diff(f, x) for x in coordinates)


@word
def grad(f: Any) -> Vector:
    """The gradient.

    Args:
        f: A scalar or a vector.

    Returns:
        A vector. For a vector f it is the matrix whose row i is the gradient of entry i.

    Example:
        >>> x, y = mn.disk(1).coordinates
        >>> mn.grad([x * y, y])
        [[y, x], [0, 1]]
    """
    return _gradient(operand(f, "the argument"), coordinates_of(f))


@word
def laplacian(f: Any) -> Any:
    """The sum of the second derivatives along the axes.

    Args:
        f: A scalar or a vector.

    Returns:
        The Laplacian of each entry.

    Example:
        >>> x, y = mn.disk(1).coordinates
        >>> mn.laplacian(x**2 + y**2)
        4
    """
    first, *others = (diff(f, x, 2) for x in coordinates_of(f))
    return sum(others, first)


def _divergence(f: Vector, coordinates: tuple[Coordinate, ...]) -> Any:
    if isinstance(f.entries[0], Vector):
        return Vector(_divergence(row, coordinates) for row in f)
    return sympy.Add(*map(diff, f, coordinates))


@word
def div(f: Any) -> Any:
    """The divergence.

    Args:
        f: A vector with one entry for each axis, or a matrix of such rows.

    Returns:
        A scalar, or for a matrix the vector of the divergences of its rows.

    Example:
        >>> x, y = mn.disk(1).coordinates
        >>> mn.div([x**2, y])
        2*x + 1
    """
    f, coordinates = operand(f, "the argument"), coordinates_of(f)
    if shape_of(f)[-1:] != (len(coordinates),):
        raise InputError(
            f"div cannot take {described(f)} on a domain of dimension {len(coordinates)}",
            "Give a vector with one entry for each axis.",
        )
    return _divergence(f, coordinates)


@word
def curl(f: Any) -> Any:
    """The curl.

    Args:
        f: A vector with three entries, or in the plane also one with two. It is taken to be
            constant along the axes that the domain lacks.

    Returns:
        A vector. For two entries it is the number `diff(f[2], x) - diff(f[1], y)`.

    Example:
        >>> x, y = mn.disk(1).coordinates
        >>> mn.curl([-y, x])
        2
    """
    f, coordinates = operand(f, "the argument"), coordinates_of(f)
    if shape_of(f) != (3,) and (shape_of(f), len(coordinates)) != ((2,), 2):
        raise InputError(
            f"curl cannot take {described(f)} on a domain of dimension {len(coordinates)}",
            "Give a vector of length 3, or in the plane one of length 2.",
        )

    def slope(entry: int, axis: int) -> sympy.Expr:
        return (
            diff(f.entries[entry], coordinates[axis]) if axis < len(coordinates) else sympy.S.Zero
        )

    if len(f) == 2:
        return slope(1, 0) - slope(0, 1)
    return Vector(slope(k, j) - slope(j, k) for j, k in ((1, 2), (2, 0), (0, 1)))
