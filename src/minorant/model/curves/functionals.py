"""What is measured along a curve."""

from typing import Any, Self

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.curves.curve import Curve, curve
from minorant.model.expressions import scalar
from minorant.model.functionals import Functional
from minorant.model.unknowns import Field
from minorant.model.vocabulary import word


class _Outline(sympy.AtomicExpr):
    """A curve inside an expression. One atom, so that its points cost SymPy nothing."""

    __slots__ = ("curve",)
    is_commutative = True

    def __new__(cls, outline: Curve) -> Self:
        atom = super().__new__(cls)
        atom.curve = outline
        return atom

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.curve.digest, self.curve.label, self.curve.notes

    def __getnewargs__(self) -> tuple[Curve]:
        return (self.curve,)

    def _sympystr(self, _printer: Any) -> str:
        return self.curve.label


class Along(Functional):
    """The integral over `curve` of `integrand`, whose coordinate is the tangent angle."""

    spelling = "along"

    @property
    def curve(self) -> Curve:
        return self.args[0].curve

    @property
    def integrand(self) -> sympy.Expr:
        return self.args[1]


class AnisoperimetricRatio(Functional):
    """along(curve, field)^2 / (4 * area of the field's Wulff shape * area of the curve)."""

    spelling = "anisoperimetric_ratio"

    @property
    def field(self) -> Field:
        return self.args[0]

    @property
    def curve(self) -> Curve:
        return self.args[1].curve


@word
def along(c: Any, sigma: Any) -> Along:
    """The integral over a curve of sigma(tangent angle), by arc length."""
    return Along(_Outline(curve(c)), scalar(sigma, "what is integrated along the curve"))


@word
def length(c: Any) -> sympy.Expr:
    """The length of a curve."""
    return scalar(curve(c).length)


@word
def area(c: Any) -> sympy.Expr:
    """The area that a curve encloses."""
    return scalar(curve(c).area)


@word
def anisoperimetric_ratio(sigma: Any, c: Any) -> AnisoperimetricRatio:
    """How far a curve is from the equilibrium shape of the surface energy sigma: 1 if it is."""
    if not isinstance(sigma, Field):
        raise InputError(
            f"the first argument of anisoperimetric_ratio must be a field, not {brief(sigma)}",
            "Write anisoperimetric_ratio(sigma, c), with a field sigma on torus(2*pi).",
        )
    return AnisoperimetricRatio(sigma, _Outline(curve(c)))
