"""The linear algebra of local descent, for dense and for sparse matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from minorant.core.arrays import Booleans, Floats
from minorant.numerics.local.problem import is_finite, rescaled, row_lengths

_LONG_ROW = 60
_NARROW = 100  # up to this bandwidth, LAPACK is quicker than a sparse factorization

Solver = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Hessian:
    """The matrix `square + border.T @ border`, where long rows would make that sum dense."""

    square: Any
    border: Any = None

    @classmethod
    def of(cls, curvature: Any, rows: Any) -> "Hessian":
        """The matrix `curvature + rows.T @ rows`."""
        if not sparse.issparse(curvature):
            rows = rows.toarray() if sparse.issparse(rows) else rows
            return cls(curvature + rows.T @ rows)
        rows = sparse.csr_array(rows)
        long = np.diff(rows.indptr) > _LONG_ROW
        short, border = (rows[~long], rows[long]) if long.any() else (rows, None)
        return cls(curvature + short.T @ short, border)

    @property
    def finite(self) -> bool:
        return is_finite(self.square) and (self.border is None or is_finite(self.border))

    @property
    def largest(self) -> float:
        entries = self.square.data if sparse.issparse(self.square) else self.square
        return float(np.abs(entries).max(initial=0))

    def __matmul__(self, vector: Floats) -> Floats:
        image = self.square @ vector
        return image if self.border is None else image + (self.border @ vector) @ self.border

    def on(self, free: Booleans) -> "Hessian":
        if free.all():
            return self
        border = None if self.border is None else self.border[:, free]
        return Hessian(self.square[free][:, free], border)

    def factored(self, shift: float) -> Solver | None:
        """A solver for this matrix plus `shift` times I, unless that is not positive definite."""
        matrix, border, size = self.square, self.border, self.square.shape[0]
        if not sparse.issparse(matrix):
            factor, failed = linalg.lapack.dpotrf(matrix + shift * np.eye(size))
            return None if failed else lambda right: linalg.lapack.dpotrs(factor, right)[0]
        if border is None and (bands := _bands(matrix)) is not None:
            bands[0] += shift
            factor, failed = linalg.lapack.dpbtrf(bands, lower=1)
            return None if failed else lambda right: linalg.lapack.dpbtrs(factor, right, lower=1)[0]
        system = matrix + shift * sparse.eye_array(size) if shift else matrix
        extra = 0 if border is None else border.shape[0]
        if extra:
            system = sparse.block_array([[system, border.T], [border, -sparse.eye_array(extra)]])
        try:  # With pivots on the diagonal only, the signs on U's diagonal are the inertia.
            lu = _symmetric_lu(system)
        except RuntimeError:
            return None
        if (lu.perm_r != lu.perm_c).any() or (lu.U.diagonal() > 0).sum() != size:
            return None
        return lambda right: lu.solve(np.append(right, np.zeros(extra)))[:size]


def _symmetric_lu(matrix: Any) -> Any:
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def _bands(matrix: sparse.sparray) -> Floats | None:
    """The lower triangle in LAPACK's banded storage, if it is narrow."""
    rows = sparse.csr_array(matrix)
    depths = np.arange(rows.shape[0]).repeat(np.diff(rows.indptr)) - rows.indices
    if (width := depths.max(initial=0)) > _NARROW:
        return None
    bands, lower = np.zeros((width + 1, rows.shape[0])), depths >= 0
    bands[depths[lower], rows.indices[lower]] = rows.data[lower]
    return bands


def least_squares(matrix: Any, right: Floats) -> Floats:
    """The shortest x that minimizes |matrix x - right|, for rows or columns of about length 1."""
    height, width = matrix.shape
    if not (height and width and is_finite(matrix) and np.isfinite(right).all()):
        return np.zeros(width)
    if not sparse.issparse(matrix):
        return linalg.lstsq(matrix, right, 1e-11, check_finite=False, lapack_driver="gelsy")[0]
    # Tikhonov's regularization in augmented form, which stays sparse in spite of a full column.
    # The matrix is quasidefinite, so any order of pivots serves; refinement restores the digits.
    top, bottom = sparse.eye_array(width), sparse.eye_array(height)
    system = sparse.block_array([[1e-7 * top, matrix.T], [matrix, -1e-7 * bottom]], format="csc")
    wanted = np.append(np.zeros(width), right)
    try:
        solve = _symmetric_lu(system).solve
    except RuntimeError:
        return np.zeros(width)
    found = solve(wanted)
    for _ in range(2):
        found += solve(wanted - system @ found)
    return found[:width]


def least_norm(rows: Any, right: Floats) -> Floats:
    """The shortest solution of `rows @ x = right`, whatever the sizes of the rows."""
    lengths = row_lengths(rows)
    kept = np.flatnonzero(lengths)
    return least_squares(rescaled(rows[kept], 1 / lengths[kept]), right[kept] / lengths[kept])
