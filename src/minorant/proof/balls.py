"""Numbers that are exact or enclosed, and expressions evaluated on arrays of them.

A number is a rational (`fmpq`) for as long as it can be, and then a ball (`arb`) that holds the
true value. A comparison of balls is true only if it holds for all their points, so `a != 0` and
`not a == 0` differ. A ball that is not finite stands for an undefined value.
"""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, ParamSpec, TypeVar

import numpy as np
import sympy
from flint import arb, ctx, fmpq

from minorant.core.arrays import Booleans, Floats
from minorant.core.errors import MinorantError, brief
from minorant.model.interpolation import Interpolant, Samples

Number = Any  #: fmpq or arb
Numbers = Any  #: an array of them, whose arithmetic NumPy's stubs cannot follow

ZERO: Number = fmpq(0)
ONE: Number = fmpq(1)
_BITS = 128
P = ParamSpec("P")
T = TypeVar("T")


class Unprovable(MinorantError):
    """A problem cannot be rebuilt exactly. The message is a clause that says why."""


def precise(function: Callable[P, T]) -> Callable[P, T]:
    """Run with balls so narrow that their width costs a bound nothing."""

    @functools.wraps(function)
    def run(*arguments: P.args, **options: P.kwargs) -> T:
        # Arb's own use of doubles leaves flags behind, which NumPy would report.
        with ctx.workprec(_BITS), np.errstate(all="ignore"):
            return function(*arguments, **options)

    return run


def each(function: Callable[..., Any], *arrays: Any) -> Numbers:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def rationals(floats: Any) -> Numbers:
    """Doubles as the rationals that they are."""
    return each(lambda number: fmpq(*number.as_integer_ratio()), np.asarray(floats, dtype=float))


def balls(numbers: Any) -> Numbers:
    return each(arb, numbers)


def around(floats: Any, roundings: int = 1) -> Numbers:
    """Balls that hold whatever numbers these doubles were rounded from."""
    return each(
        lambda number: arb(number, roundings * math.ulp(number)) if number else ZERO, floats
    )


def approximate(numbers: Numbers) -> Floats:
    return numbers.astype(float)


def ends(number: Number) -> tuple[Fraction, Fraction]:
    if isinstance(number, fmpq):
        return (Fraction(int(number.p), int(number.q)),) * 2
    if not number.is_finite():
        raise Unprovable("a number is undefined")
    (a, p), (b, q) = number.lower().man_exp(), number.upper().man_exp()
    return int(a) * Fraction(2) ** int(p), int(b) * Fraction(2) ** int(q)


def from_fraction(number: Fraction) -> Number:
    return fmpq(number.numerator, number.denominator)


def below(number: Fraction | float) -> float:
    """The greatest double that is at most this number."""
    try:
        nearest = float(number)
    except OverflowError:
        nearest = math.inf if number > 0 else -math.inf
    return nearest if nearest <= number else math.nextafter(nearest, -math.inf)


def above(number: Fraction | float) -> float:
    return -below(-number)


def power(base: Number, exponent: Number) -> Number:
    if isinstance(exponent, fmpq) and exponent.q == 1:
        if exponent < 0:
            return arb.nan() if base == 0 else 1 / power(base, -exponent)
        if isinstance(base, fmpq) and exponent <= 1000:
            return base ** int(exponent)
        if base > 0 or base < 0 or exponent == 0:
            return arb(base) ** int(exponent)
    if base > 0 or not exponent > 0:
        return arb(base) ** arb(exponent) if base > 0 else arb.nan()
    if base < 0 or not arb(base).is_finite():
        return arb.nan()
    # A ball about zero, such as |sin(pi)|: wherever the power is defined, it is small.
    reach = arb(base).abs_upper()
    return ZERO if reach == 0 else arb(0, (reach ** arb(exponent)).abs_upper())


def least(a: Number, b: Number) -> Number:
    if a <= b or b <= a:
        return a if a <= b else b
    return arb(a).min(arb(b))


def greatest(a: Number, b: Number) -> Number:
    return -least(-a, -b)


def _floor(number: Number) -> Number:
    return fmpq(number.floor()) if isinstance(number, fmpq) else number.floor()


def _sign(number: Number) -> Number:
    known = number == 0 or number > 0 or number < 0
    return fmpq((number > 0) - (number < 0)) if known else arb(number).sgn()


def _by_arb(name: str) -> Callable[[Number], Number]:
    return lambda number: getattr(arb(number), name)()


