"""A whole problem with its terms substituted, in either arithmetic.

What the polynomials leave over is paid for on the safe side. The objective takes its least value,
an inequality its greatest, and an equality becomes two inequalities. So each feasible point, with
the new unknowns at their true values, stays feasible, and its objective does not rise.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.forms.box import enclose
from minorant.forms.form import converted
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.forms.structured import StructuredProblem, Sums
from minorant.numerics.elementary import proved
from minorant.numerics.intervals import Interval, exactly
from minorant.proof import balls
from minorant.proof.box import declared_limits, enclosure
from minorant.proof.polynomials import OBJECTIVE, Exact, ExactProblem, limits
from minorant.reductions.nonpolynomial.sites import (
    Arithmetic,
    Floating,
    Proved,
    Rows,
    Sites,
    summed,
)
from minorant.reductions.nonpolynomial.substitution import Substitution
from minorant.reductions.nonpolynomial.tape import Tape

GIVE_LIMITS = 'Give the unknowns limits that keep it finite, as in "subject to 0.1 <= a <= 10".'


@dataclass(frozen=True, eq=False)
class Split:
    """A problem as its polynomial rows, by their sides, and the terms that add to them."""

    arithmetic: Arithmetic
    size: int
    rows: Mapping[int, Rows]
    sites: Sequence[Sites]
    #: A box that holds the feasible set, and which of its ends are merely implied.
    box: Interval
    implied: Floats

    @classmethod
    def floating(cls, form: StructuredProblem) -> "Split":
        sides = {OBJECTIVE: form.objective, 0: form.equalities}
        sides |= {part.side: part.entries for part in form.inequalities}
        rows = {
            side: Sums(own.expanded, tuple(t for t in own.terms if t.polynomial)).polynomials()
            for side, own in sides.items()
        }
        sites = [
            Sites.floating(terms, form.size, side)
            for side, own in sides.items()
            for terms in own.terms
            if not terms.polynomial
        ]
        plain = _untouched(Floating(), rows, sites)
        cones = [Inequalities(side, own) for side, own in plain.items() if side]
        relaxed = PolynomialForm.of(rows[OBJECTIVE], [plain[0]], cones)
        box = Interval(*enclose(relaxed.within(form.lower, form.upper)))
        return cls(
            Floating(),
            form.size,
            rows,
            sites,
            box,
            (box.low > form.lower) | (box.high < form.upper),
        )

    @classmethod
    def exact(cls, problem: ExactProblem) -> "Split":
        rows = {OBJECTIVE: problem.objective, **problem.constraints}
        sites = list(map(Sites.exact, problem.terms))
        relaxed = ExactProblem(problem.size, problem.objective, _untouched(Proved(), rows, sites))
        box = enclosure(relaxed, declared_limits(relaxed))
        return cls(
            Proved(),
            problem.size,
            rows,
            sites,
            Interval(box.lower, box.upper),
            np.zeros(problem.size),
        )


def _untouched(
    arithmetic: Arithmetic, rows: Mapping[int, Rows], sites: Sequence[Sites]
) -> dict[int, Rows]:
    """The constraints that are polynomial as they stand."""
    kept = {}
    for side, own in rows.items():
        if side != OBJECTIVE:
            entries, numbers = max(side, 1) ** 2, np.arange(arithmetic.count(own))
            touched = [group.rows // entries for group in sites if group.side == side]
            free = ~np.isin(numbers // entries, np.concatenate([[], *touched]))
            kept[side] = arithmetic.take(own, numbers[free])
    return kept


class Substituted:
    """`constraints` are pairs of a side and rows. `loss` is how far the objective may drop."""

    def __init__(
        self, split: Split, tape: Tape, degree: int | None, accuracy: float, lifting: bool = True
    ) -> None:
        arithmetic = self._arithmetic = split.arithmetic
        # Another arithmetic derives an implied end in another way, so that gets a wider margin.
        box = tape.limits(split.box, np.where(split.implied, 1e-2, 1e-14))
        self.sites = [group.on(box, arithmetic) for group in split.sites]
        self.walk = Substitution(
            arithmetic, tape, split.size, self.sites, degree, accuracy, lifting
        )
        self.constraints: list[tuple[int, Rows]] = []
        self.loosened = False  #: whether any constraint has become weaker
        for side in sorted(split.rows):
            self._side(side, split.rows[side])
        self.constraints += [(0, rows) for rows in self.walk.equalities]
        self.constraints += [(1, rows) for rows in self.walk.inequalities]
        ends = [lift.limits for lift in self.walk.lifts]
        self.size = self.walk.size
        self.lower = np.concatenate([np.full(split.size, -np.inf), *(end.low for end in ends)])
        self.upper = np.concatenate([np.full(split.size, np.inf), *(end.high for end in ends)])

    def _side(self, side: int, rows: Rows) -> None:
        arithmetic = self._arithmetic
        count = arithmetic.count(rows)
        rest = exactly(np.zeros(count))
        for group in (group for group in self.sites if group.side == side):
            model = self.walk.model(group, group.expression)
            weighted = model.rows * arithmetic.constants(group.weights)
            rows = rows + arithmetic.gathered(weighted, group.rows, count)
            rest = (rest + summed(model.rest * group.weights, group.rows, count)).or_whole()
            if side == OBJECTIVE and rest.low[0] == -np.inf:
                raise NotApplicable(
                    f"no polynomial is known to lie below {brief(group.expression)} on its range",
                    GIVE_LIMITS,
                    about=group.expression,
                )
        inexact = (rest.low != 0) | (rest.high != 0)
        if side == OBJECTIVE:
            self.objective = rows + arithmetic.constants(exactly(rest.low))
            self.loss = float(rest.high[0] - rest.low[0])
            return
        self.loosened |= bool(inexact.any())
        if side == 0:
            self.constraints.append((0, arithmetic.take(rows, np.flatnonzero(~inexact))))
            self._at_most(1, rows, rest.high, inexact)
            self._at_most(1, -rows, -rest.low, inexact)
            return
        # A matrix of remainders lies below the diagonal of its rows' sums, by Gershgorin's theorem.
        diagonal = np.tile(np.eye(side, dtype=bool).ravel(), count // side**2)
        entries = np.where(diagonal, rest.high, rest.magnitude)
        entry = np.arange(count)
        sums = summed(exactly(entries), entry // side, count // side).high
        self._at_most(side, rows, np.where(diagonal, sums[entry // side], 0), entry >= 0)

    def _at_most(self, side: int, rows: Rows, rest: Floats, wanted: Integers) -> None:
        """Require the rows, with the most that is left over, to be semidefinite."""
        finite = np.isfinite(rest).reshape(-1, side**2).all(axis=1).repeat(side**2)
        kept = np.flatnonzero(wanted & finite)
        shifted = self._arithmetic.take(rows, kept) + self._arithmetic.constants(
            exactly(rest[kept])
        )
        self.constraints.append((side, shifted))

    def structured(self, source: StructuredProblem) -> StructuredProblem:
        parts = [(side, Sums(rows.resized(self.size))) for side, rows in self.constraints]
        form = StructuredProblem.of(Sums(self.objective.resized(self.size)), parts)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[: source.size], upper[: source.size] = source.lower, source.upper
        return dataclasses.replace(form.within(lower, upper), limitable=source.limitable)

    def exact(self) -> ExactProblem:
        problem = ExactProblem.of(self.size, self.objective, self.constraints)
        return boxed(problem, self.lower, self.upper)


def boxed(exact: ExactProblem, lower: Floats, upper: Floats) -> ExactProblem:
    """The same problem, also confined to a box."""
    rows = [exact.constraints[1]]
    for sign, ends in ((1, lower), (-1, upper)):
        finite = np.flatnonzero(np.isfinite(ends))
        rows.append(limits(finite, sign, balls.rationals(ends[finite])))
    return dataclasses.replace(exact, constraints={**exact.constraints, 1: Exact.stack(rows)})


def roughly(split: Split) -> Substituted:
    """Each function that is not a polynomial replaced by its range. It adds no unknown."""
    return Substituted(split, Tape(), 0, 0.0, lifting=False)


def rough_form(form: StructuredProblem) -> PolynomialForm:
    """A polynomial relaxation that needs no limits on the unknowns of bounded functions."""
    return converted(
        form if form.polynomial else roughly(Split.floating(form)).structured(form), PolynomialForm
    )


def rough_problem(exact: ExactProblem) -> ExactProblem:
    """The same in exact arithmetic."""
    with proved():
        return roughly(Split.exact(exact)).exact() if exact.terms else exact
