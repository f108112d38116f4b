"""The range of an expression, and of its gradient, over many boxes at once.

A range holds the values at all points of the box where the expression is defined. Where it may
jump or be undefined, the gradient's range is the whole line, so the mean value theorem may always
be applied.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from minorant.model.interpolation import Interpolant
from minorant.model.ranges.relative import (
    FUNCTIONS,
    ONE,
    WHOLE,
    ZERO,
    Range,
    constant,
    exp,
    log,
    tabulated,
)

_TROUGH = Range.rounded(-1 / math.e, -1 / math.e, 2)  # the least t log(t)
_EMPTY = Range(np.inf, -np.inf)

#: A range, and the gradient's along a leading axis, which is None where it vanishes.
Enclosure = tuple[Range, Range | None]


def enclosure(
    expression: sympy.Basic,
    boxes: Mapping[sympy.Basic, Range],
    along: Sequence[sympy.Basic] = (),
) -> tuple[Range, Range]:
    """The range over vectors of boxes (count,), and the gradient's (len(along), count)."""
    shape = np.broadcast_shapes((1,), *(np.shape(box.low) for box in boxes.values()))
    with np.errstate(all="ignore"):
        value, gradient = _Walk(boxes, along).visit(expression)
    return value.spread(shape), (gradient or ZERO).spread((len(along), *shape))


def decide(condition: sympy.Basic, measure: Callable[[sympy.Expr], Range]) -> tuple[Any, Any]:
    """Where a condition surely holds, and where it may, given the ranges of expressions."""
    if condition is sympy.true or condition is sympy.false:
        return np.bool_(bool(condition)), np.bool_(bool(condition))
    if isinstance(condition, sympy.And | sympy.Or):
        join = np.logical_and if isinstance(condition, sympy.And) else np.logical_or
        sure, may = zip(*(decide(part, measure) for part in condition.args), strict=True)
        return functools.reduce(join, sure), functools.reduce(join, may)
    if isinstance(condition, sympy.Not | sympy.Ne):
        opposite = condition.args[0] if condition.is_Not else sympy.Eq(*condition.args)
        holds, might = decide(opposite, measure)
        return ~might, ~holds
    if isinstance(condition, sympy.Eq):
        excess = abs(measure(condition.lhs - condition.rhs))
        return excess.high == 0, excess.low == 0
    if condition.is_Relational:
        excess = measure(condition.gts - condition.lts)
        above = np.greater_equal if "=" in condition.rel_op else np.greater
        return above(excess.low, 0), above(excess.high, 0)
    return np.False_, np.True_


class _Walk:
    def __init__(self, boxes: Mapping[sympy.Basic, Range], along: Sequence[sympy.Basic]) -> None:
        self.along = along
        self.known: dict[sympy.Basic, Enclosure] = {key: (box, None) for key, box in boxes.items()}
        for variable, unit in zip(along, np.eye(len(along))[:, :, None], strict=True):
            self.known[variable] = boxes[variable], Range.at(unit)

    def visit(self, node: sympy.Basic) -> Enclosure:
        if node not in self.known:
            self.known[node] = self._compute(node)
        return self.known[node]

    def _compute(self, node: sympy.Basic) -> Enclosure:
        if node.is_Atom and node.is_number:
            return constant(node), None
        if node.is_Add:
            return functools.reduce(_sum, map(self.visit, node.args))
        if node.is_Mul:
            return functools.reduce(_product, self._factors(list(node.args)))
        if isinstance(node, sympy.Min | sympy.Max):
            sign = _negated if isinstance(node, sympy.Min) else lambda part: part
            return sign(functools.reduce(_greater, (sign(self.visit(a)) for a in node.args)))
        if node.is_Pow:
            return self._power(node)
        if isinstance(node, sympy.Piecewise):
            return self._cases(node)
        if isinstance(node, Interpolant):
            (t, inner), table = self.visit(node.args[0]), node.args[1]
            value, slope = tabulated(t, table)
            return value, inner and slope * inner
        if type(node) in FUNCTIONS:
            (t, inner), (function, derivative) = self.visit(node.args[0]), FUNCTIONS[type(node)]
            return function(t), inner and derivative(t) * inner
        return WHOLE, WHOLE if node.has(*self.along) else None

    def _factors(self, factors: list[sympy.Expr]) -> list[Enclosure]:
        """t and log(t) count as one factor, since their product stays finite at 0."""
        for factor in factors:
            if isinstance(factor, sympy.log) and factor.args[0] in factors:
                t, inner = self.visit(factor.args[0])
                points = (Range.at(np.maximum(end, 0)) for end in (t.low, t.high))
                ends = [point * log(point) for point in points]
                value = ends[0].hull(ends[1])
                value = value.where((t.high < 0.36) | (t.low > 0.37), value.hull(_TROUGH))
                slope = inner and ((log(t) + ONE) * inner).where(t.low > 0, WHOLE)
                others = [part for part in factors if part not in (factor, factor.args[0])]
                return [(value, slope), *self._factors(others)]
        return list(map(self.visit, factors))

    def _power(self, node: sympy.Pow) -> Enclosure:
        (base, inner), (exponent, outer) = self.visit(node.base), self.visit(node.exp)
        if node.exp.is_Integer:
            n = int(node.exp)
            slope = inner and (exponent * base.power(n - 1)).where(
                (n > 0) | (abs(base).low > 0), WHOLE
            )
            return base.power(n), inner and slope and slope * inner
        if not node.exp.is_number:  # a negative base may meet a whole exponent
            value = exp(exponent * log(base)).where(base.low >= 0, WHOLE)
            change = _product((exponent, outer), (log(base), inner and base.power(-1) * inner))[1]
            return value, change and (value * change).where(base.low > 0, WHOLE)
        value = exp(exponent * log(base))
        slope = inner and exponent * exp((exponent - ONE) * log(base))
        return value, inner and slope and (slope * inner).where(base.low >= 0, WHOLE)

    def _cases(self, node: sympy.Piecewise) -> Enclosure:
        value, gradient, open_, count = _EMPTY, WHOLE, np.True_, 0
        for case in node.args:
            sure, may = decide(case.cond, lambda part: self.visit(part)[0])
            own, slope = self.visit(case.expr)
            value = value.hull(own).where(open_ & may, value)
            gradient = (slope or ZERO).where(open_ & sure & (count == 0), gradient)
            count, open_ = count + (open_ & may), open_ & ~sure
        return value.where(count > 0, WHOLE), gradient if node.has(*self.along) else None


def _negated(part: Enclosure) -> Enclosure:
    return -part[0], part[1] and -part[1]


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    return a[0] + b[0], a[1] + b[1] if a[1] and b[1] else a[1] or b[1]


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    left, right = a[1] and a[1] * b[0], b[1] and b[1] * a[0]
    return a[0] * b[0], left + right if left and right else left or right


def _greater(a: Enclosure, b: Enclosure) -> Enclosure:
    value = Range(np.maximum(a[0].low, b[0].low), np.maximum(a[0].high, b[0].high))
    if not (a[1] or b[1]):
        return value, None
    first, second = a[1] or ZERO, b[1] or ZERO
    either = second.where(b[0].low >= a[0].high, first.hull(second))
    return value, first.where(a[0].low >= b[0].high, either)
