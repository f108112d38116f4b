"""Both ends of a chain's enclosure in ball arithmetic, against closed forms and brute force."""

from fractions import Fraction

import numpy as np
import pytest

import minorant as mn
from minorant.methods.hull import proof
from minorant.proof.registry import attained

GOLDEN = "(sqrt(5) - 1)/2"
THREE = "parabolas(x, curvature = 0.6, centres = [0, 0.3, 0.65], heights = [0, 0.004, -0.003])"
#: The spacing, the potential, the ground-state energy and its accuracy.
CASES = [
    ("1/2", "parabolas(x, curvature = 1, centres = [0])", Fraction(3, 20), 0),
    ("1/2", "parabolas(x, curvature = 1, centres = [0, 1 - 1e-30, 1e-25])", 0.15, 1e-16),
    ("3", "parabolas(x, curvature = pi, centres = [sqrt(2)], heights = [1/3])", Fraction(29, 6), 0),
    ("3/8", THREE, 0.07180136168, 1e-11),
    (GOLDEN, THREE, 0.19253336837, 1e-11),
]


def chain(spacing, potential):
    return mn.parse(
        f"chain x with spacing {spacing}\nminimize per_particle((next(x) - x)^2/2 + {potential})"
    )


@pytest.mark.parametrize(("spacing", "potential", "energy", "digits"), CASES)
def test_both_ends_hold_for_any_slopes_and_phases(spacing, potential, energy, digits):
    compiled = chain(spacing, potential).compile()
    result, space = compiled.solve(), compiled._route.discretized
    verified, form = mn.verify(result), space.chain
    assert (verified.rigor, verified.continuum_rigor) == ("proved", "proved")
    slopes, phases = result._certificate.subgradient, np.array(result._evidence["point"])
    generator = np.random.default_rng(0)
    for noise in (0, 1e-10, 1e-3, 1):
        moved = np.sort(np.clip(phases + noise * generator.normal(size=len(phases)), 0, 1))
        low = proof.lower_bound(space, slopes + noise * generator.normal(size=len(slopes)))
        highs = [attained(space, form, moved - moved[0], proved=p) for p in (False, True)]
        assert low - digits <= energy <= min(highs) + digits
        assert highs[0] == pytest.approx(highs[1], abs=1e-13)
        assert noise or max(highs) - low < 1e-13


def test_a_smooth_potential_needs_no_discretization():
    """At spacing 1/2 the particles pair up about a well, at distances d and 1 - d."""
    d = np.linspace(0, 1, 200_001)
    energy = ((d**2 + (1 - d) ** 2) / 4 + (1 - np.cos(np.pi * d)) / 40).min()
    result = chain("1/2", "(1 - cos(2*pi*x))/40").solve()
    low, high = result.enclosure
    assert result.status == "optimal" and low <= energy <= high <= low + 1e-5 * energy
    assert mn.verify(result).continuum_rigor == "proved"
