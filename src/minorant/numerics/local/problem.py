"""What local descent needs of a problem, and the same problem in units of its own.

The problem is to minimize f(x) subject to h(x) = 0, G(x) semidefinite, and a box. Its functions
may be NaN or infinite in places.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers, groups

#: A descent that leaves this distance from the origin is taken to run away.
FAR = 1e12


class Functions(Protocol):
    """One function of the point for each row. Derivatives are dense or sparse arrays."""

    def __len__(self) -> int: ...

    def values(self, point: Floats) -> Floats: ...

    def magnitudes(self, point: Floats) -> Floats:
        """The sum of the sizes of each row's terms."""

    def jacobian(self, point: Floats) -> Any: ...

    def hessian(self, point: Floats, weights: Floats) -> Any:
        """Of the weighted sum of the rows."""


class Matrices(Protocol):
    """Symmetric matrices that must be semidefinite, each in full and by rows."""

    @property
    def side(self) -> int: ...

    @property
    def entries(self) -> Functions: ...


class Problem(Protocol):
    @property
    def objective(self) -> Functions: ...

    @property
    def equalities(self) -> Functions: ...

    @property
    def inequalities(self) -> Sequence[Matrices]: ...

    @property
    def lower(self) -> Floats: ...

    @property
    def upper(self) -> Floats: ...

    @property
    def kinds(self) -> Integers | None:
        """Unknowns of one kind, such as the values of a field, are expected to be of one size."""

    def feasible(self, point: Floats) -> bool: ...


def constraints_of(problem: Problem) -> list[tuple[Functions, int]]:
    """Each set of rows with the side of its matrices. Equalities come first, with the side 0."""
    parts = [(problem.equalities, 0), *((p.entries, p.side) for p in problem.inequalities)]
    return [(rows, side) for rows, side in parts if len(rows)]


def rescaled(matrix: Any, rows: Floats | None = None, columns: Floats | None = None) -> Any:
    """A dense or sparse matrix, with its rows and columns multiplied by these factors."""
    if not sparse.issparse(matrix):
        matrix = matrix if rows is None else rows[:, None] * matrix
        return matrix if columns is None else matrix * columns
    matrix = matrix.tocsr()
    data = matrix.data if rows is None else matrix.data * rows.repeat(np.diff(matrix.indptr))
    data = data if columns is None else data * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def stacked(matrices: Sequence[Any]) -> Any:
    if any(map(sparse.issparse, matrices)):
        return sparse.vstack(list(map(sparse.csr_array, matrices)), format="csr")
    return np.vstack(matrices)


def is_finite(matrix: Any) -> bool:
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def row_lengths(matrix: Any) -> Floats:
    """Euclidean lengths, with 0 for a row that is not finite."""
    return np.nan_to_num(np.sqrt((matrix * matrix).sum(axis=1)), posinf=0)


def generic(size: int, seed: int = 0) -> Floats:
    """Fixed numbers between 1/2 and 1, with no symmetry that a problem could share."""
    return np.random.default_rng(seed).uniform(0.5, 1, size)


@dataclass(frozen=True, eq=False)
class Scaled:
    """The functions of z, where x = units * z."""

    functions: Functions
    units: Floats

    def __len__(self) -> int:
        return len(self.functions)

    def values(self, point: Floats) -> Floats:
        return self.functions.values(self.units * point)

    def magnitudes(self, point: Floats) -> Floats:
        return self.functions.magnitudes(self.units * point)

    def jacobian(self, point: Floats) -> Any:
        return rescaled(self.functions.jacobian(self.units * point), columns=self.units)

    def hessian(self, point: Floats, weights: Floats) -> Any:
        return rescaled(self.functions.hessian(self.units * point, weights), self.units, self.units)


