"""A polynomial problem made linear, by giving each monomial a variable of its own.

Every point x of the form gives a point y = (monomials at x) with the same objective, so the
lifted problem is a relaxation. It stays one under any constraint that all such y satisfy.
Where a coefficient is known only to within a radius, its row gets a variable for the error.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.core.errors import InputError
from minorant.forms.box import enclose, monomial_ranges
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import Polynomials

if TYPE_CHECKING:
    import cvxpy

#: The sorted indices of its factors: x0^2 x3 is (0, 0, 3), and the constant 1 is ().
Monomial = tuple[int, ...]


class Lifting:
    """One CVXPY variable for each monomial of a form and of `extra`, and for their beginnings.

    `objective` and `constraints` are the form's own, and the range of each monomial on a box
    around the feasible set. `point` holds the form's unknowns.

    Args:
        form: The polynomial problem.
        extra: Further monomials to lift, each as the indices of its factors.

    Example:
        >>> from minorant.extend import Lifting, PolynomialForm
        >>> from minorant.forms.polynomial import from_dictionaries
        >>> Lifting(PolynomialForm.of(from_dictionaries(2, [{(0, 1): 1.0}]))).monomials
        [(), (0,), (1,), (0, 1)]
    """

    def __init__(self, form: PolynomialForm, extra: Iterable[Sequence[int]] = ()) -> None:
        import cvxpy as cp  # CVXPY is slow to import

        singles = [(index,) for index in range(form.size)]
        wanted = {tuple(sorted(map(int, monomial))) for monomial in extra}
        wanted.update(singles, *map(_monomials, form.polynomials()))
        closed = {monomial[:end] for monomial in wanted for end in range(1, len(monomial) + 1)}
        self.monomials: list[Monomial] = [(), *sorted(closed, key=lambda m: (len(m), m))]
        self._positions = {monomial: k for k, monomial in enumerate(self.monomials)}
        lower, upper = enclose(form)
        empty = bool((lower > upper).any())
        if empty:
            lower = upper = np.zeros(form.size)
        self._sizes = np.maximum(-lower, upper)
        self._lower, self._upper = _ranges(self.monomials, lower, upper)
        # The constant is a variable too, so that a form without unknowns needs no special case.
        self._y = y = cp.Variable(len(self.monomials), name="monomials")
        self.point = self[singles] if singles else None
        self.objective = self.linear(form.objective)[0]
        self.constraints = [y[0] == 1, *([y[0] <= 0] if empty else [])]
        for ends, sign in ((self._lower, 1), (self._upper, -1)):
            if len(limited := 1 + np.flatnonzero(np.isfinite(ends[1:]))):
                self.constraints.append(sign * y[limited] >= sign * ends[limited])
        if len(form.equalities):
            self.constraints.append(self.linear(form.equalities) == 0)
        for part in form.inequalities:
            if part.side == 1:
                self.constraints.append(self.linear(part.entries) >= 0)
                continue
            for rows in np.arange(len(part.entries)).reshape(len(part), -1):
                entries = self.linear(part.entries[rows])
                self.constraints.append(cp.reshape(entries, (part.side,) * 2, order="C") >> 0)

    def __getitem__(self, monomials: Iterable[Sequence[int]]) -> "cvxpy.Expression":
        """The vector of these monomials' variables."""
        return self._y[self._indices(monomials)]

    def ranges(self, monomials: Iterable[Sequence[int]]) -> tuple[Floats, Floats]:
        """Lower and upper limits, perhaps infinite, on these monomials at every feasible point."""
        positions = self._indices(monomials)
        return self._lower[positions], self._upper[positions]

    def linear(self, polynomials: Polynomials) -> "cvxpy.Expression":
        """The vector of these polynomials, with each monomial replaced by its variable."""
        matrix = polynomials.coefficients
        columns = self._indices(_monomials(polynomials))[matrix.indices]
        shape = len(polynomials), self._y.size
        image = sparse.csr_array((matrix.data, columns, matrix.indptr), shape) @ self._y
        return image + self._errors(polynomials) if polynomials.errors.coefficients.nnz else image

    def _errors(self, polynomials: Polynomials) -> "cvxpy.Expression":
        """A vector that can take the value of each row's error, at any point of the box."""
        import cvxpy as cp

        radii, errors = polynomials.errors, polynomials.uncertainty(self._sizes)
        rows = np.flatnonzero(np.diff(radii.coefficients.indptr))
        # An error without limits is still tiny in practice, and so is its coefficient here.
        limited = np.isfinite(errors[rows])
        sizes = np.where(limited, errors[rows], radii.coefficients.sum(axis=1)[rows])
        limits = np.where(limited, 1.0, np.inf)
        spread = sparse.csr_array((sizes, (rows, np.arange(len(rows)))), (len(radii), len(rows)))
        return spread @ cp.Variable(len(rows), bounds=[-limits, limits], name="errors")

    def _indices(self, monomials: Iterable[Sequence[int]]) -> Integers:
        try:
            return np.array([self._positions[tuple(sorted(m))] for m in monomials], dtype=np.int64)
        except KeyError as error:
            raise InputError(
                f"the monomial {error} was not lifted", "Pass it to Lifting among the extra ones."
            ) from None


def _monomials(polynomials: Polynomials) -> list[Monomial]:
    return [tuple(index for index in row if index >= 0) for row in polynomials.monomials.tolist()]


def _ranges(monomials: list[Monomial], lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    width = max(1, len(monomials[-1]))
    rows = np.array([(-1,) * (width - len(monomial)) + monomial for monomial in monomials])
    low, high = monomial_ranges(rows, lower, upper)
    rounding = 2 * EPSILON * np.maximum((rows >= 0).sum(axis=1) - 1, 0)  # one for each product
    return low * (1 - np.sign(low) * rounding), high * (1 + np.sign(high) * rounding)
