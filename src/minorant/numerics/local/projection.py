"""From a point near the feasible set to one that is feasible to rounding."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Booleans, Floats
from minorant.numerics.local.lagrangian import rotated, spectra
from minorant.numerics.local.linear import least_norm
from minorant.numerics.local.problem import Functions, ScaledProblem, row_lengths, stacked

_STEPS = 60


@dataclass(frozen=True, eq=False)
class ActiveRows:
    """The constraints of one set that bind or fail: their gradients, and by how much they fail.

    Those of a matrix are the entries of Q' G Q on and below the diagonal, for the eigenvectors
    in `vectors` that are active. `chosen` marks them among all entries.
    """

    gradients: Any
    residuals: Floats
    magnitudes: Floats
    chosen: Booleans
    vectors: Floats | None = None

    @classmethod
    def at(cls, rows: Functions, side: int, point: Floats, margin: float) -> "ActiveRows":
        """An inequality is active if its value is below `margin` times the size of its terms."""
        values, jacobian, sizes = rows.values(point), rows.jacobian(point), rows.magnitudes(point)
        if not side or not np.isfinite(values).all():
            return cls(jacobian, values, sizes, np.ones(len(values), dtype=bool))
        eigenvalues, vectors = spectra(values, side)
        sizes = sizes.reshape(-1, side**2).max(axis=1)
        active = eigenvalues <= margin * sizes[:, None]
        chosen = (active[:, :, None] & active[:, None, :] & np.tri(side, dtype=bool)).ravel()
        residuals = (np.minimum(eigenvalues, 0)[:, :, None] * np.eye(side)).ravel()
        gradients = rotated(jacobian, vectors)[np.flatnonzero(chosen)]
        return cls(gradients, residuals[chosen], sizes.repeat(side**2)[chosen], chosen, vectors)


def projected(problem: ScaledProblem, start: Floats, deadline: float = np.inf) -> Floats | None:
    """A feasible point near `start`, by Gauss-Newton steps of least norm, or None.

    Where all terms of a constraint vanish, as in x y = 0, only exact zeros satisfy it. So the
    small unknowns of such a row are set to zero, and kept there.
    """
    point, zeros = problem.clipped(start), np.zeros(len(start), dtype=bool)
    best, idle = np.inf, 0
    for step in range(_STEPS):
        if problem.feasible(point):
            return point
        late = step >= 4 and time.monotonic() > deadline
        if not (problem.constraints and np.isfinite(point).all()) or idle > 10 or late:
            break
        # The later steps let go of nearly active constraints, in case they were not active.
        margin = 1e-9 if step < 8 else 1e-15
        parts = [ActiveRows.at(*part, point, margin) for part in problem.constraints]
        rows = stacked([part.gradients for part in parts])
        residuals = np.concatenate([part.residuals for part in parts])
        vanishing = np.abs(residuals) > 1e-3 * np.concatenate([part.magnitudes for part in parts])
        small = (np.abs(point) < min(10.0 ** (step - 13), 1e-3)) & (point != 0)
        small &= (problem.lower <= 0) & (problem.upper >= 0) & (vanishing @ abs(rows) > 0)
        if small.any():
            point, zeros = np.where(small, 0.0, point), zeros | small
            continue
        distance = np.nan_to_num(np.abs(residuals) / row_lengths(rows), posinf=1e300).max(initial=0)
        best, idle = (distance, 0) if distance < 0.9 * best else (best, idle + 1)
        if idle == 5:
            zeros[:] = False
        inside = (problem.lower < point) & (point < problem.upper)
        free = (inside if step < 4 else problem.lower < problem.upper) & ~zeros
        point = _stepped(problem, point, rows, residuals, free)
    return None


def _stepped(
    problem: ScaledProblem, point: Floats, rows: Any, residuals: Floats, free: Booleans
) -> Floats:
    for _ in range(4):
        step = np.zeros(len(point))
        step[free] = least_norm(rows[:, free], -residuals)
        outward = ((point <= problem.lower) & (step < 0)) | ((point >= problem.upper) & (step > 0))
        if not outward.any():
            break
        free = free & ~outward
    step /= max(1.0, np.abs(step).max() / (4 * max(1.0, np.abs(point).max())))
    for _ in range(20):  # stay where the constraints are defined
        trial = problem.clipped(point + step)
        if all(np.isfinite(part.values(trial)).all() for part, _ in problem.constraints):
            return trial
        step /= 2
    return point
