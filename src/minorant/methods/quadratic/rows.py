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
        box = _box_rows(base.lower, base.upper)
        scalars = [part.entries for part in base.inequalities if part.side == 1]
        # Each cone holds constraints of the form, and then rows that come from the box.
        groups: list[tuple[Kind, int, list[Polynomials], tuple[str, ...]]] = [
            ("zero", 1, [base.equalities], ("fixed",)),
            ("scalar", 1, scalars, ("lower", "upper")),
            ("scalar", 1, [], ("secant",)),
        ]
        groups += [("matrix", p.side, [p.entries], ()) for p in base.inequalities if p.side > 1]
        groups += [("gram", trigonometric.side_of(len(p)), [p], ()) for p in form.nonnegative]
        #: The part of each cone that holds constraints of the form.
        self.declared: list[Cone] = []
        #: For each kind of row that comes from the box: the rows, and the unknown of each.
        self.from_box: dict[str, tuple[Integers, Integers]] = {}
        parts, cones, self.count = [base.objective], [], 1
        for kind, side, own, names in groups:
            start = self.count
            self.count += sum(map(len, own))
            self.declared.append(Cone(kind, slice(start, self.count), side))
            for unknowns, name in ((box[name][0], name) for name in names):
                self.from_box[name] = self.count + np.arange(len(unknowns)), unknowns
                self.count += len(unknowns)
            parts += [*own, *(box[name][1] for name in names)]
            cones.append(Cone(kind, slice(start, self.count), side))
        self.equalities, self.secants = cones[0], cones[2]
        #: The cones of the inequalities, none of them empty.
        self.cones = [cone for cone in cones[1:] if len(cone.indices)]
        self.polynomials = Polynomials.stack(self.size, parts)
        radii = self.polynomials.errors
        #: Each row as a flattened symmetric matrix in w, and its affine part as a vector in w.
        self.lifted, self.affine, self._products = _as_matrices(self.polynomials)
        #: The same for the distances of the exact coefficients from these.
        self._lifted_radii, self.affine_radii, self._possible_products = _as_matrices(radii)
        self.quadratic: Booleans = np.bincount(self._products[0], minlength=self.count) > 0
        #: The rows that are linear in the exact problem too.
        self.linear = ~self.quadratic
        self.linear[self._possible_products[0]] = False

    def matrix(self, weights: Floats) -> Floats:
        """The symmetric matrix of a weighted sum of the rows."""
        return (weights @ self.lifted).reshape(self.size + 1, -1)

    def sizes(self, weights: Floats) -> Floats:
        """The same sum with every term made positive."""
        return (np.abs(weights) @ abs(self.lifted)).reshape(self.size + 1, -1)

    def error(self, weights: Floats, radii: Floats | float) -> Floats:
        """A bound on the error of `matrix`, for the exact rows and weights within `radii`."""
        error = self.sizes(self._rounding * np.abs(weights) + radii)
        if self._lifted_radii.nnz:
            error += (1.01 * (np.abs(weights) + radii) @ self._lifted_radii).reshape(error.shape)
        return error

    @functools.cached_property
    def _rounding(self) -> float:
        """`matrix` is exact to this multiple of `sizes`, the secants' own rounding included."""
        longest = np.bincount(self.polynomials.coefficients.indices).max(initial=0)
        return float(longest + 4) * EPSILON

    def curved(self, among: Booleans | None = None, possibly: bool = False) -> Booleans:
        """Which unknowns stand in a product in some of the rows, or `possibly` do, by the radii."""
        products = [self._products, self._possible_products][: 1 + possibly]
        rows, first, second = np.hstack(products)
        taken = slice(None) if among is None else among[rows]
        return np.bincount(np.append(first[taken], second[taken]), minlength=self.size) > 0

    def mask(self, cones: list[Cone]) -> Booleans:
        marked = np.zeros(self.count, dtype=bool)
        for cone in cones:
            marked[cone.span] = True
        return marked


def _as_matrices(polynomials: Polynomials) -> tuple[sparse.csr_array, sparse.csr_array, Integers]:
    """The rows as matrices, their affine parts, and the row and both unknowns of each product."""
    rows, monomials, coefficients = polynomials.terms
    first, second = (padded(monomials, 2) + 1).T
    count, width, affine = len(polynomials), polynomials.size + 1, first == 0
    entries = np.append(first * width + second, second * width + first)
    halves = np.tile(coefficients / 2, 2)
    return (
        sparse.csr_array((halves, (np.tile(rows, 2), entries)), (count, width**2)),
        sparse.csr_array((coefficients[affine], (rows[affine], second[affine])), (count, width)),
        np.array([rows, first - 1, second - 1])[:, ~affine],
    )


def _box_rows(lower: Floats, upper: Floats) -> dict[str, tuple[Integers, Polynomials]]:
    """The equalities, the limits and the secants of a box, each with the unknown of each row."""

    def rows(which: Booleans, *coefficients: Floats | float) -> tuple[Integers, Polynomials]:
        unknowns, blank = np.flatnonzero(which), np.full(which.sum(), -1)
        powers = [(blank, blank), (blank, unknowns), (unknowns, unknowns)][: len(coefficients)]
        return unknowns, Polynomials.from_terms(
            len(lower),
            len(unknowns),
            np.tile(np.arange(len(unknowns)), len(powers)),
            np.vstack([np.column_stack(power) for power in powers]),
            np.concatenate([np.broadcast_to(c, len(lower))[which] for c in coefficients]),
        )

    fixed = lower == upper
    below, above = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    with np.errstate(invalid="ignore"):
        return {
            "fixed": rows(fixed, -lower, 1.0),
            "lower": rows(below, -lower, 1.0),
            "upper": rows(above, upper, -1.0),
            "secant": rows(below & above, -lower * upper, lower + upper, -1.0),
        }
