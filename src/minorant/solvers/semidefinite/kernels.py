"""One thread's share of each step of the interior-point method.

Z is the slack of the blocks A(y), X is their dual, and W = inverse(Z). The search direction is
the HKM direction: dX = target W - X - sym((X dZ + dX0 dZ0) W), where dX0 and dZ0 are the
predictor's. `work` is four scratch matrices. An index of type uint64 spares Numba's test for a
negative one, and `0 * at` is a zero for which Numba compiles no second copy of a subroutine.

Source: C. Helmberg, F. Rendl, R. J. Vanderbei and H. Wolkowicz, An interior-point method for
semidefinite programming, SIAM J. Optim. 6 (1996), doi:10.1137/0806020.
"""

import math

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.jit import in_place_kernel, subroutine
from minorant.solvers.lanes import LANES, load, splat, store
from minorant.solvers.semidefinite import matrices
from minorant.solvers.semidefinite.layout import Chunks, Targets

_LONGEST = 1.2


@subroutine
def _apply(chunks: Chunks, chunk: int, y: Floats, out: Floats, spare: Floats) -> None:
    """out = A(y)."""
    n, size, pattern = chunks.side[chunk], chunks.size[chunk], chunks.pattern[chunk]
    start = chunks.unknown_start[chunk]
    values = chunks.value_start[chunk] - chunks.term_start[pattern] * LANES
    matrices.clear(n, out)
    for lane in range(LANES):
        for a in range(size):
            spare[np.uint64(a * LANES + lane)] = y[
                np.uint64(chunks.unknowns[start + lane * size + a])
            ]
    for a in range(size):
        unknown = load(spare, a * LANES)
        for term in range(chunks.term_start[pattern + a], chunks.term_start[pattern + a + 1]):
            i, j = chunks.row[term], chunks.column[term]
            total = (
                load(out, (i * n + j) * LANES)
                + load(chunks.values, values + term * LANES) * unknown
            )
            store(out, (i * n + j) * LANES, total)
            store(out, (j * n + i) * LANES, total)


@subroutine
def _adjoint(chunks: Chunks, chunk: int, s: Floats, at: int, out: Floats, spare: Floats) -> None:
    """out += A*(sym S)."""
    n, size, pattern = chunks.side[chunk], chunks.size[chunk], chunks.pattern[chunk]
    start = chunks.unknown_start[chunk]
    values = chunks.value_start[chunk] - chunks.term_start[pattern] * LANES
    for a in range(size):
        total = splat(0.0)
        for term in range(chunks.term_start[pattern + a], chunks.term_start[pattern + a + 1]):
            i, j = chunks.row[term], chunks.column[term]
            entry = load(s, at + (i * n + j) * LANES)
            if i != j:
                entry += load(s, at + (j * n + i) * LANES)
            total += load(chunks.values, values + term * LANES) * entry
        store(spare, a * LANES, total)
    for lane in range(chunks.active[chunk]):
        for a in range(size):
            out[np.uint64(chunks.unknowns[start + lane * size + a])] += spare[
                np.uint64(a * LANES + lane)
            ]


@in_place_kernel
def measure(
    chunks: Chunks, part: Integers, y: Floats, x: Floats, z: Floats, image: Floats, work: Floats
) -> float:
    """Add A*(X) to `image`, and return the largest entry of A(y) - Z."""
    worst = 0.0
    for chunk in part:
        at = chunks.offset[chunk]
        _adjoint(chunks, chunk, x, at, image, work[3])
        _apply(chunks, chunk, y, work[0], work[3])
        for k in range(chunks.side[chunk] * chunks.side[chunk] * LANES):
            worst = max(worst, abs(work[0, k] - z[np.uint64(at + k)]))
    return worst


@in_place_kernel
def inner(
    chunks: Chunks,
    part: Integers,
    x: Floats,
    dx: Floats,
    s: float,
    z: Floats,
    dz: Floats,
    t: float,
    spare: Floats,
) -> float:
    """<X + s dX, Z + t dZ>."""
    result = 0.0
    for chunk in part:
        at, total = chunks.offset[chunk], splat(0.0)
        for k in range(at, at + chunks.side[chunk] * chunks.side[chunk] * LANES, LANES):
            total += (load(x, k) + splat(s) * load(dx, k)) * (load(z, k) + splat(t) * load(dz, k))
        store(spare, 0, total)
        for lane in range(chunks.active[chunk]):
            result += spare[lane]
    return result


@in_place_kernel
def move(chunks: Chunks, part: Integers, x: Floats, dx: Floats, length: float, out: Floats) -> None:
    """out = X + length dX."""
    for chunk in part:
        at = chunks.offset[chunk]
        for k in range(at, at + chunks.side[chunk] * chunks.side[chunk] * LANES, LANES):
            store(out, k, load(x, k) + splat(length) * load(dx, k))


@in_place_kernel
def max_step_length(
    chunks: Chunks, part: Integers, x: Floats, dx: Floats, precision: float, low: Floats
) -> float:
    """How far X + t dX stays definite. Most chunks pass one Cholesky test; the rest bisect."""
    length = _LONGEST
    for chunk in part:
        n, at = chunks.side[chunk], chunks.offset[chunk]
        failed, drop = length, precision
        while not matrices.cholesky(n, x, dx, at, length, low):
            failed, length, drop = length, length / (1 + drop), 6 * drop
            if length < 1e-12:
                return 0.0
        while failed > length * (1 + 1.5 * precision):
            middle = math.sqrt(failed * length)
            if matrices.cholesky(n, x, dx, at, middle, low):
                length = middle
            else:
                failed = middle
    return length


