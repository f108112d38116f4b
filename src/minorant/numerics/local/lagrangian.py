"""The augmented Lagrangian of Hestenes, Powell and Rockafellar, also for matrix inequalities.

It is f(x) + |P(multipliers - penalty g(x))|^2 / (2 penalty), where P projects on the dual cone.
Source: E. G. Birgin and J. M. Martínez, Practical Augmented Lagrangian Methods for Constrained
Optimization (2014), doi:10.1137/1.9781611973365.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Floats
from minorant.numerics.local.linear import Hessian
from minorant.numerics.local.problem import (
    Functions,
    ScaledProblem,
    generic,
    rescaled,
    row_lengths,
    stacked,
)


def rotated(jacobian: Any, vectors: Floats) -> Any:
    """The Jacobian of Q' G(x) Q for each matrix G, with its Q among `vectors` held fixed."""
    count, side, _ = vectors.shape
    if side == 1:
        return jacobian
    blocks = np.einsum("kai,kbj->kijab", vectors, vectors).reshape(count, side**2, -1)
    found = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))) @ jacobian
    return found.tocsr() if sparse.issparse(found) else found


def spectra(entries: Floats, side: int) -> tuple[Floats, Floats]:
    """The eigenvalues (count, side) and eigenvectors of matrices that are given by rows."""
    if side == 1:
        return entries[:, None], np.ones((len(entries), 1, 1))
    return np.linalg.eigh(entries.reshape(-1, side, side))


def row_weights(problem: ScaledProblem, rows: Functions, side: int, point: Floats) -> Floats:
    """Factors that give the rows slopes of about 1, and are the same throughout each matrix."""
    probe = problem.clipped(point + generic(len(point)) / 2)
    slopes = np.maximum(row_lengths(rows.jacobian(point)), 0.1 * row_lengths(rows.jacobian(probe)))
    if side > 1:
        slopes = slopes.reshape(-1, side**2).max(axis=1).repeat(side**2)
    return 1 / np.where(slopes > 0, slopes, 1)


class _Penalized:
    """Equalities (side 0) or matrix inequalities, with their weights and multipliers."""

    def __init__(self, problem: ScaledProblem, rows: Functions, side: int, point: Floats) -> None:
        self.rows, self.side = rows, side
        self.weights, self.multipliers = (
            row_weights(problem, rows, side, point),
            np.zeros(len(rows)),
        )

    def moved(self, point: Floats, penalty: float) -> Floats:
        return self.multipliers - penalty * self.weights * self.rows.values(point)

    def projected(self, moved: Floats) -> Floats:
        if self.side <= 1 or not np.isfinite(moved).all():
            return np.maximum(moved, 0) if self.side == 1 else moved
        eigenvalues, vectors = spectra(moved, self.side)
        return ((vectors * np.maximum(eigenvalues, 0)[:, None]) @ vectors.mT).ravel()


class AugmentedLagrangian:
    def __init__(self, problem: ScaledProblem, point: Floats, stiffness: float) -> None:
        """The first penalty is `stiffness` times the objective's slope in one unknown."""
        self._objective = objective = problem.objective
        self._parts = [_Penalized(problem, *part, point) for part in problem.constraints]
        self.penalty = 1.0
        if self._parts:
            slope = 1 / row_weights(problem, objective, 0, point)[0]
            self.penalty = float(stiffness * slope / np.sqrt(len(point)))

    def violation(self, point: Floats) -> float:
        """About how far the point is from satisfying the constraints."""
        rows = (part.projected(-part.weights * part.rows.values(point)) for part in self._parts)
        return max(float(np.abs(row).max()) for row in rows)

    def start_from(self, multipliers: Sequence[Floats]) -> None:
        for part, values in zip(self._parts, multipliers, strict=True):
            part.multipliers = part.projected(values / part.weights)

    def value(self, point: Floats) -> float:
        total = self._objective.values(point)[0]
        for part in self._parts:
            estimate, old = part.projected(part.moved(point, self.penalty)), part.multipliers
            total += (estimate - old) @ (estimate + old) / (2 * self.penalty)
        return float(total)

    def rounding(self, point: Floats) -> float:
        total = self._objective.magnitudes(point)[0]
        for part in self._parts:
            estimate = part.projected(part.moved(point, self.penalty))
            total += np.abs(estimate) @ (part.weights * part.rows.magnitudes(point))
        return float(4 * EPSILON * total)

    def derivatives(self, point: Floats) -> tuple[Floats, Hessian]:
        gradient = np.ones(1) @ self._objective.jacobian(point)
        curvature, stiff = self._objective.hessian(point, np.ones(1)), []
        for part in self._parts:
            moved, jacobian = part.moved(point, self.penalty), part.rows.jacobian(point)
            if not np.isfinite(moved).all():
                return gradient * np.nan, Hessian(curvature)
            forces = part.weights * part.projected(moved)
            gradient = gradient - forces @ jacobian
            curvature = curvature - part.rows.hessian(point, forces)
            stiffness = np.full(len(moved), self.penalty)
            if part.side:
                eigenvalues, vectors = spectra(moved, part.side)
                jacobian = rotated(jacobian, vectors)
                stiffness *= _projection_slopes(eigenvalues).ravel()
            rows = rescaled(jacobian, np.sqrt(stiffness) * part.weights)
            stiff.append(rows if stiffness.all() else rows[np.flatnonzero(stiffness)])
        return gradient, Hessian.of(curvature, stacked(stiff)) if stiff else Hessian(curvature)

    def update(self, point: Floats) -> float:
        """Take the next multipliers. Returns how far the point is from complementarity."""
        distance = 0.0
        for part in self._parts:
            estimate = part.projected(part.moved(point, self.penalty))
            distance = max(distance, np.abs(estimate - part.multipliers).max() / self.penalty)
            part.multipliers = estimate
        return distance


def _projection_slopes(eigenvalues: Floats) -> Floats:
    """Divided differences of max(t, 0): the derivative of the projection, in the eigenbasis."""
    positive, sizes = np.maximum(eigenvalues, 0), np.abs(eigenvalues)
    total = sizes[:, :, None] + sizes[:, None, :]
    return (positive[:, :, None] + positive[:, None, :]) / np.where(total > 0, total, 1)
