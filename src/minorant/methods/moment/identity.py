"""A sum-of-squares certificate that describes itself, and its place in a stored result.

It claims that, in z with x = centre + scale * z,

    weight * f = constant + sum of m' X m + sum of X_ij m_i m_j G_(c_i c_j) + sum of y m h

nearly holds, for vectors m of monomials, constraints G and h, and semidefinite X. It carries its
own copy of each constraint, by which the true one is found. So it does not depend on how a
release chooses cliques, orders blocks or scales anything.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core import limits
from minorant.core.arrays import Floats, Integers
from minorant.core.stored_arrays import indices, numbers
from minorant.methods.moment.blocks import Plan
from minorant.numerics.polynomials import Polynomials

KIND = "sum_of_squares"


@dataclass(frozen=True, eq=False)
class Squares:
    """Blocks of one side: `basis` is (blocks, side, degree) and `gram` (blocks, side, side).

    Blocks that multiply a constraint give its number, (blocks,), and the row of its matrix that
    goes with each monomial, (blocks, side).
    """

    basis: Integers
    gram: Floats
    constraint: Integers | None = None
    component: Integers | None = None


@dataclass(frozen=True, eq=False)
class Localized:
    """Matrix inequalities of one side, in full and by rows, and the blocks that multiply them."""

    side: int
    entries: Polynomials
    blocks: tuple[Squares, ...]


@dataclass(frozen=True, eq=False)
class Multiples:
    """Equality `constraint[k]` of `entries`, times `monomial[k]` and `multiplier[k]`."""

    entries: Polynomials
    constraint: Integers
    monomial: Integers
    multiplier: Floats


@dataclass(frozen=True, eq=False)
class Identity:
    """The weight is 1 for a bound, and 0 for a proof that no point is feasible."""

    weight: int
    centre: Floats
    scale: Floats
    squares: tuple[Squares, ...]
    inequalities: tuple[Localized, ...]
    equalities: Multiples

    @classmethod
    def empty(cls, size: int) -> "Identity":
        """For limits that contradict one another, which needs no identity."""
        none = np.empty((0, 1), dtype=np.int64)
        nothing = Multiples(Polynomials.zero(size), none[:, 0], none, np.empty(0))
        return cls(0, np.zeros(size), np.ones(size), (), (), nothing)

    @classmethod
    def of(cls, plan: Plan, arrays: Sequence[Floats]) -> "Identity":
        """From the solver's arrays: weight, centre, scale, multipliers, and duals by batches."""
        (weight,), centre, scale, multipliers, *duals = arrays
        pairs = list(zip(plan.blocks, duals, strict=True))
        # The plan's weights are the constant 1, the limits, and the form's inequalities.
        counts = [(part.side, len(part.entries)) for part in plan.form.inequalities]
        counts.insert(0, (1, len(plan.weights) - 1 - sum(count for _, count in counts)))
        inequalities, first = [], 1
        for side, count in counts:
            own = []
            for blocks, dual in pairs:
                mine = (blocks.rows[:, 0] >= first) & (blocks.rows[:, 0] < first + count)
                if mine.any():
                    constraint = (blocks.rows[mine, 0] - first) // side**2
                    own.append(
                        Squares(blocks.basis[mine], dual[mine], constraint, blocks.columns[mine])
                    )
            if own:
                entries = plan.weights[first : first + count]
                inequalities.append(Localized(side, entries, tuple(own)))
            first += count
        return cls(
            int(weight),
            centre,
            scale,
            tuple(Squares(blocks.basis, dual) for blocks, dual in pairs if not blocks.localizing),
            tuple(inequalities),
            Multiples(plan.form.equalities, plan.equality_rows, plan.equality_factors, multipliers),
        )

    def mapped(self, change: Callable[[Floats], Floats]) -> "Identity":
        """The same, with a function applied to the Gram matrices and the multipliers."""

        def changed(parts: tuple[Squares, ...]) -> tuple[Squares, ...]:
            return tuple(dataclasses.replace(part, gram=change(part.gram)) for part in parts)

        return dataclasses.replace(
            self,
            squares=changed(self.squares),
            inequalities=tuple(
                dataclasses.replace(part, blocks=changed(part.blocks)) for part in self.inequalities
            ),
            equalities=dataclasses.replace(
                self.equalities, multiplier=change(self.equalities.multiplier)
            ),
        )

    def stored(self) -> dict[str, Any]:
        def polynomials(part: Polynomials) -> dict[str, Any]:
            names = ("row", "monomial", "coefficient")
            return {"count": len(part), **dict(zip(names, part.terms, strict=True))}

        def squares(part: Squares) -> dict[str, Any]:
            i, j = np.tril_indices(part.basis.shape[1])
            arrays = vars(part) | {"gram": (part.gram[:, i, j] + part.gram[:, j, i]) / 2}
            return {name: array for name, array in arrays.items() if array is not None}

        return {
            "kind": KIND,
            "weight": self.weight,
            "centre": self.centre,
            "scale": self.scale,
            "squares": [squares(part) for part in self.squares],
            "inequalities": [
                {
                    "side": p.side,
                    "entries": polynomials(p.entries),
                    "blocks": [*map(squares, p.blocks)],
                }
                for p in self.inequalities
            ],
            "equalities": vars(self.equalities) | {"entries": polynomials(self.equalities.entries)},
        }


