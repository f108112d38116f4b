"""The semidefinite program over the joint distribution of two displacements, and its solver.

T(a, b) is the chance that two draws from a measure lie at a and at b from a third. It is a
semidefinite matrix with no negative entry and sum 1. Renaming the draws leaves it as it is, and
so, after averaging, does each symmetry of the potential. So it has one unknown for each orbit of
pairs (a, b), and splits into blocks.

The solver alternates a projection on the orbit values with a clipping of eigenvalues (the
alternating direction method of multipliers). There are about N^2 / 12 unknowns, far too many
for an interior-point method. What the clipping removes is a valid certificate at every step.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from minorant.core import progress
from minorant.core.arrays import Floats, Integers
from minorant.core.settings import Settings
from minorant.forms.orbits import Orbits
from minorant.solvers.interior import Stop
from minorant.solvers.simplex import onto_simplex

_TOLERANCE = 1e-8
_GOOD_ENOUGH = 1e-6
_RELAXATION = 1.6
_LOOK_EVERY = 20
_WORK = 2.5e11  # steps times the sum of the cubes of the blocks' sides


@dataclass(frozen=True, eq=False)
class Triples:
    orbits: Orbits

    @functools.cached_property
    def labels(self) -> Integers:
        """The orbit of each pair (a, b), as a square matrix."""
        shape = self.orbits.shape
        indices = np.indices(shape).reshape(len(shape), -1)
        size = indices.shape[1]
        least = np.arange(size * size).reshape(size, size)
        for image in self.orbits.group:
            least = np.minimum(least, image[:, None].astype(np.int64) * size + image)
        # Seen from the draw at a, the others lie at -a and b - a.
        step = np.ravel_multi_index(tuple(indices[:, None] - indices[..., None]), shape, "wrap")
        least = np.minimum(least, least.T)
        from_first = least[step[:, :1], step]
        least = np.minimum(least, np.minimum(from_first, from_first.T))
        return np.unique(least, return_inverse=True)[1].reshape(size, size)

    @functools.cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.labels.ravel())

    def means(self, matrix: Floats) -> Floats:
        values = np.broadcast_to(matrix, self.labels.shape)
        return np.bincount(self.labels.ravel(), values.ravel()) / self.sizes

    @functools.cached_property
    def bases(self) -> list[sparse.csr_array]:
        """Orthonormal columns for each block: each reflection splits the blocks that it keeps."""
        size = len(self.orbits.labels)
        blocks = [sparse.csr_array(sparse.identity(size))]
        reflections = [g for g in self.orbits.group[1:] if (g[g] == np.arange(size)).all()]
        for image in reflections:
            blocks = [part for block in blocks for part in _split(block, image)]
        return blocks


def _split(basis: sparse.csr_array, image: Integers) -> list[sparse.csr_array]:
    action = sparse.coo_array(basis.T @ basis[image])
    whole = np.abs(np.abs(action.data) - 1) < 1e-9
    if whole.sum() != basis.shape[1]:  # it does not just exchange the columns, up to sign
        return [basis]
    leading = action.col[whole & (action.row <= action.col)]
    parts = []
    for sign in (1, -1):
        columns = (basis + sign * basis[image])[:, leading]
        norms = np.sqrt((columns * columns).sum(axis=0))
        if (kept := np.flatnonzero(norms > 0.5)).size:
            parts.append(sparse.csr_array(columns[:, kept] / norms[kept]))
    return parts


@dataclass(frozen=True)
class Found:
    """`factor` times its transpose is the certificate Z. `joint` holds T's value on each orbit."""

    factor: Floats
    joint: Floats
    steps: int
    stop: Stop


def solve(
    triples: Triples, costs: Floats, joint: Floats, dual: Floats, settings: Settings
) -> Found:
    """Minimize the sum of costs * T. `costs` and the start `joint` go by orbit; `dual` is a Z."""
    labels, sizes, bases = triples.labels, triples.sizes, triples.bases
    size = len(labels)
    penalty = float(np.sqrt(sizes @ costs**2) / np.sqrt(sizes @ joint**2)) * 0.1
    start = joint[labels] - dual / penalty
    iterates = [basis.T @ start @ basis for basis in bases]
    limit = int(np.clip(_WORK / sum(basis.shape[1] ** 3 for basis in bases), 200, 6000))
    lower, factor, error = -np.inf, np.zeros((size, 0)), np.inf

    def means(blocks: list[Floats]) -> Floats:
        parts = (b @ (b @ block).T for b, block in zip(bases, blocks, strict=True))
        return triples.means(functools.reduce(np.add, parts))

    for step in range(1, limit + 1):
        roots = [negative_root(iterate) for iterate in iterates]
        removed = [root @ root.T for root in roots]
        kept = [iterate + part for iterate, part in zip(iterates, removed, strict=True)]
        wanted = means([k + r for k, r in zip(kept, removed, strict=True)]) - costs / penalty
        joint = onto_simplex(wanted, sizes)
        matrix = joint[labels]
        misfits = [b.T @ (b.T @ matrix).T - k for b, k in zip(bases, kept, strict=True)]
        iterates = [it + _RELAXATION * misfit for it, misfit in zip(iterates, misfits, strict=True)]
        if step % _LOOK_EVERY and step > 1 and settings.remaining:
            continue
        if (bound := float((costs - penalty * means(removed)).min())) > lower:
            columns = [basis @ root for basis, root in zip(bases, roots, strict=True)]
            lower, factor = bound, np.sqrt(penalty) * np.hstack(columns)
        misfit = _norm(misfits) / _norm(kept)
        error = max(abs(float(costs @ (sizes * joint)) - lower), misfit / 100)
        progress.report(f"step {step}, gap and residual {error:.1e}")
        if error <= _TOLERANCE or not settings.remaining:
            break
        # Hold T and Z / penalty in proportion: first as suits atoms, then as suits densities.
        if step % (5 * _LOOK_EVERY) == 0 and (dual_size := _norm(removed)) > 0:
            balance = 0.03 if step <= 1000 else 0.3
            change = float(np.clip(balance * dual_size / _norm(kept), 0.25, 4))
            if not 0.7 < change < 1.4:
                penalty *= change
                iterates = [k - r / change for k, r in zip(kept, removed, strict=True)]
    unfinished = Stop.STALLED if settings.remaining else Stop.TIME
    return Found(factor, joint, step, Stop.CONVERGED if error <= _GOOD_ENOUGH else unfinished)


def negative_root(matrix: Floats) -> Floats:
    """R such that matrix + R R' is the nearest semidefinite matrix."""
    values, vectors = linalg.eigh(matrix, driver="evd", check_finite=False)
    return vectors[:, values < 0] * np.sqrt(-values[values < 0])


def _norm(blocks: list[Floats]) -> float:
    return float(np.sqrt(sum(np.vdot(block, block) for block in blocks)))