class ScaledProblem:
    """The problem in z = x / units, whose entries are about 1 near a given point.

    The units are powers of two, so going to and fro is exact.
    """

    def __init__(self, problem: Problem, units: Floats) -> None:
        self.source, self.units = problem, units
        self.objective = Scaled(problem.objective, units)
        self.constraints = [(Scaled(rows, units), side) for rows, side in constraints_of(problem)]
        self.lower, self.upper = problem.lower / units, problem.upper / units

    def clipped(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def feasible(self, point: Floats) -> bool:
        return self.source.feasible(self.units * point)

    def ran_away(self, point: Floats) -> bool:
        size, limit = np.abs(point), np.where(point > 0, self.upper, self.lower)
        return bool(((size * self.units >= FAR) & (size > 1e6) & np.isinf(limit)).any())


def natural_units(problem: Problem, point: Floats) -> Floats:
    """The likely size of each unknown near a point. It changes with the user's units.

    An entry of the point may be zero or mere noise, so it is raised to the size at which its
    terms weigh as much as the others in the constraints, or failing that in the objective.
    """
    lower, upper, constraints = problem.lower, problem.upper, constraints_of(problem)
    reach = np.maximum(-lower, upper)
    ends = np.nan_to_num(np.abs([lower, upper]), posinf=0).max(axis=0)
    jitter = np.where((point < 0) | (upper <= 0), -1, 1) * generic(len(point))
    kinds = [] if problem.kinds is None else [k for k in groups(problem.kinds) if len(k) > 1]

    def raised(sizes: Floats, wanted: Floats) -> Floats:
        wanted = np.where(np.isfinite(wanted), wanted, 0)
        for kind in kinds:
            known = wanted[kind][wanted[kind] > 0]
            wanted[kind] = np.median(known) if len(known) else 0
        wanted = np.minimum(wanted, reach)
        return np.where(wanted > 8 * sizes, wanted, sizes)

    sizes = np.abs(point)
    for kind in kinds:
        sizes[kind] = sizes[kind].max()
    balanced = np.zeros(len(point), dtype=bool)
    for attempt in range(4 if constraints else 0):
        wanted = _balancing(constraints, np.clip(jitter * sizes, lower, upper))
        before, sizes = sizes, raised(sizes, np.where(balanced, 0, wanted))
        balanced |= (wanted > 0) & (attempt > 0)
        if sizes.all() and (sizes < 4 * before).all():
            balanced |= wanted > 0
            break
        if attempt == 1:
            sizes = np.where(sizes > 0, sizes, ends)
    if not balanced.all():
        probe = np.clip(jitter * sizes, lower, upper)
        weight = problem.objective.magnitudes(probe)[0] / len(point)
        slopes = np.abs(np.ones(1) @ problem.objective.jacobian(probe))
        curvatures = np.abs(problem.objective.hessian(probe, np.ones(1)).diagonal())
        wanted = np.fmin(weight / slopes, np.sqrt(weight / curvatures))
        sizes = raised(sizes, np.where(balanced, 0, wanted))
    sizes = np.where(sizes > 0, sizes, ends)
    exponents = np.round(np.log2(sizes, where=sizes > 0, out=np.zeros(len(sizes))))
    exponents[sizes == 0] = np.round(exponents[sizes > 0].mean()) if sizes.any() else 0
    return np.exp2(np.clip(exponents, -200, 200))


def _balancing(constraints: Sequence[tuple[Functions, int]], point: Floats) -> Floats:
    """For each unknown, the geometric mean over its rows of (a mean term's size) / |its slope|."""
    totals, counts = np.zeros((2, len(point)))
    for functions, _ in constraints:
        jacobian = functions.jacobian(point)
        rows, columns = jacobian.nonzero()
        if len(rows):
            terms = functions.magnitudes(point)[rows] / np.bincount(rows)[rows]
            logarithms = np.log(terms / np.abs(jacobian[rows, columns]))
            usable = np.isfinite(logarithms)
            totals += np.bincount(columns[usable], logarithms[usable], len(point))
            counts += np.bincount(columns[usable], minlength=len(point))
    return np.where(counts > 0, np.exp(totals / counts), 0)
