"""Periodic approximants, against the exact solver and against closed forms."""

from fractions import Fraction

import numpy as np
import pytest

import minorant as mn
from minorant.discretize.parabolic.periodic import _approximants, periodic

GOLDEN = "(sqrt(5) - 1)/2"
WELLS = "parabolas(x, curvature = 0.6, centres = [0, 0.3], heights = [0, 0.004])"


def chain(energy, spacing):
    return mn.parse(
        f"chain x with spacing {spacing}\nlet d = next(x) - x\nminimize per_particle({energy})"
    )


@pytest.mark.parametrize("spacing", [Fraction(618034, 10**6), Fraction(-22, 701), Fraction(3, 8)])
def test_the_approximants_have_the_declared_mean_spacing(spacing):
    found = _approximants(spacing, 50)
    assert sum(own.share * own.periods / own.particles for own in found) == pytest.approx(spacing)
    assert all(0 < own.share <= 1 and own.particles <= 50 for own in found)


@pytest.mark.parametrize(
    ("potential", "spacing", "within"),
    [("(1 - cos(2*pi*x))/30", GOLDEN, 5e-4), ("cos(x)/2", "4*pi/5", 1e-3), (WELLS, "2/5", 1e-9)],
)
def test_a_harmonic_chain_comes_close_to_its_ground_state(potential, spacing, within):
    problem = chain(f"d^2/2 + {potential}", spacing)
    found, exact = problem.solve(periodic(particles=21)), problem.solve()
    assert found.status == "no_bound"
    assert exact.bound <= found.value <= exact.bound + within


def test_anharmonic_springs_get_a_candidate_and_the_reason():
    """At spacing 1/2 the particles pair up about a well, at distances d and 1 - d."""
    result = chain("d^2/2 + d^4 + (1 - cos(2*pi*x))/10", "1/2").solve()
    d = np.linspace(0, 1, 100_001)
    springs = sum(e**2 / 2 + e**4 for e in (d, 1 - d)) / 2
    assert result.value == pytest.approx((springs + (1 - np.cos(np.pi * d)) / 10).min(), abs=1e-9)
    assert (result.status, result.bound) == ("no_bound", None) and "not harmonic" in result.reason
    positions = np.array(result["x"].positions)
    assert np.diff(positions).mean() == pytest.approx(0.5)
    assert mn.verify(result).passed and len(result.plot().axes) == 2


def test_second_neighbours_may_double_the_period():
    """Springs that alternate between the lengths 1/2 and 3/2 cost nothing."""
    result = chain("((d - 1)^2 - 1/4)^2 + (next(next(x)) - x - 2)^2", "1").solve()
    assert result.value == pytest.approx(0, abs=1e-12)


def test_an_energy_without_a_minimum_gets_no_candidate():
    result = chain("cos(x) - d^2", "1").solve()
    assert result.value is None and "unbounded" in result.warnings[0]
