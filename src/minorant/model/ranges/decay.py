"""How fast an expression grows or decays, far from the origin or close to it.

Measure distance by r = max |x_a| / R_a. Outside the box r <= 1 let s = r, and inside it s = 1 / r.
For all s >= 1, each part of the expression is enclosed as factor * s^power, with an interval for
the factor and an exact fraction for the power. An exponential becomes a power through
s^p >= 1 + p log s, and a logarithm through 0 <= log s <= 6 s^(1/16).
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.model.domains import Torus
from minorant.model.ranges.rules import Variations, function_range
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk, of_number
from minorant.numerics import elementary, intervals
from minorant.numerics.intervals import ONE, ZERO, Interval

_FAR = Interval(1.0, np.inf)
_ODD = (sympy.sin, sympy.sinh, sympy.tan, sympy.tanh, sympy.asin, sympy.atan, sympy.erf)
_STEEPEST = 1000
_PATCHES = 8  # along each side of a face of the cube r = 1


@dataclass(frozen=True)
class PowerLaw:
    """The values factor * s^power, for s >= 1."""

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

    @property
    def range(self) -> Interval:
        return self.at(Fraction(0))


class _PowerLaws:
    """The arithmetic of `PowerLaw`."""

    def constant(self, value: Interval) -> PowerLaw:
        return PowerLaw(value)

    def range(self, part: PowerLaw) -> Interval:
        return part.range

    def unknown(self, node: sympy.Basic) -> PowerLaw:
        return PowerLaw(Variations().unknown(node).value)

    def negative(self, part: PowerLaw) -> PowerLaw:
        return PowerLaw(-part.factor, part.power)

    def sum(self, terms: Sequence[PowerLaw]) -> PowerLaw:
        return _at_common_power(Interval.__add__, terms)

    def product(self, node: sympy.Mul, factors: Sequence[PowerLaw]) -> PowerLaw:
        if any(part.vanishes for part in factors):
            return PowerLaw(ZERO)
        product = functools.reduce(Interval.__mul__, (part.factor for part in factors))
        return PowerLaw(product, sum((part.power for part in factors), Fraction(0)))

    def maximum(self, a: PowerLaw, b: PowerLaw) -> PowerLaw:
        return _at_common_power(
            lambda p, q: Interval(np.maximum(p.low, q.low), np.maximum(p.high, q.high)), (a, b)
        )

    def select(
        self,
        sure: Any,
        may: Any,
        compared: Sequence[PowerLaw],
        then: PowerLaw,
        otherwise: PowerLaw,
    ) -> PowerLaw:
        return _at_common_power(Interval.hull, (then, otherwise)) if np.any(may) else otherwise

    def power(self, base: PowerLaw, exponent: sympy.Expr, size: Interval) -> PowerLaw:
        if base.vanishes and exponent.is_positive:
            return base
        factor = Variations().power(Variation(base.factor), exponent, size).value
        if exponent.is_Rational:
            return PowerLaw(factor, base.power * Fraction(exponent.p, exponent.q))
        power = max(base.power * Fraction(float(end)) for end in (size.low, size.high))
        return PowerLaw(factor.hull(ZERO) if base.power else factor, power)

    def function(self, node: sympy.Basic, arguments: Sequence[PowerLaw]) -> PowerLaw:
        inner = arguments[0]
        if isinstance(node, sympy.Abs):
            return PowerLaw(abs(inner.factor), inner.power)
        if isinstance(node, sympy.exp | sympy.cosh) and (found := _exponential(node, inner)):
            return found
        if isinstance(node, _ODD) and inner.power < 0:  # f(t) = t f'(u), with u from 0 to t
            between = Variation(inner.range.hull(ZERO), {0: (ONE,)})
            slope = Variations().function(node, [between]).along[0][0]
            return PowerLaw(inner.factor * slope, inner.power)
        if isinstance(node, sympy.log) and inner.power and np.all(inner.factor.low > 0):
            growing = Interval(0.0, 6.0) * intervals.around(float(inner.power))
            parts = PowerLaw(intervals.log(inner.factor)), PowerLaw(growing, Fraction(1, 16))
            return self.sum(parts)
        return PowerLaw(function_range(node, list(map(self.range, arguments))))


def _at_common_power(
    combine: Callable[[Interval, Interval], Interval], parts: Sequence[PowerLaw]
) -> PowerLaw:
    power = max((part.power for part in parts if not part.vanishes), default=Fraction(0))
    return PowerLaw(functools.reduce(combine, (part.at(power) for part in parts)), power)


def power_law(
    expression: sympy.Expr,
    radii: Mapping[sympy.Basic, Interval],
    *,
    inward: bool = False,
    known: Mapping[sympy.Basic, Interval] | None = None,
) -> PowerLaw:
    """Encloses an expression outside the box with these `radii`, or inside it but off its centre.

    `known` gives the ranges of further symbols. The cones over the faces are taken in turn.
    """
    ticks = np.linspace(-1, 1, _PATCHES + 1)
    patches = np.array(list(itertools.product(range(_PATCHES), repeat=len(radii) - 1)))
    cones = []
    with np.errstate(all="ignore"):
        for axis, side in itertools.product(range(len(radii)), (-1, 1)):
            spans = [Interval(ticks[column], ticks[column + 1]) for column in patches.T]
            spans.insert(axis, intervals.exactly(side))
            parts = {symbol: PowerLaw(part) for symbol, part in (known or {}).items()}
            for (x, radius), span in zip(radii.items(), spans, strict=True):
                parts[x] = PowerLaw(span * radius, Fraction(-1 if inward else 1))
            cones.append(Walk(parts, arithmetic=_PowerLaws())(expression))
        law = _at_common_power(Interval.hull, cones)
    return PowerLaw(Interval(np.min(law.factor.low), np.max(law.factor.high)), law.power)


def _exponential(node: sympy.Basic, inner: PowerLaw) -> PowerLaw | None:
    rate = abs(inner.factor) if isinstance(node, sympy.cosh) else inner.factor
    falling, rising = bool(np.all(rate.high < 0)), bool(np.all(rate.low > 0))
    if inner.power <= 0 or not (falling or rising):
        return None
    slowest = Fraction(min(float(np.min(abs(rate).low)), 1e300)) * inner.power
    power = Fraction(math.floor(16 * min(slowest, Fraction(_STEEPEST))), 16)
    if falling:
        return PowerLaw(intervals.exp(rate).hull(ZERO), -power)
    least = intervals.exp(rate).low / (2 if isinstance(node, sympy.cosh) else 1)
    return PowerLaw(Interval(least, np.inf), power)


def tail(summand: sympy.Expr, torus: Torus, reach: int) -> Interval | None:
    """Encloses the sum of summand(x + m T) over whole vectors m with max |m_a| > reach.

    It holds for all x with |x_a| <= T_a / 2. None means that no convergence could be shown.

    The shell max |m_a| = k has at most 2 d (2k + 1)^(d - 1) images, at k - 1/2 <= r <= k + 1/2.
    With R = reach + 1/2, and terms within factor * s^-q, comparison with an integral bounds the
    sum of s^-q by 2 d (2R + 2)^(d - 1) (1 + R / (q - d)). On a line it is also at least
    2 R (1 + 1/R)^(1 - q) / (q - 1), which pins down a slowly decaying tail of one sign.
    """
    dimension, radius = torus.dimension, reach + 0.5
    periods = zip(torus.coordinates, torus.periods, strict=True)
    far = power_law(summand, {x: radius * of_number(period) for x, period in periods})
    if far.vanishes:
        return ZERO
    if far.power >= -dimension or not np.isfinite(far.factor.magnitude):
        return None
    excess = float(-far.power - dimension)
    most = 2 * dimension * math.prod([2 * radius + 2] * (dimension - 1)) * (1 + radius / excess)
    least = 2 * radius * elementary.power(1 + 1 / radius, -excess) / excess * (dimension == 1)
    return far.factor * Interval(least * (1 - 1e-9), most * (1 + 1e-9))
