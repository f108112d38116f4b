"""Scalars and vectors: turning what users pass into exact, real SymPy expressions."""

import math
import numbers
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.core.errors import InputError, brief

_NOT_REAL = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I)


def scalar(value: Any, what: str = "the argument") -> sympy.Expr:
    """An exact expression. A float becomes the decimal that prints it, so 0.3 is 3/10.

    Strings are refused, because SymPy would evaluate them as Python.
    """
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        if value.has(*_NOT_REAL):
            raise InputError(f"{what} is not finite and real: {brief(value)}", "Check its terms.")
        return value.xreplace({f: scalar(float(f), what) for f in value.atoms(sympy.Float)})
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Rational):
            return sympy.Rational(int(value.numerator), int(value.denominator))
        if math.isfinite(value):
            return sympy.Rational(Fraction(repr(float(value))))
    hint = "Use dot or norm to make a scalar." if isinstance(value, Vector) else "Write one."
    raise InputError(f"{what} must be a number or a scalar expression, not {brief(value)}", hint)


def constant(value: Any, what: str) -> sympy.Expr:
    """An exact, finite, real number."""
    number = scalar(value, what)
    try:
        if number.is_number and math.isfinite(float(number)):
            return number
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{what} must be a finite real number, not {brief(number)}", "Write one.")


def fraction(number: sympy.Expr) -> Fraction:
    """A rational number exactly, and any other to 60 digits on both sides of the point."""
    if not number.is_Rational:
        digits = 60 + max(0, math.frexp(float(number))[1] // 3)
        number = sympy.Rational(number.evalf(digits, maxn=2000))
    return Fraction(number.p, number.q)


def positive_constant(value: Any, what: str) -> sympy.Expr:
    number = constant(value, what)
    if not float(number) > 0:
        raise InputError(f"{what} must be positive, not {brief(number)}", "Give a number above 0.")
    return number


def sequence(value: Any, what: str) -> list[Any]:
    if not isinstance(value, Vector | list | tuple | np.ndarray | sympy.MatrixBase | sympy.Tuple):
        raise InputError(f"{what} must be a list, not {brief(value)}", "Write it as [a, b, ...].")
    return list(value)


def pairs(value: Any, what: str) -> list[tuple[Any, Any]]:
    rows = [sequence(row, f"each entry of {what}") for row in sequence(value, what)]
    for number, row in enumerate(rows, start=1):
        if len(row) != 2:
            raise InputError(f"entry {number} of {what} is not a pair", "Write it as (a, b).")
    return [(first, second) for first, second in rows]


class Vector:
    """A list with sums and scalar multiples, such as a gradient."""

    _op_priority = 100  # SymPy then leaves `expression * vector` to this class
    __array_ufunc__ = None  # and so does NumPy

    def __init__(self, entries: Iterable[Any]) -> None:
        self.entries = tuple(entries)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: int) -> Any:
        return self.entries[index]

    def __repr__(self) -> str:
        return f"[{', '.join(map(str, self.entries))}]"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vector) and self.entries == other.entries

    def __hash__(self) -> int:
        return hash(self.entries)

    def beside(self, other: Any) -> list[tuple[Any, Any]]:
        """The entries of two vectors of one length, in pairs."""
        others = sequence(other, f"what is combined with the vector {brief(self)}")
        if len(others) != len(self):
            raise InputError(
                f"vectors of lengths {len(self)} and {len(others)} cannot be combined",
                "Give them the same length.",
            )
        return [(operand(a), operand(b)) for a, b in zip(self, others, strict=True)]

    def __add__(self, other: Any) -> "Vector":
        return Vector(a + b for a, b in self.beside(other))

    def __sub__(self, other: Any) -> "Vector":
        return Vector(a - b for a, b in self.beside(other))

    def __rsub__(self, other: Any) -> "Vector":
        return -self + other

    def __mul__(self, factor: Any) -> "Vector":
        factor = scalar(factor, "a vector's factor")
        return Vector(operand(entry) * factor for entry in self)

    def __truediv__(self, divisor: Any) -> "Vector":
        return self * (1 / scalar(divisor, "a vector's divisor"))

    def __neg__(self) -> "Vector":
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


def operand(value: Any) -> Any:
    """A vector or a scalar, fit for arithmetic."""
    return value if isinstance(value, Vector) else scalar(value, "a term")
