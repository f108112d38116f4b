"""Bounding quadratic forms from below, with a floating-point square root as the witness.

For any real matrix L, m' X m = |L' m|^2 + m' D m with D = X - L L'. Since 2 |m_i m_j| is at most
m_i^2 + m_j^2, that is at least the sum of s_i m_i^2, where the surplus s_i is D_ii less the sizes
of the other entries in its row. Ball arithmetic gives D. How L was found does not matter.
"""

import numpy as np
from flint import arb, arb_mat

from minorant.core.arrays import EPSILON, Booleans, Floats
from minorant.proof import balls
from minorant.proof.balls import Numbers

_SHIFTS = np.append(0, 2.0 ** -np.arange(48))
_MARGINS = (1, 8, 64)


def squared(roots: Floats) -> Numbers:
    """L L' for each L in a batch, which is semidefinite whatever L is."""
    if roots.shape[1] == 1:
        return balls.balls(roots) * balls.balls(roots)
    products = np.empty((len(roots), roots.shape[1] ** 2), dtype=object)
    for product, root in zip(products, roots, strict=True):
        matrix = arb_mat(root.tolist())
        product[:] = (matrix * matrix.transpose()).entries()
    return products.reshape(roots.shape)


def nearest_semidefinite(blocks: Floats) -> Numbers:
    try:  # this keeps the small entries of a graded matrix accurate
        return squared(np.linalg.cholesky(blocks))
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(blocks)
        return squared(vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None])


def surpluses(blocks: Numbers, roots: Floats) -> Numbers:
    """(blocks, side), for a batch of symmetric matrices."""
    left = blocks - squared(roots)
    i = np.arange(blocks.shape[1])
    diagonal = left[:, i, i]
    left[:, i, i] = arb(0)
    return diagonal - np.abs(left).sum(axis=2)


def definite(matrix: Numbers) -> bool:
    eigenvalues, vectors = np.linalg.eigh(balls.approximate(matrix))
    if not eigenvalues[0] > 0:
        return False
    root = vectors * np.sqrt(eigenvalues - eigenvalues[0] / 2)
    return bool((surpluses(matrix[None], root[None]) > 0).all())


def indefinite(matrix: Numbers) -> bool:
    """Whether some vector surely makes the form negative."""
    vector = balls.rationals(np.linalg.eigh(balls.approximate(matrix))[1][:, 0])
    return bool(vector @ matrix @ vector < 0)


def least_on_box(blocks: Numbers, squares: Floats, headed: Booleans) -> Numbers | None:
    """For each X, a ball whose points are at most m' X m wherever m_i^2 <= squares_i.

    In a `headed` block m_0 is 1. None if some form may be unbounded below.
    """
    best = np.full(len(blocks), arb.neg_inf(), dtype=object)
    floats, fixed = balls.approximate(blocks), np.zeros(squares.shape, dtype=bool)
    fixed[:, 0] = headed
    for start in (0, 1):
        waiting = np.flatnonzero(headed == start)
        for margin in _MARGINS:
            if not len(waiting):
                break
            roots, covered = _witnesses(floats[waiting], squares[waiting], start, margin)
            spare = surpluses(blocks[waiting], roots)
            found = balls.each(_worth, spare, squares[waiting], fixed[waiting]).sum(axis=1)
            best[waiting] = balls.each(lambda a, b: a if a > b else b, found, best[waiting])
            # Try again where the margin was meant to cover the witness's own error, and did not.
            waiting = waiting[covered & ~(spare[:, start:] >= 0).all(axis=1)]
    return best if all(bound.is_finite() for bound in best) else None


def _worth(surplus: arb, square: float, fixed: bool) -> arb:
    if fixed:
        return surplus
    if surplus >= 0 or square == 0:
        return arb(0)
    return surplus.lower() * square


def _witnesses(blocks: Floats, squares: Floats, start: int, margin: int) -> tuple[Floats, Booleans]:
    """Write X as [[a, b'], [b, B]], and return the roots of [[., b'], [b, B + t I]].

    The shift t minimizes b' inverse(B + t I) b + t sum(squares), which is what the bound loses.
    It may be negative by a margin for rounding; the second array says where it is.
    """
    side, roots = blocks.shape[1], np.zeros(blocks.shape)
    if side == start:
        return roots, np.zeros(len(blocks), dtype=bool)
    eigenvalues, vectors = np.linalg.eigh(blocks[:, start:, start:])
    eigenvalues -= margin * (side + 2) * EPSILON * np.abs(blocks).sum(axis=2).max(axis=1)[:, None]
    pulls = start * np.einsum("kij,ki->kj", vectors, blocks[:, start:, 0])
    reach = squares[:, start:].sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        widest = np.nan_to_num(np.sqrt((pulls**2).sum(axis=1, keepdims=True) / reach), posinf=1e100)
        shifts = np.maximum(-eigenvalues[:, :1], 0) + widest * _SHIFTS
        losses = np.where(shifts > 0, shifts * reach, 0)
        for pull, eigenvalue in zip(pulls.T, eigenvalues.T, strict=True):
            losses += np.where(
                pull[:, None] == 0, 0, pull[:, None] ** 2 / (eigenvalue[:, None] + shifts)
            )
        shift = np.take_along_axis(
            shifts, np.nan_to_num(losses, nan=np.inf).argmin(axis=1)[:, None], 1
        )
        sizes = np.sqrt(eigenvalues + shift)
        roots[:, 0, start:] = np.where(sizes > 0, pulls / sizes, 0)
    roots[:, start:, start:] = vectors * sizes[:, None]
    return roots, shift[:, 0] == 0
