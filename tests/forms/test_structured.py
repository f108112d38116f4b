"""The structured problem: derivatives of any expression, and constraints as they were written."""

import numpy as np
import pytest
from scipy import sparse

import minorant as mn
from minorant.core.errors import NotApplicable
from minorant.discretize.variables import Exact
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.structured import StructuredProblem
from minorant.numerics.local.descent import descend


def structured(*lines):
    return Exact().discretize(mn.parse("\n".join(lines))).form(StructuredProblem)


@pytest.mark.parametrize("cells", [3, 60])
@pytest.mark.parametrize(
    "term",
    [
        "a*sqrt(1 + u'^2) + cos(u*x)/(2 + a^2)",
        "abs(u - 0.1)^3 + min(u^2, a, u') + floor(u)*u + (2 + u^2)^a",
        "piecewise((u^3, u > a), (exp(u), x > 0.3), u') + a*interp(u, [(-1, 2), (0, 0), (3, 1)])",
    ],
)
def test_derivatives_agree_with_differences(term, cells):
    text = f"""
        domain x in interval(0, 1)
        field u
        variable a
        minimize integral({term})/(1 + integral(u^2))
        subject to {term} <= 9
        boundary u = 1/3 where x == 0
    """
    form = mn.lagrange(cells=cells, degree=2).discretize(mn.parse(text)).form(StructuredProblem)
    generator = np.random.default_rng(0)
    point, step = generator.normal(size=form.size), 1e-7 * generator.normal(size=form.size)
    for rows in form.sums():
        weights, ends = generator.normal(size=len(rows)), (point + step, point - step)
        values = np.subtract(*map(rows.values, ends))
        slopes = np.subtract(*(weights @ sparse.csr_array(rows.jacobian(end)) for end in ends))
        for found, wanted in (
            (rows.jacobian(point) @ step, values / 2),
            (rows.hessian(point, weights) @ step, slopes / 2),
        ):
            assert np.abs(found - wanted).max() <= 1e-5 * np.abs(wanted).max()


def test_a_quotient_gets_auxiliary_unknowns():
    text = "domain x in interval(0, 1)\nfield u\nminimize integral(u'^2)/integral(u^2)"
    problem = mn.parse(text)
    discretized = mn.hermite(cells=2).discretize(problem)
    form, (x,) = discretized.form(StructuredProblem), problem.domain.coordinates
    point = form.completed(discretized.interpolated({"u": x * (1 - x)}))
    assert len(form.auxiliary) == 2 and form.feasible(point)
    assert form.value(point) == pytest.approx(10, rel=1e-5)
    with pytest.raises(NotApplicable):
        discretized.form(PolynomialForm)


@pytest.mark.parametrize(
    ("constraint", "outside", "inside"),
    [
        ("r^3 >= 1e-15", 0, 1e-5),
        ("(r - 1000)^6 >= 1", 1000, 1001),
        ("sqrt(r) == 0.1", 0.0100000001, 0.01),
        ("log(r) <= 0", -1, 1),
    ],
)
def test_constraints_are_judged_as_written(constraint, outside, inside):
    form = structured("variable r, t", "minimize r + t", f"subject to {constraint}")
    assert form.feasible(np.array([inside, 1e6])) and not form.feasible(np.array([outside, 1e6]))


def test_like_terms_in_plain_variables_share_their_arrays():
    form = structured("variable a, b, c", "minimize cos(a - b) + 2*cos(b - c) + a^2")
    (terms,) = form.objective.terms
    assert terms.shape == (2, 1)
    assert form.value(np.array([3.0, 2, 0])) == pytest.approx(np.cos(1) + 2 * np.cos(2) + 9)


def test_a_point_on_the_outward_box_is_tidied_to_the_declared_limits():
    form = structured("variable a, b", "minimize a - b", "subject to a >= 0.8, b <= 0.3")
    corner = np.array([form.lower[0], form.upper[1]])
    assert corner[0] < 0.8 and form.tidied(corner).tolist() == [0.8, 0.3]


@pytest.mark.parametrize("period", [1, 1e-9])
def test_descent_on_a_quotient_keeps_its_functionals(period):
    text = f"""
        domain x in torus({period})
        field u
        minimize integral(u'^2)/integral(u^2)
        subject to integral(u) == 0
    """
    form = mn.fourier(modes=3).discretize(mn.parse(text)).form(StructuredProblem)
    point = form.completed(descend(form.eliminated, np.array([0.3, 1, -0.4, 0.8, 0.2])))
    assert form.feasible(point) and form.value(point) == pytest.approx((2 * np.pi / period) ** 2)
