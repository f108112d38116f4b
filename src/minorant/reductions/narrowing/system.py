"""A polynomial problem as linear rows over its monomials, with coefficients known to radii."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.forms.box import DATA_ROUNDINGS
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import Polynomials
from minorant.reductions.narrowing import kernels
from minorant.reductions.narrowing.coercivity import coercive_sizes

Box = tuple[Floats, Floats]

#: By this share a search widens each coefficient, which is more than two assemblies differ by.
SLACK = 3e-14
_FARTHEST = 1e30  # an end beyond this counts as infinite
_MOST_PRODUCTS = 600
_NEW_MONOMIALS = 2


class System:
    """Row 0 is minus the objective. The equalities and the scalar inequalities follow.

    Then come products of a linear constraint and an unknown: row `constraints + k` is row
    `multiplied[k]` times unknown `multiplier[k]`. Columns are as in `kernels`.

    The layout depends on `form` alone. The coefficients and `box` are those of `data`, which has
    the same rows. With `searching` they are widened by `SLACK`.
    """

    def __init__(
        self, form: PolynomialForm, data: PolynomialForm | None = None, *, searching: bool = False
    ) -> None:
        data = data or form
        self.size, self.first, self.slack = form.size, form.size + 1, SLACK * searching
        self.box = widened((data.lower, data.upper)) if searching else (data.lower, data.upper)
        self._columns: dict[tuple[int, ...], int] = {(): 0} | {
            (k,): k + 1 for k in range(form.size)
        }
        self._factors = [(0, 0)] * self.first
        layout, rows = _rows(form), _rows(data)
        self.constraints = len(layout)
        self._numbered(layout.monomials)
        self.multiplied, self.multiplier = self._products(layout)
        self._numbered(self._times(layout).monomials)
        #: Later columns hold only radii, and have no envelopes.
        self.enveloped = len(self._factors)

        self.polynomials = rows
        whole = Polynomials.stack(form.size, [rows, self._times(rows)])
        owners, monomials, values, radii = whole.terms_with_radii
        distinct, ranks = unique_rows(monomials)
        columns = self._numbered(distinct)[ranks]
        radii = radii + (DATA_ROUNDINGS * EPSILON + self.slack) * np.abs(values)
        spare = np.searchsorted(owners, 1)  # for the level
        self.rows, self.columns, self.values, self.radii = (
            np.insert(array, spare, 0) for array in (owners, columns, values, radii)
        )
        self.starts = np.searchsorted(self.rows, np.arange(len(whole) + 1))
        self.left, self.right = np.array(self._factors, dtype=np.int64).T.copy()
        numbers = np.arange(self.constraints)
        self.equal = (numbers > 0) & (numbers <= len(form.equalities))

    def _column(self, monomial: tuple[int, ...]) -> int:
        if monomial not in self._columns:
            split = monomial.index(monomial[-1])
            if split:
                factors = self._column(monomial[:split]), self._column(monomial[split:])
            else:
                factors = monomial[0] + 1, -len(monomial)
            self._columns[monomial] = len(self._factors)
            self._factors.append(factors)
        return self._columns[monomial]

    def _numbered(self, monomials: Integers) -> Integers:
        found = [self._column(tuple(k for k in row if k >= 0)) for row in monomials.tolist()]
        return np.array(found, dtype=np.int64)

    def _products(self, rows: Polynomials) -> tuple[Integers, Integers]:
        """Those products of a linear row and an unknown that bring few new monomials."""
        pairs = [m for m in self._columns if len(m) == 2]
        ends = np.array(pairs + [m[::-1] for m in pairs], dtype=np.int64).reshape(-1, 2).T
        known = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (self.size,) * 2).sign()
        linear = 1 + np.flatnonzero(rows.degrees[1:] == 1)
        support = rows[linear].support()
        held = (support @ known).tocoo()
        missing = np.diff(support.indptr)[held.row] - held.data
        order = np.lexsort((held.col, held.row, missing))
        order = order[missing[order] <= _NEW_MONOMIALS][:_MOST_PRODUCTS]
        return linear[held.row[order]], held.col[order].astype(np.int64)

    def _times(self, rows: Polynomials) -> Polynomials:
        count, factors = len(self.multiplier), self.multiplier[:, None]
        unknowns = Polynomials.from_terms(self.size, count, np.arange(count), factors, 1.0)
        return rows[self.multiplied] * unknowns if count else unknowns

    @functools.cached_property
    def factors(self) -> sparse.csr_array:
        """The exponent of each unknown in each column."""
        pairs = [(column, k) for monomial, column in self._columns.items() for k in monomial]
        entries = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return sparse.csr_array((np.ones(len(pairs)), tuple(entries)), (len(self.left), self.size))

    @functools.cached_property
    def nonlinear(self) -> Integers:
        """The unknowns that occur in a product."""
        monomials = self.polynomials.monomials
        return np.setdiff1d(monomials[(monomials >= 0).sum(axis=1) > 1], [-1])

    def ranges(self, box: Box) -> Box:
        """Of every column."""
        rest = np.full(len(self.left) - self.first, np.inf)
        low, high = np.concatenate([[1.0], box[0], -rest]), np.concatenate([[1.0], box[1], rest])
        kernels.forward(self.left, self.right, self.first, low, high)
        return low, high

    def least_objective(self, box: Box) -> float:
        """By interval arithmetic alone."""
        own = slice(self.starts[1] - 1)
        row = self.columns[own], self.values[own], self.radii[own]
        return -kernels.narrow_by_row(*row, 1.0, *self.ranges(box))

    def propagated(self, box: Box, level: float) -> Box | None:
        """A box within this one that holds its feasible points up to `level`; None if none."""
        return self.propagated_ranges(*self.ranges(box), level)

    def propagated_ranges(self, low: Floats, high: Floats, level: float) -> Box | None:
        """The same from the ranges of all columns, which it overwrites."""
        lower, upper = low[1 : self.first], high[1 : self.first]
        rows = self.starts, self.columns, self.values, self.radii, self.equal, float(level)
        effort = (25, 0.01) if self.slack else (50, 0.0)
        for turn in range(4):
            if not kernels.propagate(*rows, self.left, self.right, self.first, low, high, *effort):
                return None
            before = np.append(lower, upper)
            self._round_to_sets(lower, upper)
            if turn < 2 and np.isinf(upper - lower).any():
                self._limit_by_growth(lower, upper, level)
            if (lower > upper).any():
                return None
            if np.array_equal(before, np.append(lower, upper)):
                break
        return -_capped(-lower), _capped(upper)

    @functools.cached_property
    def _with_powers(self) -> list[tuple[int, Polynomials]]:
        """The rows that hold a power of one unknown."""
        rows = np.unique(self.rows[self.right[self.columns] < 0])
        return [(row, self.polynomials[[row]]) for row in rows[rows < self.constraints].tolist()]

    def _limit_by_growth(self, lower: Floats, upper: Floats, level: float) -> None:
        for row, polynomial in self._with_powers:
            if row == 0 and level == math.inf:
                continue
            for own in (-polynomial, polynomial)[: 1 + int(self.equal[row])]:
                sizes = coercive_sizes(own, 0.0 if row else level, lower, upper)
                sizes *= 4 if self.slack else 1  # they vary by steps with the data
                np.maximum(lower, -sizes, out=lower)
                np.minimum(upper, sizes, out=upper)

    @functools.cached_property
    def sets(self) -> dict[int, Floats]:
        """For each unknown that an equality confines to a finite set: ranges (values, 2)."""
        lengths = np.diff(self.polynomials.support().indptr)
        found: dict[int, Floats] = {}
        for row in np.flatnonzero(self.equal & (lengths == 1) & (self.polynomials.degrees > 1)):
            own = slice(self.starts[row], self.starts[row + 1])
            powers = self.factors[self.columns[own]]
            if len(unknowns := np.unique(powers.indices)) == 1:
                exponents = powers.sum(axis=1).astype(int)
                roots = _real_roots(
                    *(np.bincount(exponents, a[own]) for a in (self.values, self.radii))
                )
                found |= {} if roots is None else {int(unknowns[0]): roots}
        return found

    def _round_to_sets(self, lower: Floats, upper: Floats) -> None:
        for k, roots in self.sets.items():
            left = roots[(roots[:, 1] >= lower[k]) & (roots[:, 0] <= upper[k])]
            lower[k] = max(lower[k], left[0, 0]) if len(left) else np.inf
            upper[k] = min(upper[k], left[-1, 1]) if len(left) else -np.inf


def _rows(form: PolynomialForm) -> Polynomials:
    scalar = [part.entries for part in form.inequalities if part.side == 1]
    return Polynomials.stack(form.size, [-form.objective, form.equalities, *scalar])


def _capped(upper: Floats) -> Floats:
    return np.where(upper > _FARTHEST, np.inf, np.maximum(upper, -_FARTHEST))


def widened(box: Box) -> Box:
    """By more than the last digits, in which a proof's box may differ."""
    return box[0] - 1e-13 * np.abs(box[0]), box[1] + 1e-13 * np.abs(box[1])


