"""Descent within constraints: an augmented Lagrangian, and then a projection onto them."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from minorant.core.arrays import Floats
from minorant.numerics.local.newton import FAR, Derivatives, minimize_in_box
from minorant.numerics.polynomials import Polynomials

if TYPE_CHECKING:
    from minorant.forms.polynomial import Inequalities, PolynomialForm

_ROUNDS = 25


def descend(
    form: "PolynomialForm", start: Floats, *, rough: bool = False, deadline: float = np.inf
) -> Floats | None:
    """A feasible local minimizer near `start`, or None. One beyond `FAR` has run away."""
    point = np.clip(start, form.lower, form.upper)
    steps, tolerance = (30, 1e-4) if rough else (200, 1e-13)
    if form.size == 0 or not np.isfinite(point).all():
        return point if form.feasible(point) else None
    with np.errstate(all="ignore"):
        merit = _AugmentedLagrangian(form, point)
        violation, runaway = np.inf, None
        for _ in range(_ROUNDS if form.constrained else 1):
            reached = minimize_in_box(
                merit, point, form.lower, form.upper, steps, tolerance, deadline
            )
            if form.constrained and not np.abs(reached).max() < FAR:
                runaway = reached  # perhaps only the penalty is too weak
                if form.feasible(reached) or merit.penalty > 1e12 * merit.first_penalty:
                    break
                merit.penalty *= 1e3
                continue
            point, runaway, before = reached, None, violation
            violation = merit.update(point)
            spent = merit.steps > 2 * steps or merit.penalty > 1e14 * merit.first_penalty
            if violation <= tolerance * 100 or spent or time.monotonic() > deadline:
                break
            if violation > before / 10:
                merit.penalty *= 10
        return project(form, point if runaway is None else runaway)


def project(form: "PolynomialForm", start: Floats) -> Floats | None:
    """A nearby point that is feasible to rounding, by least-norm Gauss-Newton steps."""
    point = np.clip(start, form.lower, form.upper)
    for attempt in range(60):
        if form.feasible(point):
            return point
        if not form.size or not (np.abs(point) < 1e3 * FAR).all():
            break
        # The last steps let go of nearly active constraints, in case they were not active.
        rows, residuals = _active_rows(form, point, hold=attempt < 8)
        free = (
            (form.lower < point) & (point < form.upper) if attempt < 4 else form.lower < form.upper
        )
        for _ in range(4):
            step = np.zeros(form.size)
            step[free] = _least_norm(rows[:, free], -residuals)
            outward = ((point <= form.lower) & (step < 0)) | ((point >= form.upper) & (step > 0))
            if not outward.any():
                break
            free = free & ~outward
        point = np.clip(point + step, form.lower, form.upper)
    return None


def _active_rows(form: "PolynomialForm", point: Floats, hold: bool) -> tuple[Any, Floats]:
    """The gradients of the constraints that bind or fail, and by how much each fails."""
    rows = [sparse.csr_array(form.equalities.jacobian(point))]
    residuals = [form.equalities.values(point)]
    for part in form.inequalities:
        eigenvalues, vectors = np.linalg.eigh(part.matrices(part.entries.values(point)))
        sizes = part.matrices(part.entries.magnitudes(point)).max(axis=(1, 2))
        active = eigenvalues <= (1e-9 if hold else 1e-15) * sizes[:, None]
        pairs = (active[:, :, None] & active[:, None, :] & np.tri(part.side, dtype=bool)).ravel()
        rows.append(sparse.csr_array(_rotated(part, vectors, point))[pairs])
        residuals.append(
            (np.minimum(eigenvalues, 0)[:, :, None] * np.eye(part.side)).ravel()[pairs]
        )
    return sparse.vstack(rows, format="csr"), np.concatenate(residuals)


def _least_norm(rows: sparse.csr_array, right: Floats) -> Floats:
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    unit = sparse.diags_array(weights) @ rows
    if not np.isfinite(unit.data).all() or not unit.nnz:
        return np.zeros(rows.shape[1])
    gram = unit @ unit.T + 1e-12 * sparse.eye_array(len(right))
    return unit.T @ splu(sparse.csc_array(gram)).solve(weights * right)


def _rotated(part: "Inequalities", vectors: Floats, point: Floats) -> Any:
    """The Jacobian of Q' G(x) Q for each matrix G, with its Q held fixed."""
    jacobian = part.entries.jacobian(point)
    if part.side == 1:
        return jacobian
    blocks = np.einsum("kai,kbj->kijab", vectors, vectors).reshape(len(part), part.side**2, -1)
    return sparse.bsr_array((blocks, np.arange(len(part)), np.arange(len(part) + 1))) @ jacobian


