import itertools

import numpy as np
import pytest
from flint import arb

import minorant as mn
from minorant.forms.pair_energy import PairEnergyForm
from minorant.model.numeric import evaluate
from minorant.proof import balls, grid
from minorant.proof.grid import tail


def declared(potential, domain="x in torus(1)"):
    return mn.parse(f"domain {domain}\nmeasure rho\nminimize interaction(rho, {potential})")


@pytest.mark.parametrize(
    ("summand", "domain"),
    [
        ("exp(-abs(x)) - 2*exp(-x^2/9)", "x in torus(1)"),
        ("1/(1 + x^2)", "x in torus(2)"),
        ("-x^3/(1 + x^2)^3 + cos(x)*2^(-abs(x))", "x in torus(pi)"),
        ("max(4 - abs(x), 0) + 1/cosh(x)^2", "x in torus(1)"),
        (
            "piecewise((x, x^2 < 11), (1 + abs(x))^(-2.5)) + interp(x, [(-2, 0), (0, 1), (5, 0)])",
            "x in torus(1)",
        ),
        ("exp(-sqrt(x^2 + x*y + y^2)) - (1 + x^2 + y^2)^(-2)", "(x, y) in torus(1, 3/2)"),
    ],
)
def test_a_tail_holds_the_far_images(summand, domain):
    problem = declared(summand, domain)
    torus, function = problem.domain, problem.objective.potential
    far = 100_000 if torus.dimension == 1 else 150
    images = np.indices((2 * far + 1,) * torus.dimension).reshape(torus.dimension, -1) - far
    for reach, share in itertools.product((6, 20), (-0.5, 0.1, 0.5)):
        beyond = images[:, np.abs(images).max(axis=0) > reach]
        positions = (beyond + share) * np.array(torus.periods, dtype=float)[:, None]
        total = evaluate(function, dict(zip(torus.coordinates, positions, strict=True))).sum()
        assert arb(tail(function, torus, reach)).contains(total)


@pytest.mark.parametrize("summand", ["1/(1 + abs(x))", "exp(-x)", "sin(x)"])
def test_a_sum_that_diverges_has_no_tail(summand):
    problem = declared(summand)
    assert tail(problem.objective.potential, problem.domain, 50) is None


def test_a_periodized_exponential_has_its_closed_form():
    found = balls.precise(grid.potential)(declared("periodize(exp(-3*abs(x)))"), (8,))
    for j, number in enumerate(found):
        exact = balls.precise(lambda t: (3 * (t - 0.5)).cosh() / arb(1.5).sinh())(arb(j / 8))
        assert number.contains(exact) and number.rad() < 1e-15


@pytest.mark.parametrize("shape", [(4, 6), (5, 2), (3, 3)])
def test_no_coefficients_prove_too_much(shape):
    problem = declared("exp(x*y + x) - cos(3*y) + x^2", "(x, y) in torus(1, 2)")
    form = mn.grid(points=shape).discretize(problem).form(PairEnergyForm)
    np.testing.assert_allclose(
        balls.approximate(grid.potential(problem, shape)), form.potential, atol=1e-13
    )
    result, rng = problem.solve(mn.grid(points=shape)), np.random.default_rng(0)
    for noise in (0, 1e-6, 1e-2, 10):
        coefficients = result._certificate.coefficients + noise * rng.normal(size=shape)
        assert grid.proved_bound(problem, shape, coefficients) <= result.value + 1e-14
