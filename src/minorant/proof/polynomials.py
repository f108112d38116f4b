"""Polynomials with exact or enclosed coefficients, and the problem that they make up.

Monomials are rows of variables, as in `forms.polynomials`. FLINT's own multivariate polynomials
store an exponent for every variable in every term, which does not suit thousands of variables.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Integers, ranges, unique_rows
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import Polynomials, multiplied, padded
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
        places = (np.arange(start, end) for start, end in itertools.pairwise(starts))
        return cls.sum(int(starts[-1]), zip(places, parts, strict=True))

    @functools.cached_property
    def starts(self) -> Integers:
        return np.searchsorted(self.rows, np.arange(self.count + 1))

    def take(self, rows: Any, factors: Any = None, monomials: Integers | None = None) -> "Exact":
        """Chosen rows, each perhaps times a number and a monomial."""
        rows = np.asarray(rows, dtype=np.int64)
        lengths = np.diff(self.starts)[rows]
        places, owners = ranges(self.starts[rows], lengths), np.arange(len(rows)).repeat(lengths)
        own, coefficients = self.monomials[places], self.coefficients[places]
        if factors is not None:
            coefficients = coefficients * np.broadcast_to(factors, len(rows))[owners]
        if monomials is not None:
            own = multiplied(own, monomials[owners])
        return Exact(len(rows), owners, own, coefficients)

    def __neg__(self) -> "Exact":
        return Exact(self.count, self.rows, self.monomials, -self.coefficients)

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


@dataclass(frozen=True, eq=False)
class ExactProblem:
    """Minimize the objective over `size` unknowns.

    `constraints[0]` holds the equalities, and `constraints[side]` the symmetric matrices of that
    side that must be semidefinite, in full and by rows. Limits are inequalities like any other.
    """

    size: int
    objective: Exact
    constraints: Mapping[int, Exact]

    @classmethod
    def of(cls, size: int, objective: Exact, parts: Iterable[tuple[int, Exact]]) -> "ExactProblem":
        by_side: dict[int, list[Exact]] = defaultdict(list, {0: [], 1: []})
        for side, part in parts:
            by_side[side].append(part)
        return cls(size, objective, {side: Exact.stack(own) for side, own in by_side.items()})

    @classmethod
    def rounded(cls, form: PolynomialForm) -> "ExactProblem":
        """The floating-point assembly taken on trust, but for a few roundings in each number."""

        def trusted(part: Polynomials) -> Exact:
            rows, monomials, floats = part.terms
            return Exact.of(len(part), rows, monomials, balls.around(floats, _ASSEMBLY_ROUNDINGS))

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
