"""Many sparse polynomials in many variables, as arrays.

A monomial is the sorted row of its variables' indices, padded in front with -1: at width 4,
x0^2 x3 is (-1, 0, 0, 3). Lexical order on rows is then graded order on monomials, and a point
with a 1 appended evaluates them by plain indexing.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers, ranges, unique_rows
from minorant.numerics.monomial_derivatives import DENSE_SIZE as DENSE_SIZE
from minorant.numerics.monomial_derivatives import (
    Pattern,
    add_first_derivatives,
    add_second_derivatives,
)
from minorant.numerics.radii import UNIT_ROUNDOFF as UNIT_ROUNDOFF
from minorant.numerics.radii import product_with_radii as product_with_radii
from minorant.numerics.radii import summation_error, summed_with_radii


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

    __array_ufunc__ = None  # so that `array * polynomials` comes here

    def __post_init__(self) -> None:
        if self.radii is not None and self.radii.size != self.size:
            object.__setattr__(self, "radii", self.radii.resized(self.size))

    @classmethod
    def from_terms(
        cls,
        size: int,
        count: int,
        rows: Any,
        monomials: Integers,
        coefficients: Any,
        radii: Any = None,
    ) -> "Polynomials":
        """Sum terms, each given by its polynomial's row, its monomial and its coefficient.

        With `radii`, which may be 0, the result's radii also cover the rounding of these sums, and
        a coefficient that lies within its radius becomes zero.
        """
        rows, values, errors = (
            np.broadcast_to(a, len(monomials))
            for a in (rows, coefficients, 0 if radii is None else radii)
        )
        if not (present := (values != 0) | (errors != 0)).all():
            rows, monomials, values, errors = (
                a[present] for a in (rows, monomials, values, errors)
            )
        distinct, slots = unique_rows(np.sort(monomials, axis=1))
        width = max(len(distinct), 1)
        entries = np.arange(len(distinct))
        if count > 1:
            entries, slots = np.unique(rows.astype(np.int64) * width + slots, return_inverse=True)
        starts = np.searchsorted(entries, np.arange(count + 1) * width)

        def matrix(data: Floats) -> sparse.csr_array:
            pattern = (entries % width, starts.copy())
            return sparse.csr_array((data.astype(float), *pattern), (count, len(distinct)))

        if radii is None:
            return _pruned(size, distinct, matrix(np.bincount(slots, values, len(entries))))
        return _pruned(
            size, distinct, *map(matrix, summed_with_radii(slots, values, errors, len(entries)))
        )

    @classmethod
    def zero(cls, size: int, count: int = 0) -> "Polynomials":
        return cls(size, np.empty((0, 1), dtype=np.int64), sparse.csr_array((count, 0)))

    @classmethod
    def constants(cls, size: int, values: Any, radii: Any = None) -> "Polynomials":
        """One constant polynomial for each of `values`."""
        count = len(values)
        return cls.from_terms(size, count, np.arange(count), np.full((count, 1), -1), values, radii)

    @classmethod
    def stack(cls, size: int, parts: Sequence["Polynomials"]) -> "Polynomials":
        """The rows of all parts, one after another."""
        if not parts:
            return cls.zero(size)
        monomials, matrices = _aligned(parts)
        stacked = _pruned(size, monomials, sparse.vstack(matrices, format="csr"))
        if all(part.radii is None for part in parts):
            return stacked
        return dataclasses.replace(stacked, radii=cls.stack(size, [p.errors for p in parts]))

    @classmethod
    def sum(cls, size: int, count: int, parts: Sequence["Polynomials"]) -> "Polynomials":
        """The sum of parts that have `count` rows each, with its radii."""
        parts = [part for part in parts if part.coefficients.nnz or part.radii is not None]
        if len(parts) <= 1:
            return parts[0].resized(size) if parts else cls.zero(size, count)
        rows, monomials, values, radii = zip(*(p.terms_with_radii for p in parts), strict=True)
        width = max(own.shape[1] for own in monomials)
        joined = (rows, [padded(own, width) for own in monomials], values, radii)
        return cls.from_terms(size, count, *map(np.concatenate, joined))

    def __len__(self) -> int:
        return self.coefficients.shape[0]

    def __getitem__(self, rows: Any) -> "Polynomials":
        chosen = _pruned(self.size, self.monomials, self.coefficients[rows])
        if self.radii is None or not (radii := self.radii[rows]).coefficients.nnz:
            return chosen
        return dataclasses.replace(chosen, radii=radii)

    def resized(self, size: int) -> "Polynomials":
        """The same polynomials among another number of variables."""
        return self if size == self.size else dataclasses.replace(self, size=size)

    @property
    def errors(self) -> "Polynomials":
        """`radii`, or zero polynomials where there are none."""
        return Polynomials.zero(self.size, len(self)) if self.radii is None else self.radii

    def uncertainty(self, sizes: Floats) -> Floats:
        """How far each exact row may lie from this one, where |x| <= sizes (perhaps infinite)."""
        if self.radii is None:
            return np.zeros(len(self))
        with np.errstate(invalid="ignore", over="ignore"):
            reach = monomial_values(self.radii.monomials, np.abs(sizes))
            return self.radii.coefficients @ np.where(np.isnan(reach), 0, reach)  # 0 * inf

    def combined(self, weights: Any, radii: Any = None) -> "Polynomials":
        """Linear combinations of the rows, one for each row of `weights`, which has `radii`."""
        weights = sparse.csr_array(weights).astype(float)
        if self.radii is None and radii is None:
            return _pruned(self.size, self.monomials, weights @ self.coefficients)
        monomials, (values, errors) = _aligned([self, self.errors])
        sizes, inexact = abs(values), abs(weights)
        inexact.data *= np.frexp(inexact.data)[0] != 0.5  # a power of two rounds nothing
        additions = (weights != 0).astype(float) @ (values != 0).astype(float)
        additions.data -= 1
        total = abs(weights) @ errors + UNIT_ROUNDOFF * (
            inexact @ sizes + additions.multiply(abs(weights) @ sizes)
        )
        if radii is not None:
            total += sparse.csr_array(radii) @ (sizes + errors)
        values = weights @ values
        clear = (abs(values) > total).astype(float)
        kept = values.multiply(clear)
        return _pruned(self.size, monomials, kept, total + abs(values - kept))

    def scaled(self, factors: Any, radii: Any = 0.0) -> "Polynomials":
        """Each row times its own factor, or all times one. The factors have these `radii`."""
        factors = np.broadcast_to(np.asarray(factors, dtype=float), len(self))
        return self * Polynomials.constants(self.size, factors, radii)

    def __neg__(self) -> "Polynomials":
        return dataclasses.replace(self, coefficients=-self.coefficients)

    def __add__(self, other: Any) -> "Polynomials":
        """Row by row. A number, or an array with one for each row, stands for constants."""
        other = self._operand(other)
        return Polynomials.sum(max(self.size, other.size), len(self), [self, other])

    def __sub__(self, other: Any) -> "Polynomials":
        return self + -self._operand(other)

    def __rsub__(self, other: Any) -> "Polynomials":
        return -self + other

    def __mul__(self, other: Any) -> "Polynomials":
        """Row by row, with operands as for `+`."""
        other = self._operand(other)
        rows, left, a, a_radii = self.terms_with_radii
        other_rows, right, b, b_radii = other.terms_with_radii
        i, j = row_pairs(rows, other_rows, len(self))
        values, radii = product_with_radii(a[i], a_radii[i], b[j], b_radii[j])
        monomials, size = np.hstack([left[i], right[j]]), max(self.size, other.size)
        return Polynomials.from_terms(size, len(self), rows[i], monomials, values, radii)

    __radd__, __rmul__ = __add__, __mul__

    def _operand(self, other: Any) -> "Polynomials":
        if not isinstance(other, Polynomials):
            return Polynomials.constants(self.size, np.broadcast_to(other, len(self)))
        if len(other) != len(self):
            raise ValueError(f"{len(self)} rows cannot be combined with {len(other)}")
        return other

    @property
    def terms_with_radii(self) -> tuple[Integers, Integers, Floats, Floats]:
        """As `terms`, with each one's radius. A term may have a radius and no coefficient."""
        if self.radii is None:
            return *self.terms, np.zeros(self.coefficients.nnz)
        monomials, (values, radii) = _aligned([self, self.radii])
        both = values + 1j * radii  # one sparse sum merges the two patterns
        rows = np.repeat(np.arange(len(self)), np.diff(both.indptr))
        return rows, monomials[both.indices], both.data.real, both.data.imag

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
        return self._jacobian_pattern.fill(add_first_derivatives, monomials, coefficients, point)

    def hessian(self, point: Floats, weights: Floats) -> Any:
        """Second derivatives of a weighted sum of the rows; sparse as for `jacobian`."""
        coefficients = weights @ self.coefficients
        half = self._hessian_pattern.fill(
            add_second_derivatives, self.monomials, coefficients, point
        )
        return half + half.T

    @functools.cached_property
    def _jacobian_pattern(self) -> "Pattern":
        rows, monomials, _ = self.terms
        return Pattern(rows[:, None], monomials, len(self), self.size)

    @functools.cached_property
    def _hessian_pattern(self) -> "Pattern":
        first, second = np.triu_indices(self.monomials.shape[1], 1)
        return Pattern(self.monomials[:, first], self.monomials[:, second], self.size, self.size)

    def substituted(self, centre: Floats, scale: Floats) -> "Polynomials":
        """The same polynomials in z, where x = centre + scale * z."""
        rows, monomials, values, radii = self.terms_with_radii
        shift = np.append(centre, 0.0)
        for position in range(monomials.shape[1] if centre.any() else 0):
            # Each factor in turn becomes z or the centre; merging keeps powers from doubling.
            moved = np.flatnonzero(shift[monomials[:, position]])
            lowered = monomials[moved]
            extra = product_with_radii(values[moved], radii[moved], shift[lowered[:, position]], 0)
            lowered[:, position] = -1
            lowered[:, : position + 1].sort(axis=1)
            values, radii = np.append(values, extra[0]), np.append(radii, extra[1])
            keys = np.column_stack([np.append(rows, rows[moved]), np.vstack([monomials, lowered])])
            keys, ranks = unique_rows(keys)
            radii = np.bincount(ranks, radii) + summation_error(ranks, values)
            rows, monomials, values = keys[:, 0], keys[:, 1:], np.bincount(ranks, values)
        factors = monomial_values(monomials, scale)
        roundings = 0 if (np.abs(np.frexp(scale)[0]) == 0.5).all() else monomials.shape[1]
        radii = (radii + roundings * UNIT_ROUNDOFF * np.abs(values)) * np.abs(factors)
        carried = None if self.radii is None else radii
        return Polynomials.from_terms(
            self.size, len(self), rows, monomials, values * factors, carried
        )


