"""Bases of monomials modulo the equalities.

If h m = 0 is imposed times every basis monomial, the coefficients of h m lie in the kernel of the
block, which then has no interior. Dropping one monomial for each such vector leaves a block that is
semidefinite exactly when the full one is. So the relaxation keeps its value and gains an interior.

Source: P. A. Parrilo, Exploiting algebraic structure in sum of squares programs, in Positive
Polynomials in Control (2005).
"""

import dataclasses
from collections import defaultdict

import numpy as np
import scipy.linalg
from scipy import sparse

from minorant.core.arrays import Booleans, Floats, Integers
from minorant.core.settings import Settings
from minorant.numerics.polynomials import Polynomials, monomials_in, multiplied, padded
from minorant.solvers.semidefinite import dispatch
from minorant.solvers.semidefinite.program import Batch, Iterate, Program, Run, Snapshot

_FENCE = 4
_RANK = 1e-6  # a vector that is nearer to the span of the others drops no monomial


class Quotient:
    """Equality `rows[k]` is imposed times all monomials of the clique `homes[k]`."""

    def __init__(
        self, equalities: Polynomials, rows: Integers, homes: Integers, cliques: Integers
    ) -> None:
        self._equalities, self._degrees, self._cliques = equalities, equalities.degrees, cliques
        self._imposed: dict[int, list[int]] = defaultdict(list)
        for row, home in zip(rows.tolist(), homes.tolist(), strict=True):
            self._imposed[home].append(row)
        self._known: dict[tuple[int, int], Booleans] = {}

    def kept(self, homes: Integers, bases: Integers) -> Booleans:
        """Which monomials stay, of full bases (blocks, side, degree) in these cliques."""
        kept, degree = np.ones(bases.shape[:2], dtype=bool), bases.shape[2]
        for block, home in enumerate(homes.tolist() if self._imposed and degree else ()):
            if (home, degree) not in self._known:
                self._known[home, degree] = self._standard(home, bases[block])
            kept[block] = self._known[home, degree]
        return kept

    def _standard(self, home: int, basis: Integers) -> Booleans:
        kept, degree = np.ones(len(basis), dtype=bool), basis.shape[1]
        rows = [row for row in self._imposed.get(home, ()) if 0 < self._degrees[row] <= degree]
        if not rows:
            return kept
        _, monomials, coefficients = self._equalities.terms
        starts, members = self._equalities.coefficients.indptr, self._cliques[home]
        numbers = {tuple(monomial): k for k, monomial in enumerate(basis.tolist())}
        kernel = []
        for row in rows:
            own = slice(starts[row], starts[row + 1])
            factors = monomials_in(members[None, members >= 0], degree - self._degrees[row])[0]
            for terms in padded(multiplied(factors[:, None], monomials[own]), degree).tolist():
                kernel.append(np.zeros(len(basis)))
                kernel[-1][[numbers[tuple(term)] for term in terms]] = coefficients[own]
        vectors = np.array(kernel)[:, 1:]  # the constant stays
        vectors /= np.abs(vectors).max(axis=1, keepdims=True)
        # Pivoting keeps the dropped monomials well determined. The weights favour high degrees.
        vectors *= 2.0 ** (basis[1:] >= 0).sum(axis=1)
        triangle, order = scipy.linalg.qr(vectors, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        kept[1 + order[: (sizes > _RANK * sizes[0]).sum()]] = False
        return kept


def solved_with_fences(program: Program, sizes: Floats, settings: Settings) -> Run:
    """Solve a program with limits on each moment that has a finite entry in `sizes`.

    A moment that only equalities and localizing matrices hold can make the Schur complement
    singular. Distant limits prevent that. They are inactive, so the certificate omits their duals.
    """
    free = np.flatnonzero(np.isfinite(sizes)).repeat(2)
    if not len(free):
        return dispatch.solve(program, settings)
    slopes = np.tile([1, -1], len(free) // 2) / (_FENCE * np.maximum(sizes[free], 1))
    entries = np.tile(np.arange(len(free)), 2), np.append(0 * free, free)
    fences = sparse.csr_array(
        (np.append(np.ones(len(free)), slopes), entries), (len(free), len(sizes))
    )
    fenced = dataclasses.replace(program, batches=(*program.batches, Batch(1, fences)))
    run = dispatch.solve(fenced, settings)

    def without_fences(snapshot: Snapshot) -> Snapshot:
        def unpack() -> Iterate:
            found = snapshot.unpack()
            return dataclasses.replace(found, duals=found.duals[:-1])

        return dataclasses.replace(snapshot, unpack=unpack)

    return dataclasses.replace(run, snapshots=tuple(map(without_fences, run.snapshots)))
