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
    """The integral over a curve of sigma(tangent angle), by arc length.

    Args:
        c: A polygon, or a curve from `parametric` or `load`.
        sigma: An expression on `torus(2*pi)`, whose coordinate is the tangent angle.

    Returns:
        A functional for the objective or a constraint.

    Example:
        >>> c = mn.polygon([(0, 0), (4, 0), (0, 3)])
        >>> from sympy import pi
        >>> sigma = mn.field("sigma", mn.torus(2 * pi))
        >>> problem = mn.minimize(mn.along(c, sigma))
    """
    return Along(_Outline(curve(c)), scalar(sigma, "what is integrated along the curve"))


@word
def length(c: Any) -> sympy.Expr:
    """The length of a curve.

    Args:
        c: A polygon, or a curve from `parametric` or `load`.

    Returns:
        The length, as a SymPy number.

    Example:
        >>> c = mn.polygon([(0, 0), (4, 0), (0, 3)])
        >>> mn.length(c)
        12
    """
    return scalar(curve(c).length)


@word
def area(c: Any) -> sympy.Expr:
    """The area that a curve encloses.

    Args:
        c: A polygon, or a curve from `parametric` or `load`.

    Returns:
        The area, as a SymPy number.

    Example:
        >>> c = mn.polygon([(0, 0), (4, 0), (0, 3)])
        >>> mn.area(c)
        6
    """
    return scalar(curve(c).area)


@word
def anisoperimetric_ratio(sigma: Any, c: Any) -> AnisoperimetricRatio:
    """How far a curve is from the equilibrium shape of the surface energy sigma: 1 if it is.

    Args:
        sigma: A field on `torus(2*pi)`, the surface energy as a function of the tangent angle.
        c: A polygon, or a curve from `parametric` or `load`.

    Returns:
        The functional along(c, sigma)^2 / (4 * area of sigma's Wulff shape * area(c)).

    Example:
        >>> c = mn.polygon([(0, 0), (4, 0), (0, 3)])
        >>> from sympy import pi
        >>> sigma = mn.field("sigma", mn.torus(2 * pi))
        >>> problem = mn.minimize(mn.anisoperimetric_ratio(sigma, c))
    """
    if not isinstance(sigma, Field):
        raise InputError(
            f"the first argument of anisoperimetric_ratio must be a field, not {brief(sigma)}",
            "Write anisoperimetric_ratio(sigma, c), with a field sigma on torus(2*pi).",
        )
    return AnisoperimetricRatio(sigma, _Outline(curve(c)))
