"""The lattices on a periodic grid, which are the subgroups of its points under addition.

Each has one triangular basis: row i is zero before entry i, has a divisor a_i of the grid's side
n_i there, and has 0 <= t < a_j at each later j. Such a basis gives a subgroup exactly when
n_i / a_i times row i, less the period, is a combination of the later rows.
"""

import itertools
import math
from collections.abc import Container, Iterator

import numpy as np

from minorant.core.arrays import Integers

_ENTRIES = 2_000_000  # for one diagonal; only fine grids in three dimensions have more


def lattices(shape: tuple[int, ...], sizes: Container[int]) -> Iterator[Integers]:
    """The lattices with one of some numbers of points, in arrays (count, points, dimension)."""
    dimension, sides = len(shape), np.array(shape)
    divisors = [np.flatnonzero(n % np.arange(1, n + 1) == 0) + 1 for n in shape]
    rows, columns = np.triu_indices(dimension, 1)
    for diagonal in map(np.array, itertools.product(*divisors)):
        orders = sides // diagonal
        if int(orders.prod()) not in sizes:
            continue
        count = math.prod(diagonal[columns].tolist())
        bases = np.tile(np.diag(diagonal), (count, 1, 1))
        bases[:, rows, columns] = np.indices(diagonal[columns].tolist()).reshape(len(rows), count).T
        for i in range(dimension - 1):
            rest = orders[i] * bases[:, i]
            for j in range(i + 1, dimension):
                rest = rest - (rest[:, j] // diagonal[j])[:, None] * bases[:, j]
            bases = bases[~rest[:, i + 1 :].any(axis=1)]
        steps = np.indices(orders.tolist()).reshape(dimension, -1).T
        yield steps @ bases[: max(1, _ENTRIES // len(steps))] % sides
