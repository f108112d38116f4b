import numpy as np
import pytest

import minorant as mn
from minorant.methods.young.laminate import laminate


def unrelaxed_energy(sequence):
    """Of the double well, from the corners alone."""
    x, u = np.ravel(sequence.points), np.array(sequence.values)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    inside = u[:-1, None] + np.outer(np.diff(u), (nodes + 1) / 2)
    slopes = np.diff(u) / np.maximum(np.diff(x), 1e-300)
    return np.diff(x) @ ((slopes**2 - 1) ** 2 + (inside**2 - 1) ** 2 @ weights / 2)


def test_a_minimizing_sequence_converges_to_the_value(examples):
    problem, excesses = mn.read(examples / "bolza_double_well.mnt"), []
    for teeth in (1, 4, 16, 64):
        result = problem.solve(mn.lagrange(cells=32), laminate(teeth))
        sequence = result.details.sequence
        assert sequence.energy == pytest.approx(unrelaxed_energy(sequence), abs=1e-9)
        assert (sequence.values[0], sequence.values[-1]) == pytest.approx((0, 0), abs=1e-12)
        excesses.append(abs(sequence.energy - result.value))
    assert excesses[-1] < 1e-5 and excesses[-1] < excesses[0] / 50


def test_teeth_hang_below_a_limit():
    text = "domain x in interval(0, 1)\nfield u\nminimize integral((diff(u, x)^2 - 1)^2 - u)\n"
    result = mn.parse(text + "subject to u <= 1\nrecover laminate(teeth = 2)").solve()
    assert 1 - 1e-2 < min(result.details.sequence.values) < 1 - 1e-3
    assert max(result.details.sequence.values) <= 1 + 1e-12


def test_teeth_are_refused_in_the_plane(examples):
    with pytest.raises(mn.NotApplicable, match="one dimension"):
        mn.read(examples / "bolza_2d.mnt").solve(laminate(2))
