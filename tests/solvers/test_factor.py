import itertools

import numpy as np
import pytest
from scipy import sparse

from minorant.solvers.cholesky.factor import Factor
from minorant.solvers.cholesky.tree import analyse
from minorant.solvers.team import team


@pytest.mark.parametrize("seed", range(6))
def test_the_dependent_rows_leave_the_rank(seed):
    """Linear forms with unequal coefficients times all monomials, as running sums give."""
    generator = np.random.default_rng(seed)
    forms = generator.normal(size=(3, 5)) * generator.choice([1, 1 / 64], (3, 5))
    factors = list(itertools.combinations_with_replacement(range(5), 4))
    columns = {m: k for k, m in enumerate(itertools.combinations_with_replacement(range(5), 5))}
    rows = np.zeros((3 * len(factors), len(columns)))
    for row, (form, factor) in zip(rows, itertools.product(forms, factors), strict=True):
        row[[columns[tuple(sorted((*factor, k)))] for k in range(5)]] = form / np.linalg.norm(form)
    equalities = sparse.csr_array(rows)
    tree = analyse(sparse.csr_array(np.ones((1, len(columns)))), equalities)
    with team(1) as workers:
        dependent = Factor(tree, equalities, workers, 0).dependent
    # What is left are the 6 monomials of degree 5 in two unknowns.
    assert (~dependent).sum() == np.linalg.matrix_rank(rows[~dependent]) == len(columns) - 6
