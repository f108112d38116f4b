"""The finite elements once more, exactly, as Bernstein-Bezier pieces; and a rational quadrature.

A polynomial of degree d on a simplex has one ordinate for each way to choose d corners with
repeats. Here an ordinate is a linear form in the cell's degrees of freedom: an array (shapes,
local), where cells that are translates of one another count as one shape.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq, fmpq_poly

from minorant.proof import balls
from minorant.proof.balls import ONE, Number, Numbers

Net = dict[tuple[int, ...], Numbers]


def _choices(corners: int, degree: int) -> Iterator[tuple[int, ...]]:
    return itertools.combinations_with_replacement(range(corners), degree)


def simplex_rule(dimension: int, degree: int) -> tuple[Numbers, Numbers]:
    """Rational barycentric points, and weights that sum to 1.

    Some weights are negative, which does no harm to a sum that is exact.
    Source: Grundmann and Moeller (1978), doi:10.1137/0715019.
    """
    half = degree // 2
    odd = 2 * half + 1
    rule: dict[tuple[fmpq, ...], Number] = defaultdict(fmpq)
    for i in range(half + 1):
        parts = odd + dimension - 2 * i
        weight = fmpq(
            (-1) ** i * parts**odd * math.factorial(dimension),
            4**half * math.factorial(i) * math.factorial(odd + dimension - i),
        )
        for choice in _choices(dimension + 1, half - i):
            point = tuple(fmpq(2 * choice.count(k) + 1, parts) for k in range(dimension + 1))
            rule[point] += weight
    return np.array(list(rule), dtype=object), np.array(list(rule.values()), dtype=object)


def gauss_rule(dimension: int, degree: int) -> tuple[Numbers, Numbers]:
    """The rule of `discretize.elements.quadrature`, in barycentric coordinates and in balls."""
    if dimension == 0:
        return np.full((1, 1), ONE), np.full(1, ONE)
    heights, masses = gauss_jacobi(degree // 2 + 1, dimension - 1)
    base, weights = gauss_rule(dimension - 1, degree)
    lowered = ((1 - heights)[:, None, None] * base).reshape(-1, dimension)
    return np.column_stack([lowered, heights.repeat(len(base))]), np.outer(masses, weights).ravel()


def gauss_jacobi(count: int, power: int) -> tuple[Numbers, Numbers]:
    """Gauss's rule on (0, 1) for the weight (1 - t)^power, from FLINT's enclosures of the roots."""
    if count == 1:
        return np.array([ONE / (power + 2)]), np.array([ONE])
    t = fmpq_poly([0, 1])
    jacobi: Any = sum(
        math.comb(count + power, count - k) * math.comb(count, k) * (t - 1) ** k * t ** (count - k)
        for k in range(count + 1)
    )
    with ctx.workprec(ctx.prec + 8 * count):
        roots = sorted((root.real for root, _ in jacobi.complex_roots()), key=float)
        slopes = np.polyval(np.array(jacobi.derivative().coeffs()[::-1]), np.array(roots))
        masses = 1 / (np.array([x * (1 - x) for x in roots]) * slopes * slopes)
        return np.array(roots), masses / masses.sum()


def _determinants(matrices: Numbers) -> Numbers:
    """Of (shapes, n, n)."""
    if not matrices.shape[1]:
        return np.full(len(matrices), ONE)
    return sum(matrices[:, 0, k] * _cofactors(matrices, 0, k) for k in range(matrices.shape[1]))


def _cofactors(matrices: Numbers, row: int, column: int) -> Numbers:
    return (-1) ** (row + column) * _determinants(np.delete(np.delete(matrices, row, 1), column, 2))


def volumes(corners: Numbers) -> Numbers:
    """Of simplices (shapes, corners, dimension)."""
    return np.abs(_determinants(corners[:, 1:] - corners[:, :1])) / math.factorial(corners.shape[2])


def _barycentric_slopes(corners: Numbers, axis: int) -> list[Numbers]:
    """The derivative along an axis of each barycentric coordinate."""
    edges = corners[:, 1:] - corners[:, :1]
    slopes = [_cofactors(edges, k, axis) / _determinants(edges) for k in range(edges.shape[1])]
    return [-sum(slopes), *slopes]


def facet(corners: Numbers, opposite: int) -> tuple[Numbers, Numbers]:
    """The measure of one facet of each simplex, and its outward normal (shapes, dimension)."""

    def root(square: Number) -> Number:
        if isinstance(square, fmpq) and square.p.is_square() and square.q.is_square():
            return fmpq(square.p.isqrt(), square.q.isqrt())
        return arb(square).sqrt()

    axes = range(corners.shape[2])
    inward = np.column_stack([_barycentric_slopes(corners, axis)[opposite] for axis in axes])
    lengths = balls.each(root, (inward * inward).sum(axis=1))
    return len(axes) * volumes(corners) * lengths, -inward / lengths[:, None]


@dataclass(frozen=True, eq=False)
class Piece:
    """A simplex, by the barycentric coordinates of its corners in the cell, and its ordinates."""

    corners: Numbers
    net: Net

    def tabulate(self, cell: Numbers, orders: tuple[int, ...], points: Numbers) -> Numbers:
        """A derivative at points that are barycentric in the piece: (local, shapes, points)."""
        own, net = self.corners @ cell, self.net
        count, degree = len(self.corners), len(next(iter(net)))
        for axis in (axis for axis, order in enumerate(orders) for _ in range(order)):
            slopes = _barycentric_slopes(own, axis)
            net = {
                choice: degree
                * sum(net[tuple(sorted((*choice, k)))] * s[:, None] for k, s in enumerate(slopes))
                for choice in _choices(count, degree - 1)
            }
            degree -= 1
        table = []
        for choice in net:
            ways = math.factorial(degree) // math.prod(
                math.factorial(choice.count(k)) for k in range(count)
            )
            table.append(ways * ONE * points[:, list(choice)].prod(axis=1))
        return np.stack(list(net.values()), axis=2).swapaxes(0, 1) @ np.array(table)


def _units(shapes: int, local: int) -> Numbers:
    """Each degree of freedom as a linear form: (local, shapes, local)."""
    return np.broadcast_to(balls.rationals(np.eye(local))[:, None], (local, shapes, local))


def lagrange(cell: Numbers, nodes: Numbers) -> list[Piece]:
    """Degree 1 or 2, with values at barycentric `nodes`: corners, and perhaps midpoints."""
    count, units = cell.shape[1], _units(len(cell), len(nodes))
    at = {tuple(np.flatnonzero(n > 0).tolist()): unit for n, unit in zip(nodes, units, strict=True)}
    net = at
    if len(nodes) > count:
        net = {
            (i, j): at[i,] if i == j else 2 * at[i, j] - (at[i,] + at[j,]) / 2
            for i, j in _choices(count, 2)
        }
    return [Piece(balls.rationals(np.eye(count)), net)]


def _tangents(cell: Numbers, frames: Numbers) -> Callable[[int, Numbers], Numbers]:
    """The tangent plane at a corner, a third of the way to a point.

    The degrees of freedom are each corner's value and then its slopes along the rows of its
    frame, and `frames` is (shapes, corners, dimension, dimension).
    """
    count = cell.shape[1]
    units = _units(len(cell), count**2)

    def towards(corner: int, point: Numbers) -> Numbers:
        steps = (frames[:, corner] @ (point - cell[:, corner])[:, :, None]) / 3
        slopes = (units[count * corner + 1 + k] * steps[:, k] for k in range(count - 1))
        return units[count * corner] + sum(slopes)

    return towards


def _edge(towards: Callable[[int, Numbers], Numbers], cell: Numbers, a: int, b: int) -> Net:
    return {
        (0, 0, 0): towards(a, cell[:, a]),
        (0, 0, 1): towards(a, cell[:, b]),
        (0, 1, 1): towards(b, cell[:, a]),
        (1, 1, 1): towards(b, cell[:, b]),
    }


def hermite(cell: Numbers, frames: Numbers) -> list[Piece]:
    return [Piece(balls.rationals(np.eye(2)), _edge(_tangents(cell, frames), cell, 0, 1))]


def clough_tocher(cell: Numbers, frames: Numbers) -> list[Piece]:
    """The reduced element. Piece k has the corners k + 1, k + 2 and the centroid."""
    towards, centroid = _tangents(cell, frames), cell.sum(axis=1) / 3
    sides = [((k + 1) % 3, (k + 2) % 3) for k in range(3)]
    near = [towards(k, centroid) for k in range(3)]
    nets = [_edge(towards, cell, a, b) for a, b in sides]
    for net, (a, b) in zip(nets, sides, strict=True):
        edge = cell[:, b] - cell[:, a]
        foot = (((centroid - cell[:, a]) * edge).sum(axis=1) / (edge * edge).sum(axis=1))[:, None]
        first, middle, last = (p + foot * (q - p) for p, q in itertools.pairwise(net.values()))
        # The normal derivative is linear along the edge.
        net[0, 1, 2] = middle + (near[a] - first + near[b] - last) / 2
    # The gradient is continuous across the inner edges.
    far = [(near[k] + nets[a][0, 1, 2] + nets[b][0, 1, 2]) / 3 for k, (a, b) in enumerate(sides)]
    unit, pieces = balls.rationals(np.eye(3)), []
    for net, (a, b) in zip(nets, sides, strict=True):
        net |= {(0, 0, 2): near[a], (1, 1, 2): near[b], (0, 2, 2): far[a], (1, 2, 2): far[b]}
        net[2, 2, 2] = sum(far) / 3
        pieces.append(Piece(np.array([unit[a], unit[b], unit.sum(axis=0) / 3]), net))
    return pieces
