"""The polynomial form: minimize f(x) subject to h(x) = 0, G(x) semidefinite, and a box."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import EPSILON, Floats, Integers, groups, unique_rows
from minorant.forms.form import Form
from minorant.numerics.polynomials import Polynomials, padded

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
        """Gather the constraints, drop repeats, and turn limits on one variable into the box."""
        size, given = objective.size, list(inequalities)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        gathered = []
        for side in sorted({part.side for part in given}):
            entries = Polynomials.stack(size, [p.entries for p in given if p.side == side])
            if side == 1:
                entries = _distinct(_without_limits(entries, lower, upper))
            gathered += [Inequalities(side, entries)] if len(entries) else []
        zeros = _distinct(Polynomials.stack(size, list(equalities)))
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
        origin = np.zeros(self.size)
        if self.equalities.values(origin)[self.equalities.degrees == 0].any():
            return True
        for part in self.inequalities:
            fixed = ~part.matrices(part.entries.degrees).any(axis=(1, 2))
            spectra = np.linalg.eigvalsh(part.matrices(part.entries.values(origin))[fixed])
            if (spectra[:, 0] < -_ROUNDING * np.abs(spectra[:, -1])).any():
                return True
        return False

    def value(self, point: Floats) -> float:
        return float(self.objective.values(point)[0])

    def feasible(self, point: Floats) -> bool:
        if not (np.isfinite(point) & (self.lower <= point) & (point <= self.upper)).all():
            return False
        if not (np.abs(self.equalities.values(point)) <= _slack(self.equalities, point)).all():
            return False
        for part in self.inequalities:
            matrices = part.matrices(part.entries.values(point))
            if not _semidefinite(matrices, part.matrices(_slack(part.entries, point))):
                return False
        return True

    def describe(self) -> str:
        return (
            f"polynomial of degree {self.degree} in {self.size:,} unknowns, with "
            f"{len(self.objective.monomials):,} terms, {len(self.equalities):,} equalities and "
            f"{sum(map(len, self.inequalities)):,} inequalities besides limits"
        )


def _semidefinite(matrices: Floats, slack: Floats) -> bool:
    """Whether all are, to within `slack`. A huge entry excuses only so much in the other rows."""
    room = np.minimum(slack.max(axis=(1, 2))[:, None], 1e3 * slack.sum(axis=2))
    units = np.sqrt(np.where(room > 0, room, 1))
    scaled = matrices / units[:, :, None] / units[:, None, :]
    return bool(np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled)[:, 0] >= -1).all())


def _slack(polynomials: Polynomials, point: Floats) -> Floats:
    """How far rounding may move each value; the second term serves where all terms vanish."""
    reach = min(1.0, float(np.abs(point).max(initial=0)))
    return _ROUNDING * (polynomials.magnitudes(point) + polynomials.largest * max(reach, EPSILON))


def _without_limits(inequalities: Polynomials, lower: Floats, upper: Floats) -> Polynomials:
    """Move each a x + b >= 0 into the box, and drop each true constant inequality."""
    rows, monomials, coefficients = inequalities.terms
    count, varying = len(inequalities), monomials[:, -1] >= 0
    offsets = np.bincount(rows[~varying], coefficients[~varying], count)
    terms = np.bincount(rows[varying], minlength=count)
    limit = (terms == 1) & (inequalities.degrees == 1)
    taken = varying & limit[rows]
    variables, slopes = monomials[taken, -1], coefficients[taken]
    ends = -offsets[rows[taken]] / slopes + 0.0
    np.maximum.at(lower, variables[slopes > 0], ends[slopes > 0])
    np.minimum.at(upper, variables[slopes < 0], ends[slopes < 0])
    # Limits that meet in exact arithmetic must not cross by rounding and look infeasible.
    crossed = (lower > upper) & np.isclose(lower, upper, rtol=8 * EPSILON, atol=0)
    lower[crossed], upper[crossed] = upper[crossed], lower[crossed]
    return inequalities[np.flatnonzero(~limit & ~((terms == 0) & (offsets >= 0)))]


def _distinct(polynomials: Polynomials) -> Polynomials:
    """Without zero rows and repeats, such as neighbouring cells make at a node they share."""
    matrix = polynomials.coefficients
    lengths = np.diff(matrix.indptr).astype(np.int64)
    _, codes = np.unique(matrix.data, return_inverse=True)
    kept = [np.empty(0, dtype=np.int64)]
    for rows in groups(lengths):
        if length := lengths[rows[0]]:
            places = matrix.indptr[rows, None] + np.arange(length)
            _, ranks = unique_rows(np.hstack([matrix.indices[places], codes[places]]))
            kept.append(rows[np.unique(ranks, return_index=True)[1]])
    return polynomials[np.sort(np.concatenate(kept))]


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
