"""Rebuilding the bound from any dual point.

With the localizing duals made semidefinite, f - (their terms) - (the equalities' terms) is a
polynomial that is at most f on the feasible set. The moment duals X nearly represent it, as a
sum of m(x)' X m(x). What is left of each monomial is spread over the entries that carry it, which
makes the identity exact. Each m' X m is then bounded from below on a box around the feasible set.

Rounding is paid for too: each residual is taken to be uncertain in proportion to the sizes of
its terms, and each eigenvalue in proportion to the size of its matrix.
"""

import math
from collections.abc import Sequence

import numpy as np

from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.forms.box import monomial_ranges, times
from minorant.methods.moment.blocks import Assembled
from minorant.numerics.polynomials import monomial_values

_DATA_ROUNDINGS = 4  # allowed for in each coefficient, beyond one for each term of a sum


def lower_bound(
    assembled: Assembled,
    cancelled: tuple[float, float],
    weight: float,
    duals: Sequence[Floats],
    multipliers: Floats,
    lower: Floats,
    upper: Floats,
) -> float:
    """A bound on `weight` times the objective at the feasible points of a box; may be -inf.

    `cancelled` is what `Scaling.cancellation` gives.
    """
    program = assembled.program
    duals = [
        semidefinite(dual) if blocks.localizing else (dual + dual.mT) / 2
        for blocks, dual in zip(assembled.blocks, duals, strict=True)
    ]
    residual = weight * program.cost - multipliers @ program.equalities
    magnitude = weight * np.abs(program.cost) + np.abs(multipliers) @ abs(program.equalities)
    terms = np.bincount(program.equalities.indices, minlength=len(residual)) + 1.0
    carriers, constant = np.zeros(len(residual)), []
    for blocks, batch, dual in zip(assembled.blocks, program.batches, duals, strict=True):
        weighted = batch.weighted(dual)
        residual -= weighted @ batch.matrix
        magnitude += np.abs(weighted) @ abs(batch.matrix)
        terms += np.bincount(batch.matrix.indices, minlength=len(residual))
        constant.append(weighted * batch.matrix[:, [0]].toarray()[:, 0])
        if not blocks.localizing:
            carriers += batch.counts @ batch.matrix
    # The constant has a term from every block, so it is summed exactly and stays out of them.
    constant.append(multipliers * program.equalities[:, [0]].toarray()[:, 0])
    residual[0], terms[0] = math.fsum([weight * program.cost[0], *-np.concatenate(constant)]), 1
    doubt = EPSILON * (_DATA_ROUNDINGS + terms / 2) * magnitude
    carriers[0] = 0
    loose = np.flatnonzero(carriers == 0)
    ends = monomial_ranges(assembled.monomials[loose], lower, upper)
    corners = [
        times(residual[loose] + sign * doubt[loose], end) for sign in (1, -1) for end in ends
    ]
    exposed = weight * cancelled[0] + cancelled[1] * magnitude.sum()
    parts = [np.min(corners, axis=0), np.array([-_DATA_ROUNDINGS * EPSILON * exposed])]
    share = np.divide(1, carriers, out=np.zeros(len(carriers)), where=carriers > 0)
    radius = np.maximum(np.abs(lower), np.abs(upper))
    for blocks, batch, dual in zip(assembled.blocks, program.batches, duals, strict=True):
        if not blocks.localizing:
            exact = dual + batch.blocks(residual * share)
            margins = batch.blocks(doubt * share).sum(axis=2)
            parts.append(least_on_box(exact, margins, _squares(blocks.basis, radius)))
    pieces = np.concatenate(parts)
    if not np.isfinite(pieces).all():
        return -math.inf
    return math.fsum(pieces) - 4 * EPSILON * float(np.abs(pieces).sum())


def _squares(basis: Integers, radius: Floats) -> Floats:
    """The largest square of each basis monomial on the box, and 0 for the constant."""
    with np.errstate(invalid="ignore", over="ignore"):
        squares = monomial_values(basis, np.maximum(radius, 1e-8)) ** 2
    return np.where(basis[:, :, -1] < 0, 0.0, squares)


def semidefinite(blocks: Floats) -> Floats:
    """Nearby matrices that are semidefinite beyond any doubt from rounding."""
    blocks = (blocks + blocks.mT) / 2
    if blocks.shape[1] == 1:
        return np.maximum(blocks, 0)
    margins = _eigenvalue_error(blocks)[:, None, None] * np.eye(blocks.shape[1])
    try:
        np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(blocks)
        blocks = (vectors * np.maximum(eigenvalues, 0)[:, None]) @ vectors.mT
        blocks = (blocks + blocks.mT) / 2
    return blocks + margins


def _eigenvalue_error(blocks: Floats) -> Floats:
    return (blocks.shape[1] + 2) * EPSILON * np.abs(blocks).sum(axis=2).max(axis=1)


def least_on_box(blocks: Floats, margins: Floats, squares: Floats) -> Floats:
    """For each block X, a lower bound on m' X m - sum(margins m^2), where m_i^2 <= squares_i.

    If a block's first square is 0, then m_0 = 1. Write X as [[a, b'], [b, B]], and let R be the
    sum of the squares. For each t >= 0 that makes B + t I definite, a - b' inverse(B + t I) b - t R
    is a bound. With t = 0 it needs no box at all.
    """
    side = blocks.shape[1]
    safe = blocks - (margins + _eigenvalue_error(blocks)[:, None])[:, :, None] * np.eye(side)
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
