"""The far images of a periodized potential, enclosed in exact and ball arithmetic.

The argument is that of `model.ranges.decay`, which works in doubles and trusts NumPy's elementary
functions. With r = max |x_a| / T_a and s = r / R >= 1, each part of the expression lies in an
interval times a power of s. The sum over the images is then compared with an integral.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import sympy
from flint import arb

from minorant.core.errors import brief
from minorant.model.domains import Torus
from minorant.model.interpolation import Interpolant
from minorant.proof import balls
from minorant.proof.balls import Number, Unprovable
from minorant.proof.box import End, Interval, times

_ZERO, _ONE = Fraction(0), Fraction(1)
_PATCHES = 8  # along each side of a face of the cube r = 1
_STEEPEST = 1000
_AMPLITUDES = {sympy.sin: 1, sympy.cos: 1, sympy.tanh: 1, sympy.atan: 2, sympy.sign: 1}


@dataclass(frozen=True)
class _Growth:
    """The values between low * s^power and high * s^power."""

    low: End
    high: End
    power: Fraction = _ZERO

    @property
    def vanishes(self) -> bool:
        return self.low == self.high == 0

    def at(self, power: Fraction) -> Interval:
        """The interval that goes with another power."""
        if power == self.power:
            return self.low, self.high
        ratio = (_ZERO, _ONE) if power > self.power else (_ONE, math.inf)
        return times((self.low, self.high), ratio)

    def __mul__(self, other: "_Growth") -> "_Growth":
        ends = times((self.low, self.high), (other.low, other.high))
        return _Growth(*ends, self.power + other.power)

    def __abs__(self) -> "_Growth":
        return _Growth(max(self.low, -self.high, _ZERO), max(-self.low, self.high), self.power)


def _joined(parts: list[_Growth], of_lows: Callable, of_highs: Callable) -> _Growth:
    power = max((part.power for part in parts if not part.vanishes), default=_ZERO)
    lows, highs = zip(*(part.at(power) for part in parts), strict=True)
    return _Growth(of_lows(lows), of_highs(highs), power)


def _rising(function: Callable[[arb], arb], low: End, high: End) -> Interval:
    """The image of an interval under an increasing function that runs from 0 to infinity."""

    def image(end: End, side: int) -> End:
        if end in (math.inf, -math.inf):
            return max(end, _ZERO)
        value = function(arb(balls.from_fraction(end)))
        if value < 1e-300 or value > 1e300:  # its exact digits could fill the memory
            return ((_ZERO, Fraction(1e-300)) if value < 1 else (Fraction(1e300), math.inf))[side]
        return max(balls.ends(value)[side], _ZERO)

    return image(low, 0), image(high, 1)


def _raised(base: _Growth, exponent: Fraction) -> _Growth:
    size, ball = abs(base), arb(balls.from_fraction(abs(exponent)))
    low, high = _rising(lambda t: t**ball if t > 0 else t, size.low, size.high)
    if exponent < 0:
        low, high = (math.inf if not t else _ZERO if t == math.inf else 1 / t for t in (high, low))
    if base.low < 0 and exponent % 2:  # an odd power keeps the sign
        low, high = -high, (-low if base.high <= 0 else high)
    return _Growth(low, high, base.power * exponent)


def _exponential(inner: _Growth) -> _Growth:
    """It becomes a power through s^p >= 1 + p log s."""
    if inner.power > 0 and inner.high < 0:
        high = _rising(arb.exp, inner.low, inner.high)[1]
        return _Growth(_ZERO, high, max(inner.high * inner.power, Fraction(-_STEEPEST)))
    if inner.power > 0 and inner.low > 0:
        low = _rising(arb.exp, inner.low, inner.high)[0]
        return _Growth(low, math.inf, min(inner.low * inner.power, Fraction(_STEEPEST)))
    return _Growth(*_rising(arb.exp, *inner.at(_ZERO)))


class _Cone:
    """Encloses expressions on the cone over one patch of a face."""

    def __init__(self, coordinates: dict[sympy.Basic, _Growth]) -> None:
        self._known = coordinates

    def __call__(self, node: sympy.Basic) -> _Growth:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> _Growth:
        if not node.free_symbols:
            return _Growth(*balls.ends(balls.constant(node)))
        if isinstance(node, sympy.Piecewise):
            return self._piecewise(node)
        if node.is_Mul:
            return functools.reduce(_Growth.__mul__, map(self, node.args))
        if join := {sympy.Add: sum, sympy.Max: max, sympy.Min: min}.get(type(node)):
            return _joined(list(map(self, node.args)), join, join)  # type: ignore[arg-type]
        if node.is_Pow and not node.exp.is_Rational:
            if node.base.is_positive and node.base.is_number:
                return _exponential(self(node.exp) * self(sympy.log(node.base)))
            raise Unprovable(f"the decay of {brief(node)} cannot be bounded in ball arithmetic")
        inner = self(node.args[0])
        if node.is_Pow:
            return _raised(inner, Fraction(node.exp.p, node.exp.q))
        if isinstance(node, sympy.Abs):
            return abs(inner)
        if isinstance(node, sympy.exp):
            return _exponential(inner)
        if isinstance(node, sympy.cosh | sympy.sech):
            cosh = _exponential(abs(inner)) * _Growth(_ONE / 2, _ONE)
            return cosh if isinstance(node, sympy.cosh) else _raised(cosh, -_ONE)
        if isinstance(node, Interpolant):
            return _tabulated(node, *inner.at(_ZERO))
        if amplitude := _AMPLITUDES.get(type(node)):
            return _Growth(-amplitude * _ONE, amplitude * _ONE)
        raise Unprovable(f"the decay of {brief(node)} cannot be bounded in ball arithmetic")

    def _piecewise(self, node: sympy.Piecewise) -> _Growth:
        possible = []
        for case in node.args:
            relations = case.cond.atoms(sympy.core.relational.Relational)
            truth = case.cond.xreplace({relation: self._truth(relation) for relation in relations})
            possible += [] if truth is sympy.false else [self(case.expr)]
            if truth is sympy.true:
                return _joined(possible, min, max)
        raise Unprovable(f"{brief(node)} may be undefined")

    def _truth(self, relation: sympy.Rel) -> sympy.Basic:
        low, high = self(relation.lhs - relation.rhs).at(_ZERO)
        return relation.func(1 if low > 0 else -1, 0) if low > 0 or high < 0 else relation


def _tabulated(node: Interpolant, low: End, high: End) -> _Growth:
    knots, values = (balls.around(own) for own in (node.args[1].knots, node.args[1].values))
    if low > balls.ends(knots[-1])[1] or high < balls.ends(knots[0])[0]:
        values = values[-1:] if low > balls.ends(knots[-1])[1] else values[:1]
    return _joined([_Growth(*balls.ends(value)) for value in values], min, max)


def tail(summand: sympy.Expr, torus: Torus, reach: int) -> Number | None:
    """Holds the sum of summand(x + m T) over max |m_a| > reach, wherever |x_a| <= T_a / 2.

    Shell k has at most 2 d (2 k + 1)^(d - 1) images, at k - 1/2 <= r <= k + 1/2. None means that
    the sum is not seen to converge from this reach on.
    """
    dimension, radius = torus.dimension, reach + _ONE / 2
    periods = [_Growth(*balls.ends(balls.constant(period))) for period in torus.periods]
    ticks = [2 * radius * k / _PATCHES - radius for k in range(_PATCHES + 1)]
    patches = list(itertools.product(itertools.pairwise(ticks), repeat=dimension - 1))
    parts = []
    for axis, face, patch in itertools.product(range(dimension), (-radius, radius), patches):
        spans = zip([*patch[:axis], (face, face), *patch[axis:]], periods, strict=True)
        positions = (_Growth(low, high, _ONE) * period for (low, high), period in spans)
        parts.append(_Cone(dict(zip(torus.coordinates, positions, strict=True)))(summand))
    far = _joined(parts, min, max)
    if far.vanishes:
        return balls.ZERO
    if (excess := -far.power - dimension) <= 0 or abs(far).high == math.inf:
        return None
    most = 2 * dimension * (2 * radius + 2) ** (dimension - 1) * (1 + radius / excess)
    # On a line the integral bounds the sum from below too, and (1 + 1/R)^-e >= 1 - e/R.
    least = max(2 * (radius - excess) / excess, _ZERO) if dimension == 1 else _ZERO
    low, high = (arb(balls.from_fraction(end)) for end in times((far.low, far.high), (least, most)))
    return low.union(high)