def read_identity(stored: Mapping[str, Any], numbering: Integers) -> Identity:
    """`numbering[k]` is the number that the file's unknown k has now. Raises ValueError."""
    size, renamed = len(numbering), np.append(numbering, -1)

    def monomials(array: Any, *shape: int) -> Integers:
        found = np.sort(renamed[indices(array, -1, size, *shape, -1)], axis=-1)
        if not 0 < found.shape[-1] <= 2 * limits.DEGREE:
            raise ValueError("a monomial has an impossible length")
        return found

    def polynomials(part: Mapping[str, Any]) -> Polynomials:
        count = int(indices(part["count"], 0, 10**8))
        rows = indices(part["row"], 0, count, -1)
        terms = monomials(part["monomial"], len(rows)), numbers(part["coefficient"], len(rows))
        return Polynomials.from_terms(size, count, rows, *terms)

    def squares(part: Mapping[str, Any], constraints: int = 0, rows: int = 0) -> Squares:
        basis = monomials(part["basis"], -1, -1)
        count, side, _ = basis.shape
        triangles = numbers(part["gram"], count, side * (side + 1) // 2)
        gram, (i, j) = np.empty((count, side, side)), np.tril_indices(side)
        gram[:, i, j] = gram[:, j, i] = triangles
        if not rows:
            return Squares(basis, gram)
        constraint = indices(part["constraint"], 0, constraints, count)
        return Squares(basis, gram, constraint, indices(part["component"], 0, rows, count, side))

    def localized(part: Mapping[str, Any]) -> Localized:
        side, entries = int(indices(part["side"], 1, 10**4)), polynomials(part["entries"])
        count, left = divmod(len(entries), side**2)
        if left:
            raise ValueError("a matrix is not square")
        return Localized(side, entries, tuple(squares(b, count, side) for b in part["blocks"]))

    back = np.argsort(numbering)
    centre, scale = numbers(stored["centre"], size)[back], numbers(stored["scale"], size)[back]
    if not (scale > 0).all():
        raise ValueError("a scale is not positive")
    zeros = stored["equalities"]
    entries = polynomials(zeros["entries"])
    rows = indices(zeros["constraint"], 0, len(entries), -1)
    factors = monomials(zeros["monomial"], len(rows)), numbers(zeros["multiplier"], len(rows))
    return Identity(
        int(indices(stored["weight"], 0, 2)),
        centre,
        scale,
        tuple(map(squares, stored["squares"])),
        tuple(map(localized, stored["inequalities"])),
        Multiples(entries, rows, *factors),
    )
