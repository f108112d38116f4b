"""Arrays read from a stored result, whose shapes and entries nobody vouches for."""

from typing import Any

import numpy as np

from minorant.core.arrays import Floats, Integers

_LARGEST = 1e140


def numbers(stored: Any, *shape: int) -> Floats:
    """A stored array of finite numbers. A length of -1 is free. Raises ValueError."""
    array = np.array(stored, dtype=float)
    if array.shape == (0,) and len(shape) > 1:  # JSON does not keep the shape of an empty array
        array = array.reshape(0, *(1 if length < 0 else length for length in shape[1:]))
    if array.ndim != len(shape) or any(
        b not in (a, -1) for a, b in zip(array.shape, shape, strict=True)
    ):
        raise ValueError("an array has the wrong shape")
    if not (np.abs(array) < _LARGEST).all():
        raise ValueError("a number is missing or too large")
    return array


def indices(stored: Any, least: int, end: int, *shape: int) -> Integers:
    array = numbers(stored, *shape)
    if not ((array == np.floor(array)) & (array >= least) & (array < end)).all():
        raise ValueError("an index is out of range")
    return array.astype(np.int64)
