"""Rebuilding the bound from any dual point.

With the localizing duals made semidefinite, f - (their terms) - (the equalities' terms) is a
polynomial that is at most f on the feasible set. The moment duals X nearly represent it, as a
sum of m(x)' X m(x). What is left of each monomial is spread over the entries that carry it, which
makes the identity exact. Each m' X m is then bounded from below on a box around the feasible set.

Rounding is paid for too: each residual is taken to be uncertain in proportion to the sizes of
its terms and by the radii of the coefficients, and each eigenvalue in proportion to the size of
its matrix.
"""

from collections.abc import Sequence

import numpy as np

from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.forms.box import DATA_ROUNDINGS, monomial_ranges, times
from minorant.methods.moment.blocks import Assembled
from minorant.numerics.polynomials import monomial_values
from minorant.solvers import duals as conic
from minorant.solvers.duals import semidefinite as semidefinite


def lower_bound(
    assembled: Assembled,
    weight: float,
    duals: Sequence[Floats],
    multipliers: Floats,
    lower: Floats,
    upper: Floats,
) -> float:
    """A bound on `weight` times the objective at the feasible points of a box; may be -inf."""
    program, count = assembled.program, len(assembled.monomials)
    duals = [
        conic.semidefinite(dual) if blocks.localizing else (dual + dual.mT) / 2
        for blocks, dual in zip(assembled.blocks, duals, strict=True)
    ]
    rows = [conic.Rows(multipliers, program.equalities)]
    rows += [
        conic.Rows(batch.weighted(dual), batch.matrix)
        for batch, dual in zip(program.batches, duals, strict=True)
    ]
    radii, added = assembled.radii
    weights = [np.array([weight]), *(np.abs(part.multipliers) for part in rows)]
    uncertainty = np.sum([w @ matrix for w, matrix in zip(weights, radii, strict=True)], axis=0)
    residual = conic.residual(weight * program.cost, rows, DATA_ROUNDINGS, uncertainty[:count])

    carriers = np.zeros(count)
    for blocks, batch in zip(assembled.blocks, program.batches, strict=True):
        if not blocks.localizing:
            carriers += batch.counts @ batch.matrix
    carriers[0] = 0  # the constant is the bound
    loose = np.flatnonzero(carriers == 0)
    radius = np.maximum(np.abs(lower), np.abs(upper))
    parts = [residual.least(*monomial_ranges(assembled.monomials[loose], lower, upper), loose)]
    parts.append(-times(2 * uncertainty[count:], monomial_ranges(added, -radius, radius)[1]))
    share = np.divide(1, carriers, out=np.zeros(count), where=carriers > 0)
    for blocks, batch, dual in zip(assembled.blocks, program.batches, duals, strict=True):
        if not blocks.localizing:
            exact = dual + batch.blocks(residual.values * share)
            margins = batch.blocks(residual.errors * share).sum(axis=2)
            parts.append(least_on_box(exact, margins, _squares(blocks.basis, radius)))
    return conic.sum_below(np.concatenate(parts))


def _squares(basis: Integers, radius: Floats) -> Floats:
    """The largest square of each basis monomial on the box, and 0 for the constant."""
    with np.errstate(invalid="ignore", over="ignore"):
        squares = monomial_values(basis, np.maximum(radius, 1e-8)) ** 2
    return np.where(basis[:, :, -1] < 0, 0.0, squares)


def least_on_box(blocks: Floats, margins: Floats, squares: Floats) -> Floats:
    """For each block X, a lower bound on m' X m - sum(margins m^2), where m_i^2 <= squares_i.

    If a block's first square is 0, then m_0 = 1. Write X as [[a, b'], [b, B]], and let R be the
    sum of the squares. For each t >= 0 that makes B + t I definite, a - b' inverse(B + t I) b - t R
    is a bound. With t = 0 it needs no box at all.
    """
    side = blocks.shape[1]
    safe = blocks - (margins + conic.eigenvalue_error(blocks)[:, None])[:, :, None] * np.eye(side)
    result, constant = np.empty(len(blocks)), squares[:, 0] == 0
    for chosen, start in ((constant, 1), (~constant, 0)):
        own = safe[chosen]
        corner = own[:, 0, 0] * start
        if side == start or not len(own):
            result[chosen] = corner
            continue
        eigenvalues, vectors = np.linalg.eigh(own[:, start:, start:])
        pulls = start * np.einsum("kij,ki->kj", vectors, own[:, start:, 0]) ** 2
        least = np.maximum(-eigenvalues[:, :1], 0)
        reach = squares[chosen].sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            # The best t exceeds the least by at most |b| / sqrt(R).
            most = np.sqrt(pulls.sum(axis=1, keepdims=True) / reach)
            shifts = least * (1 + 2.0**-30) + most * np.append(0, 4.0 ** -np.arange(24))
            costs = times(shifts, reach)
            for pull, eigenvalue in zip(
                pulls.T[:, :, None], eigenvalues.T[:, :, None], strict=True
            ):
                costs += np.where(pull > 0, pull / (eigenvalue + shifts), 0)
        cost = np.where(np.isnan(costs), np.inf, costs).min(axis=1)
        result[chosen] = corner - cost * (1 + (side + 2) * EPSILON)
    return result
