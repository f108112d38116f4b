"""Recognizing a second-order expression as div F + g, after SymPy has differentiated it out."""

import functools

import sympy

from minorant.model.derivatives import derivative
from minorant.model.interpolation import Interpolant
from minorant.model.jets import Jet, jet, jets_in

_ROUGH = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside, sympy.Mod)


@functools.lru_cache(maxsize=256)
def divergence_form(
    expression: sympy.Expr, axes: tuple[sympy.Basic, ...]
) -> tuple[tuple[sympy.Expr, ...], sympy.Expr] | None:
    """The flux F and the source g, both free of second derivatives, or None if none is found.

    The expression must be linear in the second derivatives. Their coefficients are then the
    Jacobian A of F with respect to the gradients p, and F is the integral of A(t p) p over t from
    0 to 1. A coefficient that jumps is refused: a u'' and (a u')' differ by a jump condition, and
    differentiating has made them look alike.
    """
    jets, share = jets_in(expression), sympy.Dummy(positive=True)
    if any(symbol.order > 2 for symbol in jets):
        return None
    second = [symbol for symbol in jets if symbol.order == 2]
    shrunk = {symbol: share * symbol for symbol in jets if symbol.order == 1}
    fluxes = [sympy.S.Zero] * len(axes)
    for symbol in second:
        coefficient = derivative(expression, symbol)
        if coefficient.has(*second, *_ROUGH, Interpolant):
            return None
        i, j = (axis for axis, count in enumerate(symbol.orders) for _ in range(count))
        for own, other in {(i, j), (j, i)}:
            slope = jet(symbol.field, tuple(int(k == other) for k in range(len(axes))))
            fluxes[own] += coefficient.xreplace(shrunk) * slope / (1 if i == j else 2)
    if not all(flux.is_polynomial(share) for flux in fluxes):
        return None
    fluxes = [_mean(flux, share) for flux in fluxes]
    divergence = sympy.Add(*(_total(flux, k, axes[k]) for k, flux in enumerate(fluxes)))
    rest = expression - divergence
    if any(sympy.expand(derivative(rest, s)) != 0 for s in jets_in(rest) if s.order > 1):
        return None
    zeros = {symbol: sympy.S.Zero for symbol in jets_in(rest) if symbol.order > 1}
    given, implied = expression.xreplace(zeros), divergence.xreplace(zeros)
    return tuple(fluxes), given if implied == 0 else sympy.expand_mul(given - implied)


def _mean(polynomial: sympy.Expr, share: sympy.Dummy) -> sympy.Expr:
    """The integral over `share` from 0 to 1."""
    if not polynomial.has(share):
        return polynomial
    return sympy.Add(*(c / (k + 1) for (k,), c in sympy.Poly(polynomial, share).terms()))


def _total(expression: sympy.Expr, k: int, axis: sympy.Basic) -> sympy.Expr:
    """The derivative along an axis, with the chain rule for the jets."""

    def raised(symbol: Jet) -> Jet:
        return jet(symbol.field, tuple(n + (i == k) for i, n in enumerate(symbol.orders)))

    inner = (derivative(expression, symbol) * raised(symbol) for symbol in jets_in(expression))
    return sympy.Add(derivative(expression, axis), *inner)
