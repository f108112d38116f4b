"""Polynomials with exact or enclosed coefficients, and the problem that they make up.

Monomials are rows of variables, as in `numerics.polynomials`. FLINT's own multivariate polynomials
store an exponent for every variable in every term, which does not suit thousands of variables.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from flint import arb

from minorant.core.arrays import Integers, ranges, unique_rows
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import Polynomials, multiplied, padded, row_pairs
from minorant.proof import balls
from minorant.proof.balls import ONE, ZERO, Number, Numbers

Term = tuple[int, tuple[int, ...], Number]  #: a row, a monomial and a coefficient
_ASSEMBLY_ROUNDINGS = 4


def summed(ranks: Integers, numbers: Numbers, count: int) -> Numbers:
    """The sum of the numbers of each rank."""
    totals = np.full(count, ZERO, dtype=object)
    np.add.at(totals, ranks, numbers)
    return totals


@dataclass(frozen=True, eq=False)
class Exact:
    """`count` polynomials, as the row, the monomial and the coefficient of each term, by rows."""

    count: int
    rows: Integers
    monomials: Integers
    coefficients: Numbers

    __array_ufunc__ = None  # so that `array * exact` comes here

    @classmethod
    def of(cls, count: int, rows: Any, monomials: Integers, coefficients: Numbers) -> "Exact":
        """Sum like terms, and drop those that are surely zero."""
        monomials = np.sort(padded(monomials, max(monomials.shape[1], 1)), axis=1)
        rows = np.broadcast_to(rows, len(monomials)).astype(np.int64)
        keys, ranks = unique_rows(np.column_stack([rows, monomials]))
        totals = summed(ranks, coefficients, len(keys))
        kept = ~(totals == 0)
        return cls(count, keys[kept, 0], keys[kept, 1:], totals[kept])

    @classmethod
    def from_terms(cls, count: int, terms: Sequence[Term]) -> "Exact":
        width = max([1, *(len(monomial) for _, monomial, _ in terms)])
        monomials = [(-1,) * (width - len(monomial)) + monomial for _, monomial, _ in terms]
        return cls.of(
            count,
            [row for row, _, _ in terms],
            np.array(monomials, dtype=np.int64).reshape(-1, width),
            np.array([coefficient for _, _, coefficient in terms], dtype=object),
        )

    @classmethod
    def sum(cls, count: int, parts: Iterable[tuple[Any, "Exact"]]) -> "Exact":
        """Add up parts, each given with the row to which each of its rows goes."""
        pairs = [(np.zeros(0), cls.from_terms(0, [])), *parts]
        width = max(part.monomials.shape[1] for _, part in pairs)
        return cls.of(
            count,
            np.concatenate([np.broadcast_to(to, part.count)[part.rows] for to, part in pairs]),
            np.concatenate([padded(part.monomials, width) for _, part in pairs]),
            np.concatenate([part.coefficients for _, part in pairs]),
        )

    @classmethod
    def stack(cls, parts: Sequence["Exact"]) -> "Exact":
        starts = np.cumsum([0, *(part.count for part in parts)])
        indices = (np.arange(start, end) for start, end in itertools.pairwise(starts))
        return cls.sum(int(starts[-1]), zip(indices, parts, strict=True))

    @functools.cached_property
    def starts(self) -> Integers:
        return np.searchsorted(self.rows, np.arange(self.count + 1))

    def take(self, rows: Any, factors: Any = None, monomials: Integers | None = None) -> "Exact":
        """Chosen rows, each perhaps times a number and a monomial."""
        rows = np.asarray(rows, dtype=np.int64)
        lengths = np.diff(self.starts)[rows]
        indices, owners = ranges(self.starts[rows], lengths), np.arange(len(rows)).repeat(lengths)
        own, coefficients = self.monomials[indices], self.coefficients[indices]
        if factors is not None:
            coefficients = coefficients * np.broadcast_to(factors, len(rows))[owners]
        if monomials is not None:
            own = multiplied(own, monomials[owners])
        return Exact(len(rows), owners, own, coefficients)

    def __neg__(self) -> "Exact":
        return Exact(self.count, self.rows, self.monomials, -self.coefficients)

    @classmethod
    def constants(cls, numbers: Numbers) -> "Exact":
        """One constant polynomial for each of `numbers`."""
        count = len(numbers)
        return cls.of(count, np.arange(count), np.full((count, 1), -1), np.asarray(numbers, object))

    def scaled(self, factors: Any) -> "Exact":
        """Each row times its own number, or all times one."""
        return self * factors

    def __add__(self, other: Any) -> "Exact":
        """Row by row. A number, or an array with one for each row, stands for constants."""
        rows = np.arange(self.count)
        return Exact.sum(self.count, [(rows, self), (rows, self._operand(other))])

    def __sub__(self, other: Any) -> "Exact":
        return self + -self._operand(other)

    def __rsub__(self, other: Any) -> "Exact":
        return -self + other

    def __mul__(self, other: Any) -> "Exact":
        """Row by row, with operands as for `+`."""
        other = self._operand(other)
        i, j = row_pairs(self.rows, other.rows, self.count)
        monomials = np.sort(np.hstack([self.monomials[i], other.monomials[j]]), axis=1)
        monomials = padded(monomials, max(int((monomials >= 0).any(axis=0).sum()), 1))
        products = self.coefficients[i] * other.coefficients[j]
        return Exact.of(self.count, self.rows[i], monomials, products)

    __radd__, __rmul__ = __add__, __mul__

    def _operand(self, other: Any) -> "Exact":
        if not isinstance(other, Exact):
            return Exact.constants(ONE * np.broadcast_to(np.asarray(other, object), self.count))
        if other.count != self.count:
            raise ValueError(f"{self.count} rows cannot be combined with {other.count}")
        return other

    def terms(self, row: int) -> Iterator[tuple[tuple[int, ...], Number]]:
        own = slice(self.starts[row], self.starts[row + 1])
        for monomial, number in zip(
            self.monomials[own].tolist(), self.coefficients[own], strict=True
        ):
            yield tuple(variable for variable in monomial if variable >= 0), number

    def substituted(self, centre: Numbers, scale: Numbers) -> "Exact":
        """The same polynomials in z, where x = centre + scale * z."""
        shift, stretch = np.append(centre, ZERO), np.append(scale, ONE)
        moves, current = ~(shift == 0), self
        for position in range(self.monomials.shape[1] if moves.any() else 0):
            # The factor here stays or becomes its centre. Sorting moves no later factor.
            moved = np.flatnonzero(moves[current.monomials[:, position]])
            lowered = current.monomials[moved]
            extra = current.coefficients[moved] * shift[lowered[:, position]]
            lowered[:, position] = -1
            current = Exact.of(
                self.count,
                np.append(current.rows, current.rows[moved]),
                np.vstack([current.monomials, lowered]),
                np.append(current.coefficients, extra),
            )
        factors = stretch[current.monomials].prod(axis=1)
        return Exact(self.count, current.rows, current.monomials, current.coefficients * factors)

    def approximate(self, size: int) -> Polynomials:
        floats = balls.approximate(self.coefficients)
        return Polynomials.from_terms(size, self.count, self.rows, self.monomials, floats)


#: The `side` of the objective. Equalities have side 0.
OBJECTIVE = -1


@dataclass(frozen=True, eq=False)
class ExactTerms:
    """The exact counterpart of `Terms` that are not polynomial, with the same expression.

    `weights`, `rows` and each of `data` have the shape (regions, sites). Each of `arguments` has
    one affine row for each site, region after region. `weights[r, s]` times the expression adds to
    row `rows[r, s]` of the objective, or of the exact problem's constraints of this `side`.
    """

    expression: sympy.Expr
    arguments: Mapping[sympy.Basic, Exact]
    data: Mapping[sympy.Basic, Numbers]
    weights: Numbers
    rows: Integers
    side: int = OBJECTIVE
    #: The arguments that are the same at all sites of a region.
    constant: frozenset[sympy.Basic] = frozenset()


@dataclass(frozen=True, eq=False)
class ExactProblem:
    """Minimize the objective over `size` unknowns.

    `constraints[0]` holds the equalities, and `constraints[side]` the symmetric matrices of that
    side that must be semidefinite, in full and by rows. Limits are inequalities like any other.

    `terms` add to these polynomials. They match the structured problem's terms that are not
    polynomial, in order. A reduction must replace them before any certificate is checked.
    """

    size: int
    objective: Exact
    constraints: Mapping[int, Exact]
    terms: tuple[ExactTerms, ...] = ()

    @classmethod
    def of(cls, size: int, objective: Exact, parts: Iterable[tuple[int, Exact]]) -> "ExactProblem":
        by_side: dict[int, list[Exact]] = defaultdict(list, {0: [], 1: []})
        for side, part in parts:
            by_side[side].append(part)
        return cls(size, objective, {side: Exact.stack(own) for side, own in by_side.items()})

    @classmethod
    def rounded(cls, form: PolynomialForm) -> "ExactProblem":
        """The floating-point assembly taken on trust, to within its radii and a few roundings."""

        def trusted(part: Polynomials) -> Exact:
            rows, monomials, floats, radii = part.terms_with_radii
            radii = radii + _ASSEMBLY_ROUNDINGS * np.spacing(np.abs(floats)) * (floats != 0)
            return Exact.of(len(part), rows, monomials, balls.each(arb, floats, radii))

        parts = [(0, trusted(form.equalities))]
        parts += [(part.side, trusted(part.entries)) for part in form.inequalities]
        for sign, ends in ((1, form.lower), (-1, form.upper)):
            variables = np.flatnonzero(np.isfinite(ends))
            parts.append((1, limits(variables, sign, balls.rationals(ends[variables]))))
        return cls.of(form.size, trusted(form.objective), parts)


def limits(variables: Integers, sign: int, ends: Any) -> Exact:
    """The polynomials sign * (x - end)."""
    count = len(variables)
    return Exact.of(
        count,
        np.tile(np.arange(count), 2),
        np.append(variables, np.full(count, -1))[:, None],
        np.append(np.full(count, sign * ONE), np.broadcast_to(-sign * ends, count)),
    )


def at_least(option: float) -> Number:
    """An option is the double nearest to what was written, which may lie a little above it."""
    return balls.rationals(np.nextafter(option, np.inf)).item()


def within(count: int, limit: float | None) -> Exact:
    """The option `bound`, on the first `count` unknowns."""
    if limit is None:
        return Exact.stack([])
    return Exact.stack([limits(np.arange(count), s, -s * at_least(limit)) for s in (1, -1)])
