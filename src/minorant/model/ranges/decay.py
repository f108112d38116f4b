"""How fast an expression decays, and what its far images on a torus add up to.

Measure distance by r = max |x_a| / T_a, and let s = r / R >= 1 beyond a radius R. Each part of
the expression is enclosed there as factor * s^power, with an interval for the factor and an
exact fraction for the power. An exponential becomes a power through s^p >= 1 + p log s.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from minorant.model.domains import Torus
from minorant.model.ranges import intervals, variation
from minorant.model.ranges.intervals import ZERO, Interval
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk, rewritten

_FAR = Interval(1.0, np.inf)
_STEEPEST = 1000
_PATCHES = 8  # along each side of a face of the cube r = 1


@dataclass(frozen=True)
class _Growth:
    factor: Interval
    power: Fraction = Fraction(0)

    @property
    def vanishes(self) -> bool:
        return bool(np.all(self.factor.magnitude == 0))

    def at(self, power: Fraction) -> Interval:
        """The factor that goes with another power."""
        if power == self.power or self.vanishes:
            return self.factor
        return self.factor.hull(ZERO) if power > self.power else _product(self.factor, _FAR)

    @property
    def range(self) -> Interval:
        return self.at(Fraction(0))


class _FarField:
    """Encloses expressions on the cone over one face of the cube."""

    def __init__(self, torus: Torus, radius: float, axis: int, side: int) -> None:
        ticks = np.linspace(-1, 1, _PATCHES + 1)
        patches = np.array(list(itertools.product(range(_PATCHES), repeat=torus.dimension - 1)))
        spans = [Interval(ticks[column], ticks[column + 1]) for column in patches.T]
        spans.insert(axis, intervals.exactly(side))
        self._known = {
            x: _Growth(span * intervals.exactly(radius) * Walk({})(period).value, Fraction(1))
            for x, span, period in zip(torus.coordinates, spans, torus.periods, strict=True)
        }

    def __call__(self, node: sympy.Basic) -> _Growth:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> _Growth:
        if (other := rewritten(node)) is not None:
            return self(other)
        if isinstance(node, sympy.Piecewise):
            return self._piecewise(node)
        if not node.free_symbols:
            return _Growth(Walk({})(node).value)
        varying = [argument for argument in node.args if argument.free_symbols]
        if node.is_Add or node.is_Mul or isinstance(node, sympy.Max | sympy.Min):
            return _combined(type(node), list(map(self, node.args)))
        inner = self(varying[0])
        if isinstance(node, sympy.Abs):
            return _Growth(abs(inner.factor), inner.power)
        if node.is_Pow:
            return _raised(inner, node.exp)
        if isinstance(node, sympy.exp | sympy.cosh) and (found := _exponential(node, inner)):
            return found
        if isinstance(node, sympy.sin | sympy.tanh | sympy.atan) and inner.power < 0:
            return _Growth(inner.factor.hull(-inner.factor), inner.power)  # |f(t)| <= |t|
        return _Growth(Walk({part: Variation(self(part).range) for part in varying})(node).value)

    def _piecewise(self, node: sympy.Piecewise) -> _Growth:
        possible = []
        for case in node.args:
            relations = case.cond.atoms(sympy.core.relational.Relational)
            sides = {side for relation in relations for side in relation.args}
            truth = Walk({side: Variation(self(side).range) for side in sides}).truth(case.cond)
            possible += [self(case.expr)] if np.any(truth.high) else []
            if np.all(truth.low):
                break
        else:
            return _Growth(intervals.UNDEFINED)
        return _combined(sympy.Piecewise, possible)


# These two keep a known sign, as an end rounded past zero would grow without limit with s.
def _sum(a: Interval, b: Interval) -> Interval:
    least = np.where((a.low >= 0) & (b.low >= 0), 0, -np.inf)
    return (a + b).clipped(least, np.where((a.high <= 0) & (b.high <= 0), 0, np.inf))


def _product(a: Interval, b: Interval) -> Interval:
    signs = [np.where(t.low >= 0, 1, np.where(t.high <= 0, -1, 0)) for t in (a, b)]
    sign = signs[0] * signs[1]
    return (a * b).clipped(np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf))


def _combined(kind: type, parts: list[_Growth]) -> _Growth:
    present = [part for part in parts if not part.vanishes]
    if not present or (kind is sympy.Mul and len(present) < len(parts)):
        return _Growth(ZERO)
    if kind is sympy.Mul:
        product = functools.reduce(_product, (part.factor for part in parts))
        return _Growth(product, sum((part.power for part in parts), Fraction(0)))
    power = max(part.power for part in present)
    if kind is sympy.Add:
        return _Growth(functools.reduce(_sum, (part.at(power) for part in present)), power)
    factors = [part.at(power) for part in parts]
    if kind is sympy.Piecewise:
        return _Growth(functools.reduce(Interval.hull, factors), power)
    pick = variation.maximum if kind is sympy.Max else variation.minimum
    return _Growth(functools.reduce(pick, map(Variation, factors)).value, power)


def _raised(base: _Growth, exponent: sympy.Expr) -> _Growth:
    if base.vanishes and exponent.is_positive:
        return base
    blank = sympy.Dummy(real=True)
    factor = Walk({blank: Variation(base.factor)})(blank**exponent).value
    if exponent.is_Rational:
        return _Growth(factor, base.power * Fraction(exponent.p, exponent.q))
    size = Walk({})(exponent).value
    power = max(base.power * Fraction(float(end)) for end in (size.low, size.high))
    return _Growth(factor.hull(ZERO) if base.power else factor, power)


def _exponential(node: sympy.Basic, inner: _Growth) -> _Growth | None:
    rate = abs(inner.factor) if isinstance(node, sympy.cosh) else inner.factor
    falling, rising = bool(np.all(rate.high < 0)), bool(np.all(rate.low > 0))
    if inner.power <= 0 or not (falling or rising):
        return None
    slowest = Fraction(min(float(np.min(abs(rate).low)), 1e300)) * inner.power
    power = Fraction(math.floor(16 * min(slowest, Fraction(_STEEPEST))), 16)
    if falling:
        return _Growth(intervals.exp(rate).hull(ZERO), -power)
    least = intervals.exp(rate).low / (2 if isinstance(node, sympy.cosh) else 1)
    return _Growth(Interval(least, np.inf), power)


@functools.lru_cache(maxsize=256)
def tail(summand: sympy.Expr, torus: Torus, reach: int) -> Interval | None:
    """Encloses the sum of summand(x + m T) over whole vectors m with max |m_a| > reach.

    It holds for all x with |x_a| <= T_a / 2. None means that no convergence could be shown.

    The shell max |m_a| = k has at most 2 d (2k + 1)^(d - 1) images, at k - 1/2 <= r <= k + 1/2.
    With R = reach + 1/2, and terms within factor * s^-q, comparison with an integral bounds the
    sum of s^-q by 2 d (2R + 2)^(d - 1) (1 + R / (q - d)). On a line it is also at least
    2 R (1 + 1/R)^(1 - q) / (q - 1), which pins down a slowly decaying tail of one sign.
    """
    dimension, radius = torus.dimension, reach + 0.5
    with np.errstate(all="ignore"):
        faces = itertools.product(range(dimension), (-1, 1))
        far = _combined(sympy.Piecewise, [_FarField(torus, radius, *f)(summand) for f in faces])
        if far.vanishes:
            return ZERO
        if far.power >= -dimension or not np.isfinite(far.factor.magnitude).all():
            return None
        excess = float(-far.power - dimension)
        most = 2 * dimension * (2 * radius + 2) ** (dimension - 1) * (1 + radius / excess)
        least = 2 * radius * (1 + 1 / radius) ** -excess / excess if dimension == 1 else 0.0
        factor = Interval(np.min(far.factor.low), np.max(far.factor.high))
        return factor * Interval(least * (1 - 1e-9), most * (1 + 1e-9))
