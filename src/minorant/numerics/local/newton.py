"""Projected Newton descent in a box, with a shift wherever the Hessian is not definite."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from minorant.core.arrays import EPSILON, Booleans, Floats

#: A descent that leaves this distance from the origin is taken to run away.
FAR = 1e12
_LONG_ROW = 60
_NARROW = 100  # up to this bandwidth, LAPACK is quicker than a sparse factorization


@dataclass(frozen=True)
class Derivatives:
    """The Hessian is `curvature + rows.T @ rows`; long rows would make that sum dense."""

    gradient: Floats
    curvature: Any
    rows: Any = None


class Merit(Protocol):
    def value(self, point: Floats) -> float: ...

    def derivatives(self, point: Floats) -> Derivatives: ...


def minimize_in_box(
    merit: Merit,
    start: Floats,
    lower: Floats,
    upper: Floats,
    steps: int,
    tolerance: float,
    deadline: float = np.inf,
) -> Floats:
    """Descend until the predicted decrease is below `tolerance` times the value."""
    point: Floats = np.clip(start, lower, upper)
    value: float = merit.value(point)
    shift = 0.0
    for _ in range(steps):
        if time.monotonic() > deadline:
            break
        local = merit.derivatives(point)
        gradient = local.gradient
        if not (np.isfinite(value) and np.isfinite(gradient).all()) or abs(point).max() > FAR:
            break
        near = 1e-10 * np.abs(point).max()
        held = np.where(gradient > 0, point - lower, upper - point) <= near
        point = np.where(held, np.where(gradient > 0, lower, upper), point)
        if not gradient[~held].any():
            break
        direction = np.zeros(len(point))
        direction[~held], shift = _newton_direction(local, ~held, shift)
        last = float(-gradient @ direction) <= tolerance * abs(value)
        if last and not shift:  # rounding hides the decrease, but the step still gains digits
            trial = np.clip(point + direction, lower, upper)
            return trial if merit.value(trial) <= value + 1e-11 * abs(value) else point
        trial, reached = _search(merit, point, value, gradient, direction, shift > 0, lower, upper)
        if not reached < value or last:
            return trial if reached < value else point
        point, value = trial, reached
    return point


def _search(
    merit: Merit,
    point: Floats,
    value: float,
    gradient: Floats,
    direction: Floats,
    may_grow: bool,
    lower: Floats,
    upper: Floats,
) -> tuple[Floats, float]:
    """Backtrack along the projected path; a shifted step may also be too short."""
    length = 1.0
    for _ in range(50):
        trial = np.clip(point + length * direction, lower, upper)
        reached = merit.value(trial)
        if reached <= value + 1e-4 * min(float(gradient @ (trial - point)), 0):
            break
        length /= 3
    while may_grow and 1 <= length < 1e3:
        length *= 2
        further = np.clip(point + length * direction, lower, upper)
        if not (lower_still := merit.value(further)) < reached:
            break
        trial, reached = further, lower_still
    return trial, reached


def _newton_direction(local: Derivatives, free: Booleans, previous: float) -> tuple[Floats, float]:
    curvature, rows, gradient = local.curvature, local.rows, local.gradient[free]
    if not free.all():
        curvature = curvature[free][:, free]
        rows = None if rows is None else rows[:, free]
    border = None
    if rows is not None and sparse.issparse(rows):
        long = np.diff(rows.indptr) > _LONG_ROW
        rows, border = rows[~long], rows[long] if long.any() else None
    matrix = curvature if rows is None else curvature + rows.T @ rows
    size = float(abs(matrix).max()) or float(np.abs(gradient).max())
    shift = 0.0
    while np.isfinite(shift + size):
        if solve := _factor_if_definite(matrix, border, shift):
            return -solve(gradient), shift
        shift = 4 * shift if shift else max(previous / 8 or 1e-6 * size, 1e3 * EPSILON * size)
    return np.zeros(len(gradient)), previous


def _factor_if_definite(
    matrix: Any, border: Any, shift: float
) -> Callable[[Floats], Floats] | None:
    """A solver for matrix + border' border + shift I, unless that is not positive definite."""
    size = matrix.shape[0]
    try:
        if not sparse.issparse(matrix):
            factor = linalg.cho_factor(matrix + shift * np.eye(size), check_finite=False)
            return lambda right: linalg.cho_solve(factor, right, check_finite=False)
        if border is None and (bands := _bands(matrix)) is not None:
            bands[0] += shift
            banded = linalg.cholesky_banded(bands, lower=True, check_finite=False), True
            return lambda right: linalg.cho_solve_banded(banded, right, check_finite=False)
        system = matrix + shift * sparse.eye_array(size) if shift else matrix
        extra = 0 if border is None else border.shape[0]
        if extra:
            system = sparse.block_array([[system, border.T], [border, -sparse.eye_array(extra)]])
        # With pivots on the diagonal only, the signs on U's diagonal are the inertia.
        lu = splu(
            sparse.csc_array(system),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except (linalg.LinAlgError, RuntimeError):
        return None
    if (lu.perm_r != lu.perm_c).any() or (lu.U.diagonal() > 0).sum() != size:
        return None
    return lambda right: lu.solve(np.append(right, np.zeros(extra)))[:size]


def _bands(matrix: sparse.sparray) -> Floats | None:
    """The lower triangle in LAPACK's banded storage, if it is narrow."""
    rows = sparse.csr_array(matrix)
    depths = np.arange(rows.shape[0]).repeat(np.diff(rows.indptr)) - rows.indices
    if (width := depths.max(initial=0)) > _NARROW:
        return None
    bands, lower = np.zeros((width + 1, rows.shape[0])), depths >= 0
    bands[depths[lower], rows.indices[lower]] = rows.data[lower]
    return bands
