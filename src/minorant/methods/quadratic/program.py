"""The relaxation on a subspace, and what any of its solvers returns."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.methods.quadratic.rows import Cone, Rows
from minorant.methods.quadratic.subspace import Subspace
from minorant.solvers.interior import Stop

_FEW_QUADRATIC = 8  # each is a dense matrix


@dataclass(frozen=True, eq=False)
class Answer:
    """`multipliers` are candidates for a certificate, and after `Stop.INFEASIBLE` for a ray.

    `covariance` is X - z z'. It is None where nothing was lifted.
    """

    stop: Stop
    iterations: int | None = None
    multipliers: tuple[Floats, ...] = ()
    z: Floats | None = None
    covariance: Floats | None = None
    value: float | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """The objective, the subspace's remaining equalities and the rows in `cones`."""

    rows: Rows
    subspace: Subspace
    cones: list[Cone]

    def without(self, cones: list[Cone]) -> "Program":
        return dataclasses.replace(self, cones=[cone for cone in self.cones if cone not in cones])

    @functools.cached_property
    def constraints(self) -> Booleans:
        marked = self.rows.mask(self.cones)
        marked[self.subspace.remaining] = True
        return marked

    @functools.cached_property
    def _first(self) -> Floats:
        return np.eye(1, self.rows.count)[0]

    @functools.cached_property
    def objective(self) -> Floats:
        return self.matrix(0)

    def matrix(self, row: int) -> Floats:
        """A row's symmetric matrix in (1, z)."""
        return self.subspace.reduced(self.rows.matrix(np.eye(1, self.rows.count, row)[0]))

    @functools.cached_property
    def affine(self) -> sparse.csr_array:
        """The rows of degree 1, as vectors in (1, z)."""
        return self.rows.affine @ self.subspace.basis

    @functools.cached_property
    def curved(self) -> Booleans:
        """Which entries of z stand in a product, so that they must be lifted."""
        return self.subspace.touching(self.rows.curved(self.constraints | (self._first > 0)))

    @functools.cached_property
    def lifted(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Every row as a flattened matrix in (1, curved z), plus a vector in the other z."""
        basis = self.subspace.basis[:, np.flatnonzero(np.append(True, self.curved))]
        squares = self.rows.lifted @ sparse.kron(basis, basis, format="csr")
        return squares, self.affine[:, 1 + np.flatnonzero(~self.curved)]

    def unlifted(self, moments: Floats, flat: Floats) -> tuple[Floats, Floats]:
        """z and its covariance, from the lifted matrix and the other entries of z."""
        z, covariance = np.zeros(len(self.curved)), np.zeros((len(self.curved),) * 2)
        means = moments[0, 1:]
        z[self.curved], z[~self.curved] = means, flat
        covariance[np.ix_(self.curved, self.curved)] = moments[1:, 1:] - np.outer(means, means)
        return z, covariance

    @functools.cached_property
    def convex_objective(self) -> bool:
        return self._convex_in(np.arange(len(self.subspace.free)))

    def _convex_in(self, entries: Integers) -> bool:
        block = np.ix_(entries + 1, entries + 1)
        sizes = abs(self.subspace.basis)
        sizes = sizes.T @ (sizes.T @ self.rows.sizes(self._first)).T
        return _semidefinite(self.objective[block], sizes[block])

    @functools.cached_property
    def inexactness(self) -> str:
        """Which part of Sevcovic and Trnovska's sufficient condition for exactness fails, if any.

        X - z z' is semidefinite. So if everything is convex in z, z itself is feasible, and no
        worse than the relaxation.
        """
        rows, basis = self.rows, self.subspace.basis
        if not self.convex_objective:
            return "the objective is not convex"
        if rows.quadratic[self.subspace.remaining].any():
            return "an equality is quadratic"
        for cone in (cone for cone in self.cones if cone != rows.secants):
            for row in cone.indices[rows.quadratic[cone.span]]:
                if cone.kind != "scalar":
                    return "a matrix or pointwise inequality is quadratic"
                matrix = rows.lifted[[row]].reshape((rows.size + 1,) * 2).tocsr()
                sizes = (abs(basis).T @ abs(matrix) @ abs(basis)).tocsr()[1:, 1:]
                used = np.unique(sizes.indices)
                hessian = (basis.T @ matrix @ basis).tocsr()[used + 1][:, used + 1].toarray()
                if not _semidefinite(-hessian, sizes[used][:, used].toarray()):
                    return "an inequality is not convex"
        return ""

    @functools.cached_property
    def needs_lifting(self) -> bool:
        """If not, the relaxation is the problem itself: a convex objective on affine cones."""
        others = self.without([self.rows.secants]).constraints
        return bool(
            self.rows.quadratic[others].any()
            or len(self.subspace.remaining)
            or not self.convex_objective
        )

    @functools.cached_property
    def quadratic_rows(self) -> Integers | None:
        """The quadratic inequalities, if they are few and the problem is convex with them."""
        rows = self.rows
        curved_rows = np.flatnonzero(rows.quadratic & self.without([rows.secants]).constraints)
        if len(curved_rows) > _FEW_QUADRATIC or len(self.subspace.remaining) or self.inexactness:
            return None
        return curved_rows

    @property
    def falls_freely(self) -> bool:
        """Whether the objective is concave along a direction whose square nothing limits."""
        held = self.subspace.touching(self.rows.curved(self.constraints))
        return not self.convex_objective and not self._convex_in(np.flatnonzero(~held))

    def optional_cones(self) -> list[Cone]:
        """Trigonometric constraints with an unknown of their own, which may absorb them."""
        support = self.rows.polynomials.support()
        found = []
        for cone in (cone for cone in self.cones if cone.kind == "gram"):
            own = self.rows.mask([cone])
            if ((own @ support > 0) & (~own @ support == 0)).any():
                found.append(cone)
        return found


def _semidefinite(matrix: Floats, sizes: Floats) -> bool:
    """To within the rounding of terms whose sizes add up to `sizes`."""
    scales = np.where(np.diag(sizes) > 0, np.diag(sizes), sizes.max(axis=1, initial=0))
    scales = np.where(scales > 0, scales, np.inf) ** -0.5
    slack = 16 * len(matrix) * EPSILON * np.eye(len(matrix))
    try:
        np.linalg.cholesky(matrix * scales * scales[:, None] + slack)
    except np.linalg.LinAlgError:
        return False
    return True
