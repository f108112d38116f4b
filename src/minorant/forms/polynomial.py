"""The polynomial form: minimize f(x) subject to h(x) = 0, G(x) semidefinite, and a box."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers, groups, unique_rows
from minorant.forms.form import Form
from minorant.numerics.polynomials import Polynomials, padded

#: The relative change in an entry of a point that counts as its last digits.
LAST_DIGITS = 16 * EPSILON
_ROUNDING = 64 * EPSILON


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Symmetric matrices of one side that must be semidefinite, each in full and by rows.

    With side 1 these are plain inequalities g(x) >= 0.
    """

    side: int
    entries: Polynomials

    def __len__(self) -> int:
        return len(self.entries) // self.side**2

    def matrices(self, entries: Floats) -> Floats:
        return entries.reshape(-1, self.side, self.side)


@dataclass(frozen=True, eq=False)
class PolynomialForm(Form):
    """A polynomial problem. Make one with `PolynomialForm.of`.

    `elements` are sets of variables that interact, such as a cell's, as rows padded in front
    with -1. Variables with the same entry in `kinds` are expected to be of one size.
    """

    kind = "a polynomial problem"

    objective: Polynomials
    equalities: Polynomials
    inequalities: tuple[Inequalities, ...]
    lower: Floats
    upper: Floats
    elements: Integers | None = None
    kinds: Integers | None = None

    @classmethod
    def of(
        cls,
        objective: Polynomials,
        equalities: Iterable[Polynomials] = (),
        inequalities: Iterable[Inequalities] = (),
        elements: Integers | None = None,
        kinds: Integers | None = None,
    ) -> "PolynomialForm":
        """Gather the constraints, drop repeats, and turn limits on one variable into the box.

        A row with nothing left but its radii is dropped, and the box is rounded outward. Both
        only enlarge the feasible set, so a bound for this form holds for the exact problem.
        """
        size, given = objective.size, list(inequalities)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        gathered = []
        for side in sorted({part.side for part in given}):
            entries = Polynomials.stack(size, [p.entries for p in given if p.side == side])
            if side == 1:
                entries = entries[np.flatnonzero(~move_into_box(entries, lower, upper))]
                entries = entries[distinct_rows(entries)]
            gathered += [Inequalities(side, entries)] if len(entries) else []
        zeros = Polynomials.stack(size, list(equalities))
        zeros = zeros[distinct_rows(zeros)]
        return cls(objective, zeros, tuple(gathered), lower, upper, elements, kinds)

    @property
    def size(self) -> int:
        return self.objective.size

    @property
    def degree(self) -> int:
        return int(max(part.degrees.max(initial=0) for part in self.polynomials()))

    @property
    def constrained(self) -> bool:
        """Whether there is any constraint beyond the box."""
        return bool(len(self.equalities) or self.inequalities)

    def polynomials(self) -> Iterator[Polynomials]:
        yield from (self.objective, self.equalities)
        yield from (part.entries for part in self.inequalities)

    def within(self, lower: Floats, upper: Floats) -> "PolynomialForm":
        """The same problem, also confined to this box."""
        return dataclasses.replace(
            self, lower=np.maximum(self.lower, lower), upper=np.minimum(self.upper, upper)
        )

    def has_false_constant(self) -> bool:
        """Whether a constraint without unknowns fails, as a bad boundary value makes one do."""
        origin, reach = np.zeros(self.size), np.maximum(-self.lower, self.upper)
        rows = self.equalities
        if ((np.abs(rows.values(origin)) > rows.uncertainty(reach)) & (rows.degrees == 0)).any():
            return True
        for part in self.inequalities:
            fixed = ~part.matrices(part.entries.degrees).any(axis=(1, 2))
            spectra = np.linalg.eigvalsh(part.matrices(part.entries.values(origin))[fixed])
            error = part.matrices(part.entries.uncertainty(reach))[fixed].sum(axis=(1, 2))
            if (spectra[:, 0] < -_ROUNDING * np.abs(spectra[:, -1]) - error).any():
                return True
        return False

    def value(self, point: Floats) -> float:
        return float(self.objective.values(point)[0])

    def feasible(self, point: Floats) -> bool:
        if not (np.isfinite(point) & (self.lower <= point) & (point <= self.upper)).all():
            return False
        digits = last_digits(point, self.kinds)
        rows = self.equalities
        if not (np.abs(rows.values(point)) <= slack(rows, point, digits)).all():
            return False
        for part in self.inequalities:
            matrices = part.matrices(part.entries.values(point))
            if not semidefinite(matrices, part.matrices(slack(part.entries, point, digits))):
                return False
        return True

    def describe(self) -> str:
        return (
            f"polynomial of degree {self.degree} in {self.size:,} unknowns, with "
            f"{len(self.objective.monomials):,} terms, {len(self.equalities):,} equalities and "
            f"{sum(map(len, self.inequalities)):,} inequalities besides limits"
        )


