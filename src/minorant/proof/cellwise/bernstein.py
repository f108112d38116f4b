"""Polynomials on simplices in Bernstein form, and enclosures of any expression by them.

A polynomial lies between its least and greatest ordinate, and its mean is their mean. An expression
f is replaced by its interpolant p at the principal lattice of degree n. With T the Taylor
polynomial about the centroid, f - p = (f - T) - (the interpolant of f - T), so

    |f - p| <= (1 + Lebesgue constant) max |f - T|,

and Taylor arithmetic bounds the last factor. Where f is not shown to be smooth, p is a constant.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from flint import arb, fmpq, fmpq_mat

from minorant.model.ranges.gradients import enclosure
from minorant.numerics import elementary
from minorant.numerics.intervals import Interval, outward
from minorant.proof import balls
from minorant.proof.balls import ONE, ZERO, Number, Numbers
from minorant.proof.cellwise.series import taylor_coefficients

#: The highest degree for which a remainder can be had, by the length of Arb's series.
HIGHEST_DEGREE = 8
# Every range is widened by this share, so that a jump on the rim of a simplex is seen from it.
_MARGIN = 2.0**-90


@functools.cache
def choices(corners: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The index of each ordinate: a way to choose `degree` corners with repeats."""
    return tuple(itertools.combinations_with_replacement(range(corners), degree))


def multinomial(choice: tuple[int, ...]) -> int:
    repeats = (math.factorial(choice.count(corner)) for corner in set(choice))
    return math.factorial(len(choice)) // math.prod(repeats)


@functools.cache
def _basis(corners: int, degree: int, lattice: int) -> Numbers:
    """The Bernstein polynomials at the lattice of another degree: (ordinates, points)."""
    points = [
        [fmpq(point.count(k), lattice) if lattice else fmpq(1, corners) for k in range(corners)]
        for point in choices(corners, lattice)
    ]
    table = [
        [multinomial(choice) * math.prod((own[k] for k in choice), start=ONE) for own in points]
        for choice in choices(corners, degree)
    ]
    return np.array(table, dtype=object)


@functools.cache
def _interpolation(corners: int, degree: int) -> Numbers:
    """The ordinates of each Lagrange polynomial of the lattice: (points, ordinates)."""
    return np.array(fmpq_mat(_basis(corners, degree, degree).tolist()).inv().tolist(), dtype=object)


def _product(left: Numbers, right: Numbers) -> Numbers:
    """A product with a rational matrix. Balls are much quicker to multiply by balls."""
    return left @ (balls.balls(right) if isinstance(left.flat[0], arb) else right)


def hull(numbers: Numbers) -> Numbers:
    """A ball around each row."""
    return functools.reduce(
        functools.partial(balls.each, arb.union), balls.balls(numbers).swapaxes(0, 1)
    )


def about_zero(sizes: Numbers) -> Numbers:
    """Balls that hold every number that is at most this large in size."""
    return balls.each(lambda size: arb(0, arb(size).abs_upper()), sizes)


def interval(numbers: Numbers | Number) -> Interval:
    """Floating-point intervals around numbers. One that is undefined gives the whole line."""
    numbers = balls.balls(numbers)
    ends = (balls.each(end, numbers).astype(float) for end in (arb.lower, arb.upper))
    return outward(*ends).or_whole()


@dataclass(frozen=True, eq=False)
class Net:
    """One polynomial on each simplex. `ordinates` is (simplices, choices)."""

    corners: int
    degree: int
    ordinates: Numbers

    def __getitem__(self, simplices: object) -> "Net":
        return Net(self.corners, self.degree, self.ordinates[simplices])

    def face(self, corners: tuple[int, ...]) -> "Net":
        """The restriction to the face with these corners, which are in increasing order."""
        own = choices(self.corners, self.degree)
        kept = [own.index(tuple(corners[k] for k in c)) for c in choices(len(corners), self.degree)]
        return Net(len(corners), self.degree, self.ordinates[:, kept])

    def derivative(self, direction: Numbers) -> "Net":
        """Along `direction` (simplices, corners): the rates of the barycentric coordinates."""
        if not self.degree:
            return Net(self.corners, 0, self.ordinates * 0)
        own = choices(self.corners, self.degree)
        columns = [
            sum(
                self.ordinates[:, own.index(tuple(sorted((*choice, k))))] * direction[:, k]
                for k in range(self.corners)
            )
            for choice in choices(self.corners, self.degree - 1)
        ]
        return Net(self.corners, self.degree - 1, self.degree * np.column_stack(columns))

    def range(self) -> Numbers:
        found = hull(self.ordinates)
        return found + about_zero(found * _MARGIN)

    def series(self) -> list[list[Number]]:
        """The Taylor coefficients about any point, along the way from the centroid to any other."""
        directions = np.eye(self.corners, dtype=int) - np.full(1, fmpq(1, self.corners))
        nets, columns = [self], [self.range()]
        for order in range(1, self.degree + 1):
            nets = [net.derivative(direction[None]) for net in nets for direction in directions]
            sizes = hull(np.hstack([net.ordinates for net in nets]))
            columns.append(about_zero(sizes) / math.factorial(order))
        return np.column_stack(columns).tolist()


Inputs = Mapping[sympy.Basic, Net]