def row_pairs(rows: Integers, other_rows: Integers, count: int) -> tuple[Integers, Integers]:
    """Every pair of a position in `rows` and one in the sorted `other_rows` with the same row."""
    starts = np.searchsorted(other_rows, np.arange(count + 1))
    lengths = np.diff(starts)[rows]
    return np.arange(len(rows)).repeat(lengths), ranges(starts[rows], lengths)


def _aligned(parts: Sequence[Polynomials]) -> tuple[Integers, list[sparse.csr_array]]:
    """The monomials of all parts, and each part's coefficients over those."""
    if all(part.monomials is parts[0].monomials for part in parts):
        return parts[0].monomials, [part.coefficients for part in parts]
    width = max(part.monomials.shape[1] for part in parts)
    monomials, ranks = unique_rows(np.concatenate([padded(p.monomials, width) for p in parts]))
    starts, matrices = np.cumsum([0, *(len(part.monomials) for part in parts)]), []
    for start, own in zip(starts, (part.coefficients for part in parts), strict=False):
        entries = (own.data, ranks[start + own.indices], own.indptr)
        matrices.append(sparse.csr_array(entries, (own.shape[0], len(monomials))))
    return monomials, matrices


def _pruned(size: int, monomials: Integers, matrix: Any, radii: Any = None) -> Polynomials:
    """Polynomials from sorted monomials, without zero entries and the monomials left unused."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    errors = None if radii is None else _pruned(size, monomials, radii)
    used = np.bincount(matrix.indices, minlength=len(monomials)) > 0
    if not used.all():
        entries = (matrix.data, (np.cumsum(used) - 1)[matrix.indices], matrix.indptr)
        monomials, matrix = (
            monomials[used],
            sparse.csr_array(entries, (len(entries[2]) - 1, used.sum())),
        )
    width = max(int((monomials >= 0).any(axis=0).sum()), 1)
    monomials = monomials if width == monomials.shape[1] else padded(monomials, width)
    kept = errors if errors is not None and errors.coefficients.nnz else None
    return Polynomials(size, monomials, matrix, radii=kept)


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
