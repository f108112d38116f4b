"""Scalars, vectors and matrices: turning what users pass into exact SymPy expressions."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.core import limits
from minorant.core.errors import InputError, TooLarge, brief
from minorant.model.complex_parts import COMPLEX_NODES, split

_NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
TOO_LARGE = f"Rescale the problem: the limit is {limits.MAGNITUDE:g}, and 6,000 exact digits."


def scalar(value: Any, what: str = "the argument", *, real: bool = True) -> sympy.Expr:
    """An exact expression. A float becomes the decimal that prints it, so 0.3 is 3/10.

    Strings are refused, because SymPy would evaluate them as Python. So is an imaginary part that
    does not cancel, unless `real` is false.
    """
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        if value.has(*_NOT_FINITE):
            raise InputError(f"{what} is not finite and real: {brief(value)}", "Check its terms.")
        exact = value.xreplace({f: scalar(float(f), what) for f in value.atoms(sympy.Float)})
        return _real(exact, what) if real and exact.has(*COMPLEX_NODES) else exact
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Rational):
            return sympy.Rational(int(value.numerator), int(value.denominator))
        if math.isfinite(value):
            return sympy.Rational(Fraction(repr(float(value))))
    elif isinstance(value, complex | np.complexfloating):
        return scalar(scalar(value.real) + sympy.I * scalar(value.imag), what, real=real)
    hint = "Use dot or norm to make a scalar." if isinstance(value, Vector) else "Write one."
    raise InputError(f"{what} must be a number or a scalar expression, not {brief(value)}", hint)


def _real(value: sympy.Expr, what: str) -> sympy.Expr:
    real, imaginary = split(value)
    if imaginary != 0:
        raise InputError(
            f"{what} is complex, but must be real: its imaginary part is {brief(imaginary)}",
            "Take re(...), or write abs(...)^2 for a squared modulus.",
        )
    return real


def linearly(function: Callable[[sympy.Expr], Any], value: Any, what: str) -> Any:
    """Extend a linear map of real scalars to complex ones, vectors and matrices."""
    if isinstance(value := operand(value, what), Vector):
        return Vector(linearly(function, entry, what) for entry in value)
    real, imaginary = split(value)
    if imaginary == 0:
        return function(real)
    return (0 if real == 0 else function(real)) + sympy.I * function(imaginary)


def still_real(result: sympy.Expr, *arguments: sympy.Expr) -> sympy.Expr:
    """The value of a function. Real arguments must not give a complex one, as sqrt(-1) would."""
    if result.has(sympy.I) and not any(argument.has(sympy.I) for argument in arguments):
        raise not_a_number()
    return result


def not_a_number() -> InputError:
    return InputError(
        "this is not a finite real number",
        "Look for a division by zero, or a root or logarithm of a negative number.",
    )


def checked_power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """SymPy raises numeric factors to a power at once, so estimate their size first."""
    size = max((bits(n) for n in base.atoms(sympy.Rational)), default=1)
    reach = max((abs(n) for n in exponent.atoms(sympy.Rational)), default=0)
    if exponent.is_number and exponent.is_finite:
        reach = max(reach, abs(exponent))
    if size * reach > limits.NUMBER_BITS and base not in (1, -1):
        raise TooLarge("this power is too large", TOO_LARGE)
    return still_real(base**exponent, base, exponent)


def bits(rational: sympy.Rational) -> int:
    return max(rational.p.bit_length(), rational.q.bit_length())


def constant(value: Any, what: str) -> sympy.Expr:
    """An exact, finite, real number."""
    if isinstance(value, float | sympy.Expr) and value in (math.inf, -math.inf):
        raise InputError(
            f"{what} must be a finite real number, not {value}",
            "Use a large one, and check that a larger one changes little.",
        )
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


class Element(sympy.Function):
    """`Element(entries, position)`: an entry of a list at a position, from 1, not yet known."""

    is_real = True
    is_number = False

    @property
    def position(self) -> sympy.Expr:
        return self.args[1]

    @classmethod
    def eval(cls, entries: sympy.Tuple, position: sympy.Expr) -> sympy.Expr | None:
        if not position.is_number:
            return None
        return entries[_offset(position, 1, len(entries))]

    def pick(self, position: sympy.Expr) -> sympy.Expr:
        try:
            return self.args[0][_offset(position, 1, len(self.args[0]))]
        except InputError as error:
            error.about = self
            raise

    def _sympystr(self, printer: Any) -> str:
        entries = ", ".join(map(printer.doprint, self.args[0]))
        return f"[{entries}][{printer.doprint(self.position)}]"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        entries = [*map(printer._print, self.args[0][:4]), r"\dots"][: len(self.args[0])]
        text = rf"\left({', '.join(entries)}\right)_{{{printer._print(self.position)}}}"
        return text if exp is None else f"{text}^{{{exp}}}"

    def _eval_evalf(self, _precision: int) -> None:
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return Element(sympy.Tuple(*(entry.diff(symbol) for entry in self.args[0])), self.position)


def _offset(index: sympy.Expr, first: int, length: int) -> int:
    if not (index.is_Integer and first <= index < first + length):
        raise InputError(
            f"this list has {length} entries, but entry {brief(index)} is asked for",
            f"Keep the index within {first}..{first + length - 1}.",
        )
    return int(index) - first


def _element(entries: list[Any], position: sympy.Expr, first: int | None) -> Any:
    """Entry `position` of a list. A row of a matrix is made of one element for each column."""
    if entries and isinstance(entries[0], Vector):
        columns = zip(*entries, strict=True)
        return Vector((_element(list(c), position, first) for c in columns), entries[0].first)
    parts = [split(scalar(entry, "an entry", real=False)) for entry in entries]
    real, imaginary = (sympy.Tuple(*(pair[k] for pair in parts)) for k in (0, 1))
    return Element(real, position) + (
        sympy.I * Element(imaginary, position) if any(imaginary) else 0
    )


class Vector:
    """A list with the arithmetic of vectors. A matrix is a vector of its rows.

    `first` is the index of the first entry, if a declaration gave one. Otherwise a problem file
    counts from 1, and Python from 0.
    """

    _op_priority = 100  # SymPy then leaves `expression * vector` to this class
    __array_ufunc__ = None  # and so does NumPy

    def __init__(self, entries: Iterable[Any], first: int | None = None) -> None:
        self.entries = tuple(entries)
        self.first = first

    @classmethod
    def of(cls, entries: Any, first: int | None = None) -> "Vector":
        """From nested lists, a NumPy array or a SymPy matrix."""
        if isinstance(entries, sympy.MatrixBase) and entries.cols > 1:
            entries = entries.tolist()
        nested = Vector | list | tuple | np.ndarray
        listed = sequence(entries, "a vector")
        return Vector(
            (cls.of(e, first) if isinstance(e, nested) else operand(e) for e in listed), first
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        if self.first is None and isinstance(index, numbers.Integral | slice):
            return self.entries[index]
        return entry_of(self, index if isinstance(index, tuple) else (index,), first=0)

    def entry(self, position: Any, first: int = 1) -> Any:
        """The entry at an index, which counts from `first` unless a declaration says otherwise."""
        index, first = scalar(position, "an index"), first if self.first is None else self.first
        if index.is_number:
            return self.entries[_offset(index, first, len(self))]
        shape_of(self)
        return _element(list(self), index - first + 1, self.first)

    def __repr__(self) -> str:
        return f"[{', '.join(map(str, self.entries))}]"

    def _repr_latex_(self) -> str | None:
        if not 1 <= len(shape := shape_of(self)) <= 2 or math.prod(shape) > 100:
            return None
        rows = [list(row) if isinstance(row, Vector) else [row] for row in self]
        return rf"$\displaystyle {sympy.latex(sympy.Matrix(rows))}$"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vector) and self.entries == other.entries

    def __hash__(self) -> int:
        return hash(self.entries)

    def beside(self, other: Any) -> list[tuple[Any, Any]]:
        """The entries of two vectors of one length, in pairs."""
        if isinstance(other, sympy.Expr | numbers.Number) and not getattr(other, "is_Matrix", 0):
            remedy = "Write identity(n) for the identity matrix; I is the imaginary unit."
            raise InputError(
                f"{described(self)} cannot be combined with the scalar {brief(other)}",
                remedy if len(shape_of(self)) == 2 else "Write it as a list [a, b, ...].",
            )
        if isinstance(other, sympy.MatrixBase):
            other = Vector.of(other)
        others = sequence(other, f"what is combined with the vector {brief(self)}")
        if len(others) != len(self):
            raise InputError(
                f"vectors of lengths {len(self)} and {len(others)} cannot be combined",
                "Give them the same length.",
            )
        return [(operand(a), operand(b)) for a, b in zip(self, others, strict=True)]

    def __add__(self, other: Any) -> "Vector":
        return Vector((a + b for a, b in self.beside(other)), self.first)

    def __sub__(self, other: Any) -> "Vector":
        return Vector((a - b for a, b in self.beside(other)), self.first)

    def __rsub__(self, other: Any) -> "Vector":
        return -self + other

    def __mul__(self, factor: Any) -> "Vector":
        if isinstance(factor := operand(factor, "a vector's factor"), Vector):
            return _matrix_product(self, factor)
        return Vector((operand(entry) * factor for entry in self), self.first)

    def __rmul__(self, factor: Any) -> "Vector":
        factor = operand(factor, "a vector's factor")
        return factor * self if isinstance(factor, Vector) else self * factor

    def __truediv__(self, divisor: Any) -> "Vector":
        return self * (1 / scalar(divisor, "a vector's divisor", real=False))

    def __neg__(self) -> "Vector":
        return self * -1

    def __pow__(self, exponent: Any) -> "Vector":
        if len(shape_of(self)) == 1:
            raise InputError(
                f"the vector {brief(self)} has no powers", "Use dot or norm to make a scalar."
            )
        matrix, count = checked_matrix(self, "a power"), scalar(exponent, "an exponent")
        if not (count.is_Integer and abs(count) <= limits.MATRIX_POWER):
            raise InputError(
                f"a matrix cannot be raised to the power {brief(count)}",
                f"Give a whole number of size at most {limits.MATRIX_POWER}.",
            )
        factor = matrix if count >= 0 else matrix.inverse()
        result = Vector.of(sympy.eye(len(matrix)).tolist())
        for _ in range(abs(count)):
            result = result * factor
        return result

    def __le__(self, other: Any) -> list[sympy.Rel]:
        return [sympy.Le(a, b, evaluate=False) for a, b in entrywise(self, operand(other))]

    def __ge__(self, other: Any) -> list[sympy.Rel]:
        return [sympy.Ge(a, b, evaluate=False) for a, b in entrywise(self, operand(other))]

    __radd__ = __add__
    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def transposed(self) -> "Vector":
        return Vector(map(Vector, zip(*self, strict=True)))

    def determinant(self) -> sympy.Expr:
        # Laplace's expansion. SymPy's algorithms divide or simplify, and so change the entries.
        if len(self) > limits.DETERMINANT_SIDE:
            raise TooLarge(
                f"determinants and inverses are limited to side {limits.DETERMINANT_SIDE}",
                "Use a smaller matrix.",
            )
        if not len(self):
            return sympy.S.One
        return sympy.Add(*(e * self._cofactor(0, j) for j, e in enumerate(self.entries[0])))

    def _cofactor(self, i: int, j: int) -> sympy.Expr:
        rows = (row.entries for k, row in enumerate(self) if k != i)
        return (-1) ** (i + j) * Vector(Vector(r[:j] + r[j + 1 :]) for r in rows).determinant()

    def inverse(self) -> "Vector":
        if (determinant := self.determinant()) == 0:
            raise InputError(f"the matrix {brief(self)} has no inverse", "Check its entries.")
        sides = range(len(self))
        return Vector(Vector(self._cofactor(j, i) / determinant for j in sides) for i in sides)


def _matrix_product(left: Vector, right: Vector) -> Vector:
    """Of two matrices, or of a matrix and a vector on either side."""
    shapes = shape_of(left), shape_of(right)
    if sorted(map(len, shapes)) not in ([1, 2], [2, 2]) or shapes[0][-1] != shapes[1][0]:
        vectors = len(shapes[0]) == len(shapes[1]) == 1
        raise InputError(
            f"cannot multiply {described(left)} by {described(right)}",
            "Use dot or cross." if vectors else "Match the columns of one to the other's rows.",
        )
    if math.prod(shapes[0]) * math.prod(shapes[1][1:]) > limits.EXPRESSION_NODES:
        raise TooLarge("this product is too large to write out", "Write it with sum.")
    if len(shapes[0]) == 1:
        return _matrix_product(right.transposed(), left)
    if len(shapes[1]) == 2:
        return Vector(_matrix_product(row, right) for row in left)
    return Vector(sympy.Add(*(a * b for a, b in row.beside(right))) for row in left)


def operand(value: Any, what: str = "a term") -> Any:
    """A vector, a matrix, or a real or complex scalar, fit for arithmetic."""
    if isinstance(value, list | sympy.MatrixBase) or (isinstance(value, np.ndarray) and value.ndim):
        return Vector.of(value)
    return value if isinstance(value, Vector) else scalar(value, what, real=False)


def entry_of(value: Any, indices: Iterable[Any], first: int = 1) -> Any:
    """`value[i, j, ...]`."""
    for index in indices:
        if not isinstance(value, Vector):
            raise InputError(
                f"{brief(value)} has no entries", "Give one index for each axis, and no more."
            )
        value = value.entry(index, first)
    return value


def scalars_of(value: Any) -> Iterator[sympy.Expr]:
    """The real or complex entries of a scalar, vector or matrix, row by row."""
    if isinstance(value, Vector):
        for entry in value:
            yield from scalars_of(entry)
    else:
        yield scalar(value, "an entry", real=False)


def shape_of(value: Any) -> tuple[int, ...]:
    """The length along each axis. A scalar has no axes."""
    if not isinstance(value, Vector):
        operand(value, "an entry")
        return ()
    shapes = {() if isinstance(entry, sympy.Expr) else shape_of(entry) for entry in value}
    if len(shapes) > 1:
        raise InputError(f"the rows of {brief(value)} differ in length", "Make them equal.")
    return (len(value), *next(iter(shapes), ()))


def described(value: Any) -> str:
    shape = shape_of(value)
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a scalar"
    return f"a {' by '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def checked_matrix(value: Any, name: str, *, square: bool = True) -> Vector:
    matrix = operand(value)
    shape = shape_of(matrix)
    if len(shape) != 2 or (square and shape[0] != shape[1]):
        raise InputError(
            f"{name} needs a {'square ' if square else ''}matrix, not {described(matrix)}",
            "Write one by its rows, as in [[a, b], [c, d]].",
        )
    return matrix


def entrywise(left: Any, right: Any, *, real: bool = True) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The scalar comparisons in one. A scalar is compared with every entry of a vector."""
    if isinstance(left, Vector):
        if isinstance(right, Vector) and len(shape_of(left)) != len(shape_of(right)):
            raise InputError(
                f"cannot compare {described(left)} with {described(right)}",
                "Give them the same shape.",
            )
        both = left.beside(right if isinstance(right, Vector) else [right] * len(left))
        return [pair for a, b in both for pair in entrywise(a, b, real=real)]
    if isinstance(right, Vector):
        return [(a, b) for b, a in entrywise(right, left, real=real)]
    what = "a side of an inequality" if real else "a side of an equation"
    return [(scalar(left, what, real=real), scalar(right, what, real=real))]
