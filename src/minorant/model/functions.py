"""Functions of scalars: elementary ones, the parts of a complex number, and cases."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from minorant.core.errors import InputError, brief
from minorant.model.complex_parts import modulus, split
from minorant.model.expressions import Vector, not_a_number, operand, scalar, still_real
from minorant.model.vocabulary import word

#: The imaginary unit.
I = sympy.I  # noqa: E741


def _elementary(name: str, function: Callable[[sympy.Expr], sympy.Expr], *, real: bool) -> None:
    def apply(t: Any) -> sympy.Expr:
        argument = scalar(t, f"the argument of {name}", real=real)
        return still_real(function(argument), argument)

    apply.__name__ = name
    word(apply)


for _name in ("sin", "cos", "exp", "sinh", "cosh"):
    _elementary(_name, getattr(sympy, _name), real=False)
for _name in ("tan", "log", "sqrt", "floor", "tanh", "asin", "acos", "atan", "erf"):
    _elementary(_name, getattr(sympy, _name), real=True)
_elementary("abs", lambda t: modulus(*split(t)), real=False)


def _each(value: Any, name: str, function: Callable[[sympy.Expr, sympy.Expr], Any]) -> Any:
    """A function of the real and imaginary parts, entry by entry."""
    if isinstance(value := operand(value, f"the argument of {name}"), Vector):
        return Vector((_each(entry, name, function) for entry in value), value.first)
    return function(*split(value))


@word
def re(z: Any) -> Any:
    """The real part.

    Args:
        z: A complex scalar, vector or matrix.

    Returns:
        The real part of each entry.

    Example:
        >>> mn.re(mn.variable("z", complex=True) ** 2)
        -im(z)**2 + re(z)**2
    """
    return _each(z, "re", lambda real, _: real)


@word
def im(z: Any) -> Any:
    """The imaginary part.

    Args:
        z: A complex scalar, vector or matrix.

    Returns:
        The imaginary part of each entry.

    Example:
        >>> mn.im(3 + 2 * mn.I)
        2
    """
    return _each(z, "im", lambda _, imaginary: imaginary)


@word
def conj(z: Any) -> Any:
    """The complex conjugate.

    Args:
        z: A complex scalar, vector or matrix.

    Returns:
        The conjugate of each entry.

    Example:
        >>> mn.conj([1 + mn.I, 2])
        [1 - I, 2]
    """
    return _each(z, "conj", lambda real, imaginary: real - I * imaginary)


@word
def complex_(real: Any, imaginary: Any) -> sympy.Expr:
    """`real + I*imaginary`, for a file in which I is the name of something else."""
    return scalar(real) + I * scalar(imaginary)


@word
def mod(a: Any, b: Any) -> sympy.Expr:
    """The remainder of a after division by b, with the sign of b. It wraps an index around."""
    if (divisor := scalar(b)) == 0:
        raise not_a_number()
    return sympy.Mod(scalar(a), divisor)


@word
def atan2(y: Any, x: Any) -> sympy.Expr:
    """The angle of the point (x, y), in (-pi, pi]."""
    return sympy.atan2(scalar(y), scalar(x))


@word
def min_(first: Any, second: Any, *others: Any) -> sympy.Expr:
    return sympy.Min(*map(scalar, (first, second, *others)))


@word
def max_(first: Any, second: Any, *others: Any) -> sympy.Expr:
    return sympy.Max(*map(scalar, (first, second, *others)))


def condition(value: Any) -> Boolean:
    """A comparison, or several joined by `and` and `or`."""
    if not isinstance(value, Boolean) or isinstance(value, sympy.Symbol):
        raise InputError(
            f"{brief(value)} is not a condition",
            "Write a comparison such as x > 0 (in Python, an equality is Eq(x, 0)).",
        )
    exact = value.xreplace({f: scalar(f) for f in value.atoms(sympy.Float)})
    plain = (r for r in exact.atoms(sympy.Rel) if r.lhs.is_number and r.rhs.is_number)
    return exact.xreplace({relation: relation.func(*relation.args) for relation in plain})


@word
def piecewise(*branches: Any) -> sympy.Expr:
    """`piecewise((value, condition), ..., otherwise)`: the first branch that holds.

    Args:
        *branches: Pairs of a value and a condition, and last the value for everywhere else.

    Returns:
        A scalar expression.

    Example:
        >>> (x,) = mn.interval(0, 1).coordinates
        >>> mn.piecewise((1, x < 0.5), 2)
        Piecewise((1, x < 1/2), (2, True))
    """
    cases = branches[:-1]
    if not cases or isinstance(branches[-1], tuple):
        raise InputError(
            "piecewise needs its cases and then a value for everywhere else",
            "Write piecewise((value, condition), ..., otherwise).",
        )
    for case in cases:
        if not isinstance(case, tuple) or len(case) != 2:
            raise InputError(f"{brief(case)} is not a case", "Write it as (value, condition).")
    exact = [(scalar(value, real=False), condition(holds)) for value, holds in cases]
    return sympy.Piecewise(*exact, (scalar(branches[-1], real=False), True))
