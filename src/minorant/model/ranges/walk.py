"""Enclosing a SymPy expression on many boxes at once."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from minorant.core.errors import NotApplicable, brief
from minorant.model.domains import Coordinate
from minorant.model.interpolation import Interpolant
from minorant.model.ranges import intervals, variation
from minorant.model.ranges.intervals import UNDEFINED, Interval
from minorant.model.ranges.tables import interpolated
from minorant.model.ranges.variation import Variation

_FOLDED: dict[type, Callable[[Variation, Variation], Variation]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Max: variation.maximum,
    sympy.Min: variation.minimum,
}
_UNARY: dict[type, Callable[[Variation], Variation]] = {
    sympy.Abs: variation.absolute,
    **{
        getattr(sympy, name): getattr(variation, name)
        for name in ("exp", "log", "sin", "cos", "sinh", "cosh", "tanh", "atan")
    },
}
# SymPy would fold some of these straight back if it were allowed to evaluate them.
_REWRITES: dict[type, Callable[..., sympy.Expr]] = {
    sympy.tan: lambda t: sympy.sin(t) / sympy.cos(t),
    sympy.cot: lambda t: sympy.cos(t) / sympy.sin(t),
    sympy.coth: lambda t: 1 / sympy.tanh(t),
    sympy.sech: lambda t: 1 / sympy.cosh(t),
    sympy.asin: lambda t: 2 * sympy.atan(t / (1 + sympy.sqrt(1 - t**2)), evaluate=False),
    sympy.acos: lambda t: sympy.pi / 2 - sympy.asin(t),
    sympy.ceiling: lambda t: -sympy.floor(-t, evaluate=False),
    sympy.Mod: lambda t, m: t - m * sympy.floor(t / m),
    sympy.sign: lambda t: sympy.Piecewise((1, t > 0), (-1, t < 0), (0, True)),
    sympy.Heaviside: lambda t, middle: sympy.Piecewise((1, t > 0), (0, t < 0), (middle, True)),
    sympy.re: lambda t: t,
    sympy.im: lambda t: sympy.Mul(0, t, evaluate=False),
}
#: Given a step function or a comparison, and the places at which rounding leaves it open, its
#: exact values there (1 and 0 for true and false), with NaN where they cannot be had.
Decider = Callable[[sympy.Basic, Any], Any]


def rewritten(node: sympy.Basic) -> sympy.Basic | None:
    """The node in terms of the functions that have rules of their own, if it is not one."""
    if node.is_Pow and not node.exp.is_number:
        return sympy.exp(node.exp * sympy.log(node.base), evaluate=False)
    return _REWRITES[type(node)](*node.args) if type(node) in _REWRITES else None


def compared(relation: str, difference: Interval) -> Interval:
    """The truth of `difference relation 0`: [1, 1], [0, 0], or [0, 1] where it is open."""
    if relation in ("<", "<="):
        relation, difference = relation.replace("<", ">"), -difference
    low, high = difference.low, difference.high
    zero, apart = (low == 0) & (high == 0), (low > 0) | (high < 0)
    holds, fails = {
        ">": (low > 0, high <= 0),
        ">=": (low >= 0, high < 0),
        "==": (zero, apart),
        "!=": (apart, zero),
    }[relation]
    return Interval(np.where(holds, 1.0, 0.0), np.where(fails, 0.0, 1.0))


class Walk:
    """Encloses expressions, given the enclosures of some of their parts such as coordinates."""

    def __init__(
        self, known: Mapping[sympy.Basic, Variation], decide: Decider | None = None
    ) -> None:
        self._known, self._decide = dict(known), decide
        self._axes = {axis for part in known.values() for axis in part.along}

    def __call__(self, node: sympy.Basic) -> Variation:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> Variation:
        if node.is_Atom and node.is_number:
            return Variation(intervals.of_number(node))
        if type(node) in _FOLDED:
            return functools.reduce(_FOLDED[type(node)], map(self, node.args))
        if type(node) in _UNARY:
            return _UNARY[type(node)](self(node.args[0]))
        if (other := rewritten(node)) is not None:
            return self(other)
        if node.is_Pow:
            if node.exp.is_Integer and abs(node.exp) < 2**50:
                return variation.whole_power(self(node.base), int(node.exp))
            return variation.power(self(node.base), self(node.exp).value)
        if isinstance(node, Interpolant):
            return interpolated(self(node.args[0]), node.args[1])
        if isinstance(node, sympy.floor):
            inner = self(node.args[0])
            step = self._decided(
                node, Interval(*map(np.floor, (inner.value.low, inner.value.high)))
            )
            return Variation(step).broken(step.low != step.high, inner.along)
        if isinstance(node, sympy.Piecewise):
            return self._piecewise(node)
        raise NotApplicable(
            f"cannot bound the values of {brief(node)}",
            "Write it with the functions in the language reference, or tabulate it with interp.",
            about=node,
        )

    def _piecewise(self, node: sympy.Piecewise) -> Variation:
        result = Variation(UNDEFINED)
        for case in reversed(node.args):
            result = self._branch(case.cond, self(case.expr), result)
        return result

    def _branch(self, condition: sympy.Basic, then: Variation, otherwise: Variation) -> Variation:
        truth = self.truth(condition)
        holds, fails = truth.low == 1, truth.high == 0
        found = then.paired(otherwise, lambda a, b: a.where(holds, b.where(fails, a.hull(b))))
        axes = self._axes and self._axes & {x.axis for x in condition.atoms(Coordinate)}
        return found.broken(~(holds | fails), axes)

    def truth(self, node: sympy.Basic) -> Interval:
        if node is sympy.true or node is sympy.false:
            return intervals.exactly(bool(node))
        if node.is_Relational:
            left, right = self(node.lhs).value, self(node.rhs).value
            # Rounding keeps the sign of a difference, which is all that matters here.
            difference = Interval(left.low - right.high, left.high - right.low)
            return self._decided(node, compared(node.rel_op, difference))
        if not isinstance(node, sympy.And | sympy.Or):
            return self.truth(node.to_nnf(simplify=False))
        parts = map(self.truth, node.args)
        join: Any = np.maximum if isinstance(node, sympy.Or) else np.minimum
        return functools.reduce(
            lambda a, b: Interval(join(a.low, b.low), join(a.high, b.high)), parts
        )

    def _decided(self, node: sympy.Basic, found: Interval) -> Interval:
        if self._decide is None or not np.any(undecided := found.low < found.high):
            return found
        exact = self._decide(node, undecided)
        return found.where(np.isnan(exact), Interval(exact, exact))
