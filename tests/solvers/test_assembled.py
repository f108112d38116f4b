import numpy as np
import pytest

from minorant.numerics.polynomials import incidence
from minorant.solvers.cholesky.assembled import Assembler


@pytest.mark.parametrize("seed", range(4))
def test_solutions_and_definiteness_agree_with_dense_algebra(seed):
    generator, size = np.random.default_rng(seed), 150
    cells = np.array([np.sort(generator.choice(size, 3, replace=False)) for _ in range(200)])
    rows, columns = (cells[:, side].ravel() for side in np.tril_indices(3))
    entries, dense = generator.normal(size=len(rows)), np.zeros((size, size))
    np.add.at(dense, (rows, columns), entries)
    dense += np.tril(dense, -1).T
    least, right = np.linalg.eigvalsh(dense)[0], generator.normal(size=size)

    assembler = Assembler(incidence(cells, size), rows, columns)
    solve = assembler.factor(entries, np.full(size, 1e-3 - least))
    assert assembler.factor(entries, np.full(size, -1e-3 - least)) is None
    assert solve(right) == pytest.approx(
        np.linalg.solve(dense + (1e-3 - least) * np.eye(size), right)
    )
