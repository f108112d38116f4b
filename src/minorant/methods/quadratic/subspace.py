"""The solutions of the linear equalities, as w = T (1, z) with z some of the unknowns.

The enhanced relaxation's B X = b x' says exactly that the lifted matrix is T W T'. In W the
program has strictly feasible points, which it never has in X. Keeping unknowns as coordinates,
instead of an orthonormal null space, keeps the rows sparse and the limits meaningful.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.methods.quadratic.rows import Rows

_RANK = 1e-11
_PREFERENCE = 64.0  # for solving for an unknown that stands in no product


@dataclass(frozen=True, eq=False)
class Subspace:
    """`basis` is T as computed, and `error` bounds its distance from the exact one, entrywise.

    z holds the unknowns `free`. The rows `solved` determine the unknowns `basic`, and `remaining`
    lists the equalities that T does not account for.
    """

    basis: sparse.csr_array
    error: sparse.csr_array
    free: Integers
    remaining: Integers
    solved: Integers
    basic: Integers

    @classmethod
    def whole(cls, rows: Rows) -> "Subspace":
        identity = sparse.eye_array(rows.size + 1, format="csr")
        nothing = sparse.csr_array(identity.shape)
        none = np.zeros(0, dtype=np.int64)
        return cls(identity, nothing, np.arange(rows.size), rows.equalities.indices, none, none)

    @classmethod
    def of(cls, rows: Rows) -> "Subspace":
        indices = rows.equalities.indices
        linear = indices[rows.linear[indices]]
        system = rows.affine[linear].toarray()
        if not system[:, 1:].any():
            return cls.whole(rows)
        exponents = -np.frexp(np.abs(system[:, 1:]).max(axis=1))[1][:, None]
        system = np.ldexp(system, exponents)
        radii = np.ldexp(rows.affine_radii[linear].toarray(), exponents)
        used, basic = _pivots(system[:, 1:], rows.curved())
        free = np.setdiff1d(np.arange(rows.size), basic)
        kept = np.append(0, free + 1)
        solved, error = _solution(system[used], radii[used], basic + 1, kept)
        if not np.isfinite(error).all():
            return cls.whole(rows)
        order = np.argsort(np.append(kept, basic + 1))

        def placed(top: sparse.csr_array, bottom: Floats) -> sparse.csr_array:
            return sparse.vstack([top, sparse.csr_array(bottom)], format="csr")[order]

        identity = sparse.eye_array(len(kept), format="csr")
        basis = placed(identity, solved)
        # Leaving out an equality that follows from the others only to rounding is still valid.
        sizes = np.abs(system) @ abs(basis)
        follows = (np.abs(system @ basis) <= 1e-12 * sizes + 1e-14).all(axis=1)
        follows[used] = True
        remaining = np.setdiff1d(indices, linear[follows])
        errors = placed(sparse.csr_array(identity.shape), error)
        return cls(basis, errors, free, remaining, linear[used], basic)

    def point(self, z: Floats) -> Floats:
        return (self.basis @ np.append(1.0, z))[1:]

    def reduced(self, matrix: Floats) -> Floats:
        """A symmetric matrix in w as one in (1, z)."""
        return _congruent(self.basis, matrix)

    def reduced_error(self, matrix: Floats, error: Floats) -> Floats:
        """How far `reduced(matrix)` can be from the truth, if `matrix` is within `error`."""
        reach, sizes = abs(self.basis) + self.error, np.abs(matrix)
        moved = self.error.T @ (reach.T @ sizes).T
        return 1.01 * (_congruent(reach, error + 2 * self.rounding * sizes) + moved + moved.T)

    @property
    def rounding(self) -> float:
        """The relative rounding of one product with T."""
        return float(np.bincount(self.basis.indices).max() + 2) * EPSILON

    def touching(self, unknowns: Booleans) -> Booleans:
        """Which entries of z move any of these unknowns."""
        return (np.append(0.0, unknowns) @ abs(self.basis))[1:] > 0


def _congruent(basis: sparse.csr_array, matrix: Floats) -> Floats:
    return basis.T @ (basis.T @ matrix).T


def _pivots(system: Floats, curved: Booleans) -> tuple[Integers, Integers]:
    """Independent rows, and as many unknowns to solve them for. Of equals, the first is taken."""
    weights = np.where(curved, 1, _PREFERENCE) * np.linspace(1.001, 1, len(curved))
    triangle, columns = linalg.qr(system * weights, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    basic = columns[: (pivots > _RANK * pivots[0]).sum()]
    rows = linalg.qr(system[:, basic].T, mode="r", pivoting=True)[1]
    return rows[: len(basic)], basic


def _solution(
    system: Floats, radii: Floats, basic: Integers, kept: Integers
) -> tuple[Floats, Floats]:
    """The `basic` entries of w in terms of the `kept` ones, where system @ w = 0.

    With them comes a bound on each entry's error, for every system within `radii` of this one.
    It is zero where nothing couples.
    """
    square, right = system[:, basic], -system[:, kept]
    count = len(square)
    rounding = (count + 2) * EPSILON
    inverse = np.linalg.inv(square)
    solved = np.linalg.solve(square, right)
    solved[np.abs(solved) < EPSILON * np.abs(solved).max(axis=0)] = 0
    residual = np.abs(square @ solved - right)
    residual += rounding * (np.abs(square) @ np.abs(solved) + np.abs(right))
    defect = np.abs(np.eye(count) - inverse @ square) + rounding * np.abs(inverse) @ np.abs(square)
    residual += radii[:, basic] @ np.abs(solved) + radii[:, kept]
    defect += np.abs(inverse) @ radii[:, basic]
    contraction = defect.sum(axis=1).max()
    if not contraction < 0.25:
        return solved, np.full(solved.shape, np.inf)
    # The error e obeys e <= first + defect @ e, so it spreads only within a component of defect.
    first = np.abs(inverse) @ residual
    components, labels = connected_components(sparse.csr_array(defect), directed=False)
    worst = np.zeros((components, right.shape[1]))
    np.maximum.at(worst, labels, first)
    return solved, 1.01 * first + 2 * contraction * worst[labels]
