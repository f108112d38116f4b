"""Functions given by a table."""

import hashlib
import os
from typing import Any, Self

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location
from minorant.model.data_files import Reading
from minorant.model.expressions import constant, pairs, scalar
from minorant.model.tables import read_table
from minorant.model.vocabulary import word


class Samples(sympy.AtomicExpr):
    """Increasing `knots` and their `values`. One atom, so a long table costs SymPy nothing."""

    __slots__ = ("_digest", "knots", "reading", "values")
    is_commutative = True

    def __new__(cls, knots: Floats, values: Floats, reading: Reading | None = None) -> Self:
        samples = super().__new__(cls)
        samples.knots, samples.values, samples.reading = knots, values, reading
        samples._digest = hashlib.sha256(knots.tobytes() + values.tobytes()).hexdigest()
        return samples

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def __getnewargs__(self) -> tuple[Floats, Floats, Reading | None]:
        return self.knots, self.values, self.reading

    def _sympystr(self, _printer: Any) -> str:
        return str(list(zip(self.knots.tolist(), self.values.tolist(), strict=True)))

    @property
    def slopes(self) -> Floats:
        """The slope before each knot, and then beyond the last. Both ends are level."""
        return np.concatenate([[0], np.diff(self.values) / np.diff(self.knots), [0]])

    def numeric(self) -> Self:
        return self


class Interpolant(sympy.Function):
    """`Interpolant(t, samples)`: linear between the knots and constant beyond the ends."""

    is_real = True

    @classmethod
    def eval(cls, t: sympy.Expr, samples: Samples) -> sympy.Expr | None:
        return scalar(cls.numeric(float(t), samples)) if t.is_comparable else None

    @staticmethod
    def numeric(t: Any, samples: Samples) -> Any:
        return np.interp(t, samples.knots, samples.values)

    def _sympystr(self, printer: Any) -> str:
        return f"interp({', '.join(map(printer.doprint, self.args))})"

    def _eval_evalf(self, _precision: int) -> None:
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return sympy.Derivative(self, symbol, evaluate=False)


@word
def interp(
    t: Any, table: Any, columns: Any = None, sheet: Any = None, decimal: Any = None
) -> sympy.Expr:
    """A function given by a table: linear between its rows, and constant beyond its ends.

    Args:
        t: The argument, a number or an expression.
        table: A list of pairs (t, value), or the name of a text table or an .xlsx workbook.
        columns: The titles of the two columns to read, or their numbers from 1. It is needed if
            the file has more than two columns of numbers.
        sheet: The name or the number of a workbook's sheet, if several hold numbers.
        decimal: The decimal mark, "." or ",", if the file does not show which it is.

    Returns:
        The interpolated value, as an expression.

    Example:
        >>> float(mn.interp(0.5, [(0, 1), (1, 2), (2, 0)]))
        1.5
    """
    reading = None
    if isinstance(table, str | os.PathLike):
        read = read_table(table, columns=columns, sheet=sheet, decimal=decimal)
        rows, reading = read.values, read.reading
        locations = [Location(os.fspath(table), line) for line in read.lines]
    elif any(option is not None for option in (columns, sheet, decimal)):
        raise InputError("columns, sheet and decimal are options for a file", "Leave them out.")
    else:
        exact = [[constant(n, "a table entry") for n in row] for row in pairs(table, "the table")]
        rows, locations = np.array(exact, dtype=float).reshape(-1, 2), []
    if len(rows) < 2:
        raise InputError("the table has fewer than two rows", "Give at least two.")
    order = np.argsort(rows[:, 0], kind="stable")
    knots, values = rows[order].T
    repeated = np.diff(knots) == 0
    if (clashes := np.flatnonzero(repeated & (np.diff(values) != 0))).size:
        raise InputError(
            f"the table has two different values at {knots[clashes[0]]:g}",
            "Keep one of them.",
            locations[order[clashes[0] + 1]] if locations else None,
        )
    keep = np.append(True, ~repeated)
    return Interpolant(scalar(t), Samples(knots[keep], values[keep], reading))
