"""The quadratic form: a polynomial problem of degree 2, with nonnegative trigonometric polynomials.

Objective, equalities, inequalities and matrix entries may all be nonconvex. A trigonometric
constraint is kept apart from the other matrix inequalities, because its Gram matrix needs no
unknowns of its own in a relaxation and gives a solver structure to use.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import NotApplicable, TooLarge
from minorant.forms import trigonometric
from minorant.forms.form import Form, conversion
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.numerics.polynomials import Polynomials

_GRAM_SIDE = 40  # beyond it, the Gram matrix as unknowns is far past any moment relaxation


@dataclass(frozen=True, eq=False)
class QuadraticForm(Form):
    """`base`, and trigonometric polynomials that must be nonnegative at every angle.

    The rows of each of `nonnegative` are its coefficients, as polynomials in the point.
    """

    kind = "a quadratic problem"

    base: PolynomialForm
    nonnegative: tuple[Polynomials, ...] = ()

    def __post_init__(self) -> None:
        degrees = [self.base.degree, *(int(part.degrees.max()) for part in self.nonnegative)]
        if max(degrees) > 2:
            raise NotApplicable(f"the problem has degree {max(degrees)}, so it is not quadratic")

    @property
    def size(self) -> int:
        return self.base.size

    def value(self, point: Floats) -> float:
        return self.base.value(point)

    def feasible(self, point: Floats) -> bool:
        return self.base.feasible(point) and all(holds(part, point) for part in self.nonnegative)

    def cut(self, angles: Sequence[Floats]) -> PolynomialForm:
        """The looser problem with each trigonometric constraint at some angles only."""
        cuts = [
            Inequalities(1, part.combined(trigonometric.sampling(where, len(part))))
            for part, where in zip(self.nonnegative, angles, strict=True)
        ]
        return dataclasses.replace(self.base, inequalities=(*self.base.inequalities, *cuts))

    def describe(self) -> str:
        base = self.base
        degrees = ", ".join(str(len(part) // 2) for part in self.nonnegative)
        return (
            f"quadratic in {self.size:,} unknowns, with {len(base.equalities):,} equalities and "
            f"{sum(map(len, base.inequalities)):,} inequalities besides limits"
            + (f"; nonnegative trigonometric polynomials of degree {degrees}" if degrees else "")
        )


def rounding_in(part: Polynomials, point: Floats) -> float:
    """How far rounding may move a trigonometric polynomial's values."""
    own = np.unique(part.support().indices)  # other unknowns, in other units, excuse nothing
    reach, slopes = float(np.abs(point[own]).max(initial=0)), part.largest[part.largest > 0]
    least = slopes.min() if len(slopes) else 0.0
    return 64 * EPSILON * float(part.magnitudes(point).sum() + least * reach)


def holds(part: Polynomials, point: Floats) -> bool:
    """Whether a trigonometric polynomial is nonnegative at every angle, to rounding."""
    return bool(trigonometric.minima(part.values(point))[1].min() >= -rounding_in(part, point))


def with_gram_matrices(base: PolynomialForm, nonnegative: Sequence[Polynomials]) -> PolynomialForm:
    """One polynomial problem, with an unknown for each entry that a Gram matrix leaves free."""
    if not nonnegative:
        return base
    sides = [trigonometric.side_of(len(part)) for part in nonnegative]
    if max(sides) > _GRAM_SIDE:
        raise TooLarge(
            f"a pointwise inequality of degree {max(sides) - 1} is too large for the polynomial "
            f"form, whose limit is {_GRAM_SIDE - 1}",
            'Use fewer modes, or "relax enhanced_sdp" if the problem is quadratic.',
        )
    starts = base.size + np.cumsum([0, *((side - 1) * (side - 2) // 2 for side in sides)])
    size = int(starts[-1])

    def resized(polynomials: Polynomials) -> Polynomials:
        return dataclasses.replace(polynomials, size=size)

    matrices = [Inequalities(part.side, resized(part.entries)) for part in base.inequalities]
    for part, side, start, end in zip(nonnegative, sides, starts, starts[1:], strict=False):
        own = np.arange(start, end)
        unknowns = Polynomials.from_terms(size, len(own), own - start, own[:, None], 1.0)
        entries = Polynomials.stack(size, [part, unknowns]).combined(_gram_entries(side))
        matrices.append(Inequalities(side, entries))
    added, kinds = size - base.size, base.kinds
    if kinds is not None:
        kinds = np.append(kinds, np.full(added, kinds.max(initial=0) + 1))
    form = PolynomialForm.of(
        resized(base.objective), [resized(base.equalities)], matrices, np.arange(size)[None], kinds
    )
    endless = np.full(added, np.inf)
    return form.within(np.append(base.lower, -endless), np.append(base.upper, endless))


def _gram_entries(side: int) -> sparse.csr_array:
    """Every entry of a Gram matrix, from the coefficients and then the free entries."""
    rows, columns = np.tril_indices(side)
    spread: Floats = np.zeros((side, side, len(rows)))
    spread[rows, columns, np.arange(len(rows))] = spread[columns, rows, np.arange(len(rows))] = 1
    spread = spread.reshape(side**2, -1)
    sums = trigonometric.gram_map(side) @ spread
    order = linalg.qr(sums, mode="r", pivoting=True)[1]
    square = np.vstack([sums, np.eye(len(rows))[np.sort(order[len(sums) :])]])
    # Its entries are short binary fractions, so rounding to such fractions makes it exact.
    inverse = np.round(np.linalg.inv(square) * 2**20) / 2**20
    if not np.array_equal(square @ inverse, np.eye(len(rows))):
        raise NotApplicable(f"a Gram matrix of side {side} has no exact coordinates")
    return sparse.csr_array(spread @ inverse)


@conversion(PolynomialForm, QuadraticForm)
def _quadratic(form: PolynomialForm) -> QuadraticForm:
    return QuadraticForm(form)


@conversion(QuadraticForm, PolynomialForm)
def _polynomial(form: QuadraticForm) -> PolynomialForm:
    return with_gram_matrices(form.base, form.nonnegative)
