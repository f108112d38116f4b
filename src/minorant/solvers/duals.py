"""What any dual point of a conic program proves, with rounding paid for.

To minimize c'y subject to A_k y in the cone K_k, take any z_k in the dual cones. Then

    c'y  >=  r'y,   where r = c - sum of A_k' z_k,

at every feasible y. An exact dual would leave only a constant in r. This module moves duals into
their cones and encloses r. Each method then bounds r'y from what it knows about y.

Source: C. Jansson, D. Chaykin and C. Keil, Rigorous error bounds for the optimal value in
semidefinite programming, SIAM J. Numer. Anal. 46 (2008), doi:10.1137/050622870.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Floats
from minorant.numerics.intervals import Interval, exactly


@dataclass(frozen=True, eq=False)
class Rows:
    """The term `multipliers @ matrix` of a Lagrangian.

    The exact matrix lies within `radii` of this one, beyond a few roundings of `sizes`. Those are
    the sizes of what was summed to make each entry, and by default of the entries themselves.
    """

    multipliers: Floats
    matrix: sparse.csr_array
    sizes: sparse.csr_array | None = None
    radii: sparse.csr_array | None = None


@dataclass(frozen=True, eq=False)
class Residual:
    """The exact residual is within `errors` of `values`. `magnitudes` sums its terms' sizes."""

    values: Floats
    errors: Floats
    magnitudes: Floats

    def least(self, low: Floats, high: Floats, entries: Floats | slice = slice(None)) -> Floats:
        """Lower bounds on r_i y_i, for these entries i and low <= y_i <= high. They may be -inf."""
        errors = self.errors[entries]
        residual = exactly(self.values[entries]) + Interval(-errors, errors)
        return (residual * Interval(low, high)).or_whole().low


def residual(
    cost: Floats, rows: Iterable[Rows], roundings: float, cost_radii: Floats | float = 0.0
) -> Residual:
    """Encloses `cost` less the rows, if each datum may be off by `roundings` times epsilon.

    Entry 0 belongs to the constant y_0 = 1. It has a term from nearly every row, so it is summed
    exactly, and its error does not grow with their number.
    """
    values, magnitudes = np.array(cost, dtype=float), np.abs(cost)
    terms, uncertainty, constants = np.ones(len(cost)), np.zeros(len(cost)) + cost_radii, [cost[:1]]
    for part in rows:
        weights = np.abs(part.multipliers)
        values -= part.multipliers @ part.matrix
        magnitudes = magnitudes + weights @ (abs(part.matrix) if part.sizes is None else part.sizes)
        terms += np.bincount(part.matrix.indices, minlength=len(cost))
        if part.radii is not None:
            uncertainty += weights @ part.radii
        first = np.flatnonzero(part.matrix.indices == 0)
        owners = np.searchsorted(part.matrix.indptr, first, "right") - 1
        constants.append(-part.multipliers[owners] * part.matrix.data[first])
    if np.isfinite(magnitudes[0]):
        values[0], terms[0] = math.fsum(np.concatenate(constants)), 2
    # A sum of n products errs by at most n half-epsilons of its magnitude, to first order.
    errors = EPSILON * (roundings + 0.51 * terms) * magnitudes + (1 + 1e-6) * uncertainty
    return Residual(values, errors, magnitudes)


def sum_below(pieces: Floats) -> float:
    """A lower bound on the sum of pieces that are each off by a few roundings; may be -inf."""
    size = float(np.abs(pieces).sum())
    return math.fsum(pieces) - 4 * EPSILON * size if math.isfinite(size) else -math.inf


def eigenvalue_error(blocks: Floats) -> Floats:
    """How far rounding may move the computed eigenvalues of each symmetric matrix."""
    return (blocks.shape[1] + 2) * EPSILON * np.abs(blocks).sum(axis=2).max(axis=1)


def semidefinite(blocks: Floats) -> Floats:
    """Nearby matrices (count, side, side) that are semidefinite in spite of rounding."""
    blocks = (blocks + blocks.mT) / 2
    if blocks.shape[1] == 1:
        return np.maximum(blocks, 0)
    margins = eigenvalue_error(blocks)[:, None, None] * np.eye(blocks.shape[1])
    try:
        np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(blocks)
        blocks = (vectors * np.maximum(eigenvalues, 0)[:, None]) @ vectors.mT
        blocks = (blocks + blocks.mT) / 2
    return blocks + margins


def second_order(vectors: Floats) -> Floats:
    """Nearby rows (t, v) with t >= |v| in spite of rounding."""
    norms = np.hypot.reduce(vectors[:, 1:], axis=1, initial=0.0)
    heads = np.maximum(vectors[:, 0], norms * (1 + (vectors.shape[1] + 2) * EPSILON))
    return np.column_stack([heads, vectors[:, 1:]])
