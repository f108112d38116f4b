"""A semidefinite program as arrays.

Minimize cost . y over y with y[0] = 1, such that every block of every batch is semidefinite and
equalities @ y = 0. A dual point has a semidefinite X for each block and a multiplier for each
equality. If cost - A*(X) - E' multipliers vanishes except in entry 0, that entry is a bound.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.solvers.interior import Stop


@functools.cache
def triangle(side: int) -> tuple[Integers, Integers]:
    """The rows and columns of a lower triangle, in the order in which blocks store it."""
    rows, columns = np.tril_indices(side)
    return rows, columns


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks of one side. `matrix` maps y to their lower triangles, block by block."""

    side: int
    matrix: sparse.csr_array

    def __len__(self) -> int:
        return self.matrix.shape[0] // len(triangle(self.side)[0])

    @property
    def counts(self) -> Floats:
        """How often each row of `matrix` stands in its block: once on the diagonal, else twice."""
        rows, columns = triangle(self.side)
        return np.tile(2.0 - (rows == columns), len(self))

    @property
    def full_rows(self) -> Integers:
        """The row of `matrix` for every entry: (blocks, side, side)."""
        rows, columns = triangle(self.side)
        square = np.empty((self.side, self.side), dtype=np.int64)
        square[rows, columns] = square[columns, rows] = np.arange(len(rows))
        return square + len(rows) * np.arange(len(self))[:, None, None]

    def blocks(self, y: Floats) -> Floats:
        return (self.matrix @ y)[self.full_rows]

    def weighted(self, duals: Floats) -> Floats:
        """Symmetric blocks as weights w on the rows, so that A*(X) = w @ matrix."""
        rows, columns = triangle(self.side)
        return duals[:, rows, columns].ravel() * self.counts


@dataclass(frozen=True, eq=False)
class Program:
    cost: Floats
    batches: tuple[Batch, ...]
    equalities: sparse.csr_array

    def describe(self) -> str:
        sides = sorted({batch.side for batch in self.batches}, reverse=True)
        counts = [sum(len(b) for b in self.batches if b.side == side) for side in sides]
        blocks = ", ".join(
            f"{count:,} of side {side}" for count, side in zip(counts, sides, strict=True)
        )
        return (
            f"semidefinite program with {len(self.cost) - 1:,} unknowns, "
            f"{self.equalities.shape[0]:,} equalities, and blocks: {blocks or 'none'}"
        )


@dataclass(frozen=True, eq=False)
class Iterate:
    """`duals` has one (blocks, side, side) array for each batch."""

    y: Floats
    duals: tuple[Floats, ...]
    multipliers: Floats


@dataclass(frozen=True)
class Snapshot:
    """An iterate that is unpacked on demand, its error, and about what bound it could prove."""

    error: float
    promise: float
    unpack: Callable[[], Iterate]


@dataclass(frozen=True)
class Run:
    """A solver's last iterates. After `Stop.INFEASIBLE` the duals of the last are a ray."""

    stop: Stop
    iterations: int | None
    snapshots: tuple[Snapshot, ...]

    @property
    def converged(self) -> bool:
        """Judged by the iterates, whatever the solver says of itself."""
        return any(snapshot.error <= 1e-6 for snapshot in self.snapshots)

    @property
    def trouble(self) -> str:
        return "" if self.converged else self.stop.trouble or Stop.STALLED.trouble
