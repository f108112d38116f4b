"""Quadrature on the reference simplex, of any degree and with positive weights.

scikit-fem's tabulated rules stop at a fixed degree and some have a negative weight, which could
make a nonnegative integrand's sum negative. These are Gauss-Jacobi rules on a collapsed cube.
"""

import functools

import numpy as np
from scipy.special import roots_jacobi

from minorant.core.arrays import Floats


@functools.cache
def simplex_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Points (count, dimension), and weights that sum to 1."""
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    nodes, masses = roots_jacobi(degree // 2 + 1, dimension - 1, 0)
    heights = (nodes + 1) / 2
    base, weights = simplex_rule(dimension - 1, degree)
    points = np.column_stack([np.kron((1 - heights)[:, None], base), heights.repeat(len(base))])
    return points, np.kron(masses / masses.sum(), weights)
