"""Rebuilding the bound from any dual point.

The multipliers of the equalities are the coefficients of phi. With the Gram matrices made
semidefinite, what is left of f - div phi - (the squares) on each piece is a small polynomial.
Chebyshev polynomials are at most 1 in size there. A term in variables without limits is charged to
two squares, whose own coefficients must cover all such charges.
"""

import math
from collections.abc import Sequence

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.methods.moment.certificate import semidefinite
from minorant.methods.occupation.assembly import Assembled
from minorant.methods.occupation.regions import Region

_DATA_ROUNDINGS = 16  # allowed for in each coefficient, beyond one for each term of a sum


def lower_bound(
    assembled: Assembled, weight: float, multipliers: Floats, duals: Sequence[Floats]
) -> float:
    """A bound on `weight` times the objective; may be -inf."""
    program, signed = assembled.program, len(multipliers) - assembled.inequalities
    multipliers = np.append(multipliers[:signed], np.maximum(multipliers[signed:], 0))
    residual = weight * assembled.cost - multipliers @ program.equalities
    magnitude = weight * np.abs(assembled.cost) + np.abs(multipliers) @ assembled.equality_sizes
    terms = np.bincount(assembled.equality_sizes.indices, minlength=len(residual)) + 1.0
    for batch, sizes, dual in zip(program.batches, assembled.batch_sizes, duals, strict=False):
        weighted = batch.weighted(semidefinite(dual))
        residual -= weighted @ batch.matrix
        magnitude += np.abs(weighted) @ sizes
        terms += np.bincount(sizes.indices, minlength=len(residual))
    doubt = EPSILON * (_DATA_ROUNDINGS + terms) * magnitude
    parts = [residual[0], -doubt[0], -np.abs(multipliers) @ assembled.leeway * (1 + 1e-9)]
    start = 1
    for region in assembled.regions:
        own = slice(start, start := start + region.size)
        parts += _least(region, residual[own], doubt[own]).tolist()
    if not np.isfinite(parts).all():
        return -math.inf
    return math.fsum(parts) - 4 * EPSILON * float(np.abs(parts).sum())


def _least(region: Region, residual: Floats, doubt: Floats) -> Floats:
    """For each piece of the domain, a lower bound on the residual at all values of the fields."""
    residual, doubt = (array.reshape(region.pieces, -1) for array in (residual, doubt))
    first, second = region.halves()
    squares = (first == second) & (first == np.arange(len(first)))
    charges = np.where(squares, 0, np.abs(residual)) + doubt
    balance = np.where(squares, residual, 0)
    owed = np.zeros(balance.shape)
    for half in (first, second):
        np.add.at(owed.T, half, charges.T / 2)
    balance -= owed * (1 + len(first) * 4 * EPSILON)
    least = np.where((balance[:, 1:] >= 0).all(axis=1), balance[:, 0], -np.inf)
    return least.reshape(region.cells, -1).min(axis=1)
