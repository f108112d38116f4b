"""Reduced Hsieh-Clough-Tocher triangles.

A triangle is split at its centroid into three cubics that join with continuous gradients. Such
functions form a space of dimension 12 that affine maps preserve, so it is tabulated once on the
reference cell. The reduced element is the part in which the normal derivative is linear along
each edge. That depends on the cell's shape, and is a 12 by 9 matrix for each cell. What remains
is set by the value and the gradient at the corners, holds all quadratics, and is C1 on any mesh.

Source: P. G. Ciarlet, The Finite Element Method for Elliptic Problems (1978), section 6.1,
doi:10.1137/1.9780898719208. No maintained finite-element library offers this element.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.registry import register
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.method import ElementMethod
from minorant.discretize.elements.quadrature import simplex_rule
from minorant.discretize.elements.space import Derivatives, Space, VertexSpace

_CORNERS = np.eye(3)[:, 1:]
# Piece k lies opposite corner k. Its corners are k + 1, k + 2 and the centroid.
_PIECES = np.array([[_CORNERS[k - 2], _CORNERS[k - 1], [1 / 3, 1 / 3]] for k in range(3)])
# With l the cell's barycentric coordinates, piece k's are l[k+1] - l[k], l[k+2] - l[k], 3 l[k].
_TO_PIECE = np.array([np.roll([[-1, 1, 0], [-1, 0, 1], [3, 0, 0]], k, axis=1) for k in range(3)])
_SLOPES = _TO_PIECE @ np.array([[-1, -1], [1, 0], [0, 1]])


@register
@dataclass(frozen=True, kw_only=True)
class HsiehCloughTocher(ElementMethod):
    """Piecewise cubics with a continuous gradient, for second derivatives in the plane.

    Args:
        cells: The number of equal cells along each axis of a box, as one count or one for each.
        size: The length of a cell's edges, instead of `cells`.
        bound: A limit on the size of each free degree of freedom, or "none". By default the
            compiler chooses one where a relaxation needs it.
        ball: A limit on the 2-norm of each cell's free degrees of freedom.

    Example:
        >>> print(mn.hct(cells=4))
        hct(cells = 4)
    """

    name = "hct"
    rank = 32
    derivatives = 2
    dimensions = (2,)
    default_cells: ClassVar[dict[int, int]] = {2: 6}

    def space(self, mesh: Mesh) -> Space:
        return HctSpace(mesh)


class HctSpace(VertexSpace):
    """The two slopes at a vertex are along the rows of its orthogonal matrix in `frames`."""

    def __init__(self, mesh: Mesh, frames: Floats | None = None) -> None:
        super().__init__(mesh)
        self.frames = np.tile(np.eye(2), (self.size // 3, 1, 1)) if frames is None else frames

    def turned(self, frames: Floats) -> "HctSpace":
        return HctSpace(self.mesh, frames)

    def tabulate(
        self, orders: tuple[int, ...], reference: Floats, cells: Integers | slice = slice(None)
    ) -> Floats:
        inverses, reduction = self.mesh.inverses[cells], self._reductions[cells]
        axes = [axis for axis, count in enumerate(orders) for _ in range(count)]
        # By the chain rule, a sum over the reference directions that each derivative may take.
        paths = list(itertools.product(range(2), repeat=len(axes)))
        tables = np.concatenate([_reference_basis(path, reference) for path in paths], axis=2)
        weights = [inverses[:, axes, list(path)].prod(axis=1)[:, None, None] for path in paths]
        return tables @ np.concatenate([weight * reduction for weight in weights], axis=1)

    @functools.cached_property
    def _reductions(self) -> Floats:
        """From a cell's degrees of freedom to the 12 ordinates of `_control_nets`."""
        corners = np.pad(self.mesh.edges, ((0, 0), (1, 0), (0, 0)))
        frames = self.frames[self.cell_dofs[:, ::3] // 3]
        ordinates = np.zeros((len(corners), 12, 9))
        for k, step in itertools.product(range(3), range(3)):
            towards = (corners[:, (k + step) % 3] - corners[:, k]) / 3
            ordinates[:, 3 * k + step, 3 * k] = 1
            ordinates[:, 3 * k + step, 3 * k + 1 : 3 * k + 3] = np.einsum(
                "cij,cj->ci", frames[:, k], towards
            )
        for k in range(3):
            start, end = (k + 1) % 3, (k + 2) % 3
            edge = corners[:, end] - corners[:, start]
            inward = corners.mean(axis=1) - corners[:, start]
            foot = ((inward * edge).sum(axis=1) / (edge**2).sum(axis=1))[:, None]
            along = [ordinates[:, i] for i in (3 * start, 3 * start + 1, 3 * end + 2, 3 * end)]
            # The normal derivative's ordinates are those of the second row less these.
            under = [(1 - foot) * a + foot * b for a, b in itertools.pairwise(along)]
            inner = [ordinates[:, 3 * j : 3 * j + 3].mean(axis=1) for j in (start, end)]
            ordinates[:, 9 + k] = under[1] + (inner[0] - under[0] + inner[1] - under[2]) / 2
        return ordinates

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        points, weights = simplex_rule(2, degree)
        return _in_pieces(np.column_stack([1 - points.sum(axis=1), points])), np.tile(
            weights, 3
        ) / 3

    def in_pieces(self, barycentric: Floats) -> Floats:
        return _in_pieces(barycentric)

    def roundings(self, order: int) -> float:
        return 16

    def sites(self, order: int, equality: bool) -> Floats:
        midpoints = (1 - np.eye(3))[:, 1:] / 2
        if order < 2:
            return np.vstack([self.nodes, midpoints]) if order and not equality else self.nodes
        if equality:
            return np.full((1, 2), 1 / 3)
        # Second derivatives are linear on each piece; a hair inside, a corner tells which is meant.
        return _in_pieces(np.eye(3) * (1 - 3e-13) + 1e-13)

    def gradients(self, dofs: Floats) -> Floats:
        frames = self.frames[self.vertex_dofs[:, 0] // 3]
        return np.einsum("vi,vij->vj", super().gradients(dofs), frames)

    def interpolate(self, field: Derivatives) -> Floats:
        dofs = super().interpolate(field).reshape(-1, 3)
        dofs[:, 1:] = np.einsum("vij,vj->vi", self.frames, dofs[:, 1:])
        return dofs.ravel()


def _in_pieces(barycentric: Floats) -> Floats:
    """The same points of each of the three pieces, as reference points."""
    return (barycentric @ _PIECES).reshape(-1, 2)


@functools.cache
def _control_nets() -> Floats:
    """Each piece's Bernstein-Bezier ordinates as a symmetric tensor: (piece, 3, 3, 3, 12).

    Ordinate 3k is at corner k, and 3k + 1 and 3k + 2 are a third of the way to the next two
    corners. Ordinate 9 + k is the middle one of piece k. The gradient is continuous when each
    ordinate on an inner edge is the mean of the three that lie before it.
    """
    unit = np.eye(12)
    near = [unit[3 * k : 3 * k + 3].mean(axis=0) for k in range(3)]
    far = [(near[k] + unit[9 + (k + 1) % 3] + unit[9 + (k + 2) % 3]) / 3 for k in range(3)]
    nets = np.empty((3, 3, 3, 3, 12))
    for k in range(3):
        a, b = (k + 1) % 3, (k + 2) % 3
        rows = [
            [unit[3 * a], unit[3 * a + 1], unit[3 * b + 2], unit[3 * b]],
            [near[a], unit[9 + k], near[b]],
            [far[a], far[b]],
            [sum(far) / 3],
        ]
        for index in itertools.product(range(3), repeat=3):
            nets[(k, *index)] = rows[index.count(2)][index.count(1)]
    return nets


def _reference_basis(directions: tuple[int, ...], reference: Floats) -> Floats:
    """A derivative of the 12 functions along reference axes, at points (..., 2): (..., 12)."""
    barycentric = np.concatenate([1 - reference.sum(axis=-1, keepdims=True), reference], axis=-1)
    pieces, table = barycentric.argmin(axis=-1), np.empty((*reference.shape[:-1], 12))
    for k, net in enumerate(_control_nets()):
        local = barycentric[pieces == k] @ _TO_PIECE[k].T
        factors = [np.broadcast_to(_SLOPES[k, :, axis], local.shape) for axis in directions]
        factors += [local] * (3 - len(directions))
        products = np.einsum("pi,pj,pk->pijk", *factors).reshape(-1, 27)
        table[pieces == k] = math.perm(3, len(directions)) * products @ net.reshape(27, 12)
    return table


hct = HsiehCloughTocher