@dataclass(frozen=True, eq=False)
class Fit:
    """On each simplex, a function lies within `error` of the polynomial with these `values`.

    `values` is (simplices, points of the lattice). An error that is not finite means no knowledge.
    """

    corners: int
    degree: int
    values: Numbers
    error: Numbers

    @functools.cached_property
    def net(self) -> Net:
        ordinates = _product(self.values, _interpolation(self.corners, self.degree))
        return Net(self.corners, self.degree, ordinates)

    def means(self) -> Numbers:
        """Balls that hold the function's mean on each simplex."""
        table = _interpolation(self.corners, self.degree)
        return _product(self.values, table.sum(axis=1) / len(table)) + self._errors

    def ordinates(self) -> Numbers:
        """Balls whose hull holds the function's range on each simplex."""
        return self.net.ordinates + self._errors[:, None]

    def range(self) -> Interval:
        ends = interval(self.ordinates())
        return Interval(ends.low.min(axis=1), ends.high.max(axis=1))

    @functools.cached_property
    def _errors(self) -> Numbers:
        return np.where(self.error == 0, ZERO, about_zero(self.error))


def polynomial_degree(node: sympy.Basic, inputs: Inputs) -> float:
    """The degree in position of an expression in the inputs, or infinity if it has none."""
    if node in inputs:
        return inputs[node].degree
    if not node.free_symbols:
        return 0
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)(polynomial_degree(part, inputs) for part in node.args)
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        even = isinstance(node.base, sympy.Abs) and node.exp.is_even
        return int(node.exp) * polynomial_degree(node.base.args[0] if even else node.base, inputs)
    return math.inf if any(inputs[symbol].degree for symbol in node.free_symbols) else 0


def degree_for(expression: sympy.Expr, inputs: Inputs, exact: int, otherwise: int) -> int:
    """The expression's own degree, if it is at most `exact`."""
    degree = polynomial_degree(expression, inputs)
    return int(degree) if degree <= exact else otherwise


def interpolant(expression: sympy.Expr, inputs: Inputs, degree: int) -> Fit:
    """The interpolant on each simplex, with no allowance for its error."""
    count, corners = next((len(net.ordinates), net.corners) for net in inputs.values())
    points = {
        symbol: _product(net.ordinates, _basis(corners, net.degree, degree))
        for symbol, net in inputs.items()
        if symbol in expression.free_symbols
    }
    shape = (count, len(choices(corners, degree)))
    values = np.array(np.broadcast_to(balls.evaluate(expression, points), shape))
    return Fit(corners, degree, values, np.full(count, ZERO))


def fit(expression: sympy.Expr, inputs: Inputs, degree: int) -> Fit:
    """An enclosure on each simplex. It is exact for a polynomial of at most this degree."""
    found = interpolant(expression, inputs, degree)
    if found.corners == 1 or polynomial_degree(expression, inputs) <= degree:
        return found
    lebesgue = np.abs(_interpolation(found.corners, degree)).sum(axis=0).max()
    smooth = remainder(expression, inputs, degree + 1) * (1 + lebesgue)
    plain = _plain_range(expression, {s: inputs[s].range() for s in expression.free_symbols})
    rough = balls.each(arb.rad, plain)
    better = (smooth < rough) | ~balls.each(arb.is_finite, plain).astype(bool)
    found.values[~better] = balls.each(arb.mid, plain[~better])[:, None]
    return Fit(found.corners, degree, found.values, np.where(better, smooth, rough))


def _plain_range(expression: sympy.Expr, ranges: Mapping[sympy.Basic, Numbers]) -> Numbers:
    """By intervals, since a wide ball soon loses the sign of a square or of an exponential."""
    with elementary.proved():
        found = enclosure(expression, {symbol: interval(own) for symbol, own in ranges.items()})[0]
    return balls.each(arb.union, balls.balls(found.low), balls.balls(found.high))


def remainder(expression: sympy.Expr, inputs: Inputs, order: int) -> Numbers:
    """At least the size of the Taylor coefficient of this order, as `Net.series` takes them."""
    count = next(len(net.ordinates) for net in inputs.values())
    series = {s: net.series() for s, net in inputs.items() if s in expression.free_symbols}
    found = taylor_coefficients(expression, series, count, order)
    return np.array([c.abs_upper() if c.is_finite() else c for c in found], dtype=object)


def change(
    expression: sympy.Expr, inputs: Inputs, shifts: Mapping[sympy.Basic, Numbers]
) -> Numbers:
    """At least how much the expression changes if some inputs move by up to their `shifts`."""
    count, series = next(len(net.ordinates) for net in inputs.values()), {}
    for symbol in expression.free_symbols:
        move = about_zero(shifts.get(symbol, np.full(count, ZERO)))
        series[symbol] = np.column_stack([inputs[symbol].range() + move, move])
    slopes = taylor_coefficients(expression, {s: v.tolist() for s, v in series.items()}, count, 1)
    plain = _plain_range(expression, {symbol: own[:, 0] for symbol, own in series.items()})
    return np.array(
        [
            slope.abs_upper() if slope.is_finite() else 2 * own.rad() if own.is_finite() else own
            for slope, own in zip(slopes, np.broadcast_to(plain, count), strict=True)
        ],
        dtype=object,
    )
