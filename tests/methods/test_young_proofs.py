"""What `young` and `occupation` may claim: in other units, at boundaries, and by laminates."""

import math
from pathlib import Path

import numpy as np
import pytest

import minorant as mn
from minorant.discretize.elements.quadrature import simplex_rule
from minorant.discretize.linear_mesh import simplex_rule as enclosed_rule
from minorant.forms.gradient import GradientForm
from minorant.forms.integral import IntegralForm
from minorant.proof.registry import attained

LINE = "domain x in interval(0, 1); field u;"
RAMP = "boundary u = x/2"
SQUARE = "domain (x, y) in rectangle(0, 1, 0, 1); field u;"


def parse(text):
    return mn.parse(text.replace(";", "\n"))


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("format1").glob("*.json")), ids=str
)
def test_results_of_format_1_are_proved(path):
    verified = mn.verify(path)
    assert (verified.passed, verified.rigor) == (True, "proved")


@pytest.mark.parametrize(("dimension", "degree"), [(1, 2), (1, 9), (2, 5), (2, 12)])
def test_the_enclosed_rule_is_the_assemblys(dimension, degree):
    (points, weights), (shapes, shares) = (
        f(dimension, degree) for f in (simplex_rule, enclosed_rule)
    )
    assert shapes.middle[:, 1:] == pytest.approx(points, abs=1e-14)
    assert shares.low.sum() <= 1 <= shares.high.sum()
    assert shares.middle == pytest.approx(weights, abs=1e-14)


@pytest.mark.parametrize(("origin", "length", "energy"), [(0, 1, 1), (1e6, 1, 1), (0, 1e-6, 1e9)])
def test_the_bound_holds_wherever_the_interval_lies(origin, length, energy):
    """The slope is 2 throughout, where W is 9."""
    result = parse(
        f"domain x in interval({origin} + 0.1, {origin} + 0.1 + {length}); field u;"
        f"minimize {energy}/{length}*integral((u'^2 - 1)^2); boundary u = 2*(x - {origin} - 0.1);"
        "discretize lagrange(cells = 7); relax young"
    ).solve()
    assert 9 - 1e-5 <= result.bound / energy <= 9
    assert mn.verify(result).rigor == "proved"


@pytest.mark.parametrize("size", [1, 1e-7, 1e5])
def test_an_equality_on_the_slope_is_judged_in_its_own_units(size):
    result = parse(
        f"{LINE} minimize integral((u'/{size})^2); subject to u'^2 == {size}^2; boundary u = 0;"
        "discretize lagrange(cells = 4); relax young"
    ).solve()
    assert result.value == pytest.approx(1) and result.bound <= 1


def test_a_step_in_a_limit_is_decided_exactly_at_its_node():
    """As doubles, 3/10 of the way is a little above 0.3."""
    text = f"{LINE} minimize integral(u'^2 + u^2); subject to u >= piecewise((1, x > 0.3), 0)"
    form = mn.lagrange(cells=10).discretize(parse(text)).form(GradientForm)
    assert form.lower.tolist() == form.enclose().values.low.tolist() == [0] * 4 + [1] * 7


def test_a_start_leads_to_a_well_that_the_search_misses():
    well = "(u^2 - 1)^2/1e9 - 5*exp(-1e4*(u - 30)^2)"
    problem = parse(f"{LINE} minimize integral(u'^2 + {well}); start u = 30.001")
    assert problem.solve(mn.lagrange(cells=4), mn.young()).value < -4.9


def test_an_exponential_fall_is_called_unbounded():
    result = parse(f"{LINE} minimize integral(u'^2/2 - exp(u)); boundary u = 0").solve(mn.young())
    assert result.bound is None and "unbounded" in result.reason


def test_a_load_between_the_quadrature_points_is_named():
    load = "piecewise((1000, x > 0.34 and x < 0.341), 0)"
    problem = parse(f"{LINE} minimize integral(u'^2 + u^2 - 2*u*{load})")
    result = problem.solve(mn.lagrange(cells=8), mn.young())
    assert any("quadrature misses" in warning for warning in result.warnings)