def contains(outer: Box, inner: Box) -> bool:
    return bool((outer[0] <= inner[0]).all() and (inner[1] <= outer[1]).all())


def _real_roots(values: Floats, radii: Floats) -> Floats | None:
    """Disjoint ranges with a sure change of sign, if there are as many as the degree."""
    if not abs(values[-1]) > radii[-1]:
        return None
    series = np.polynomial.Polynomial
    roots = np.sort(series(values).roots().real)
    slope = series(values).deriv()

    def at(x: float, coefficients: Floats) -> Fraction:
        return sum((Fraction(c) * Fraction(x) ** k for k, c in enumerate(coefficients)), Fraction())

    def sign(x: float) -> int:
        value, error = at(x, values), at(abs(x), radii)
        return (value > error) - (value < -error)

    with np.errstate(all="ignore"):
        roots -= np.array([float(at(root, values)) for root in roots]) / slope(roots)
        sizes = np.maximum(np.abs(roots), 1e-3 * np.abs(roots).max())
        reach = 4 * series(radii)(sizes) / np.abs(slope(roots))
    ends = np.column_stack([roots - reach, roots + reach])
    ordered = all(a < b for a, b in itertools.pairwise(ends.ravel()))
    sure = ordered and np.isfinite(ends).all() and all(sign(a) * sign(b) < 0 for a, b in ends)
    return ends if sure else None


@np.errstate(all="ignore")
def shrinkage(before: Box, after: Box) -> Floats:
    """The share of each range that is gone. It is 1 where an infinite end has become finite."""
    old, new = before[1] - before[0], after[1] - after[0]
    visible = np.isfinite(old) & (old > 1e-9 * np.abs(before).max(axis=0))
    return np.where(
        (np.isinf(before) > np.isinf(after)).any(axis=0),
        1,
        visible * np.nan_to_num(1 - new / old, neginf=0),
    )
