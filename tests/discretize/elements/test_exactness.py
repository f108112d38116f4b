"""The floating-point assembly against the exact one: radii must hold, and must be small."""

import dataclasses

import numpy as np
import pytest

import minorant as mn
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.structured import StructuredProblem
from minorant.proof import balls
from minorant.proof.agreement import Disagreement, differences
from minorant.proof.polynomials import Exact
from minorant.proof.registry import assembled_exactly

LINE, SQUARE = "x in interval(0.3, pi)", "(x, y) in rectangle(-1, 0.7, 0.1, 3)"
SLANTED = "(x, y) in polygon([(0, 0), (1, 0.1), (0.3, 0.9)])"
CASES = [
    (LINE, mn.lagrange(cells=37)),
    (LINE, mn.lagrange(cells=7, degree=2)),
    (LINE, mn.hermite(cells=7)),
    (SQUARE, mn.lagrange(cells=3)),
    (SQUARE, mn.lagrange(cells=2, degree=2)),
    (SQUARE, mn.hct(cells=(2, 1))),
    (SLANTED, mn.lagrange(size=0.4, degree=2)),
    (SLANTED, mn.hct(size=0.7)),
    ("(x, y) in disk(1)", mn.lagrange(size=0.8)),
    ("(x, y, z) in box(0, 1, 0, 0.3, 1, 3)", mn.lagrange(cells=(2, 1, 1))),
]
exactly = balls.precise(assembled_exactly)


def discretized(domain, method, *lines):
    return method.discretize(mn.parse("\n".join([f"domain {domain}", "field u", *lines])))


@balls.precise
def worst_share(rounded, exact):
    """The largest error of a coefficient, as a share of its radius."""
    rows, monomials, values, radii = rounded.terms_with_radii
    errors = exact - Exact.of(exact.count, rows, monomials, balls.rationals(values))
    allowed = Exact.of(exact.count, rows, monomials, balls.rationals(radii))
    shares = [0.0]
    for row in range(exact.count):
        own = dict(allowed.terms(row))
        shares += [abs(float(e)) / (float(own.get(m, 0)) + 1e-30) for m, e in errors.terms(row)]
    return max(shares)


@pytest.mark.parametrize(("domain", "method"), CASES, ids=str)
def test_radii_hold_the_exact_coefficients(domain, method):
    top = f"diff(u, x, {method.derivatives})"
    problem = discretized(
        domain,
        method,
        f"minimize integral({top}^2 + u^3/3 + sin(3*x)*u) + boundary_integral(x*u^2)",
        "subject to u >= piecewise((x - 9, x > 0.5), -7), diff(u, x)^2 <= 900",
        "boundary u = exp(x)/3 where x <= 0.3",
    )
    form, exact = problem.form(PolynomialForm), exactly(problem)
    assert worst_share(form.objective, exact.objective) <= 1
    assert form.objective.radii.coefficients.max() <= 1e-11 * form.objective.largest[0]
    assert differences(form, exact) == ""


@pytest.mark.parametrize(("domain", "method"), CASES, ids=str)
def test_terms_that_are_not_polynomial_match_one_for_one(domain, method):
    problem = discretized(
        domain,
        method,
        "variable a",
        "minimize 3*integral(cos(u + x) + a*sqrt(1 + diff(u, x)^2))/(2 + a^2) + exp(a)",
        "subject to exp(u) <= 9 + x, boundary_integral(tanh(u)) == 1",
        "boundary u = x/3 where x <= 0.3",
    )
    form, exact = problem.form(StructuredProblem), exactly(problem)
    rounded = [terms for part in form.sums() for terms in part.terms if not terms.polynomial]
    assert [terms.expression for terms in rounded] == [terms.expression for terms in exact.terms]
    assert [terms.side for terms in exact.terms] == sorted(terms.side for terms in exact.terms)
    for own, theirs in zip(rounded, exact.terms, strict=True):
        assert own.shape == theirs.weights.shape
        error = balls.approximate(theirs.weights - balls.rationals(own.weights))
        assert (np.abs(error) <= own.weight_radii + 1e-30).all()
        for symbol, values in own.data.items():
            error = balls.approximate(theirs.data[symbol] - balls.rationals(values))
            assert (np.abs(error) <= own.data_radii.get(symbol, 0) + 1e-30).all()
        for symbol in own.arguments:
            assert worst_share(own.affine(symbol, form.size), theirs.arguments[symbol]) <= 1


def test_weak_equations_and_point_values_agree():
    lines = "field f", "minimize integral(f^2) + u(1)^2 + u'(0.3)", "boundary u = x"
    equation = "subject to -diff((1 + x*u^2)*diff(u, x), x) + u^3 == f*sin(x)"
    problem = discretized(LINE, mn.lagrange(cells=3, degree=2), *lines, equation)
    assert differences(problem.form(PolynomialForm), exactly(problem)) == ""


def test_a_different_problem_is_told_apart():
    def made(weight, limit, level):
        lines = f"minimize integral({weight}*u^2)", f"subject to u >= {limit}, u'^2 <= {level}"
        return discretized(LINE, mn.lagrange(cells=3), *lines)

    exact = exactly(made(1, 1, 1))
    assert "objective" in differences(made(1 + 1e-11, 1, 1).form(PolynomialForm), exact)
    assert "limit" in differences(made(1, 1 + 1e-11, 1).form(PolynomialForm), exact)
    assert "inequality" in differences(made(1, 1, 1 - 1e-9).form(PolynomialForm), exact)


@pytest.mark.parametrize("method", [mn.lagrange(cells=2), mn.hct(cells=2)], ids=str)
def test_the_proof_chooses_the_boundary_nodes_itself(method):
    wrong = discretized(SQUARE, method, "minimize integral(u^2)", "boundary u = 0")
    declared = discretized(SQUARE, method, "minimize integral(u^2)", "boundary u = 0 where x < 0")
    assert isinstance(wrong, ElementProblem)
    wrong.problem = dataclasses.replace(wrong.problem, boundary=declared.problem.boundary)
    with pytest.raises(Disagreement):
        exactly(wrong)


@pytest.mark.parametrize("domain", [SQUARE, SLANTED])
@pytest.mark.parametrize("condition", ["diff(u, x) = exp(y)", "grad(u) = [y, x] where x < 0.5"])
def test_derivatives_given_along_edges_agree(domain, condition):
    lines = "minimize integral(u)", f"boundary {condition}"
    problem = discretized(domain, mn.hct(size=1), *lines)
    assert any(problem.edge_equations)
    assert differences(problem.form(PolynomialForm), exactly(problem)) == ""
