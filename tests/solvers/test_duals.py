from fractions import Fraction

import numpy as np
from scipy import sparse

from minorant.solvers import duals

exact = np.frompyfunc(Fraction, 1, 1)


def test_the_residual_holds_the_exact_one_for_all_data_within_the_radii():
    generator = np.random.default_rng(0)
    for radius in (0.0, 1e-9):
        matrix = generator.normal(size=(300, 6)) * 10 ** generator.uniform(-6, 6, (300, 1))
        multipliers, radii = generator.normal(size=300), radius * np.abs(matrix)
        cost = multipliers @ matrix  # so that all but rounding cancels
        rows = duals.Rows(multipliers, sparse.csr_array(matrix), radii=sparse.csr_array(radii))
        found = duals.residual(cost, [rows], 0)
        worst = exact(matrix) + exact(radii * np.sign(multipliers)[:, None])
        true = exact(cost) - exact(multipliers) @ worst
        assert (abs(true - exact(found.values)) <= found.errors).all()
        assert (found.errors <= (1e-13 + 1.01 * radius) * found.magnitudes).all()
        assert (
            found.least(np.full(6, 2.0), np.full(6, 3.0)) <= np.minimum(2 * true, 3 * true)
        ).all()
