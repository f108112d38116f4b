"""Array types, and the few array routines that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the element type. NumPy's stubs infer it too loosely to check it.
Floats = NDArray[Any]
Integers = NDArray[Any]
Booleans = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def unique_rows(rows: Integers) -> tuple[Integers, Integers]:
    """The distinct rows of a matrix of integers >= -1 in lexical order, and each row's rank.

    `np.unique(axis=0)` does the same about twenty times more slowly: it compares bytes, where
    this packs each row into as few machine words as possible.
    """
    if rows.size == 0:
        return rows[:1], np.zeros(len(rows), dtype=np.int64)
    bits = max(1, int(rows.max() + 1).bit_length())
    per_word = 63 // bits
    words = []
    for start in range(0, rows.shape[1], per_word):
        word = np.zeros(len(rows), dtype=np.int64)
        for column in rows.T[start : start + per_word]:
            word <<= bits
            word |= column + 1
        words.append(word)
    order = np.argsort(words[0]) if len(words) == 1 else np.lexsort(words[::-1])
    fresh = np.zeros(len(rows), dtype=bool)
    fresh[0] = True
    for word in words:
        fresh[1:] |= np.diff(word[order]) != 0
    ranks = np.empty(len(rows), dtype=np.int64)
    ranks[order] = np.cumsum(fresh) - 1
    return rows[order[fresh]], ranks


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """`arange(start, start + length)` for each pair, end to end."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())


def groups(keys: Integers) -> list[Integers]:
    """The positions that hold each distinct key (or row of keys), by increasing key."""
    if len(keys) == 0:
        return []
    _, ranks = unique_rows(keys.reshape(len(keys), -1))
    return np.split(np.argsort(ranks, kind="stable"), np.cumsum(np.bincount(ranks))[:-1])
