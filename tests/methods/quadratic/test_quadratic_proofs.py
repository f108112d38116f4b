"""Proofs of `shor` and `enhanced_sdp`, against optima that are known in closed form."""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import pytest

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm
from minorant.methods.certificate import Subject
from minorant.numerics.polynomials import Polynomials
from minorant.proof.balls import precise
from minorant.proof.registry import assembled_exactly

CIRCLE = "domain x in torus(2*pi); field u; discretize fourier(modes = 5);"
SQUARE = "curve c = polygon([(0, 0), (1, 0), (1, 1), (0, 1)]);"
OPTIMA = {
    "variable t, x; minimize t; subject to psd([[t, x], [x, 1]]), x >= 2": 4,
    "variable x, y; minimize x + y; subject to x >= 0, y >= 0, x + 2*y >= 1": Fraction(1, 2),
    "variable x, y; minimize x + y; subject to x >= 0, y >= 0, x + pi*y >= pi": 1,
    "variable x, y; minimize (x - 1e4)^2 + (y + 3)^2 + 1": 1,
    "variable x, y; minimize x*y; subject to x == 0.1, y == 2": Fraction(1, 5),
    "variable x, y; minimize 2*x^2 - y^2; subject to x + y == 1": -2,
    "variable x, y; minimize x^2 + y^2; subject to x + sqrt(2)*y == 1": Fraction(1, 3),
    "variable x, y, t; minimize t; subject to t >= x^2 - y^2, x + 2*y == 1, y^2 <= 4": Fraction(
        -1, 3
    ),
    "variable x, y; minimize -x^2 - y^2; subject to -1 <= x <= 0.3, 0 <= y <= 3": -10,
    "variable x, y; minimize 1e12*x^2 + 1e-6*(y - 1)^2; subject to y >= 3": Fraction(4, 10**6),
    "variable x, y; minimize x*y; subject to x^2 + y^2 <= 2, 3*x^2 + 3*y^2 <= 6": -1,
    CIRCLE + "minimize integral((u + 1)^2)/pi; subject to u >= 0": 2,
    "domain x in interval(0, 1); field u; minimize integral(u'^2); boundary u = x/3;"
    "discretize lagrange(cells = 5, bound = none)": Fraction(1, 9),
}


def parse(text):
    return mn.parse(text.replace(";", "\n"))


@pytest.mark.parametrize(("text", "optimum"), OPTIMA.items())
def test_a_tight_bound_is_proved_and_no_certificate_proves_more(text, optimum):
    compiled = parse(text).compile(mn.enhanced_sdp())
    verified = mn.verify(compiled.solve())
    assert (verified.passed, verified.rigor) == (True, "proved")
    assert optimum - 1e-5 * abs(optimum) <= verified.bound <= optimum

    route, generator = compiled._route, np.random.default_rng(0)
    found = route.relaxed.solve(Settings()).certificate
    exact = precise(lambda: assembled_exactly(route.discretized))
    subject = Subject(route.discretized, route.form, mn.enhanced_sdp(), float(optimum), exact)
    for noise in (1e-12, 1e-6, 1e-2, 10):
        changed = found.multipliers + noise * generator.normal(size=len(found.multipliers))
        tampered = dataclasses.replace(found, multipliers=changed)
        assert precise(tampered.prove)(subject).value <= optimum


@pytest.mark.parametrize(
    "constraints",
    ["x >= 1, x + y <= 0, y >= 0", "x^2 + y^2 <= 1, x + y >= 3", "x + y == 3, x <= 1, y <= 1"],
)
def test_infeasibility_is_proved(constraints):
    problem = parse(f"variable x, y; minimize x^2; subject to {constraints}")
    verified = mn.verify(problem.solve(mn.enhanced_sdp()))
    assert (verified.infeasible, verified.rigor) == (True, "proved")


@pytest.mark.parametrize("turns", [1, 2, 4])
def test_a_square_is_its_own_wulff_shape(turns):
    result = parse(
        f"{SQUARE} domain v in torus(2*pi/{turns}); field s; minimize anisoperimetric_ratio(s, c);"
        "discretize fourier(modes = 6)"
    ).solve(mn.enhanced_sdp())
    verified, (low, high) = mn.verify(result), result.enclosure
    assert (verified.rigor, verified.continuum_rigor) == ("proved", "proved")
    assert 1 - 1e-12 <= low <= 1 <= high <= 1 + 1e-12


def test_threefold_symmetry_makes_a_dodecagon_of_a_square():
    low, high = (
        parse(f"{SQUARE} domain v in torus(2*pi/3); field s; minimize anisoperimetric_ratio(s, c)")
        .solve(mn.fourier(modes=4))
        .enclosure
    )
    assert low <= (2 + math.sqrt(3)) / 3 <= high < low + 1e-12


def test_another_constraint_leaves_only_the_lower_end():
    result = parse(
        f"{SQUARE} domain v in torus(2*pi); field s; minimize anisoperimetric_ratio(s, c);"
        "subject to s <= 1.01; discretize fourier(modes = 6)"
    ).solve()
    assert result.enclosure is None and result.continuum_bound == pytest.approx(1)


def test_the_check_pays_for_radii():
    """Within its radius the constraint may be 1.01 x == 1/2."""
    square = Polynomials.from_terms(1, 1, 0, np.array([[0, 0]]), 1.0)
    line = Polynomials.from_terms(
        1, 1, 0, np.array([[0], [-1]]), np.array([1.0, -0.5]), radii=np.array([0.01, 0.0])
    )
    form = QuadraticForm(PolynomialForm.of(square, [line]))
    for method in (mn.shor(), mn.enhanced_sdp()):
        relaxed = method.relax(form)
        bound = relaxed.check(relaxed.solve(Settings()).certificate).value
        assert 0.23 <= bound <= (0.5 / 1.01) ** 2
