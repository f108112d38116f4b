"""Functionals: terms that turn fields, measures or chains into one number."""

from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate
from minorant.model.expressions import linearly
from minorant.model.vocabulary import word


class Functional(sympy.Function):
    """A real number that depends on whole unknowns. Its `str` is what a file would say."""

    is_real = True
    is_number = False  # even over a constant, so that SymPy never tries to evaluate it
    spelling: str

    def _sympystr(self, printer: Any) -> str:
        return f"{self.spelling}({', '.join(map(printer.doprint, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name = self.spelling.replace("_", r"\_")
        arguments = ", ".join(map(printer._print, self.args))
        return self._typeset(rf"\operatorname{{{name}}}\left({arguments}\right)", exp)

    def _pretty(self, printer: Any) -> Any:
        # Left alone, SymPy would go by the class's name, and take this for its own Integral or Sum.
        return printer._helper_print_function(type(self), self.args, func_name=self.spelling)

    @staticmethod
    def _typeset(text: str, exp: str | None) -> str:
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    @staticmethod
    def _operand(printer: Any, node: sympy.Expr) -> str:
        """What follows an integral or a summation sign."""
        return rf"\left({printer._print(node)}\right)" if node.is_Add else printer._print(node)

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

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        domain = next((x.domain for x in self.atoms(Coordinate)), None)
        element = "".join(rf"\, d{printer._print(x)}" for x in domain.coordinates) if domain else ""
        return self._typeset(rf"\int {self._operand(printer, self.integrand)}{element}", exp)


@word
def integral(f: Any) -> Any:
    """The integral over the domain.

    Args:
        f: An expression in fields, their derivatives, position and variables. It may be complex,
            or a vector.

    Returns:
        A term for the objective or a constraint.

    Example:
        >>> u = mn.field("u", mn.interval(0, 1))
        >>> mn.integral(u**2)
        integral(u(x)**2)
    """
    return linearly(Integral, f, "the integrand")


def depends_on_position(node: sympy.Basic) -> bool:
    """Whether a coordinate, or a field through its arguments, stands outside every functional."""
    if isinstance(node, Coordinate | Functional):
        return isinstance(node, Coordinate)
    return any(map(depends_on_position, node.args))
