"""Dense algebra on LANES small matrices at once. A matrix is a flat array and an offset."""

from minorant.core.arrays import Floats
from minorant.core.jit import subroutine
from minorant.solvers.lanes import LANES, all_positive, load, root, splat, store


@subroutine
def cholesky(n: int, a: Floats, b: Floats, at: int, length: float, low: Floats) -> bool:
    """Factor A + length B into `low`, with reciprocals on its diagonal. False if not definite."""
    row = n * LANES
    for j in range(n):
        scale = splat(0.0)
        for i in range(j, n):
            place = i * row + j * LANES
            total = load(a, at + place) + splat(length) * load(b, at + place)
            for k in range(0, j * LANES, LANES):
                total -= load(low, i * row + k) * load(low, j * row + k)
            if i > j:
                store(low, place, total * scale)
            elif all_positive(total):
                scale = splat(1.0) / root(total)
                store(low, place, scale)
            else:
                return False
    return True


@subroutine
def invert(n: int, low: Floats, out: Floats, at: int) -> None:
    """The inverse from what `cholesky` left. Inverse(L)' overwrites the upper triangle."""
    row = n * LANES
    for j in range(n):
        for i in range(j + 1, n):
            total = splat(0.0)
            for k in range(j * LANES, i * LANES, LANES):
                total -= load(low, i * row + k) * load(low, j * row + k)
            store(low, j * row + i * LANES, total * load(low, i * row + i * LANES))
    for i in range(n):
        for j in range(i + 1):
            total = splat(0.0)
            for k in range(i * LANES, row, LANES):
                total += load(low, i * row + k) * load(low, j * row + k)
            store(out, at + i * row + j * LANES, total)
            store(out, at + j * row + i * LANES, total)


@subroutine
def add_product(n: int, a: Floats, at: int, b: Floats, bt: int, out: Floats) -> None:
    """out += A B', two rows by two columns at a time."""
    row = n * LANES
    for i in range(0, n, 2):
        for j in range(0, n, 2):
            # At an odd edge the second row or column repeats the first, with the same result.
            down, right = min(i + 1, n - 1), min(j + 1, n - 1)
            above = (i * row + j * LANES, i * row + right * LANES)
            below = (down * row + j * LANES, down * row + right * LANES)
            s, t = load(out, above[0]), load(out, above[1])
            u, v = load(out, below[0]), load(out, below[1])
            for k in range(0, row, LANES):
                p, q = load(a, at + i * row + k), load(a, at + down * row + k)
                x, y = load(b, bt + j * row + k), load(b, bt + right * row + k)
                s, t, u, v = s + p * x, t + p * y, u + q * x, v + q * y
            store(out, above[0], s)
            store(out, above[1], t)
            store(out, below[0], u)
            store(out, below[1], v)


@subroutine
def clear(n: int, out: Floats) -> None:
    for place in range(0, n * n * LANES, LANES):
        store(out, place, splat(0.0))


@subroutine
def subtract_symmetric_part(n: int, a: Floats, out: Floats, at: int) -> None:
    """out -= (A + A') / 2."""
    row = n * LANES
    for i in range(n):
        for j in range(i + 1):
            one, other = i * row + j * LANES, j * row + i * LANES
            total = load(out, at + one) - splat(0.5) * (load(a, one) + load(a, other))
            store(out, at + one, total)
            store(out, at + other, total)
