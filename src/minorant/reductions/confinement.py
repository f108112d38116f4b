"""Showing that a box cuts off no better point.

First `objective <= level` is propagated with the constraints. For a coercive objective that gives a
finite box, which may already lie inside the given one B.

Otherwise let it lie in T B, and let there be no constraint but limits. Suppose that on each face of
t B, for 1 <= t <= T, the objective increases outward. Then its minimum over T B lies on no face
with t > 1, so it lies in B. This is a discrete maximum principle. It holds for linear elements with
a gradient term and a potential that grows, and is tested node by node.
"""

import math

import numpy as np

from minorant.core.arrays import Floats, Integers, groups
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import UNIT_ROUNDOFF, Polynomials, incidence
from minorant.proof.balls import Unprovable
from minorant.proof.matching import enclosing_form
from minorant.proof.polynomials import ExactProblem
from minorant.reductions.narrowing.bernstein import coefficients_below, members
from minorant.reductions.narrowing.system import System, contains

_MOST_TERMS = 300_000
_MOST_COEFFICIENTS = 1e8  # Bernstein coefficients in all
_AT_ONCE = 2e6


@np.errstate(all="ignore")
def confined(form: PolynomialForm, lower: Floats, upper: Floats, level: float) -> bool:
    """Whether each feasible point below `level` is in the box, or no better than one that is."""
    if sum(part.coefficients.nnz for part in form.polynomials()) > _MOST_TERMS:
        return False
    system = System(form)
    box = system.propagated(system.box, level)
    if box is None or contains((lower, upper), box):
        return True
    if form.constrained or not (np.isfinite(upper - lower) & (lower < 0) & (upper > 0)).all():
        return False
    if (form.lower > upper).any() or (form.upper < lower).any():
        return False
    stretch = 1.001 * float(np.maximum(box[0] / lower, box[1] / upper).max())
    return all(
        _increases_outward(form.objective, np.flatnonzero(beyond), ends, lower, upper, stretch)
        for beyond, ends in ((form.lower < lower, lower), (form.upper > upper, upper))
    )


def confined_exactly(exact: ExactProblem, lower: Floats, upper: Floats, level: float) -> bool:
    """The same for the exact problem, through outward enclosures of its coefficients."""
    try:
        form = enclosing_form(exact)
    except Unprovable:
        return False
    limits = PolynomialForm.of(form.objective, [form.equalities], form.inequalities)
    return confined(limits.within(form.lower, form.upper), lower, upper, level)


def _increases_outward(
    objective: Polynomials,
    unknowns: Integers,
    ends: Floats,
    lower: Floats,
    upper: Floats,
    most: float,
) -> bool:
    """On the faces x_i = t ends_i of these unknowns, for t from 1 to `most`."""
    slopes, degrees = _outward_slopes(objective, ends)
    rows, monomials, _ = slopes.terms
    neighbours = incidence(monomials, objective.size, rows // degrees, objective.size)[unknowns]
    counts = np.diff(neighbours.indptr)
    if (float(degrees) ** (counts + 1)).sum() > _MOST_COEFFICIENTS:
        return False
    # With t = 1 + s, the coefficients of the powers of s. The weights are positive.
    shift = np.array([[math.comb(m, k) for m in range(degrees)] for k in range(degrees)], float)
    for same in groups(counts):
        parts = math.ceil(len(same) * float(degrees) ** (counts[same[0]] + 1) / _AT_ONCE)
        for chunk in np.array_split(same, min(parts, len(same))):
            own = slopes[(degrees * unknowns[chunk, None] + np.arange(degrees)).ravel()]
            table = coefficients_below(
                own, members(neighbours[chunk]).repeat(degrees, 0), lower, upper
            )
            table = table.reshape(len(chunk), degrees, -1)
            table = shift @ (table - 1e-13 * np.abs(table))
            least = table[:, -1]
            for power in reversed(range(degrees - 1)):  # Horner's rule, with s at either end
                least = table[:, power] + np.where(least >= 0, 0, 1.001 * most * least)
            if not (least > 0).all():
                return False
    return True


def _outward_slopes(objective: Polynomials, ends: Floats) -> tuple[Polynomials, int]:
    """sign(ends_i) df/dx_i at t x with x_i = ends_i, by powers of t; and the number of powers.

    The coefficient of t^m for unknown i is row i * powers + m.
    """
    _, monomials, values, radii = objective.terms_with_radii
    powers = monomials.shape[1]
    terms, positions = np.nonzero(monomials >= 0)
    unknown, factors = monomials[terms, positions], monomials[terms]
    own = factors == unknown[:, None]
    rows = powers * unknown + (factors >= 0).sum(axis=1) - 1
    own_ends = np.where(own & (np.arange(powers) != positions[:, None]), ends[unknown, None], 1)
    scales = np.sign(ends[unknown]) * own_ends.prod(axis=1)
    radii = (radii + (powers + 8) * UNIT_ROUNDOFF * np.abs(values))[terms] * np.abs(scales)
    arrays = rows, np.where(own, -1, factors), values[terms] * scales, 1.001 * radii
    return Polynomials.from_terms(objective.size, powers * objective.size, *arrays), powers
