"""Whether a floating-point problem is the exact one, to within rounding and its radii."""

import numpy as np
from flint import arb

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import MinorantError
from minorant.forms.polynomial import PolynomialForm, move_into_box
from minorant.numerics.polynomials import Polynomials
from minorant.proof import balls
from minorant.proof.polynomials import Exact, ExactProblem

_ROUNDING = 256 * EPSILON  # allowed beside the radii, relative to each coefficient
_MARGIN = 4  # on the radii


class Disagreement(MinorantError):
    """The compiler decided otherwise than the exact assembly. The message is a sentence."""


def differences(form: PolynomialForm, exact: ExactProblem) -> str:
    """A sentence on the first place where the form says more than the exact problem, or "".

    The objectives must agree, and each constraint and limit of the form must be one of the exact
    problem. The form may lack some of those, which only weakens its bound.
    """
    if form.size != exact.size:
        return (
            f"The exact problem has {exact.size:,} unknowns, and the assembled one {form.size:,}."
        )
    if found := _in_objective(form.objective, _rounded(exact.objective, exact.size)):
        return found
    point = np.random.default_rng(0).uniform(0.5, 1.5, form.size)
    given = [(0, form.equalities), *((part.side, part.entries) for part in form.inequalities)]
    for side, rows in given:
        theirs = _rounded(exact.constraints.get(side, Exact.stack([])), exact.size)
        if len(lonely := _unmatched(rows, theirs, max(side, 1) ** 2, point)):
            kind = "inequality" if side else "equality"
            return f"The assembled {kind} number {lonely[0] + 1} is not one of the exact problem."
    return _in_limits(form, _rounded(exact.constraints[1], exact.size))


def _rounded(rows: Exact, size: int) -> Polynomials:
    """A coefficient that may be zero is dropped, if it is so small that only a proof would care."""
    values = balls.approximate(rows.coefficients)
    radii = balls.approximate(balls.each(lambda number: arb(number).rad(), rows.coefficients))
    zero = (np.abs(values) <= radii) & (rows.monomials[:, -1] >= 0)
    numbers = np.where(zero, 0, values), np.where(zero, 0, radii)
    return Polynomials.from_terms(size, rows.count, rows.rows, rows.monomials, *numbers)


def _in_objective(own: Polynomials, theirs: Polynomials) -> str:
    def widened(part: Polynomials) -> Polynomials:
        rows, monomials, values, radii = part.terms_with_radii
        radii = _MARGIN * radii + _ROUNDING * np.abs(values)
        return Polynomials.from_terms(part.size, 1, rows, monomials, values, radii)

    _, monomials, excess = (widened(own) - widened(theirs)).terms
    if not len(excess):
        return ""
    worst = np.abs(excess).argmax()
    name = " ".join(f"x{k}" for k in monomials[worst] if k >= 0)
    what = f"coefficient of {name}" if name else "constant term"
    return f"The objective's {what} is off by {excess[worst]:.3g}, which rounding does not explain."


def _unmatched(own: Polynomials, theirs: Polynomials, together: int, point: Floats) -> Floats:
    """The runs of rows whose values at a random point are those of no exact run."""
    weights = np.random.default_rng(1).uniform(0.5, 1.5, together)

    def fingerprints(part: Polynomials) -> list[Floats]:
        slack = _MARGIN * part.uncertainty(point) + _ROUNDING * part.magnitudes(point)
        return [array.reshape(-1, together) @ weights for array in (part.values(point), slack)]

    (values, slack), (known, known_slack) = fingerprints(own), fingerprints(theirs)
    order = np.argsort(known - known_slack)
    starts = (known - known_slack)[order]
    ends = np.append(-np.inf, np.maximum.accumulate((known + known_slack)[order]))
    return np.flatnonzero(ends[np.searchsorted(starts, values + slack, "right")] < values - slack)


def _in_limits(form: PolynomialForm, inequalities: Polynomials) -> str:
    lower, upper = np.full(form.size, -np.inf), np.full(form.size, np.inf)
    move_into_box(inequalities, lower, upper)
    for sign, own, theirs in ((1, form.lower, lower), (-1, form.upper, upper)):
        finite = np.flatnonzero(np.isfinite(own))
        excess = sign * (own[finite] - theirs[finite]) - _ROUNDING * np.abs(own[finite])
        if len(tighter := finite[excess > 1e-30 * np.abs(own[finite]).max(initial=1)]):
            k = tighter[0]
            return (
                f"The assembled limit on x{k} is {own[k]:.12g}, and the exact one {theirs[k]:.12g}."
            )
    return ""
