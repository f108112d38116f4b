"""Each step of a proof against something independent, and no bound across a feasible value."""

import dataclasses
import itertools
import math
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import arb, fmpq

import minorant as mn
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.moment.identity import read_identity
from minorant.methods.moment.proof import proved_bound
from minorant.model.numeric import evaluate
from minorant.proof import balls, bezier, gram
from minorant.proof.box import declared_limits, enclosure
from minorant.proof.registry import assembled_exactly as rebuilt
from minorant.report.document import document

PROBLEMS = tomllib.loads((Path(__file__).parents[1] / "study" / "proofs.toml").read_text())
PROVABLE = PROBLEMS["provable"]
POLYNOMIAL = [name for name, text in PROVABLE.items() if "measure" not in text or "moment" in text]


def discretized(text):
    return mn.parse(text).compile(mn.moment())._route.discretized


@pytest.mark.parametrize("name", POLYNOMIAL)
def test_the_two_assemblies_give_one_objective(name):
    space = discretized(PROVABLE[name])
    form, exact = space.form(PolynomialForm), balls.precise(rebuilt)(space)
    point = np.random.default_rng(0).normal(size=form.size)
    assert exact.objective.approximate(form.size).values(point)[0] == pytest.approx(
        form.value(point), rel=1e-10
    )


def test_the_stiffness_matrix_is_exact():
    text = "domain x in interval(0, 0.3)\nfield u\nminimize integral(u''^2)\n"
    exact = rebuilt(discretized(text + "discretize hermite(cells = 1, bound = 1)"))
    terms, h = dict(exact.objective.terms(0)), fmpq(3, 10)
    assert (terms[0, 0], terms[0, 1], terms[1, 3]) == (12 / h**3, 12 / h**2, 4 / h)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 12), (2, 7), (3, 4)])
def test_the_quadrature_is_exact(dimension, degree):
    points, weights = bezier.simplex_rule(dimension, degree)
    for factors in itertools.combinations_with_replacement(range(dimension + 1), degree):
        ways = math.prod(math.factorial(factors.count(k)) for k in range(dimension + 1))
        mean = fmpq(ways * math.factorial(dimension), math.factorial(degree + dimension))
        assert weights @ points[:, list(factors)].prod(axis=1) == mean


@pytest.mark.parametrize(
    "text",
    [
        "exp(a)*sin(pi*a)/(2 + a^2)",
        "sqrt(abs(sin(pi*a))) + (a + 3)^(-0.4)",
        "max(a, 1/2, log(3 + a)) - min(a^3, tanh(a))",
        "floor(3*a) + piecewise((cosh(a), a > 0 and a <= 1), (2, a == -1 or a > 1.5), a)",
        "interp(a, [(-1, 0.1), (0.25, 2), (1, -1)])",
    ],
)
def test_balls_are_narrow_and_hold_the_values(text):
    problem = mn.parse(f"variable a\nminimize {text}")
    at, (a,) = np.arange(-8, 9) / 4, problem.variables
    found = balls.precise(balls.enclose)(problem.objective, {a: balls.rationals(at)})
    assert max(float(arb(number).rad()) for number in found) < 1e-13
    np.testing.assert_allclose(
        balls.approximate(found), evaluate(problem.objective, {a: at}), atol=1e-7
    )


def test_an_open_condition_gives_both_branches_and_a_pole_is_refused():
    a = mn.variable("a")
    step = balls.enclose(mn.piecewise((1, a > 0), 5), {a: arb.pi().sin()}).item()
    assert step.contains(1) and step.contains(5)
    with pytest.raises(balls.Unprovable):
        balls.enclose(1 / a, {a: fmpq(0)})


def test_rounding_is_outward():
    for number in (Fraction(1, 10), Fraction(-1, 3), Fraction(10) ** -400, Fraction(10) ** 400):
        assert balls.below(number) < number < balls.above(number)
    assert balls.below(Fraction(3, 4)) == 0.75 == balls.above(Fraction(3, 4))


@pytest.mark.parametrize(
    "constraints",
    [
        "(a - 1)^2 <= 2, (a - b)^2 <= 1",
        "a^2 + 1.9*a*b + b^2 <= 1",
        "a + b <= 1, a - b <= 2, b - 3*a <= 4",
        "a^4 - 5*a^3 + b^6 + pi*b <= 2",
        "a >= -1, b >= a^3, a + b <= 2",
        "psd([[1 + a, b], [b, 1 - a]])",
    ],
)
def test_the_box_is_finite_and_holds_the_feasible_points(constraints):
    space = discretized(f"variable a, b\nminimize a\nsubject to {constraints}")
    exact, form = rebuilt(space), space.form(PolynomialForm)
    box = enclosure(exact, declared_limits(exact))
    points = np.random.default_rng(0).uniform(-5.5, 5.5, (2000, 2))
    feasible = np.array(list(filter(form.feasible, points)))
    assert len(feasible) > 20 and not box.open.any()
    assert (box.lower <= feasible).all() and (feasible <= box.upper).all()


@pytest.mark.parametrize("seed", range(10))
def test_no_form_goes_below_its_bound(seed):
    rng = np.random.default_rng(seed)
    roots, squares = rng.normal(size=(6, 4, 4)), rng.uniform(0.1, 3, (6, 4))
    blocks, headed = roots @ roots.mT - rng.uniform(0, 1) * np.eye(4), np.arange(6) % 2 == 0
    bounds = balls.approximate(gram.least_on_box(balls.balls(blocks), squares, headed))
    vectors = np.clip(rng.uniform(-1.5, 1.5, (3000, 6, 4)), -1, 1) * np.sqrt(squares)
    vectors[:, headed, 0] = 1
    assert (np.einsum("pki,kij,pkj->pk", vectors, blocks, vectors) >= bounds).all()


def test_a_form_that_is_indefinite_by_one_rounding_has_no_bound_without_a_box():
    block = np.array([[[1, 1], [1, 1 - 2.0**-53]]])
    open_box, unheaded = np.full((1, 2), np.inf), np.array([False])
    assert gram.least_on_box(balls.balls(block), open_box, unheaded) is None


@pytest.mark.parametrize("name", ["implied box", "no box", "sphere", "matrix", "far away", "beam"])
def test_no_certificate_proves_too_much(name):
    result, space = mn.parse(PROVABLE[name]).solve(), discretized(PROVABLE[name])
    stored, rng = document(result)["certificate"], np.random.default_rng(0)
    honest = read_identity(stored, np.arange(len(stored["scale"])))
    for noise, weight in itertools.product((1e-9, 1e-4, 1, 1e6), (0, 1)):

        def shaken(blocks, noise=noise):
            changes = (noise * rng.normal(size=block.gram.shape) for block in blocks)
            pairs = zip(blocks, changes, strict=True)
            return [dataclasses.replace(b, gram=b.gram + c + c.mT) for b, c in pairs]

        zeros = honest.equalities
        forged = dataclasses.replace(
            honest,
            weight=weight,
            squares=shaken(honest.squares),
            inequalities=[
                dataclasses.replace(p, blocks=shaken(p.blocks)) for p in honest.inequalities
            ],
            equalities=dataclasses.replace(zeros, multiplier=zeros.multiplier + noise),
        )
        assert (
            proved_bound(balls.precise(rebuilt)(space), forged, result.value + 1)
            <= result.value + 1e-12
        )
