"""Enclosing a SymPy expression, by one walk through its tree in a given arithmetic."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import sympy

from minorant.model.interpolation import Interpolant
from minorant.model.ranges.rules import FUNCTIONS, Decider, Variations
from minorant.numerics.intervals import UNDEFINED, Interval, exactly, outward

T = TypeVar("T")


class Arithmetic(Protocol[T]):
    """Operations on enclosures of type T, each of which covers the exact result."""

    def constant(self, value: Interval) -> T: ...

    def range(self, part: T) -> Interval: ...

    def negative(self, part: T) -> T: ...

    def sum(self, terms: Sequence[T]) -> T: ...

    def product(self, node: sympy.Mul, factors: Sequence[T]) -> T: ...

    def maximum(self, a: T, b: T) -> T: ...

    def power(self, base: T, exponent: sympy.Expr, size: Interval) -> T:
        """A constant power. `size` encloses the exponent."""

    def function(self, node: sympy.Basic, arguments: Sequence[T]) -> T:
        """One of `rules.FUNCTIONS`, or an interpolant."""

    def select(self, sure: Any, may: Any, compared: Sequence[T], then: T, otherwise: T) -> T:
        """A choice by a condition on the signs of `compared`, as `decide` judges it."""

    def unknown(self, node: sympy.Basic) -> T:
        """A node for which there is no rule."""


# SymPy would fold some of these straight back if it were allowed to evaluate them.
_REWRITES: dict[type, Callable[..., sympy.Expr]] = {
    sympy.cot: lambda t: sympy.cos(t) / sympy.sin(t),
    sympy.coth: lambda t: 1 / sympy.tanh(t),
    sympy.sech: lambda t: 1 / sympy.cosh(t),
    sympy.erfc: lambda t: 1 - sympy.erf(t),
    sympy.ceiling: lambda t: -sympy.floor(-t, evaluate=False),
    sympy.Mod: lambda t, m: t - m * sympy.floor(t / m),
    sympy.sign: lambda t: sympy.Piecewise((1, t > 0), (-1, t < 0), (0, True)),
    sympy.Heaviside: lambda t, middle: sympy.Piecewise((1, t > 0), (0, t < 0), (middle, True)),
    sympy.re: lambda t: t,
    sympy.im: lambda t: sympy.Mul(0, t, evaluate=False),
}


@functools.lru_cache(maxsize=1024)
def _rewritten(node: sympy.Basic) -> sympy.Basic:
    """The node in terms of the functions that have rules of their own."""
    if not node.is_Pow:
        return _REWRITES[type(node)](*node.args)
    # A negative base may meet a whole exponent. No case covers that, so nothing is claimed there.
    logarithm = sympy.Mul(node.exp, sympy.log(node.base, evaluate=False), evaluate=False)
    return sympy.Piecewise((sympy.exp(logarithm, evaluate=False), node.base >= 0))


def of_number(number: sympy.Expr) -> Interval:
    """Encloses a constant expression, such as 1/3 or sqrt(2) pi."""
    return _of_atom(number) if number.is_Atom else Walk({})(number).value


@functools.lru_cache(maxsize=4096)
def _of_atom(number: sympy.Expr) -> Interval:
    if not number.is_extended_real:
        return UNDEFINED
    nearest = float(number)
    if number.is_Rational and math.isfinite(nearest) and Fraction(nearest) == number:
        return exactly(nearest)
    return outward(np.nextafter(nearest, -np.inf), np.nextafter(nearest, np.inf))


def decide(
    condition: sympy.Basic, measure: Callable[[sympy.Expr], Interval], exact: Decider | None = None
) -> tuple[Any, Any]:
    """Where a condition surely holds, and where it may, given the ranges of expressions."""
    if condition is sympy.true or condition is sympy.false:
        return np.bool_(bool(condition)), np.bool_(bool(condition))
    if isinstance(condition, sympy.And | sympy.Or):
        join = np.logical_and if isinstance(condition, sympy.And) else np.logical_or
        parts = zip(*(decide(part, measure, exact) for part in condition.args), strict=True)
        sure, may = (functools.reduce(join, each) for each in parts)
        return sure, may
    if not condition.is_Relational:
        plain = condition.to_nnf(simplify=False)
        return (np.False_, np.True_) if plain == condition else decide(plain, measure, exact)
    excess, relation = measure(condition.lhs - condition.rhs), condition.rel_op
    if "<" in relation:
        excess, relation = -excess, relation.replace("<", ">")
    low, high = np.asarray(excess.low), np.asarray(excess.high)
    zero, apart = (low == 0) & (high == 0), (low > 0) | (high < 0)
    sure, fails = {
        ">": (low > 0, high <= 0),
        ">=": (low >= 0, high < 0),
        "==": (zero, apart),
        "!=": (apart, zero),
    }[relation]
    if exact is not None and np.any(undecided := ~(sure | fails)):
        truth = exact(condition, undecided)
        sure, fails = sure | (truth == 1), fails | (truth == 0)
    return sure, ~fails


class Walk(Generic[T]):
    """Encloses expressions, given the enclosures of some of their parts such as coordinates.

    Unless another arithmetic is given, the enclosures are of the type `Variation`. `exact`
    settles the steps and comparisons that rounding leaves open.
    """

    def __init__(
        self,
        known: Mapping[sympy.Basic, T],
        exact: Decider | None = None,
        arithmetic: Arithmetic[T] | None = None,
    ) -> None:
        self._known, self._exact = dict(known), exact
        self._arithmetic: Arithmetic[Any] = arithmetic or Variations(exact)

    def __call__(self, node: sympy.Basic) -> Any:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> T:
        rules = self._arithmetic
        if node.is_Atom and node.is_number:
            return rules.constant(of_number(node))
        if node.is_Add:
            return rules.sum(list(map(self, node.args)))
        if node.is_Mul:
            return rules.product(node, list(map(self, node.args)))
        if node.is_Pow and node.exp.is_number and not of_number(node.exp).magnitude > 2**50:
            return rules.power(self(node.base), node.exp, of_number(node.exp))
        if node.is_Pow or type(node) in _REWRITES:
            return self(_rewritten(node))
        if isinstance(node, sympy.Max):
            return functools.reduce(rules.maximum, map(self, node.args))
        if isinstance(node, sympy.Min):
            negated = (rules.negative(self(part)) for part in node.args)
            return rules.negative(functools.reduce(rules.maximum, negated))
        if isinstance(node, Interpolant):
            return rules.function(node, [self(node.args[0])])
        if type(node) in FUNCTIONS:
            return rules.function(node, list(map(self, node.args)))
        if isinstance(node, sympy.Piecewise):
            result = rules.constant(UNDEFINED)
            for case in reversed(node.args):
                result = self._branch(case.cond, self(case.expr), result)
            return result
        return rules.unknown(node)

    def _branch(self, condition: sympy.Basic, then: T, otherwise: T) -> T:
        compared = []

        def measure(difference: sympy.Expr) -> Interval:
            compared.append(self(difference))
            return self._arithmetic.range(compared[-1])

        sure, may = decide(condition, measure, self._exact)
        if np.all(sure):
            return then
        return self._arithmetic.select(sure, may, compared, then, otherwise)
