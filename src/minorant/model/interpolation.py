"""Functions given by a table."""

import hashlib
import os
from pathlib import Path
from typing import Any, Self

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location
from minorant.model.expressions import constant, pairs, scalar
from minorant.model.tables import read_table
from minorant.model.vocabulary import word


class Samples(sympy.AtomicExpr):
    """Increasing `knots` and their `values`. One atom, so a long table costs SymPy nothing."""

    __slots__ = ("_digest", "knots", "values")
    is_commutative = True

    def __new__(cls, knots: Floats, values: Floats) -> Self:
        samples = super().__new__(cls)
        samples.knots, samples.values = knots, values
        samples._digest = hashlib.sha256(knots.tobytes() + values.tobytes()).hexdigest()
        return samples

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def __getnewargs__(self) -> tuple[Floats, Floats]:
        return self.knots, self.values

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
def interp(t: Any, table: Any) -> sympy.Expr:
    """Linear interpolation in a list of pairs (t, value) or a two-column table file."""
    if isinstance(table, str | os.PathLike):
        read = read_table(Path(table), columns=2)
        rows, places = read.values, [Location(str(table), line) for line in read.lines]
    else:
        exact = [[constant(n, "a table entry") for n in row] for row in pairs(table, "the table")]
        rows, places = np.array(exact, dtype=float).reshape(-1, 2), []
    if len(rows) < 2:
        raise InputError("the table has fewer than two rows", "Give at least two.")
    order = np.argsort(rows[:, 0], kind="stable")
    knots, values = rows[order].T
    repeated = np.diff(knots) == 0
    if (clashes := np.flatnonzero(repeated & (np.diff(values) != 0))).size:
        raise InputError(
            f"the table has two different values at {knots[clashes[0]]:g}",
            "Keep one of them.",
            places[order[clashes[0] + 1]] if places else None,
        )
    keep = np.append(True, ~repeated)
    return Interpolant(scalar(t), Samples(knots[keep], values[keep]))
