"""Like terms as one polynomial row for each site, in floating point or exactly.

The substitution is written once, for rows that can be added and multiplied. The two arithmetics
here supply the rest. The exact one starts from the proof's own assembly.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.forms.structured import Terms
from minorant.numerics.intervals import Interval, exactly
from minorant.numerics.polynomials import Polynomials
from minorant.proof import balls
from minorant.proof.polynomials import Exact, ExactTerms

Rows = Any  #: `Polynomials` or `Exact`


class Arithmetic(Protocol):
    def constants(self, values: Interval) -> Rows: ...

    def unknowns(self, numbers: Integers) -> Rows: ...

    def take(self, rows: Rows, chosen: Integers) -> Rows: ...

    def count(self, rows: Rows) -> int: ...

    def gathered(self, rows: Rows, targets: Integers, count: int) -> Rows:
        """`count` rows, to each of which those with that target are added."""

    def terms(self, rows: Rows) -> tuple[Integers, Integers, Interval]:
        """The row, the monomial and the coefficient of each term."""


def _ball(values: Interval) -> tuple[Floats, Floats]:
    middle = (values.low + values.high) / 2
    radius = np.maximum(values.high - middle, middle - values.low)
    return middle, radius * (1 + 2 * EPSILON)


class Floating:
    """Coefficients with radii."""

    def constants(self, values: Interval) -> Polynomials:
        return Polynomials.constants(0, *_ball(values))

    def unknowns(self, numbers: Integers) -> Polynomials:
        count, size = len(numbers), int(numbers.max(initial=-1)) + 1
        return Polynomials.from_terms(size, count, np.arange(count), numbers[:, None], 1.0)

    def take(self, rows: Polynomials, chosen: Integers) -> Polynomials:
        return rows[chosen]

    def count(self, rows: Polynomials) -> int:
        return len(rows)

    def gathered(self, rows: Polynomials, targets: Integers, count: int) -> Polynomials:
        owners, *terms = rows.terms_with_radii
        return Polynomials.from_terms(rows.size, count, targets[owners], *terms)

    def terms(self, rows: Polynomials) -> tuple[Integers, Integers, Interval]:
        owners, monomials, values, radii = rows.terms_with_radii
        return owners, monomials, exactly(values) + Interval(-radii, radii)


class Proved:
    """Rational numbers and balls."""

    def constants(self, values: Interval) -> Exact:
        middle, radius = _ball(values)
        if radius.any():
            return Exact.constants(balls.each(arb, middle, radius))
        return Exact.constants(balls.rationals(middle))

    def unknowns(self, numbers: Integers) -> Exact:
        count = len(numbers)
        return Exact(count, np.arange(count), numbers[:, None], np.full(count, balls.ONE))

    def take(self, rows: Exact, chosen: Integers) -> Exact:
        return rows.take(chosen)

    def count(self, rows: Exact) -> int:
        return rows.count

    def gathered(self, rows: Exact, targets: Integers, count: int) -> Exact:
        return Exact.sum(count, [(targets, rows)])

    def terms(self, rows: Exact) -> tuple[Integers, Integers, Interval]:
        return rows.rows, rows.monomials, _enclosed(rows.coefficients)


def _enclosed(numbers: Any) -> Interval:
    ends = [balls.ends(number) for number in np.ravel(numbers)]
    low, high = [balls.below(end) for end, _ in ends], [balls.above(end) for _, end in ends]
    return Interval(np.array(low, dtype=float), np.array(high, dtype=float))


def summed(values: Interval, targets: Integers, count: int) -> Interval:
    """The sum of the intervals of each target, rounded outward."""
    rounding = EPSILON * (1 + np.bincount(targets, minlength=count))
    low, high = (
        np.bincount(targets, end, count) + side * rounding * np.bincount(targets, abs(end), count)
        for end, side in ((values.low, -1), (values.high, 1))
    )
    return Interval(low, high).or_whole()


@dataclass(frozen=True, eq=False)
class Sites:
    """An expression at `count` sites, of which each run of `each` lies in one region.

    `ranges` encloses the data, and later the arguments too. The arguments in `constant` are the
    same at all sites of a region. `weights` times the expression adds to `rows` of a side.
    """

    expression: sympy.Expr
    arguments: Mapping[sympy.Basic, Rows]
    ranges: Mapping[sympy.Basic, Interval]
    constant: frozenset[sympy.Basic]
    each: int
    weights: Interval
    rows: Integers
    side: int
    #: The arguments that are one unknown each, with its number at each site.
    plain: Mapping[sympy.Basic, Integers] = dataclasses.field(default_factory=dict)

    @property
    def data(self) -> list[sympy.Basic]:
        return [symbol for symbol in self.ranges if symbol not in self.arguments]

    @property
    def count(self) -> int:
        return len(self.rows)

    @classmethod
    def floating(cls, terms: Terms, size: int, side: int) -> "Sites":
        def flat(array: Any) -> Any:
            return np.broadcast_to(array, terms.shape).ravel()

        def ball(values: Any, radii: Any) -> Interval:
            return exactly(flat(values).astype(float)) + Interval(-flat(radii), flat(radii))

        return cls(
            terms.expression,
            {symbol: terms.affine(symbol, size) for symbol in terms.arguments},
            {s: ball(values, terms.data_radii.get(s, 0.0)) for s, values in terms.data.items()},
            frozenset(symbol for symbol, form in terms.arguments.items() if form.constant),
            terms.shape[1],
            ball(terms.weights, terms.weight_radii),
            flat(terms.rows),
            side,
        )

    @classmethod
    def exact(cls, terms: ExactTerms) -> "Sites":
        data = {symbol: _enclosed(values) for symbol, values in terms.data.items()}
        each, weights = terms.rows.shape[1], _enclosed(terms.weights)
        rows = terms.rows.ravel()
        return cls(
            terms.expression, terms.arguments, data, terms.constant, each, weights, rows, terms.side
        )

    def on(self, box: Interval, arithmetic: Arithmetic) -> "Sites":
        """With the range of each argument on a box."""
        ends = Interval(np.append(box.low, 1.0), np.append(box.high, 1.0))
        ranges, plain = dict(self.ranges), {}
        for symbol, form in self.arguments.items():
            owners, monomials, slopes = arithmetic.terms(form)
            ranges[symbol] = summed(slopes * ends[monomials[:, -1]], owners, self.count)
            ones = (slopes.low == 1) & (slopes.high == 1)
            if ones.all() and np.array_equal(owners, np.arange(self.count)):
                ranges[symbol], plain[symbol] = ends[monomials[:, -1]], monomials[:, -1]
        return dataclasses.replace(self, ranges=ranges, plain=plain)

    def symbols(self, node: sympy.Basic) -> list[sympy.Basic]:
        return [symbol for symbol in (*self.arguments, *self.data) if node.has(symbol)]

    def shape(self, node: sympy.Basic) -> sympy.Basic:
        """A part of the expression with its symbols numbered, to be compared with another's."""
        return node.xreplace(
            {s: sympy.Symbol(f"#{k}", real=True) for k, s in enumerate(self.symbols(node))}
        )

    def labels(self, node: sympy.Basic, by_unknowns: bool) -> list[Any]:
        """One for each site. Where two labels are equal, so is this part of the expression."""
        symbols = self.symbols(node)
        if by_unknowns:
            shape, numbers = self.shape(node), [self.plain[symbol].tolist() for symbol in symbols]
            return [(shape, *own) for own in zip(*numbers, strict=True)]
        run = self.each if self.constant.issuperset(symbols) else 1
        return [(node, self, site // run) for site in range(self.count)]


def zeros(count: int) -> Interval:
    return exactly(np.zeros(count))
