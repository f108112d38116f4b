import cvxpy as cp
import numpy as np
import pytest

from minorant.core.settings import Settings
from minorant.forms import trigonometric
from minorant.solvers import toeplitz
from minorant.solvers.interior import Stop


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_nonnegative_polynomial_agrees_with_a_hermitian_gram_matrix(seed):
    side, count = 6, 11
    target = np.random.default_rng(seed).normal(size=count)
    distance = np.column_stack([-target, np.eye(count)])
    angles = 2 * np.pi * np.arange(count) / count
    samples = np.column_stack([np.zeros(count), trigonometric.sampling(angles, count)])
    blocks = [
        toeplitz.Block(samples, trigonometric.gram_vectors(angles, side)),
        toeplitz.Block(np.array([[0.8, -1, *np.zeros(count - 1)]])),
    ]
    found = toeplitz.solve(distance.T @ distance, blocks, Settings(), 1e-3)

    gram, z = cp.Variable((side, side), hermitian=True), cp.Variable(count)
    sums = [cp.sum(cp.diag(gram, -k)) == (z[2 * k - 1] - 1j * z[2 * k]) / 2 for k in range(1, side)]
    constraints = [gram >> 0, cp.real(cp.trace(gram)) == z[0], z[0] <= 0.8, *sums]
    expected = cp.Problem(cp.Minimize(cp.sum_squares(z - target)), constraints).solve(
        cp.SCS, eps=1e-9
    )
    assert found.stop is Stop.CONVERGED
    assert ((found.z - target) ** 2).sum() == pytest.approx(expected, abs=1e-6)
