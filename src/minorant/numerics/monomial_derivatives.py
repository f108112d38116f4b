"""Compiled loops that add the derivatives of monomials into a Jacobian or a Hessian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from minorant.core.arrays import Floats, Integers
from minorant.core.jit import kernel

#: Up to this many variables derivatives are dense arrays, which are far quicker to make.
DENSE_SIZE = 100


class Pattern:
    """The entries of a matrix to which each term's derivatives add. Those with a -1 are unused."""

    def __init__(self, rows: Integers, columns: Integers, height: int, width: int) -> None:
        self.shape = (height, width)
        self.slots = np.ascontiguousarray(rows * width + columns)
        self.count = height * width
        if width > DENSE_SIZE:
            used = (rows >= 0) & (columns >= 0)
            entries, self.slots[used] = np.unique(self.slots[used], return_inverse=True)
            self.indices, self.count = (entries % width).astype(np.int32), len(entries)
            self.indptr = np.searchsorted(entries, np.arange(height + 1) * width).astype(np.int32)

    def fill(
        self, add: Callable[..., None], monomials: Integers, coefficients: Floats, point: Floats
    ) -> Any:
        sums = np.zeros(self.count)
        terms = np.ascontiguousarray(monomials), np.ascontiguousarray(coefficients, dtype=float)
        add(*terms, np.append(point, 1.0), self.slots, sums)
        if self.shape[1] <= DENSE_SIZE:
            return sums.reshape(self.shape)
        return sparse.csr_array((sums, self.indices, self.indptr), self.shape)


@kernel
def add_first_derivatives(
    monomials: Integers, coefficients: Floats, x: Floats, slots: Integers, sums: Floats
) -> None:
    for term in range(len(monomials)):
        for first in range(monomials.shape[1]):
            if monomials[term, first] >= 0:
                product = coefficients[term]
                for k in range(monomials.shape[1]):
                    product *= 1.0 if k == first else x[monomials[term, k]]
                sums[slots[term, first]] += product


@kernel
def add_second_derivatives(
    monomials: Integers, coefficients: Floats, x: Floats, slots: Integers, sums: Floats
) -> None:
    for term in range(len(monomials)):
        pair = 0
        for first in range(monomials.shape[1]):
            for second in range(first + 1, monomials.shape[1]):
                if monomials[term, first] >= 0:
                    product = coefficients[term]
                    for k in range(monomials.shape[1]):
                        product *= x[monomials[term, k]] if first != k != second else 1.0
                    sums[slots[term, pair]] += product
                pair += 1
