"""Functionals: terms that turn fields, measures or chains into one number."""

from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate
from minorant.model.expressions import scalar
from minorant.model.vocabulary import word


class Functional(sympy.Function):
    """A real number that depends on whole unknowns. Its `str` is what a file would say."""

    is_real = True
    is_number = False  # even over a constant, so that SymPy never tries to evaluate it
    spelling: str

    def _sympystr(self, printer: Any) -> str:
        return f"{self.spelling}({', '.join(map(printer.doprint, self.args))})"

    def _eval_evalf(self, _precision: int) -> None:
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        raise InputError(
            f"cannot differentiate {brief(self)} with respect to {symbol}",
            "Differentiate inside it.",
        )


class Integral(Functional):
    """The integral of `integrand` over the problem's domain."""

    spelling = "integral"

    @property
    def integrand(self) -> sympy.Expr:
        return self.args[0]


@word
def integral(f: Any) -> Integral:
    """The integral over the domain."""
    return Integral(scalar(f, "the integrand"))


def depends_on_position(node: sympy.Basic) -> bool:
    """Whether a coordinate, or a field through its arguments, stands outside every functional."""
    if isinstance(node, Coordinate | Functional):
        return isinstance(node, Coordinate)
    return any(map(depends_on_position, node.args))