def _scaled_rows(weights: Floats, rows: Any) -> Any:
    kept = np.flatnonzero(weights)
    if sparse.issparse(rows):
        return sparse.diags_array(weights[kept]) @ sparse.csr_array(rows)[kept]
    return weights[kept, None] * rows[kept]


@dataclass
class _Penalized:
    """Constraints, a weight for each row that evens out their slopes, and their multipliers."""

    entries: Polynomials
    cone: "Inequalities | None"
    weights: Floats
    multipliers: Floats

    def estimate(self, point: Floats, penalty: float) -> tuple[Floats, Floats, Floats]:
        """The next multipliers, and the spectrum from which those of a cone were clipped."""
        moved = self.multipliers - penalty * self.weights * self.entries.values(point)
        if self.cone is None or not np.isfinite(moved).all():
            return moved, moved, moved
        eigenvalues, vectors = np.linalg.eigh(self.cone.matrices(moved))
        clipped = (vectors * np.maximum(eigenvalues, 0)[:, None]) @ vectors.mT
        return clipped.ravel(), eigenvalues, vectors


class _AugmentedLagrangian:
    """f(x) + |P(multipliers - penalty g(x))|^2 / (2 penalty). P projects on the dual cone."""

    def __init__(self, form: "PolynomialForm", point: Floats) -> None:
        self.objective, self.steps = form.objective, 0
        self.parts = [_penalized(part.entries, part, point) for part in form.inequalities]
        self.parts += [_penalized(form.equalities, None, point)] if len(form.equalities) else []
        self.penalty = self.first_penalty = 1.0
        if self.parts:
            slope = np.sqrt((self.objective.jacobian(point) ** 2).sum())
            reach = max(np.linalg.norm(point), 1e-2)
            floor = 1e-3 * self.objective.largest[0] or 1.0
            self.penalty = self.first_penalty = float(100 * max(slope / reach, floor))

    def value(self, point: Floats) -> float:
        total = self.objective.values(point)[0]
        for part in self.parts:
            estimate, old = part.estimate(point, self.penalty)[0], part.multipliers
            total += (estimate - old) @ (estimate + old) / (2 * self.penalty)
        return float(total)

    def derivatives(self, point: Floats) -> Derivatives:
        self.steps += 1
        gradient = np.ones(1) @ self.objective.jacobian(point)
        curvature, rows = self.objective.hessian(point, np.ones(1)), []
        for part in self.parts:
            estimate, eigenvalues, vectors = part.estimate(point, self.penalty)
            if not np.isfinite(estimate).all():
                return Derivatives(gradient * np.nan, curvature)
            jacobian = part.entries.jacobian(point)
            gradient = gradient - (part.weights * estimate) @ jacobian
            curvature = curvature - part.entries.hessian(point, part.weights * estimate)
            stiffness = np.full(len(estimate), self.penalty)
            if part.cone is not None:
                jacobian = _rotated(part.cone, vectors, point)
                stiffness *= _clipping_slopes(eigenvalues).ravel()
            rows.append(_scaled_rows(np.sqrt(stiffness) * part.weights, jacobian))
        if not rows:
            return Derivatives(gradient, curvature)
        stacked = (
            sparse.vstack(rows, format="csr") if sparse.issparse(curvature) else np.vstack(rows)
        )
        return Derivatives(gradient, curvature, stacked)

    def update(self, point: Floats) -> float:
        """Take the next multipliers. Returns how far the point is from complementarity."""
        distance = 0.0
        for part in self.parts:
            estimate = part.estimate(point, self.penalty)[0]
            distance = max(distance, np.abs(estimate - part.multipliers).max() / self.penalty)
            part.multipliers = estimate
        return distance / max(np.abs(point).max(), 1e-2)


def _penalized(entries: Polynomials, cone: "Inequalities | None", point: Floats) -> _Penalized:
    slopes = np.maximum(np.sqrt((entries.jacobian(point) ** 2).sum(axis=1)), 0.1 * entries.largest)
    if cone is not None:
        slopes = np.repeat(cone.matrices(slopes).max(axis=(1, 2)), cone.side**2)
    return _Penalized(entries, cone, 1 / np.where(slopes > 0, slopes, 1), np.zeros(len(entries)))


def _clipping_slopes(eigenvalues: Floats) -> Floats:
    """Divided differences of max(t, 0): the derivative of clipping, in the eigenbasis."""
    positive, sizes = np.maximum(eigenvalues, 0), np.abs(eigenvalues)
    total = sizes[:, :, None] + sizes[:, None, :]
    return (positive[:, :, None] + positive[:, None, :]) / np.where(total > 0, total, 1)
