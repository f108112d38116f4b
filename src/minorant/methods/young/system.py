"""The linear systems of the split Bregman iteration: assembled by cell, and factored."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from minorant.core.arrays import Floats
from minorant.core.jit import kernel
from minorant.forms.gradient import GradientForm
from minorant.numerics.polynomials import incidence
from minorant.solvers.cholesky.assembled import Assembler

Solver = Callable[[Floats], Floats]
_WIDEST_BAND = 64  # beyond it a multifrontal factor is quicker


class System:
    """G' D G + Q' c Q + a diagonal, on the free nodes. G gives gradients, and Q gives values."""

    def __init__(self, form: GradientForm) -> None:
        self.form = form
        self._from_stresses = form.gradient_map.T.tocsr()
        self._weighted_shapes = form.shape_values * form.shares[:, None]
        self.masses = self.load(np.ones(len(form.weights)))
        corners = form.cells.shape[1]
        rows, columns = form.cells.repeat(corners, axis=1), np.tile(form.cells, corners)
        self._nodes = np.flatnonzero(form.free)
        inside = (form.free[rows] & form.free[columns]).ravel()
        rows, columns = rows.ravel()[inside], columns.ravel()[inside]
        if len(rows) and form.chain is None:
            pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(form.free),) * 2)
            order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            self._nodes = order[form.free[order]]
        ranks = np.zeros(len(form.free), dtype=np.int64)
        ranks[self._nodes] = np.arange(len(self._nodes))
        rows, columns = ranks[rows], ranks[columns]
        self._band = int((rows - columns).max(initial=0)) + 1
        lower = rows >= columns
        self._entries, rows, columns = np.flatnonzero(inside)[lower], rows[lower], columns[lower]
        self._slots = columns * self._band + rows - columns
        self._fronts = None
        if self._band > _WIDEST_BAND:
            cells = incidence(np.where(form.free, ranks, -1)[form.cells], len(self._nodes))
            self._fronts = Assembler(cells, rows, columns)
        shapes = form.shape_values
        self._products = (self._weighted_shapes[:, :, None] * shapes[:, None]).reshape(
            len(shapes), -1
        )

    def divergence(self, stresses: Floats) -> Floats:
        return self._from_stresses @ (self.form.volumes[:, None] * stresses).ravel()

    def load(self, forces: Floats) -> Floats:
        form = self.form
        local = forces.reshape(len(form.cells), -1) @ self._weighted_shapes
        return np.bincount(form.cells.ravel(), (local * form.volumes[:, None]).ravel())

    def factor(self, tensors: Floats, curvatures: Floats, diagonal: Floats) -> Solver | None:
        """A solver, whose answers vanish at fixed nodes; None unless the matrix is definite."""
        form, count = self.form, len(self._nodes)
        if not count:
            return np.zeros_like
        local = np.broadcast_to(curvatures, form.weights.shape).reshape(len(form.cells), -1)
        local = local @ self._products
        tensors = np.ascontiguousarray(tensors).reshape(-1, form.dimension, form.dimension)
        _add_stiffness(local, np.ascontiguousarray(form.shape_gradients), tensors, form.volumes)
        entries, extra = local.ravel()[self._entries], diagonal[self._nodes]
        if not (np.isfinite(entries).all() and np.isfinite(extra).all()):
            return None
        inner = (self._fronts.factor if self._fronts else self._banded)(entries, extra)
        if inner is None:
            return None

        def solve(right: Floats) -> Floats:
            result = np.zeros(len(right))
            result[self._nodes] = inner(right[self._nodes])
            return result

        return solve

    def _banded(self, entries: Floats, diagonal: Floats) -> Solver | None:
        band = np.bincount(self._slots, entries, self._band * len(diagonal))
        band = band.reshape(-1, self._band).T
        band[0] += diagonal
        if self._band == 2:
            *pivots, failed = lapack.dpttrf(band[0], band[1, :-1])
            return None if failed else lambda right: lapack.dpttrs(*pivots, right)[0]
        factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        return None if failed else lambda right: lapack.dpbtrs(factor, right, lower=1)[0]


@kernel
def _add_stiffness(local: Floats, gradients: Floats, tensors: Floats, volumes: Floats) -> None:
    """Add G' D G to each cell's matrix, and multiply by its volume. One D may serve all cells."""
    dimension, corners = gradients.shape[1:]
    for cell in range(len(local)):
        own = cell if len(tensors) > 1 else 0
        for i in range(corners):
            for j in range(corners):
                total = local[cell, i * corners + j]
                for a in range(dimension):
                    for b in range(dimension):
                        total += gradients[cell, a, i] * tensors[own, a, b] * gradients[cell, b, j]
                local[cell, i * corners + j] = total * volumes[cell]
