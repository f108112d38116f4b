"""The factor's storage, and its elimination and solves on a team of threads."""

import numpy as np
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.solvers.cholesky import blas, fronts
from minorant.solvers.cholesky.tree import Tree, flops, schedule, slots, update_offsets
from minorant.solvers.team import Team, blas_threads

_WORTH_THREADED_BLAS = 2e9  # flops above the subtrees
_PIVOT_THRESHOLDS = (1e-3, 1e-5, 1e-8, 1e-11)
_HUGE = 1e128


class Factor:
    """Callers add M's lower triangle into `values`, laid out by the tree, and then `eliminate`.

    `values` has `spare` further entries at its end for the callers' own use.
    """

    def __init__(self, tree: Tree, equalities: sparse.csr_array, team: Team, spare: int) -> None:
        self.tree, self._team = tree, team
        self._parts = schedule(tree, team.size)
        self._offsets, stack_size = update_offsets(tree, self._parts)
        memory.require(
            8.0 * (tree.panel[-1] + spare + stack_size),
            "factoring the Newton system",
            "Lower the order, or use fewer cells or a sparser relaxation.",
        )
        self.values, self._updates = np.zeros(tree.panel[-1] + spare), np.zeros(stack_size + 1)
        self._threaded = flops(tree)[self._parts[-1]].sum() > _WORTH_THREADED_BLAS
        self._cells = [blas.new_cell() for _ in range(team.size)]
        count = len(tree.position)
        self._work = np.zeros((team.size, count))
        owner = np.empty(len(tree.parent), dtype=np.int64)
        for number, part in enumerate(self._parts):
            owner[part] = number
        self._owned = [1.0 * (owner[tree.front_at] == part) for part in range(team.size + 1)]
        self._diagonal = tree.column + np.arange(count) - tree.first[tree.front_at]
        self._unknowns = tree.position[: equalities.shape[1]]
        self._rows = tree.position[equalities.shape[1] :]
        self._equalities = equalities.tocoo()
        columns, rows = self._unknowns[self._equalities.col], self._rows[self._equalities.row]
        self._slots = slots(tree, rows, columns)
        #: The rows of E that follow from the others. They are left out of every solve.
        self.dependent = np.zeros(len(self._rows), dtype=bool)
        if len(self._rows):
            self._find_dependent_rows()

    def _find_dependent_rows(self) -> None:
        """With M = I, a unit row's pivot is its squared distance from the span of earlier rows.

        One small pivot would spoil all later ones, and a later row can often serve in its place.
        So rows are left out generously. Those that a generic solution of the others then violates
        were needed after all, and get a lower threshold. The factor is left holding M = I.
        """
        count, (height, width) = len(self._diagonal), self._equalities.shape
        floors, missed = np.zeros(count), np.ones(height, dtype=bool)
        generic = np.random.default_rng(0).normal(size=width)
        for threshold in _PIVOT_THRESHOLDS:
            floors[self._rows[missed]] = threshold
            self.clear()
            self.values[self._diagonal[self._unknowns]] = 1
            self.values[self._slots] = self._equalities.data
            self._eliminate(floors, np.full(count, _HUGE))
            self.dependent = self.values[self._diagonal[self._rows]] > 1e-3 * np.sqrt(_HUGE)
            y = generic
            for _ in range(2 * self.dependent.any()):
                right = np.append(np.zeros(width), -(self._equalities @ y) * ~self.dependent)
                y = y + self.solve(right)[:width]
            if not (missed := self.dependent & (np.abs(self._equalities @ y) > 1e-9)).any():
                break

    def clear(self) -> None:
        pieces = np.array_split(self.values, self._team.size)
        self._team.run(lambda part: pieces[part].fill(0))

    def eliminate(self, shift: float) -> bool:
        """Factor, with M's diagonal raised by this fraction. False if M is not finite."""
        diagonal = self.values[self._diagonal[self._unknowns]]
        if not np.isfinite(diagonal).all():
            return False
        # An unknown that lies in no block is held by the equalities, and by a little inertia.
        held = diagonal > 0
        diagonal[~held] = 1e-8 * (np.median(diagonal[held]) if held.any() else 1.0)
        self.values[self._diagonal[self._unknowns]] = diagonal * (1 + shift)
        self.values[self._slots] = self._equalities.data
        self.values[self._diagonal[self._rows[self.dependent]]] = -_HUGE
        sizes, terms = np.empty(len(self._diagonal)), self._equalities
        sizes[self._unknowns] = diagonal
        sizes[self._rows] = np.bincount(
            terms.row, terms.data**2 / diagonal[terms.col], len(self._rows)
        )
        self._eliminate(1e-16 * sizes, 1e-6 * sizes + 1e-300)
        return True

    def eliminate_if_definite(self) -> bool:
        """Factor M as it is, where there is no E. False if a pivot is not positive."""
        count = len(self._diagonal)
        self._eliminate(np.zeros(count), np.full(count, np.inf))
        return bool(np.isfinite(self.values[self._diagonal]).all())

    def _eliminate(self, floors: Floats, substitutes: Floats) -> None:
        def run(part: int) -> None:
            arrays = self.values, self._updates, self._offsets, floors, substitutes
            fronts.eliminate(self.tree, self._parts[part], *arrays, self._cells[part])

        self._team.run(run)
        if self._threaded:
            with blas_threads(self._team.size):
                run(-1)
        else:
            run(-1)

    def solve(self, right: Floats) -> Floats:
        x = np.empty(len(right))
        x[self.tree.position] = right

        def run(part: int, vector: Floats, backward: bool) -> Floats:
            work = self._work[part]
            fronts.substitute(self.tree, self._parts[part], self.values, vector, backward, work)
            return vector

        # Going up, each thread has its own copy, since all of them add to the rows at the top.
        shares = self._team.run(lambda part: run(part, x * self._owned[part], False))
        x = sum(shares, x * self._owned[-1])
        run(-1, run(-1, x, False), True)
        self._team.run(lambda part: run(part, x, True))
        return x[self.tree.position]
