"""The numerical kernels: eliminating fronts, and substituting through them."""

import math
from typing import Any

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.jit import in_place_kernel, subroutine
from minorant.solvers.cholesky import blas
from minorant.solvers.cholesky.blas import address
from minorant.solvers.cholesky.tree import Tree
from minorant.solvers.lanes import LANES, lane_sum, load, splat, store

_STRIP = 8
_BLOCKS = (_STRIP, 48, 288, 2**62)  # nested column blocks, so that most work is in large products
_SMALL_UPDATE = 160


@in_place_kernel
def eliminate(
    tree: Tree,
    fronts: Integers,
    factor: Floats,
    updates: Floats,
    offsets: Integers,
    floors: Floats,
    substitutes: Floats,
    cell: Any,
) -> None:
    """Turn the assembled columns of these fronts into those of L.

    A pivot at or below its floor has been lost to rounding, and its substitute is used.
    """
    for front in fronts:
        first, panel, sign = tree.first[front], tree.panel[front], tree.signs[front]
        width = tree.first[front + 1] - first
        height = tree.row_start[front + 1] - tree.row_start[front]
        rest, place = height - width, offsets[front]
        _add_children(tree, front, updates, offsets, factor, panel, height, 0 * width, width)
        if sign < 0:
            for k in range(panel, panel + width * height):
                factor[k] = -factor[k]
        for column in range(0, width, _STRIP):
            corner, rows = panel + column * (height + 1), height - column
            for level in range(3):
                inner = _BLOCKS[level]
                done = column % _BLOCKS[level + 1]
                if done > 0 and column % inner == 0:
                    left, own = address(factor, corner - done * height), address(factor, corner)
                    count = min(inner, width - column)
                    blas.add_product(cell, rows, count, done, -1.0, left, height, 1.0, own, height)
            count = min(_STRIP, width - column)
            _strip(factor, corner, height, rows, count, floors, substitutes, first + column)
        if rest > _SMALL_UPDATE:
            lower = address(factor, panel + width)
            blas.set_square(cell, rest, width, -sign, lower, height, address(updates, place))
        else:  # BLAS has a fast path for small general products only
            for column in range(0, rest, 24):
                lower = address(factor, panel + width + column)
                own, count = address(updates, place + column * (rest + 1)), min(24, rest - column)
                blas.add_product(
                    cell, rest - column, count, width, -sign, lower, height, 0.0, own, rest
                )
        _add_children(
            tree, front, updates, offsets, updates, place - width * (rest + 1), rest, width, height
        )


@subroutine
def _add_children(
    tree: Tree,
    front: int,
    updates: Floats,
    offsets: Integers,
    target: Floats,
    origin: int,
    stride: int,
    low: int,
    high: int,
) -> None:
    """Add what the children's updates hold for the front's columns from `low` to `high`."""
    in_parent = tree.in_parent
    for slot in range(tree.child_start[front], tree.child_start[front + 1]):
        child = tree.children[slot]
        start = tree.row_start[child] + tree.first[child + 1] - tree.first[child]
        size = tree.row_start[child + 1] - start
        for j in range(size):
            if low <= in_parent[start + j] < high:
                source, column, i = (
                    offsets[child] + j * size,
                    origin + in_parent[start + j] * stride,
                    j,
                )
                while i < size:
                    row = in_parent[np.uint64(start + i)]
                    if (
                        i + LANES <= size
                        and in_parent[np.uint64(start + i + LANES - 1)] == row + LANES - 1
                    ):
                        store(
                            target,
                            column + row,
                            load(target, column + row) + load(updates, source + i),
                        )
                        i += LANES
                    else:
                        target[np.uint64(column + row)] += updates[np.uint64(source + i)]
                        i += 1


@subroutine
def _strip(
    a: Floats,
    corner: int,
    stride: int,
    height: int,
    width: int,
    floors: Floats,
    substitutes: Floats,
    at: int,
) -> None:
    """Cholesky on a few columns, whose diagonal starts at `corner`."""
    for j in range(width):
        own = corner + j * stride
        pivot = a[own + j]
        for k in range(j):
            pivot -= a[corner + k * stride + j] * a[corner + k * stride + j]
        a[own + j] = math.sqrt(pivot if pivot > floors[at + j] else substitutes[at + j])
        inverse, i = 1 / a[own + j], j + 1
        while i + LANES <= height:
            sums = load(a, own + i)
            for k in range(corner, own, stride):
                sums -= load(a, k + i) * splat(a[np.uint64(k + j)])
            store(a, own + i, sums * splat(inverse))
            i += LANES
        for row in range(i, height):
            total = a[np.uint64(own + row)]
            for k in range(corner, own, stride):
                total -= a[np.uint64(k + row)] * a[np.uint64(k + j)]
            a[np.uint64(own + row)] = total * inverse


@in_place_kernel
def substitute(
    tree: Tree, fronts: Integers, factor: Floats, x: Floats, backward: bool, work: Floats
) -> None:
    """Apply inverse(L D), or backward inverse(L'), as far as these fronts take it.

    Most fronts are so small that a call of BLAS would cost more than their arithmetic. `work`
    holds a front's entries of x.
    """
    for step in range(len(fronts)):
        front = fronts[len(fronts) - 1 - step if backward else step]
        first, start = tree.first[front], tree.row_start[front]
        width, height = tree.first[front + 1] - first, tree.row_start[front + 1] - start
        for k in range(height):
            work[k] = x[np.uint64(tree.rows[start + k])]
        if backward:
            _backward(factor, tree.panel[front], width, height, work)
        else:
            _forward(factor, tree.panel[front], width, height, work)
            for k in range(width):
                work[k] *= tree.signs[front]
        for k in range(width if backward else height):
            x[np.uint64(tree.rows[start + k])] = work[k]


@subroutine
def _forward(factor: Floats, panel: int, width: int, height: int, x: Floats) -> None:
    for j in range(width):
        column, i = panel + j * height, j + 1
        x[j] = known = x[j] / factor[np.uint64(column + j)]
        # Vectors start at multiples of LANES, so that each is read as it was last written.
        while i % LANES and i < height:
            x[np.uint64(i)] -= factor[np.uint64(column + i)] * known
            i += 1
        while i + LANES <= height:
            store(x, i, load(x, i) - load(factor, column + i) * splat(known))
            i += LANES
        while i < height:
            x[np.uint64(i)] -= factor[np.uint64(column + i)] * known
            i += 1


@subroutine
def _backward(factor: Floats, panel: int, width: int, height: int, x: Floats) -> None:
    for j in range(width - 1, -1, -1):
        column, i, sums = panel + j * height, height, splat(0.0)
        while i - LANES > j:
            i -= LANES
            sums += load(factor, column + i) * load(x, i)
        total = x[j] - lane_sum(sums)
        while i > j + 1:
            i -= 1
            total -= factor[np.uint64(column + i)] * x[np.uint64(i)]
        x[j] = total / factor[np.uint64(column + j)]


@subroutine
def row_in_front(tree: Tree, front: int, position: int) -> int:
    """The place of a position among a front's rows."""
    low, high = tree.row_start[front], tree.row_start[front + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tree.rows[middle] < position else (low, middle)
    return low - tree.row_start[front]
