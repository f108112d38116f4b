"""How fast an expression decays, and what its far images on a torus add up to.

Measure distance by r = max |x_a| / T_a, and let s = r / R >= 1 beyond a radius R. Each part of
the expression is enclosed there as factor * s^power, with an interval for the factor and an
exact fraction for the power. An exponential becomes a power through s^p >= 1 + p log s.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.model.domains import Torus
from minorant.model.ranges.rules import Variations, function_range
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk, of_number
from minorant.numerics import intervals
from minorant.numerics.intervals import ZERO, Interval

_FAR = Interval(1.0, np.inf)
_STEEPEST = 1000
_PATCHES = 8  # along each side of a face of the cube r = 1


@dataclass(frozen=True)
class _PowerLaw:
    factor: Interval
    power: Fraction = Fraction(0)

    @property
    def vanishes(self) -> bool:
        return bool(np.all(self.factor.magnitude == 0))

    def at(self, power: Fraction) -> Interval:
        """The factor that goes with another power."""
        if power == self.power or self.vanishes:
            return self.factor
        return self.factor.hull(ZERO) if power > self.power else self.factor * _FAR


class _PowerLaws:
    """The arithmetic of `_PowerLaw`."""

    def constant(self, value: Interval) -> _PowerLaw:
        return _PowerLaw(value)

    def range(self, part: _PowerLaw) -> Interval:
        return part.at(Fraction(0))

    def unknown(self, node: sympy.Basic) -> _PowerLaw:
        return _PowerLaw(Variations().unknown(node).value)

    def negative(self, part: _PowerLaw) -> _PowerLaw:
        return _PowerLaw(-part.factor, part.power)

    def sum(self, terms: Sequence[_PowerLaw]) -> _PowerLaw:
        return _at_common_power(Interval.__add__, terms)

    def product(self, node: sympy.Mul, factors: Sequence[_PowerLaw]) -> _PowerLaw:
        if any(part.vanishes for part in factors):
            return _PowerLaw(ZERO)
        product = functools.reduce(Interval.__mul__, (part.factor for part in factors))
        return _PowerLaw(product, sum((part.power for part in factors), Fraction(0)))

    def maximum(self, a: _PowerLaw, b: _PowerLaw) -> _PowerLaw:
        return _at_common_power(
            lambda p, q: Interval(np.maximum(p.low, q.low), np.maximum(p.high, q.high)), (a, b)
        )

    def select(
        self,
        sure: Any,
        may: Any,
        compared: Sequence[_PowerLaw],
        then: _PowerLaw,
        otherwise: _PowerLaw,
    ) -> _PowerLaw:
        return _at_common_power(Interval.hull, (then, otherwise)) if np.any(may) else otherwise

    def power(self, base: _PowerLaw, exponent: sympy.Expr, size: Interval) -> _PowerLaw:
        if base.vanishes and exponent.is_positive:
            return base
        factor = Variations().power(Variation(base.factor), exponent, size).value
        if exponent.is_Rational:
            return _PowerLaw(factor, base.power * Fraction(exponent.p, exponent.q))
        power = max(base.power * Fraction(float(end)) for end in (size.low, size.high))
        return _PowerLaw(factor.hull(ZERO) if base.power else factor, power)

    def function(self, node: sympy.Basic, arguments: Sequence[_PowerLaw]) -> _PowerLaw:
        inner = arguments[0]
        if isinstance(node, sympy.Abs):
            return _PowerLaw(abs(inner.factor), inner.power)
        if isinstance(node, sympy.exp | sympy.cosh) and (found := _exponential(node, inner)):
            return found
        if isinstance(node, sympy.sin | sympy.tanh | sympy.atan) and inner.power < 0:
            return _PowerLaw(inner.factor.hull(-inner.factor), inner.power)  # |f(t)| <= |t|
        return _PowerLaw(function_range(node, list(map(self.range, arguments))))


def _at_common_power(
    combine: Callable[[Interval, Interval], Interval], parts: Sequence[_PowerLaw]
) -> _PowerLaw:
    power = max((part.power for part in parts if not part.vanishes), default=Fraction(0))
    return _PowerLaw(functools.reduce(combine, (part.at(power) for part in parts)), power)


def _far_field(summand: sympy.Expr, torus: Torus, radius: float, axis: int, side: int) -> _PowerLaw:
    """Encloses the summand on the cone over one face of the cube."""
    ticks = np.linspace(-1, 1, _PATCHES + 1)
    patches = np.array(list(itertools.product(range(_PATCHES), repeat=torus.dimension - 1)))
    spans = [Interval(ticks[column], ticks[column + 1]) for column in patches.T]
    spans.insert(axis, intervals.exactly(side))
    known = {
        x: _PowerLaw(span * radius * of_number(period), Fraction(1))
        for x, span, period in zip(torus.coordinates, spans, torus.periods, strict=True)
    }
    return Walk(known, arithmetic=_PowerLaws())(summand)


def _exponential(node: sympy.Basic, inner: _PowerLaw) -> _PowerLaw | None:
    rate = abs(inner.factor) if isinstance(node, sympy.cosh) else inner.factor
    falling, rising = bool(np.all(rate.high < 0)), bool(np.all(rate.low > 0))
    if inner.power <= 0 or not (falling or rising):
        return None
    slowest = Fraction(min(float(np.min(abs(rate).low)), 1e300)) * inner.power
    power = Fraction(math.floor(16 * min(slowest, Fraction(_STEEPEST))), 16)
    if falling:
        return _PowerLaw(intervals.exp(rate).hull(ZERO), -power)
    least = intervals.exp(rate).low / (2 if isinstance(node, sympy.cosh) else 1)
    return _PowerLaw(Interval(least, np.inf), power)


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
        far = _at_common_power(
            Interval.hull, [_far_field(summand, torus, radius, *face) for face in faces]
        )
        if far.vanishes:
            return ZERO
        if far.power >= -dimension or not np.isfinite(far.factor.magnitude).all():
            return None
        excess = float(-far.power - dimension)
        most = 2 * dimension * (2 * radius + 2) ** (dimension - 1) * (1 + radius / excess)
        least = 2 * radius * (1 + 1 / radius) ** -excess / excess if dimension == 1 else 0.0
        factor = Interval(np.min(far.factor.low), np.max(far.factor.high))
        return factor * Interval(least * (1 - 1e-9), most * (1 + 1e-9))
