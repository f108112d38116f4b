"""Many sparse polynomials in many variables, as arrays.

A monomial is the sorted row of its variables' indices, padded in front with -1: at width 4,
x0^2 x3 is (-1, 0, 0, 3). Lexical order on rows is then graded order on monomials, and a point
with a 1 appended evaluates them by plain indexing.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers, unique_rows
from minorant.core.jit import kernel

#: Up to this many variables derivatives are dense arrays, which are far quicker to make.
DENSE_SIZE = 100


def padded(monomials: Integers, width: int) -> Integers:
    """The same monomials at another width, which their degrees must allow."""
    if (missing := width - monomials.shape[-1]) <= 0:
        return monomials[..., -missing:]
    blank = np.full((*monomials.shape[:-1], missing), -1)
    return np.concatenate([blank, monomials], axis=-1)


def multiplied(*factors: Integers) -> Integers:
    """Products of monomials, broadcast over the leading axes."""
    shape = np.broadcast_shapes(*(factor.shape[:-1] for factor in factors))
    full = [np.broadcast_to(factor, (*shape, factor.shape[-1])) for factor in factors]
    return np.sort(np.concatenate(full, axis=-1), axis=-1)


def monomial_values(monomials: Integers, point: Floats) -> Floats:
    with_one, values = np.append(point, 1.0), np.ones(monomials.shape[:-1])
    for position in range(monomials.shape[-1]):  # `prod` is slow along a short axis
        values *= with_one.take(monomials[..., position])
    return values


@functools.cache
def _all_monomials(variables: int, degree: int) -> Integers:
    rows = list(itertools.combinations_with_replacement(range(-1, variables), degree))
    return np.array(rows, dtype=np.int64).reshape(len(rows), degree)


def monomials_in(variables: Integers, degree: int) -> Integers:
    """All monomials up to a degree in each sorted row of `variables`: (rows, count, degree)."""
    with_one = np.column_stack([variables, np.full(len(variables), -1)])
    return with_one[:, _all_monomials(variables.shape[1], degree)]


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Row i of `coefficients` is polynomial i over `monomials`, in `size` variables.

    Each coefficient of the exact polynomial differs from the one here by at most that of the same
    monomial in `radii`, which may hold monomials that are absent here. Without `radii` the
    coefficients are exact but for the few roundings that every check allows for.
    """

    size: int
    monomials: Integers
    coefficients: sparse.csr_array
    radii: "Polynomials | None" = dataclasses.field(default=None, kw_only=True)

    @classmethod
    def from_terms(
        cls, size: int, count: int, rows: Any, monomials: Integers, coefficients: Any
    ) -> "Polynomials":
        """Sum terms, each given by its polynomial's row, its monomial and its coefficient."""
        rows, coefficients = (np.broadcast_to(a, len(monomials)) for a in (rows, coefficients))
        present = coefficients != 0
        distinct, columns = unique_rows(np.sort(monomials[present], axis=1))
        matrix = sparse.csr_array(
            (coefficients[present].astype(float), (rows[present].astype(np.int64), columns)),
            shape=(count, len(distinct)),
        )
        matrix.eliminate_zeros()
        used = np.bincount(matrix.indices, minlength=len(distinct)) > 0
        if not used.all():
            distinct, matrix = distinct[used], matrix[:, used]
        degree = (distinct >= 0).sum(axis=1).max(initial=0)
        return cls(size, padded(distinct, max(degree, 1)), matrix)

    @classmethod
    def zero(cls, size: int, count: int = 0) -> "Polynomials":
        return cls(size, np.empty((0, 1), dtype=np.int64), sparse.csr_array((count, 0)))

    @classmethod
    def stack(cls, size: int, parts: Sequence["Polynomials"]) -> "Polynomials":
        """The rows of all parts, one after another."""
        if not parts:
            return cls.zero(size)
        starts = np.cumsum([0, *map(len, parts)])
        width = max(part.monomials.shape[1] for part in parts)
        rows, monomials, coefficients = zip(*(part.terms for part in parts), strict=True)
        return cls.from_terms(
            size,
            starts[-1],
            np.concatenate([own + start for own, start in zip(rows, starts, strict=False)]),
            np.concatenate([padded(own, width) for own in monomials]),
            np.concatenate(coefficients),
        )

    def __len__(self) -> int:
        return self.coefficients.shape[0]

    def __getitem__(self, rows: Any) -> "Polynomials":
        return self._with(self.coefficients[rows])

    def combined(self, weights: Any) -> "Polynomials":
        """Linear combinations of the rows, one for each row of `weights`."""
        return self._with(sparse.csr_array(weights) @ self.coefficients)

    def _with(self, coefficients: sparse.csr_array) -> "Polynomials":
        loose = Polynomials(self.size, self.monomials, coefficients)
        return Polynomials.from_terms(self.size, len(loose), *loose.terms)

    @functools.cached_property
    def terms(self) -> tuple[Integers, Integers, Floats]:
        """The row, the monomial and the coefficient of every term, by rows."""
        matrix = self.coefficients
        rows = np.repeat(np.arange(len(self)), np.diff(matrix.indptr))
        return rows, self.monomials[matrix.indices], matrix.data

    @property
    def degrees(self) -> Integers:
        rows, monomials, _ = self.terms
        degrees = np.zeros(len(self), dtype=np.int64)
        np.maximum.at(degrees, rows, (monomials >= 0).sum(axis=1))
        return degrees

    @functools.cached_property
    def largest(self) -> Floats:
        """Each row's largest coefficient in size, the constant term aside."""
        rows, monomials, coefficients = self.terms
        largest = np.zeros(len(self))
        np.maximum.at(largest, rows, np.abs(coefficients) * (monomials[:, -1] >= 0))
        return largest

    def support(self, together: int = 1) -> sparse.csr_array:
        """Which variables occur in each run of `together` rows, as a matrix of ones."""
        rows, monomials, _ = self.terms
        return incidence(monomials, self.size, rows // together, len(self) // together)

    def values(self, point: Floats) -> Floats:
        return self.coefficients @ monomial_values(self.monomials, point)

    def magnitudes(self, point: Floats) -> Floats:
        """The sum of the sizes of each row's terms, to which rounding errors are proportional."""
        rows, monomials, coefficients = self.terms
        sizes = np.abs(coefficients * monomial_values(monomials, point))
        return np.bincount(rows, sizes, len(self))

    def jacobian(self, point: Floats) -> Any:
        """First derivatives, shape (rows, size); sparse unless there are few variables."""
        _, monomials, coefficients = self.terms
        return self._jacobian_pattern.fill(_add_slopes, monomials, coefficients, point)

    def hessian(self, point: Floats, weights: Floats) -> Any:
        """Second derivatives of a weighted sum of the rows; sparse as for `jacobian`."""
        coefficients = weights @ self.coefficients
        half = self._hessian_pattern.fill(_add_curvatures, self.monomials, coefficients, point)
        return half + half.T

    @functools.cached_property
    def _jacobian_pattern(self) -> "_Pattern":
        rows, monomials, _ = self.terms
        return _Pattern(rows[:, None], monomials, len(self), self.size)

    @functools.cached_property
    def _hessian_pattern(self) -> "_Pattern":
        first, second = np.triu_indices(self.monomials.shape[1], 1)
        return _Pattern(self.monomials[:, first], self.monomials[:, second], self.size, self.size)

    def substituted(self, centre: Floats, scale: Floats) -> "Polynomials":
        """The same polynomials in z, where x = centre + scale * z."""
        rows, monomials, coefficients = self.terms
        shift = np.append(centre, 0.0)
        for position in range(monomials.shape[1] if centre.any() else 0):
            # Each factor in turn becomes z or the centre; merging keeps powers from doubling.
            moved = np.flatnonzero(shift[monomials[:, position]])
            lowered = monomials[moved]
            lowered[:, position] = -1
            lowered[:, : position + 1].sort(axis=1)
            weights = np.append(
                coefficients, coefficients[moved] * shift[monomials[moved, position]]
            )
            keys = np.column_stack([np.append(rows, rows[moved]), np.vstack([monomials, lowered])])
            keys, ranks = unique_rows(keys)
            rows, monomials, coefficients = keys[:, 0], keys[:, 1:], np.bincount(ranks, weights)
        coefficients = coefficients * monomial_values(monomials, scale)
        return Polynomials.from_terms(self.size, len(self), rows, monomials, coefficients)


def incidence(
    members: Integers, size: int, rows: Integers | None = None, count: int | None = None
) -> sparse.csr_array:
    """A matrix of ones that marks the indices in each padded row of `members`."""
    owners = np.broadcast_to(
        (np.arange(len(members)) if rows is None else rows)[:, None], members.shape
    )
    present = members >= 0
    shape = (len(members) if count is None else count, size)
    matrix = sparse.csr_array((np.ones(present.sum()), (owners[present], members[present])), shape)
    matrix.data[:] = 1
    return matrix


class _Pattern:
    """The places in a matrix to which each term's derivatives add. Those with a -1 are unused."""

    def __init__(self, rows: Integers, columns: Integers, height: int, width: int) -> None:
        self.shape = (height, width)
        self.slots = np.ascontiguousarray(rows * width + columns)
        self.count = height * width
        if width > DENSE_SIZE:
            used = (rows >= 0) & (columns >= 0)
            places, self.slots[used] = np.unique(self.slots[used], return_inverse=True)
            self.indices, self.count = (places % width).astype(np.int32), len(places)
            self.indptr = np.searchsorted(places, np.arange(height + 1) * width).astype(np.int32)

    def fill(
        self, add: Callable[..., None], monomials: Integers, coefficients: Floats, point: Floats
    ) -> Any:
        sums = np.zeros(self.count)
        terms = np.ascontiguousarray(monomials), np.ascontiguousarray(coefficients, dtype=float)
        add(*terms, np.append(point, 1.0), self.slots, sums)
        if self.shape[1] <= DENSE_SIZE:
            return sums.reshape(self.shape)
        return sparse.csr_array((sums, self.indices, self.indptr), self.shape)


@kernel
def _add_slopes(
    monomials: Integers, coefficients: Floats, x: Floats, slots: Integers, sums: Floats
) -> None:
    for term in range(len(monomials)):
        for first in range(monomials.shape[1]):
            if monomials[term, first] >= 0:
                product = coefficients[term]
                for k in range(monomials.shape[1]):
                    product *= 1.0 if k == first else x[monomials[term, k]]
                sums[slots[term, first]] += product


@kernel
def _add_curvatures(
    monomials: Integers, coefficients: Floats, x: Floats, slots: Integers, sums: Floats
) -> None:
    for term in range(len(monomials)):
        pair = 0
        for first in range(monomials.shape[1]):
            for second in range(first + 1, monomials.shape[1]):
                if monomials[term, first] >= 0:
                    product = coefficients[term]
                    for k in range(monomials.shape[1]):
                        product *= x[monomials[term, k]] if first != k != second else 1.0
                    sums[slots[term, pair]] += product
                pair += 1
