"""The arithmetic of `Variation`: each function of the language, with its two derivatives."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from minorant.core.errors import NotApplicable, brief
from minorant.model.interpolation import Interpolant
from minorant.model.ranges.tables import interpolated
from minorant.model.ranges.variation import FLAT, Variation
from minorant.numerics import intervals
from minorant.numerics.intervals import ONE, TWO, WHOLE, ZERO, Interval, exactly, square

#: Given a step function or a comparison, and the boxes on which rounding leaves it open, its
#: exact values there (1 and 0 for true and false), with NaN where they cannot be had.
Decider = Callable[[sympy.Basic, Any], Any]
#: Yields a function's range, and then those of its first and second derivatives.
_Series = Callable[[Interval], Iterator[Interval]]

_LEAST_ENTROPY = intervals.around(-1 / math.e)  # of t log t


def _smooth(series: _Series, singular: Callable[[Interval], Any] | None = None) -> Any:
    """The rule for a function that is smooth except where `singular` holds."""

    def rule(t: Variation) -> Variation:
        terms = series(t.value)
        found = t.through(next(terms), terms)
        return found.broken(singular(t.value)) if singular and t.along else found

    return rule


def _exp(t: Interval) -> Iterator[Interval]:
    yield from [intervals.exp(t)] * 3


def _log(t: Interval) -> Iterator[Interval]:
    yield intervals.log(t)
    yield (inverse := intervals.reciprocal(t))
    yield -square(inverse)


def _entropy(t: Interval) -> Iterator[Interval]:
    """t log t, which stays finite at 0."""
    first, last = (exactly(np.maximum(end, 0)) for end in (t.low, t.high))
    ends = (first * intervals.log(first)).hull(last * intervals.log(last))
    yield ends.where((t.high < 0.36) | (t.low > 0.37), ends.hull(_LEAST_ENTROPY))
    yield intervals.log(t) + ONE
    yield intervals.reciprocal(t)


def _sin(t: Interval) -> Iterator[Interval]:
    yield (value := intervals.sin(t))
    yield intervals.cos(t)
    yield -value


def _cos(t: Interval) -> Iterator[Interval]:
    yield (value := intervals.cos(t))
    yield -intervals.sin(t)
    yield -value


def _tan(t: Interval) -> Iterator[Interval]:
    yield (value := intervals.tan(t))
    yield (slope := ONE + square(value))
    yield TWO * value * slope


def _sinh(t: Interval) -> Iterator[Interval]:
    yield (value := intervals.sinh(t))
    yield intervals.cosh(t)
    yield value


def _cosh(t: Interval) -> Iterator[Interval]:
    yield (value := intervals.cosh(t))
    yield intervals.sinh(t)
    yield value


def _tanh(t: Interval) -> Iterator[Interval]:
    yield (value := intervals.tanh(t))
    yield (slope := intervals.whole_power(intervals.cosh(t), -2))
    yield -TWO * value * slope


def _asin(t: Interval) -> Iterator[Interval]:
    yield intervals.asin(t)
    yield (slope := intervals.power(ONE - square(t), exactly(-0.5)))
    yield t * intervals.whole_power(slope, 3)


def _acos(t: Interval) -> Iterator[Interval]:
    yield intervals.acos(t)
    yield from (-derivative for derivative in list(_asin(t))[1:])


def _atan(t: Interval) -> Iterator[Interval]:
    yield intervals.atan(t)
    yield (slope := intervals.reciprocal(ONE + square(t)))
    yield -TWO * t * square(slope)


def _erf(t: Interval) -> Iterator[Interval]:
    yield intervals.erf(t)
    yield (slope := TWO / intervals.sqrt(intervals.PI) * intervals.exp(-square(t)))
    yield -TWO * t * slope


def _atan2(y: Variation, x: Variation) -> Variation:
    squared, along = square(x.value) + square(y.value), {}
    for axis in y.along.keys() | x.along.keys():
        dy, dx = y.along.get(axis, FLAT), x.along.get(axis, FLAT)
        found = [(x.value * b - y.value * a) / squared for b, a in zip(dy, dx, strict=False)]
        if len(found) == 2:
            found[1] -= TWO * found[0] * (x.value * dx[0] + y.value * dy[0]) / squared
        along[axis] = tuple(found)
    jumps = intervals.crosses_cut(y.value, x.value) | squared.touches_zero
    return Variation(intervals.atan2(y.value, x.value), along).broken(jumps)


def _absolute(t: Variation) -> Variation:
    positive, negative = t.value.low >= 0, t.value.high <= 0
    along = {}
    for axis, (slope, *higher) in t.along.items():
        at_kink = [slope.hull(-slope), *(Interval(-part.magnitude, np.inf) for part in higher)]
        along[axis] = tuple(
            part.where(positive, (-part).where(negative, kinked))
            for part, kinked in zip(t.along[axis], at_kink, strict=True)
        )
    return Variation(abs(t.value), along)


def _floor(t: Variation, exact: Callable[[Any], Any] | None = None) -> Variation:
    step = Interval(np.floor(t.value.low), np.floor(t.value.high))
    if exact is not None and np.any(undecided := step.low < step.high):
        values = exact(undecided)
        step = step.where(np.isnan(values), exactly(values))
    return Variation(step).broken(step.low != step.high, [t])


FUNCTIONS: dict[type, Callable[..., Variation]] = {
    sympy.exp: _smooth(_exp),
    sympy.log: _smooth(_log, lambda t: t.low <= 0),
    sympy.sin: _smooth(_sin),
    sympy.cos: _smooth(_cos),
    sympy.tan: _smooth(_tan, lambda t: intervals.cos(t).touches_zero),
    sympy.sinh: _smooth(_sinh),
    sympy.cosh: _smooth(_cosh),
    sympy.tanh: _smooth(_tanh),
    sympy.asin: _smooth(_asin, lambda t: t.magnitude > 1),
    sympy.acos: _smooth(_acos, lambda t: t.magnitude > 1),
    sympy.atan: _smooth(_atan),
    sympy.erf: _smooth(_erf),
    sympy.atan2: _atan2,
    sympy.Abs: _absolute,
    sympy.floor: _floor,
}


def _whole_power(t: Variation, exponent: int) -> Variation:
    def series(base: Interval) -> Iterator[Interval]:
        yield intervals.whole_power(base, exponent)
        yield exponent * intervals.whole_power(base, exponent - 1)
        yield exactly(exponent) * (exponent - 1) * intervals.whole_power(base, exponent - 2)

    return _smooth(series, (lambda base: base.touches_zero) if exponent < 0 else None)(t)


def _power(t: Variation, exponent: Interval) -> Variation:
    """A power that is not whole. Above the first, it is continued by zero to negative bases."""

    def series(base: Interval) -> Iterator[Interval]:
        yield intervals.power(base, exponent)
        lower = exponent - ONE
        yield exponent * intervals.power(base, lower)
        second = exponent * lower * intervals.power(base, lower - ONE)
        yield second.where(base.low >= 0, second.hull(ZERO))

    def singular(base: Interval) -> Any:
        return ((exponent.low <= 0) & (base.low <= 0)) | ((exponent.low <= 1) & (base.low < 0))

    return _smooth(series, singular)(t)


def _product(a: Variation, b: Variation) -> Variation:
    """Zero times an unbounded factor may be 0/0, as in sin(x)/x at 0. Nothing is known there."""
    found = a * b
    if np.any(zero := found.value.magnitude == 0):
        pole = zero & np.isinf(a.value.magnitude + b.value.magnitude)
        return Variation(WHOLE.where(pole, found.value), found.along).broken(pole)
    return found


class Variations:
    """The arithmetic in which `Walk` encloses values and derivatives on boxes."""

    def __init__(self, exact: Decider | None = None) -> None:
        self._exact = exact

    def constant(self, value: Interval) -> Variation:
        return Variation(value)

    def range(self, part: Variation) -> Interval:
        return part.value

    def negative(self, part: Variation) -> Variation:
        return -part

    def sum(self, terms: Sequence[Variation]) -> Variation:
        return functools.reduce(operator.add, terms)

    def product(self, node: sympy.Mul, factors: Sequence[Variation]) -> Variation:
        nodes, parts = list(node.args), list(factors)
        for logarithm in node.args:  # t and log(t) count as one factor
            if isinstance(logarithm, sympy.log) and {logarithm, logarithm.args[0]} <= set(nodes):
                del parts[nodes.index(logarithm)], nodes[nodes.index(logarithm)]
                k = nodes.index(logarithm.args[0])
                nodes[k], parts[k] = None, _smooth(_entropy, lambda t: t.low <= 0)(parts[k])
        return functools.reduce(_product, parts)

    def maximum(self, a: Variation, b: Variation) -> Variation:
        first, second = a.value.low >= b.value.high, b.value.low >= a.value.high
        either = a.paired(b, lambda p, q: p.where(first, q.where(second, p.hull(q))))
        along = {
            axis: (
                slope,
                *(Interval(c.low, np.where(first | second, c.high, np.inf)) for c in rest),
            )
            for axis, (slope, *rest) in either.along.items()
        }
        ends = np.maximum(a.value.low, b.value.low), np.maximum(a.value.high, b.value.high)
        return Variation(Interval(*ends), along)

    def power(self, base: Variation, exponent: sympy.Expr, size: Interval) -> Variation:
        return _whole_power(base, int(exponent)) if exponent.is_Integer else _power(base, size)

    def function(self, node: sympy.Basic, arguments: Sequence[Variation]) -> Variation:
        if isinstance(node, Interpolant):
            return interpolated(arguments[0], node.args[1])
        if isinstance(node, sympy.floor) and self._exact is not None:
            return _floor(arguments[0], functools.partial(self._exact, node))
        return FUNCTIONS[type(node)](*arguments)

    def select(
        self,
        sure: Any,
        may: Any,
        compared: Sequence[Variation],
        then: Variation,
        otherwise: Variation,
    ) -> Variation:
        found = then.paired(otherwise, lambda a, b: a.where(sure, a.hull(b).where(may, b)))
        return found.broken(may & ~sure, compared)

    def unknown(self, node: sympy.Basic) -> Variation:
        raise NotApplicable(
            f"cannot bound the values of {brief(node)}",
            "Write it with the functions in the language reference, or tabulate it with interp.",
            about=node,
        )


def function_range(node: sympy.Basic, arguments: Sequence[Interval]) -> Interval:
    """The range of one of `FUNCTIONS`, or of an interpolant, given those of its arguments."""
    return Variations().function(node, list(map(Variation, arguments))).value
