"""Taylor arithmetic in balls, for the remainders of interpolation and quadrature.

If each input is the series of a function about every point of a set, so is the result. Arb's power
series do the arithmetic. None stands for a function that is not shown to be smooth on the set.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from flint import arb, arb_series

from minorant.model.interpolation import Interpolant, Samples
from minorant.proof import balls
from minorant.proof.balls import Number

Series = Any  #: an `arb_series`, or None

_SMOOTH = {
    getattr(sympy, name): operator.methodcaller(name)
    for name in ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "erf")
}
_SMOOTH |= {
    sympy.sinh: lambda t: (t.exp() - (-t).exp()) / 2,
    sympy.cosh: lambda t: (t.exp() + (-t).exp()) / 2,
    sympy.tanh: lambda t: 1 - 2 * _inverse((2 * t).exp() + 1),
    sympy.sech: lambda t: 2 * _inverse(t.exp() + (-t).exp()),
    sympy.Abs: lambda t: t if t[0] >= 0 else -t if t[0] <= 0 else None,
    sympy.Max: lambda *terms: _greatest(terms, 1),
    sympy.Min: lambda *terms: _greatest(terms, -1),
    sympy.Add: lambda *terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda *terms: functools.reduce(operator.mul, terms),
}


def taylor_coefficients(
    expression: sympy.Expr, inputs: Mapping[sympy.Basic, list[list[Number]]], count: int, order: int
) -> list[arb]:
    """The coefficient of this order on each of `count` sets, and NaN where it is unknown.

    `inputs` has each symbol's leading coefficients on each set. The rest are zero.
    """
    known = {
        symbol: [arb_series(own[: order + 1], prec=order + 1) for own in rows]
        for symbol, rows in inputs.items()
    }
    found = _Expansion(known, count, order + 1).of(expression)
    return [arb.nan() if own is None or own.prec <= order else own[order] for own in found]


class _Expansion:
    def __init__(self, known: dict[sympy.Basic, list[Series]], count: int, length: int) -> None:
        self._known, self._count, self._length = dict(known), count, length
        self._ranges = {symbol: [own[0] for own in rows] for symbol, rows in known.items()}

    def of(self, node: sympy.Basic) -> list[Series]:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> list[Series]:
        if not node.free_symbols and not isinstance(node, sympy.Piecewise):
            return [self._constant(balls.constant(node))] * self._count
        if type(node) in _SMOOTH:
            return self._mapped(_SMOOTH[type(node)], *node.args)
        if node.is_Pow and node.exp.is_Integer:
            return self._mapped(functools.partial(_whole_power, int(node.exp)), node.base)
        if node.is_Pow:
            return self._mapped(lambda base, power: (power * base.log()).exp(), *node.args)
        if isinstance(node, Interpolant):
            return self._mapped(functools.partial(_tabulated, node.args[1]), node.args[0])
        if isinstance(node, sympy.Piecewise):
            return self._piecewise(node)
        if isinstance(node, sympy.Mod):
            return self.of(node.args[0] - node.args[1] * sympy.floor(node.args[0] / node.args[1]))
        if isinstance(node, sympy.floor | sympy.ceiling | sympy.sign):
            return [self._constant(s) if s.is_exact() else None for s in self._values(node)]
        return [None] * self._count

    def _constant(self, number: Number) -> Series:
        return arb_series([arb(number)], prec=self._length)

    def _values(self, node: sympy.Expr) -> list[arb]:
        found = balls.evaluate(node, {s: balls.each(arb, v) for s, v in self._ranges.items()})
        return [arb(number) for number in found]

    def _mapped(self, function: Callable[..., Series], *arguments: sympy.Basic) -> list[Series]:
        def apply(*own: Series) -> Series:
            if any(series is None for series in own):
                return None
            found = function(*own)
            return found if found is not None and found[0].is_finite() else None

        return list(map(apply, *map(self.of, arguments)))

    def _piecewise(self, node: sympy.Piecewise) -> list[Series]:
        numbered = sympy.Piecewise(*((k, case.cond) for k, case in enumerate(node.args)))
        branches = [self.of(case.expr) for case in node.args]
        return [
            branches[int(float(k))][place] if k.is_exact() and k.is_finite() else None
            for place, k in enumerate(self._values(numbered))
        ]


def _inverse(t: Series) -> Series:
    return t.inv() if t[0] > 0 or t[0] < 0 else t * arb.nan() + arb.nan()


def _whole_power(exponent: int, t: Series) -> Series:
    """By squaring. Arb's own power goes through the logarithm, which fails on a ball about 0."""
    if exponent < 0:
        return _whole_power(-exponent, _inverse(t))
    if exponent == 1:
        return t
    half = _whole_power(exponent // 2, t)
    return half * half * t if exponent % 2 else half * half


def _greatest(terms: tuple[Series, ...], sign: int) -> Series:
    for own in terms:
        if all(other is own or sign * own[0] >= sign * other[0] for other in terms):
            return own
    return None


def _tabulated(samples: Samples, t: Series) -> Series:
    """A table is linear between two knots, whose entries are rounded from what was written."""
    piece = int(samples.knots.searchsorted(float(t[0])))
    pair = [max(piece - 1, 0), min(piece, len(samples.knots) - 1)]
    (a, b), (p, q) = balls.around(samples.knots[pair]), balls.around(samples.values[pair])
    if pair[0] == pair[1]:
        return 0 * t + p if (t[0] > b if piece else t[0] < a) else None
    return (t - a) * ((q - p) / (b - a)) + p if a < t[0] < b else None