@in_place_kernel
def begin(
    chunks: Chunks,
    part: Integers,
    y: Floats,
    x: Floats,
    z: Floats,
    w: Floats,
    target: float,
    share: float,
    corrected: bool,
    dx: Floats,
    dz: Floats,
    image: Floats,
    work: Floats,
) -> None:
    """Replace the predictor in dX and dZ by the direction for dy = 0; add A*(dX) to `image`.

    That direction removes this `share` of the primal residual A(y) - Z.
    """
    residual, left, right = work[0], work[1], work[2]
    for chunk in part:
        n, at = chunks.side[chunk], chunks.offset[chunk]
        matrices.clear(n, left)
        matrices.clear(n, right)
        if corrected:
            matrices.add_product(n, dx, at, dz, at, left)
        _apply(chunks, chunk, y, residual, work[3])
        for k in range(0, n * n * LANES, LANES):
            store(dz, at + k, splat(share) * (load(residual, k) - load(z, at + k)))
            store(dx, at + k, splat(target) * load(w, at + k) - load(x, at + k))
        matrices.add_product(n, x, at, dz, at, left)
        matrices.add_product(n, left, 0 * at, w, at, right)
        matrices.subtract_symmetric_part(n, right, dx, at)
        _adjoint(chunks, chunk, dx, at, image, work[3])


@in_place_kernel
def respond(
    chunks: Chunks,
    part: Integers,
    dy: Floats,
    x: Floats,
    w: Floats,
    keep: bool,
    dx: Floats,
    dz: Floats,
    image: Floats,
    work: Floats,
) -> None:
    """Add the Schur complement times dy to `image`; or `keep` the change, and add A*(dX)."""
    change, left, right = work[0], work[1], work[2]
    for chunk in part:
        n, at = chunks.side[chunk], chunks.offset[chunk]
        _apply(chunks, chunk, dy, change, work[3])
        matrices.clear(n, left)
        matrices.clear(n, right)
        matrices.add_product(n, x, at, change, 0 * at, left)
        matrices.add_product(n, left, 0 * at, w, at, right)
        if keep:
            for k in range(0, n * n * LANES, LANES):
                store(dz, at + k, load(dz, at + k) + load(change, k))
            matrices.subtract_symmetric_part(n, right, dx, at)
        _adjoint(chunks, chunk, dx if keep else right, at if keep else 0, image, work[3])


@in_place_kernel
def schur(
    chunks: Chunks,
    part: Integers,
    to: Targets,
    x: Floats,
    z: Floats,
    w: Floats,
    out: Floats,
    work: Floats,
) -> bool:
    """Find W, and add <A_a, X A_b W> for all local b <= a into `out`. False if Z is singular."""
    product, entries = work[0], work[3]
    for chunk in part:
        n, at, size, pattern = (
            chunks.side[chunk],
            chunks.offset[chunk],
            chunks.size[chunk],
            chunks.pattern[chunk],
        )
        if not matrices.cholesky(n, z, z, at, 0.0, product):
            return False
        matrices.invert(n, product, w, at)
        values = chunks.value_start[chunk] - chunks.term_start[pattern] * LANES
        for a in range(size):
            first, last = chunks.term_start[pattern + a], chunks.term_start[pattern + a + 1]
            for term in range(first, last):
                weight = load(chunks.values, values + term * LANES)
                i, j = chunks.row[term], chunks.column[term]
                weight = weight * splat(0.5) if i == j else weight
                p, q, rows = at + i * n * LANES, at + j * n * LANES, chunks.reach[pattern + a]
                for k in range(rows):
                    # Entry (k, l) of T + T', where T = X (e_i e_j' + e_j e_i') W.
                    xi, xj = weight * load(x, p + k * LANES), weight * load(x, q + k * LANES)
                    wi, wj = weight * load(w, p + k * LANES), weight * load(w, q + k * LANES)
                    own, total = k * n * LANES, splat(0.0)
                    for m in range(0, (k + 1) * LANES, LANES):
                        total = xi * load(w, q + m) + xj * load(w, p + m)
                        total = total + wj * load(x, p + m) + wi * load(x, q + m)
                        store(
                            product,
                            own + m,
                            total if term == first else total + load(product, own + m),
                        )
            for k in range(chunks.reach[pattern + a]):
                store(product, k * (n + 1) * LANES, splat(0.5) * load(product, k * (n + 1) * LANES))
            for b in range(a + 1):
                total = splat(0.0)
                for term in range(
                    chunks.term_start[pattern + b], chunks.term_start[pattern + b + 1]
                ):
                    place = (
                        chunks.row[np.uint64(term)] * n + chunks.column[np.uint64(term)]
                    ) * LANES
                    total += load(chunks.values, values + term * LANES) * load(product, place)
                store(entries, b * LANES, total)
            for lane in range(chunks.active[chunk]):
                start = chunks.unknown_start[chunk] + lane * size
                mine, column, table = (
                    to.position[start + a],
                    to.column[start + a],
                    to.table[start + a],
                )
                for b in range(a + 1 if mine >= 0 else 0):
                    other = np.uint64(start + b)
                    if to.position[other] >= mine:
                        place = column + to.rows[np.uint64(table + b)]
                    elif to.position[other] >= 0:
                        place = to.column[other] + to.rows[np.uint64(to.table[other] + a)]
                    else:
                        continue
                    out[np.uint64(place)] += entries[np.uint64(b * LANES + lane)]
    return True
