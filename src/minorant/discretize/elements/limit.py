"""Limits on the degrees of freedom: those that the user gave, or one that is chosen here.

The moment hierarchy needs a compact feasible set, and the check of its bound needs a box.
"""

import dataclasses
import math

import numpy as np
from numpy.polynomial import polynomial as series
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.box import enclose
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.numerics.local.descent import descend
from minorant.numerics.local.newton import FAR
from minorant.numerics.local.survey import survey
from minorant.numerics.polynomials import Polynomials, incidence, monomial_values

_RESTARTS = 6
_TINY = 1 / 64  # a solution below this size gets a limit of its own size, and not 1


def limited(discretized: ElementProblem, form: PolynomialForm) -> PolynomialForm:
    """The form within its limits. A limit that is chosen is written into `discretized.method`."""
    if discretized.method.bound is None and discretized.method.ball is None:
        _choose(discretized, form)
    method = discretized.method
    if method.ball is not None and discretized.free_count:
        balls = _balls(discretized.cell_places, form.size, method.ball)
        scalars = [part.entries for part in form.inequalities if part.side == 1]
        merged = Inequalities(1, Polynomials.stack(form.size, [*scalars, balls]))
        matrices = (part for part in form.inequalities if part.side > 1)
        form = dataclasses.replace(form, inequalities=(merged, *matrices))
    ends = np.where(np.arange(form.size) < discretized.free_count, method.limit or np.inf, np.inf)
    return form.within(-ends, ends)


def _balls(places: Integers, size: int, radius: float) -> Polynomials:
    """radius^2 - |x|^2 for each cell whose unknowns are not all among another cell's."""
    members = incidence(places, size)
    counts, shared = np.diff(members.indptr), sparse.coo_array(members @ members.T)
    row, other = shared.coords
    implied = (shared.data == counts[row]) & ((counts[other] > counts[row]) | (other < row))
    members = members[np.setdiff1d(np.flatnonzero(counts), row[implied])].tocoo()
    count, (rows, variables) = members.shape[0], members.coords
    squares = np.append(variables, np.full(count, -1)).astype(np.int64)[:, None].repeat(2, axis=1)
    coefficients = np.append(-members.data, np.full(count, float(radius) ** 2))
    return Polynomials.from_terms(size, count, [*rows, *range(count)], squares, coefficients)


def _choose(discretized: ElementProblem, form: PolynomialForm) -> None:
    free = slice(discretized.free_count)
    if np.isfinite(form.upper - form.lower)[free].all() or discretized.violations:
        return
    lower, upper = enclose(form)
    if (lower > upper).any():
        return
    if not np.isfinite(upper - lower)[free].all():
        limit, discretized.widenings = _around_minimizers(discretized, form), 0
    elif all(constraint.pointwise for constraint in discretized.problem.constraints):
        return
    else:
        # The relaxation cannot see a box that only an integral implies. This one cuts off nothing.
        limit = _power_above(np.abs([lower[free], upper[free]]).max() or 1)
        discretized.limit_implied = True
    discretized.method = dataclasses.replace(discretized.method, bound=limit)


def _around_minimizers(discretized: ElementProblem, form: PolynomialForm) -> float:
    """A power of two with room to spare around every local minimizer that descent finds."""
    free = slice(discretized.free_count)
    natural = _natural_amplitudes(form)
    far = min(1000 * np.abs([1, *natural]).max(), FAR / 100)
    starts = survey(form, (1, -1, 10, -10, far, -far, *natural))
    found = sorted((_settled(form, point) for point in starts), key=form.value)
    sizes = np.array([np.abs(point[free]).max() for point in found])
    discretized.runs_away = bool((sizes >= FAR).any())
    prescribed = np.abs(np.nan_to_num(discretized.fixed)).max()
    declared = np.maximum(form.lower, -form.upper)[free].max()
    reach = max(prescribed, declared, sizes[sizes < FAR].max(initial=0))
    if 1e-25 < reach < _TINY and found and _beats_zero(form, found[0]):
        return _power_above(3 * reach)
    return _power_above(1.5 * max(reach, 0.5))


def _beats_zero(form: PolynomialForm, point: Floats) -> bool:
    """Descent towards the zero field ends anywhere near it, which says nothing of a scale."""
    origin, noise = np.zeros(form.size), 1e-12 * form.objective.magnitudes(point)[0]
    return not form.feasible(origin) or form.value(point) < form.value(origin) - noise


def _settled(form: PolynomialForm, point: Floats) -> Floats:
    """A rough descent from far away may end before it arrives, or before it is seen to run off."""
    for _ in range(_RESTARTS):
        size = np.abs(point).max()
        if not 0 < size < FAR or (further := descend(form, point, rough=True)) is None:
            break
        point = further
        if 0.9 < np.abs(point).max() / size < 1.1:
            break
    return point


def _natural_amplitudes(form: PolynomialForm) -> Floats:
    """The sizes, far from 1, at which the objective's terms balance on the survey's starts."""
    _, monomials, coefficients = form.objective.terms
    values = coefficients * monomial_values(monomials, np.ones(form.size))
    along = np.bincount((monomials >= 0).sum(axis=1), values, 2)
    along[np.abs(along) <= 1e-12 * np.bincount((monomials >= 0).sum(axis=1), np.abs(values), 2)] = 0
    roots = series.polyroots(series.polyder(along)).real
    sizes = np.abs(roots)
    return np.unique(roots[(sizes > 1e-25) & (sizes < FAR / 100) & ((sizes < 0.1) | (sizes > 30))])


def _power_above(size: float) -> float:
    return 2 ** math.ceil(math.log2(size))