_ELEMENTARY = "sin cos tan cot exp log sinh cosh tanh coth sech asin acos atan erf erfc"
_FUNCTIONS: dict[type, Callable[..., Number]] = {
    **{getattr(sympy, name): _by_arb(name) for name in _ELEMENTARY.split()},
    sympy.Pow: power,
    sympy.Abs: abs,
    sympy.atan2: lambda y, x: arb.atan2(arb(y), arb(x)),
    sympy.Mod: lambda t, period: arb.nan() if period == 0 else t - period * _floor(t / period),
    sympy.sign: _sign,
    sympy.floor: _floor,
    sympy.ceiling: lambda number: -_floor(-number),
}
_FOLDS = {sympy.Add: operator.add, sympy.Mul: operator.mul, sympy.Min: least, sympy.Max: greatest}
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt}
_COMPARISONS |= {">=": operator.ge, ">": operator.gt, "<=": operator.le}


def evaluate(expression: sympy.Expr, values: Mapping[sympy.Basic, Any]) -> Numbers:
    """As `enclose`, but an undefined value stays as a ball that is not finite."""
    found = _Evaluation(values).value(expression)
    return np.broadcast_to(found, np.broadcast_shapes(*map(np.shape, values.values())))


def enclose(expression: sympy.Expr, values: Mapping[sympy.Basic, Any]) -> Numbers:
    """The expression's values, in the shape to which all `values` broadcast."""
    found = _Evaluation(values).value(expression)
    if not each(lambda number: arb(number).is_finite(), found).astype(bool).all():
        raise Unprovable(f"ball arithmetic cannot tell that {brief(expression)} is finite")
    return np.broadcast_to(found, np.broadcast_shapes(*map(np.shape, values.values())))


def constant(expression: sympy.Expr) -> Number:
    if expression.is_Rational:
        return fmpq(expression.p, expression.q)
    return enclose(expression, {}).item()


class _Evaluation:
    def __init__(self, values: Mapping[sympy.Basic, Any]) -> None:
        self._known = dict(values)

    def value(self, node: sympy.Basic) -> Numbers:
        if node not in self._known:
            self._known[node] = np.asarray(self._compute(node), dtype=object)
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> Any:
        if node.is_Rational:
            return constant(node)
        if node is sympy.pi or node is sympy.E:
            return arb.pi() if node is sympy.pi else arb.const_e()
        if isinstance(node, sympy.Piecewise):
            return self._piecewise(node)
        if isinstance(node, Interpolant):
            return each(functools.partial(_interpolated, node.args[1]), self.value(node.args[0]))
        if fold := _FOLDS.get(type(node)):
            return functools.reduce(functools.partial(each, fold), map(self.value, node.args))
        if function := _FUNCTIONS.get(type(node)):
            return each(function, *map(self.value, node.args))
        raise Unprovable(f"{brief(node)} cannot be evaluated in ball arithmetic")

    def _piecewise(self, node: sympy.Piecewise) -> Numbers:
        """Where a condition cannot be decided, a ball that holds both branches."""

        def choose(surely: bool, surely_not: bool, own: Number, later: Number) -> Number:
            return own if surely else later if surely_not else arb(own).union(arb(later))

        result = np.asarray(arb.nan(), dtype=object)
        for case in reversed(node.args):
            result = each(choose, *self._truth(case.cond), self.value(case.expr), result)
        return result

    def _truth(self, node: sympy.Basic) -> tuple[Booleans, Booleans]:
        """Where a condition surely holds, and where it surely does not."""
        if node is sympy.true or node is sympy.false:
            return np.array(bool(node)), np.array(not node)
        if node.is_Relational:
            left, right = self.value(node.lhs), self.value(node.rhs)
            holds, fails = _COMPARISONS[node.rel_op], _COMPARISONS[_OPPOSITES[node.rel_op]]
            return each(holds, left, right).astype(bool), each(fails, left, right).astype(bool)
        if isinstance(node, sympy.And | sympy.Or):
            holding, failing = zip(*map(self._truth, node.args), strict=True)
            both, either = np.logical_and, np.logical_or
            first, second = (both, either) if isinstance(node, sympy.And) else (either, both)
            return functools.reduce(first, holding), functools.reduce(second, failing)
        if isinstance(node, sympy.Not | sympy.ITE):
            return self._truth(node.to_nnf())
        raise Unprovable(f"the condition {brief(node)} cannot be decided in ball arithmetic")


def _interpolated(samples: Samples, t: Number) -> Number:
    """A table holds the doubles nearest to what was written, so its entries are balls too."""
    t, count = arb(t), len(samples.knots)
    if not t.is_finite():
        return t
    low, high = ends(t)
    reach = below(low) - 4 * math.ulp(below(low)), above(high) + 4 * math.ulp(above(high))
    first, last = np.searchsorted(samples.knots, reach).tolist()
    options = []
    for piece in range(first, last + 1):  # piece k ends at knot k
        pair = np.clip([piece - 1, piece], 0, count - 1)
        (a, b), (p, q) = around(samples.knots[pair]), around(samples.values[pair])
        options.append(arb(p + (q - p) * (t - a) / (b - a) if 0 < piece < count else p))
    return functools.reduce(arb.union, options)