def semidefinite(matrices: Floats, slack: Floats) -> bool:
    """Whether all are, to within `slack`. A huge entry excuses only so much in the other rows."""
    if matrices.shape[1] == 1:
        return bool((np.isfinite(matrices) & (matrices >= -slack)).all())
    allowed = np.minimum(slack.max(axis=(1, 2))[:, None], 1e3 * slack.sum(axis=2))
    if ((allowed == 0) & matrices.any(axis=2)).any():  # such a row has no unit but its own entries
        allowed = np.where(allowed > 0, allowed, _ROUNDING * np.abs(matrices).max(axis=2))
    units = np.sqrt(np.where(allowed > 0, allowed, 1))
    scaled = matrices / units[:, :, None] / units[:, None, :]
    return bool(np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled)[:, 0] >= -1).all())


def last_digits(point: Floats, kinds: Integers | None) -> Floats:
    """The rounding error of each entry. The entries of one kind share the error of the largest."""
    sizes = np.abs(point)
    if kinds is not None:
        largest = np.zeros(kinds.max(initial=0) + 1)
        np.maximum.at(largest, kinds, sizes)
        sizes = largest[kinds]
    return LAST_DIGITS * sizes


def slack(polynomials: Polynomials, point: Floats, digits: Floats) -> Floats:
    """How far each value may be moved by its own rounding, its radii and the point's `digits`."""
    sizes = np.abs(point)
    widened = (1 + _ROUNDING / 2) * polynomials.magnitudes(sizes + digits)
    return widened - polynomials.magnitudes(sizes) + polynomials.uncertainty(sizes + digits)


def move_into_box(
    inequalities: Polynomials, lower: Floats, upper: Floats, movable: Booleans | bool = True
) -> Booleans:
    """Narrow the box by each a x + b >= 0. Returns those rows, and the true constant ones."""
    rows, monomials, coefficients, radii = inequalities.terms_with_radii
    count, varying = len(inequalities), monomials[:, -1] >= 0
    offsets = np.bincount(rows[~varying], (coefficients + radii)[~varying], count)
    linear = (monomials >= 0).sum(axis=1) == 1
    single = np.bincount(rows[varying], minlength=count) == 1
    taken = linear & (np.abs(coefficients) > radii) & (single & movable)[rows]
    variables, slopes, errors = monomials[taken, -1], coefficients[taken], radii[taken]
    # The row says sign(a) x >= -b / |a|, and this is the least that the right side can be.
    b = offsets[rows[taken]]
    ends = -b / (np.abs(slopes) - np.sign(b) * errors)
    rounded = (np.bincount(rows, radii, count) > 0)[rows[taken]]
    rounded |= np.abs(np.frexp(slopes)[0]) != 0.5
    ends = ends - 2 * EPSILON * np.abs(ends) * rounded
    np.maximum.at(lower, variables[slopes > 0], ends[slopes > 0] + 0.0)
    np.minimum.at(upper, variables[slopes < 0], 0.0 - ends[slopes < 0])
    # Limits that meet in exact arithmetic must not cross by rounding and look infeasible.
    crossed = (lower > upper) & np.isclose(lower, upper, rtol=8 * EPSILON, atol=0)
    lower[crossed], upper[crossed] = upper[crossed], lower[crossed]
    settled = (inequalities.degrees == 0) & (offsets >= 0) & movable
    settled[rows[taken]] = True
    return settled


def nearest_limits(limits: Polynomials) -> tuple[Floats, Floats]:
    """The box of the rows that `move_into_box` took, rounded to nearest and not outward."""
    rows, monomials, coefficients = limits.terms
    varying, ends = monomials[:, -1] >= 0, np.full((2, limits.size), np.inf)
    slopes, offsets = coefficients[varying], limits.values(np.zeros(limits.size))[rows[varying]]
    np.minimum.at(
        ends, ((slopes < 0).astype(int), monomials[varying, -1]), offsets / np.abs(slopes)
    )
    return 0.0 - ends[0], ends[1] + 0.0


def distinct_rows(polynomials: Polynomials) -> Integers:
    """The rows that are neither zero nor a repeat, such as cells make at a node that they share."""
    matrix = polynomials.coefficients
    lengths = np.diff(matrix.indptr).astype(np.int64)
    _, codes = np.unique(matrix.data, return_inverse=True)
    kept = [np.empty(0, dtype=np.int64)]
    for rows in groups(lengths):
        if length := lengths[rows[0]]:
            entries = matrix.indptr[rows, None] + np.arange(length)
            _, ranks = unique_rows(np.hstack([matrix.indices[entries], codes[entries]]))
            kept.append(rows[np.unique(ranks, return_index=True)[1]])
    return np.sort(np.concatenate(kept))


def from_dictionaries(size: int, rows: list[dict[tuple[int, ...], float]]) -> Polynomials:
    """Polynomials from maps of monomials, as tuples of variables, to coefficients."""
    width = max((len(monomial) for row in rows for monomial in row), default=0)
    monomials = [(-1,) * (width - len(m)) + m for row in rows for m in row]
    return Polynomials.from_terms(
        size,
        len(rows),
        np.repeat(np.arange(len(rows)), [len(row) for row in rows]),
        padded(np.array(monomials, dtype=np.int64).reshape(len(monomials), width), max(width, 1)),
        np.array([coefficient for row in rows for coefficient in row.values()]),
    )
