"""How far the quadratic form in the highest derivatives is positive."""

import itertools
from collections.abc import Callable

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.numerics.intervals import Interval, exactly
from minorant.reductions.corrected.energy import Energy, TooCoarse
from minorant.reductions.corrected.polynomials import Factor

_SHARES = 1 / (1 + 2.0 ** (np.arange(-16, 41) / 2))


def coercivity(energy: Energy, entry: Callable[[Factor, Factor], Interval]) -> list[Floats]:
    """For each field i an a_i > 0, such that p' A p is at least the sum of a_i |p_i|^2.

    `entry` gives the range of an entry of A, on one simplex or on each of many.
    """
    factors = [factor for field in energy.fields for factor in energy.top_factors(field)]
    matrix = {(j, k): entry(j, k) for j in factors for k in factors}
    for factor in factors:
        if not np.all((own := matrix[factor, factor]).low > 0):
            refusal = TooCoarse if np.all(own.high > 0) else NotApplicable
            raise refusal(
                f"the coefficient of {energy.jet(factor)}^2 is not shown to be "
                f"{'positive' if energy.problem.sign > 0 else 'negative'} everywhere"
            )
    least = [
        np.minimum.reduce([matrix[factor, factor].low for factor in energy.top_factors(field)])
        for field in energy.fields
    ]
    if not any(np.any(own.magnitude) for (j, k), own in matrix.items() if j != k):
        return least
    found = np.zeros(np.shape(least[0]))
    for share in _SHARES:
        shifted = matrix | {(f, f): matrix[f, f] - share * least[f.field] for f in factors}
        found = np.where((found == 0) & _definite(shifted, factors), share, found)
        if found.all():
            return [found * own for own in least]
    raise TooCoarse("the integrand is not shown to be strictly convex in the highest derivatives")


def _definite(matrix: dict[tuple[Factor, Factor], Interval], factors: list[Factor]) -> Floats:
    """Gaussian elimination in intervals: with positive pivots, every matrix in them is definite."""
    matrix, definite = dict(matrix), np.array(True)
    for place, pivot in enumerate(factors):
        definite = definite & (matrix[pivot, pivot].low > 0)
        inverse = exactly(1) / matrix[pivot, pivot]
        for j, k in itertools.product(factors[place + 1 :], repeat=2):
            matrix[j, k] -= matrix[j, pivot] * matrix[pivot, k] * inverse
    return definite
