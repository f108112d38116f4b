"""One walk that turns any expression into polynomials, at all its sites at once.

Each part becomes a polynomial and an interval that holds the rest, which is a Taylor model in the
sense of Makino and Berz, but with Chebyshev interpolants. An algebraic part is lifted instead: a
new unknown stands for it, with polynomial constraints that define it, and nothing is left over.

| Part | New unknown t | Constraints |
|---|---|---|
| g^(p/q), p > 0 | g^(1/q) | t^q = g, t >= 0, and t >= abs(a) if q = 2 and g = a^2 + ... |
| g^(-p/q) | g^(-d/q), for a divisor d of p | t^q g^d = 1, and t >= 0 if q > 1 |
| abs(g), max(a, b), min(a, b) | itself | t >= a, t >= b, (t - a)(t - b) = 0 |

Every choice is written to a tape. When the tape is played back, in either arithmetic, each choice
is checked and none is made, so the walk is valid for any tape that it accepts.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Integers
from minorant.core.errors import NotApplicable, brief
from minorant.model.ranges.gradients import enclosure
from minorant.numerics.intervals import Interval, exactly, sqrt
from minorant.reductions.nonpolynomial.chebyshev import Approximant, T
from minorant.reductions.nonpolynomial.shapes import (
    algebraic,
    even_power_of_abs,
    liftable,
    separable,
    weighted_cases,
)
from minorant.reductions.nonpolynomial.sites import Arithmetic, Rows, Sites, zeros
from minorant.reductions.nonpolynomial.tape import Tape

_RANGES = 8  # the most polynomials that one part gets, over all its sites


@dataclass(frozen=True)
class Model:
    """At each site, the true value less the polynomial lies in `rest`."""

    rows: Rows
    rest: Interval

    @property
    def exact(self) -> bool:
        return not (np.any(self.rest.low) or np.any(self.rest.high))


@dataclass(frozen=True, eq=False)
class Lift:
    """The unknowns `numbers` stand for `node` at the sites `chosen`."""

    node: sympy.Expr
    sites: Sites
    chosen: Integers
    numbers: Integers
    limits: Interval


@dataclass
class Substitution:
    """`degree` and `accuracy` are for each polynomial. With no degree, it may only lift."""

    arithmetic: Arithmetic
    tape: Tape
    size: int
    all_sites: Sequence[Sites]
    degree: int | None
    accuracy: float
    lifting: bool = True
    lifts: list[Lift] = field(default_factory=list)
    equalities: list[Rows] = field(default_factory=list)
    inequalities: list[Rows] = field(default_factory=list)
    #: The new unknowns that each group of sites holds, as one number for each site.
    used: dict[Sites, list[Integers]] = field(default_factory=dict)
    #: The highest degree of an approximant.
    highest: int | None = None
    _models: dict[tuple[Sites, sympy.Basic], Model] = field(default_factory=dict)
    _shared: dict[Any, int] = field(default_factory=dict)
    _remainders: dict[Any, Interval] = field(default_factory=dict)

    def model(self, sites: Sites, node: sympy.Expr) -> Model:
        if (sites, node) not in self._models:
            self._models[sites, node] = self._model(sites, node)
        return self._models[sites, node]

    def _model(self, sites: Sites, node: sympy.Expr) -> Model:
        if node in sites.arguments:
            return Model(sites.arguments[node], zeros(sites.count))
        if not node.has(*sites.arguments):
            return Model(self._constants(sites, node), zeros(sites.count))
        symbols = sites.symbols(node)
        if len(symbols) == 1 and not algebraic(node, symbols[0]):
            return self._approximated(sites, node, symbols[0])
        if node.is_Add:
            parts = [self.model(sites, part) for part in node.args]
            return Model(_total(p.rows for p in parts), _total(p.rest for p in parts))
        if node.is_Mul:
            return self._product(sites, node.args)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            base = node.base.args[0] if even_power_of_abs(node) else node.base
            return self._product(sites, [base] * int(node.exp))
        known = self._range(sites, node)
        if self.tape.choose(
            lambda: bool((known.high - known.low < 1e-12 * np.abs(known.low)).all())
        ):
            return Model(self._constants(sites, node), zeros(sites.count))
        if self.lifting and liftable(node):
            return self._root(sites, node) if node.is_Pow else self._extremum(sites, node)
        return self._other(sites, node)

    def _range(self, sites: Sites, node: sympy.Basic) -> Interval:
        return enclosure(node, sites.ranges)[0].spread((sites.count,))

    def _constants(self, sites: Sites, node: sympy.Expr) -> Rows:
        values = self._range(sites, node)
        if not np.isfinite(values.high - values.low).all():
            raise NotApplicable(
                f"{brief(node)} is not finite everywhere", "Regularize it.", about=node
            )
        return self.arithmetic.constants(values)

    def _product(self, sites: Sites, factors: Sequence[sympy.Expr]) -> Model:
        """With true factors f = p + r and g = q + s, the rest of f g is r g + (f - r) s."""
        total = self.model(sites, factors[0])
        for count, factor in enumerate(factors[1:], start=1):
            own, rest = self.model(sites, factor), zeros(sites.count)
            if not total.exact:
                rest = total.rest * self._range(sites, factor)
            if not own.exact:
                so_far = self._range(sites, sympy.Mul(*factors[:count]))
                rest = rest + (so_far - total.rest) * own.rest
            total = Model(total.rows * own.rows, rest.or_whole())
        return total

    def _other(self, sites: Sites, node: sympy.Expr) -> Model:
        varying = [part for part in node.args if part.has(*sites.arguments)]
        if node.is_Pow and len(varying) + any(node.exp.has(s) for s in sites.ranges) > 1:
            inner = node.exp * sympy.log(node.base)
            if (self._range(sites, node.base).low > 0).all():
                return self._approximated(sites, sympy.exp(inner, evaluate=False), inner)
        if isinstance(node, sympy.Piecewise) and separable(node, sites):
            return self.model(sites, weighted_cases(node))
        alone = len(varying) == 1 and isinstance(varying[0], sympy.Expr)
        if alone and not sites.symbols(node.xreplace({varying[0]: T})):
            return self._approximated(sites, node, varying[0])
        self._require_approximation(node)  # nothing better is known than its range
        return Model(self.arithmetic.constants(zeros(sites.count)), self._range(sites, node))

    def _require_approximation(self, node: sympy.Expr) -> None:
        if self.degree is None:
            raise NotApplicable(f"{brief(node)} is not algebraic")
        self.highest = self.highest or 0

    def _approximated(self, sites: Sites, node: sympy.Expr, inner: sympy.Expr) -> Model:
        """A function of `inner` alone, by one polynomial for each of a few ranges."""
        self._require_approximation(node)
        function = node.xreplace({inner: T})
        # Far from the origin, powers of the unknowns would cancel. A new one is then centred.
        if (centre := self.tape.choose(lambda: self._far_centre(sites, inner))) is not None:
            centre = sympy.Rational(float(centre))
            function, inner = function.xreplace({T: T + centre}), inner - centre
        known = self._range(sites, inner)

        def chosen() -> dict[str, Any]:
            ranges, members = _grouped(known)
            tables = [Approximant.of(function, *r, self.degree or 0, self.accuracy) for r in ranges]
            return {"polynomials": [vars(table) for table in tables], "members": members}

        choice = self.tape.choose(chosen)
        tables = list(map(_read, choice["polynomials"]))
        members = np.array(choice["members"], dtype=np.int64).reshape(sites.count)
        low, high = np.array([(table.low, table.high) for table in tables])[members].T
        if not ((low <= known.low) & (known.high <= high)).all():
            raise ValueError("a polynomial's range does not hold its argument")
        rests = [self._remainder(function, table) for table in tables]
        rest = Interval(*np.array([(rest.low, rest.high) for rest in rests])[members].T)
        degree = max(len(table.coefficients) for table in tables) - 1
        self.highest = max(self.highest or 0, degree)
        padded = np.array(
            [np.pad(t.coefficients, (0, degree + 1 - len(t.coefficients))) for t in tables]
        )

        def column(values: Any) -> Rows:
            return self.arithmetic.constants(exactly(np.nan_to_num(values)[members]))

        total = column(padded[:, degree])
        if degree:
            z = self._affine(sites, inner) if centre is None else self._named(sites, inner)
            z = z - column([t.centre if len(t.coefficients) > 1 else 0 for t in tables])
            z = z * column([1 / table.scale for table in tables])
            for power in reversed(range(degree)):
                total = total * z + column(padded[:, power])
        return Model(total, rest)

    def _far_centre(self, sites: Sites, inner: sympy.Expr) -> float | None:
        known = self._range(sites, inner)
        low, high = known.low.min(), known.high.max()
        reach = sum(self._range(sites, term).magnitude.max() for term in sympy.Add.make_args(inner))
        return (
            float(low + high) / 2 if self.degree and 0 < 3 * (high - low) < reach < np.inf else None
        )

    def _remainder(self, function: sympy.Expr, table: Approximant) -> Interval:
        key = function, table.low, table.high, table.coefficients.tobytes()
        if key not in self._remainders:
            self._remainders[key] = table.remainder(function)
        return self._remainders[key]

    def _affine(self, sites: Sites, node: sympy.Expr) -> Rows:
        """A part that a polynomial is composed with. Unless it is affine, it gets an unknown."""
        own = self.model(sites, node)
        affine = self.tape.choose(lambda: own.rows.monomials.shape[1] <= 1)
        return own.rows if own.exact and affine else self._named(sites, node)

    def _polynomial(self, sites: Sites, node: sympy.Expr) -> Rows:
        own = self.model(sites, node)
        return own.rows if own.exact else self._named(sites, node)

    def _named(self, sites: Sites, node: sympy.Expr) -> Rows:
        own = self.model(sites, node)

        def define(t: Rows, chosen: Integers) -> None:
            difference = t - self.arithmetic.take(own.rows, chosen)
            if own.exact:
                self.equalities.append(difference)
                return
            for sign, end in ((1, own.rest.low[chosen]), (-1, own.rest.high[chosen])):
                finite = np.flatnonzero(np.isfinite(end))
                margin = self.arithmetic.take(difference, finite)
                margin = margin - self.arithmetic.constants(exactly(end[finite]))
                self.inequalities.append(margin if sign > 0 else -margin)

        return self._lifted(sites, node, define)

    def _lifted(
        self, sites: Sites, node: sympy.Expr, define: Callable[[Rows, Integers], None]
    ) -> Rows:
        """One unknown for each site at which the part differs. `define` adds its constraints."""
        plain = self.tape.choose(lambda: sites.plain.keys() >= set(sites.symbols(node)))
        labels = sites.labels(node, plain)
        fresh: list[int] = []
        for site, label in enumerate(labels):
            if label not in self._shared:
                self._shared[label] = self.size + len(fresh)
                fresh.append(site)
        if fresh:
            chosen, added = np.array(fresh), self.size + np.arange(len(fresh))
            self.size += len(fresh)
            limits = self.tape.limits(self._range(sites, node)[chosen])
            self.lifts.append(Lift(node, sites, chosen, added, limits))
            define(self.arithmetic.unknowns(added), chosen)
        numbers = np.array([self._shared[label] for label in labels])
        self.used.setdefault(sites, []).append(numbers)
        return self.arithmetic.unknowns(numbers)

    @functools.cached_property
    def _exponents(self) -> dict[tuple[sympy.Basic, bool], list[sympy.Rational]]:
        """Those of all powers that are lifted, by the shape of the base and by their sign."""
        found: dict[Any, list[sympy.Rational]] = {}
        for sites in self.all_sites:
            for power in filter(liftable, sites.expression.atoms(sympy.Pow)):
                found.setdefault((sites.shape(power.base), bool(power.exp > 0)), []).append(
                    power.exp
                )
        return found

    def _root(self, sites: Sites, node: sympy.Pow) -> Model:
        """All powers of one base and one sign are powers of the same new unknown."""
        base = self._polynomial(sites, node.base)
        exponents = self._exponents[sites.shape(node.base), bool(node.exp > 0)]
        index = math.lcm(*(exponent.q for exponent in exponents))
        numerators = [abs(int(exponent * index)) for exponent in exponents]
        step = 1
        if index == 1:  # balance the degree of the constraint against that of the powers
            width = int(self.tape.choose(lambda: base.monomials.shape[1]))
            divisors = (d for d in range(1, min(numerators) + 1) if math.gcd(*numerators) % d == 0)
            step = min(divisors, key=lambda d: max(1 + d * width, max(numerators) // d))
        exponent = sympy.Rational(step if node.exp > 0 else -step, index)

        def define(t: Rows, chosen: Integers) -> None:
            g = self.arithmetic.take(base, chosen)
            if exponent > 0:
                self.equalities.append(_power(t, index) - g)
                legs = (
                    self.arithmetic.take(leg, chosen) for leg in self._legs(sites, node.base, index)
                )
                self.inequalities += [side for leg in legs for side in (t - leg, t + leg)]
            else:
                self.equalities.append(_power(t, index) * _power(g, step) - 1)
            if index > 1 and (self.lifts[-1].limits.low < 0).any():
                self.inequalities.append(t)

        t = self._lifted(sites, sympy.Pow(node.base, exponent, evaluate=False), define)
        return Model(_power(t, int(node.exp / exponent)), zeros(sites.count))

    def _legs(self, sites: Sites, base: sympy.Expr, index: int) -> list[Rows]:
        """Polynomials a with sqrt(base) >= |a|, where the base is written as a sum of squares.

        These follow from t^2 = base, but a relaxation needs a far higher order to see it.
        """
        legs, terms = [], sympy.Add.make_args(base)
        for term in terms if index == 2 and all(t.is_nonnegative for t in terms) else ():
            factor, square = term.as_independent(*sites.arguments, as_Add=False)
            if square.is_Pow and square.exp == 2 and (own := self.model(sites, square.base)).exact:
                root = sqrt(self._range(sites, factor).clipped(0)).low
                legs.append(own.rows * self.arithmetic.constants(exactly(root)))
        return legs

    def _extremum(self, sites: Sites, node: sympy.Expr) -> Model:
        if isinstance(node, sympy.Abs):
            first, second = node.args[0], -node.args[0]
        else:
            first, second = node.args[0], node.func(*node.args[1:], evaluate=False)
        sign = -1 if isinstance(node, sympy.Min) else 1
        lead = self._range(sites, sign * (first - second))
        decided = {1: (lead.low >= 0).all(), -1: (lead.high <= 0).all(), 0: True}
        if not decided[winner := self.tape.choose(lambda: next(k for k in decided if decided[k]))]:
            raise ValueError("a stored sign is not the true one")
        if winner:
            return self.model(sites, first if winner > 0 else second)
        both = [self._polynomial(sites, part) for part in (first, second)]

        def define(t: Rows, chosen: Integers) -> None:
            a, b = (t - self.arithmetic.take(part, chosen) for part in both)
            self.equalities.append(a * b)
            self.inequalities += [a, b] if sign > 0 else [-a, -b]

        return Model(self._lifted(sites, node, define), zeros(sites.count))


def _total(parts: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, parts)


def _power(rows: Rows, exponent: int) -> Rows:
    return functools.reduce(operator.mul, [rows] * exponent)


def _grouped(known: Interval) -> tuple[list[tuple[float, float]], Integers]:
    """A few ranges, and for each site one that holds its own."""
    low, high = (end + s * 1e-12 * np.abs(end) for end, s in ((known.low, -1), (known.high, 1)))
    least, width = low.min(), high.max() - low.min()
    if not 0 < width < np.inf:
        return [(least, high.max())], np.zeros(len(low), dtype=np.int64)
    for steps in (16, 8, 4, 2, 1):
        keys = np.round((np.column_stack([low, high]) - least) / width * steps * 0.99)
        distinct, members = np.unique(keys, axis=0, return_inverse=True)
        if len(distinct) <= _RANGES:
            break
    groups = (members == k for k in range(len(distinct)))
    return [(float(low[own].min()), float(high[own].max())) for own in groups], members


def _read(stored: dict[str, Any]) -> Approximant:
    low, high = np.array([stored["low"], stored["high"]], dtype=float)
    coefficients = np.array(stored["coefficients"], dtype=float).ravel()
    ends = Interval(low, high).or_whole()
    bounded = np.isfinite(ends.high - ends.low) or len(coefficients) == 1
    if not (0 < len(coefficients) <= 101 and np.isfinite(coefficients).all() and bounded):
        raise ValueError("a stored polynomial is malformed")
    return Approximant(float(ends.low), float(ends.high), coefficients)
