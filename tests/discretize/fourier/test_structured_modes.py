"""Fourier modes as a structured problem: any integrand, radii, and the exact assembly."""

import numpy as np
import pytest
import sympy
from scipy.special import i0

import minorant as mn
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.structured import StructuredProblem
from minorant.proof import balls
from minorant.proof.agreement import differences
from minorant.proof.registry import assembled_exactly

exactly = balls.precise(assembled_exactly)


def in_modes(domain, *lines, modes=3):
    return mn.fourier(modes=modes).discretize(
        mn.parse("\n".join([f"domain {domain}", "field u", *lines]))
    )


def test_the_trapezoidal_rule_gives_a_bessel_function():
    space = in_modes("x in torus(3)", "minimize integral(exp(u) + u^2)")
    (x,), form = space.torus.coordinates, space.form(StructuredProblem)
    point = space.interpolated({"u": 2 * sympy.sin(2 * sympy.pi * x / 3)})
    assert point == pytest.approx([0, 0, 2, 0, 0])
    assert [form.value(point), space.value(form, point)] == pytest.approx([3 * i0(2) + 6] * 2)


def test_what_cancels_exactly_has_no_radius():
    space = in_modes("x in torus(2*pi)", "minimize integral((u''^2 - u'^2)/3 + u*cos(2*x))")
    _, monomials, _, _ = space.form(PolynomialForm).objective.terms_with_radii
    assert set(monomials.ravel()) == {-1, 3, 4}


@pytest.mark.parametrize(
    ("domain", "constraint"),
    [
        ("x in torus(0.7)", "u'*u == sin(20*pi*x/7 + 1)/3"),
        ("x in torus(0.7)", "u^2 >= piecewise((x, x > 0.35), 0)"),
        ("(x, y) in torus(0.7, 2)", "psd([[1, diff(u, y)], [diff(u, y), u^2 + x]])"),
    ],
)
def test_the_exact_assembly_agrees(domain, constraint):
    energy = "minimize integral(diff(u, x)^2/7 + u^3*cos(20*pi*x/7 + 1)^2 + sqrt(2)*u)"
    space = in_modes(domain, energy, f"subject to {constraint}", modes=2)
    assert differences(space.form(PolynomialForm), exactly(space)) == ""


def test_terms_that_are_not_polynomial_match_the_exact_ones():
    lines = "variable a", "minimize integral(a*cos(u' + x))", "subject to exp(u) + u <= 2"
    space = in_modes("x in torus(0.7)", *lines)
    form, point = space.form(StructuredProblem), np.linspace(1, 2, 6)
    rounded = [terms for part in form.sums() for terms in part.terms if not terms.polynomial]
    for own, theirs in zip(rounded, exactly(space).terms, strict=True):
        assert own.expression == theirs.expression
        assert own.weights == pytest.approx(balls.approximate(theirs.weights))
        for symbol, values in own.at(point).items():
            assert theirs.arguments[symbol].approximate(6).values(point) == pytest.approx(
                np.broadcast_to(values, own.shape)[0]
            )