def test_a_nonconvex_potential_gets_the_bound_of_its_envelope():
    """The field stays in [-1, 1], where the envelope of V is 0, so only the slope 2 counts."""
    result = parse(
        f"{LINE} minimize integral(u'^2 + (u^2 - 1)^2); boundary u = 2*x - 1; relax young"
    ).solve()
    assert result.status == "gap" and "not convex" in result.reason
    assert 4 - 1e-4 <= result.bound <= 4 and mn.verify(result).rigor == "proved"


@pytest.mark.parametrize(
    "text",
    [
        f"{LINE} minimize integral((u'^2 - 1)^2); subject to 0 <= u <= 0",
        f"{SQUARE} minimize integral((diff(u, x)^2 - 1)^2); subject to diff(u, y) >= 0;"
        "boundary u = 0",
    ],
)
def test_a_measure_that_no_field_approaches_is_named(text):
    """Only u = 0 is admissible, with the energy 1."""
    result = parse(f"{text}; discretize lagrange(cells = 4)").solve(mn.young())
    assert result.value < 1e-6 and any("may not approach" in w for w in result.warnings)
    space = mn.lagrange(cells=4).discretize(parse(text))
    with pytest.raises(mn.NotApplicable):
        attained(space, space.form(GradientForm), np.array(result._evidence["point"]), proved=True)


@pytest.mark.parametrize(
    ("text", "infimum"),
    [
        (f"{LINE} minimize integral((u'^2 - 1)^2 + u^2); subject to u' >= 0; " + RAMP, 0.50544),
        (f"{LINE} minimize integral((u'^2 - 4)^2); subject to u'^2 <= 2; boundary u = x/3", 4),
        (f"{LINE} maximize integral(u); subject to abs(u') <= 0.3, u <= 1; boundary u = 0", 0.075),
        (f"{SQUARE} minimize integral((norm(grad(u))^2 - 1)^2 + x); boundary u = y/2", 0.5),
    ],
)
def test_laminates_attain_the_value(text, infimum):
    problem, mesh = parse(text), mn.lagrange(cells=4)
    result, space = problem.solve(mesh, mn.young()), mesh.discretize(problem)
    point = np.array(result._evidence["point"])
    reached = attained(space, space.form(GradientForm), point, proved=True)
    assert problem.sign * (reached - infimum) >= 0
    assert reached == pytest.approx(result.value, abs=1e-7)


BOUNDARY_TERMS = [
    (f"{LINE} minimize integral(u'^2/2 - u) + (u(0)^2 + u(1)^2)/2", -7 / 24),
    (f"{LINE} minimize integral(u'^2/2 - u) + boundary_integral(u^2)/2", -7 / 24),
    (
        f"{LINE} minimize integral(u'^2) + boundary_integral(normal*u);boundary u = 0 where x == 0",
        -1 / 4,
    ),
    (f"{LINE} minimize integral(u'^2 + u^2); subject to u(0) == 1", math.tanh(1)),
    (
        f"{SQUARE} minimize integral(norm(grad(u))^2) - 2*boundary_integral(u, x == 1);"
        "boundary u = 0 where x == 0",
        -1,
    ),
]


@pytest.mark.parametrize(("text", "infimum"), BOUNDARY_TERMS)
def test_occupation_takes_boundary_terms_and_young_refuses_them(text, infimum):
    problem = parse(f"{text}; discretize lagrange(cells = 4)")
    result = problem.solve(mn.occupation())
    assert infimum - 1e-4 <= result.continuum_bound <= infimum <= result.value + 1e-12
    assert mn.verify(result).continuum_rigor == "proved"
    with pytest.raises(mn.NotApplicable):
        problem.solve(mn.young())


@pytest.mark.parametrize(
    "text",
    [
        f"{LINE} minimize integral(u'^2) + u(1/2)",
        f"{LINE} minimize integral(u'^2) + u(0)*u(1)",
        f"{LINE} minimize integral(u'^2)*u(0)",
        f"{LINE} minimize integral(u'^2) + boundary_integral(u'^2)",
        f"{LINE} variable a[1..2]; minimize integral(u'^2 + a[1]*u) + a[2]^2",
        f"{SQUARE} minimize integral(norm(grad(u))^2) + boundary_integral(u^2, x < 1/2)",
    ],
)
@pytest.mark.parametrize("kind", [GradientForm, IntegralForm])
def test_other_terms_are_refused_and_never_dropped(text, kind):
    with pytest.raises(mn.NotApplicable):
        mn.lagrange(cells=2).discretize(parse(text)).form(kind)
