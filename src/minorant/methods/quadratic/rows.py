"""A quadratic form as one list of quadratics in w = (1, x), and the cones that they lie in.

Row 0 is the objective. A vector with an entry for each row weights them into a Lagrangian.
"""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.forms import trigonometric
from minorant.forms.quadratic import QuadraticForm
from minorant.numerics.polynomials import Polynomials, padded

Kind = Literal["zero", "scalar", "matrix", "gram"]


@dataclass(frozen=True)
class Cone:
    """Rows that vanish, are nonnegative, fill semidefinite matrices, or are the coefficients of
    one nonnegative trigonometric polynomial."""

    kind: Kind
    span: slice
    side: int = 1

    @property
    def indices(self) -> Integers:
        return np.arange(self.span.start, self.span.stop)

    def dual_matrices(self, multipliers: Floats) -> Floats:
        """What must be semidefinite for the multipliers to be valid: (count, side, side)."""
        if self.kind == "gram":
            return trigonometric.dual_matrix(multipliers[self.span])[None]
        return multipliers[self.span].reshape(-1, self.side, self.side)


class Rows:
    """`secants` marks the rows (x - lower)(upper - x), one for each unknown with two limits.

    They change no feasible set, and keep the lifted square of such an unknown finite.
    """

    def __init__(self, form: QuadraticForm) -> None:
        base, self.size = form.base, form.size
        fixed, limits, secants = _box_rows(base.lower, base.upper)
        scalars = [part.entries for part in base.inequalities if part.side == 1]
        groups: list[tuple[Kind, int, list[Polynomials]]] = [
            ("zero", 1, [base.equalities, fixed]),
            ("scalar", 1, [*scalars, limits]),
            ("scalar", 1, [secants]),
        ]
        groups += [("matrix", p.side, [p.entries]) for p in base.inequalities if p.side > 1]
        groups += [("gram", trigonometric.side_of(len(p)), [p]) for p in form.nonnegative]
        ends = np.cumsum([1, *(sum(map(len, parts)) for _, _, parts in groups)]).tolist()
        cones = [
            Cone(kind, slice(start, end), side)
            for (kind, side, _), start, end in zip(groups, ends, ends[1:], strict=False)
        ]
        self.count, self.equalities, self.secants = ends[-1], cones[0], cones[2]
        #: The cones of the inequalities, none of them empty.
        self.cones = [cone for cone in cones[1:] if len(cone.indices)]
        self.polynomials = Polynomials.stack(
            self.size, [base.objective, *(part for _, _, parts in groups for part in parts)]
        )
        rows, monomials, coefficients = self.polynomials.terms
        first, second = (padded(monomials, 2) + 1).T
        width = self.size + 1
        places = np.append(first * width + second, second * width + first)
        #: Each row as a symmetric matrix in w, flattened.
        self.lifted = sparse.csr_array(
            (np.tile(coefficients / 2, 2), (np.tile(rows, 2), places)), (self.count, width**2)
        )
        affine = first == 0
        #: Each row's constant and linear terms, as a vector in w.
        self.affine = sparse.csr_array(
            (coefficients[affine], (rows[affine], second[affine])), (self.count, width)
        )
        self._products = rows[~affine], first[~affine] - 1, second[~affine] - 1
        self.quadratic: Booleans = np.bincount(rows[~affine], minlength=self.count) > 0

    def matrix(self, weights: Floats) -> Floats:
        """The symmetric matrix of a weighted sum of the rows."""
        return (weights @ self.lifted).reshape(self.size + 1, -1)

    def sizes(self, weights: Floats) -> Floats:
        """The same sum with every term made positive."""
        return (np.abs(weights) @ abs(self.lifted)).reshape(self.size + 1, -1)

    @functools.cached_property
    def rounding(self) -> float:
        """`matrix` is exact to this multiple of `sizes`, the secants' own rounding included."""
        longest = np.bincount(self.polynomials.coefficients.indices).max(initial=0)
        return float(longest + 4) * EPSILON

    def curved(self, among: Booleans | None = None) -> Booleans:
        """Which unknowns stand in a product, in some of the rows."""
        rows, first, second = self._products
        taken = slice(None) if among is None else among[rows]
        return np.bincount(np.append(first[taken], second[taken]), minlength=self.size) > 0

    def mask(self, cones: list[Cone]) -> Booleans:
        marked = np.zeros(self.count, dtype=bool)
        for cone in cones:
            marked[cone.span] = True
        return marked


def _box_rows(lower: Floats, upper: Floats) -> tuple[Polynomials, Polynomials, Polynomials]:
    """The equalities, the limits and the secants of a box."""

    def rows(which: Booleans, *coefficients: Floats | float) -> Polynomials:
        unknowns, blank = np.flatnonzero(which), np.full(which.sum(), -1)
        powers = [(blank, blank), (blank, unknowns), (unknowns, unknowns)][: len(coefficients)]
        return Polynomials.from_terms(
            len(lower),
            len(unknowns),
            np.tile(np.arange(len(unknowns)), len(powers)),
            np.vstack([np.column_stack(power) for power in powers]),
            np.concatenate([np.broadcast_to(c, len(lower))[which] for c in coefficients]),
        )

    fixed = lower == upper
    below, above = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    limits = Polynomials.stack(len(lower), [rows(below, -lower, 1.0), rows(above, upper, -1.0)])
    with np.errstate(invalid="ignore"):
        secants = rows(below & above, -lower * upper, lower + upper, -1.0)
    return rows(fixed, -lower, 1.0), limits, secants
