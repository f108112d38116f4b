import math

import numpy as np
import pytest
from scipy import integrate, special

import minorant as mn
from minorant.forms.polynomial import PolynomialForm


def circle(text):
    return mn.parse(f"domain x in torus(2*pi); field u; {text}".replace(";", "\n"))


def at_random(problem, modes):
    space = mn.fourier(modes=modes).discretize(problem)
    form, point = space.form(PolynomialForm), np.random.default_rng(1).normal(size=space.size) / 3
    return space, form, point


@pytest.mark.parametrize(
    ("weight", "factor"),
    [
        ("1", lambda x: 1),
        ("cos(2*x)*sin(x) + 2", lambda x: np.cos(2 * x) * np.sin(x) + 2),
        ("exp(sin(x))", lambda x: np.exp(np.sin(x))),
        ("x", lambda x: x),
        ("piecewise((1, x < 1.234), -2)", lambda x: 1 if x < 1.234 else -2),
    ],
)
def test_integrals_agree_with_adaptive_quadrature(weight, factor):
    space, form, point = at_random(circle(f"minimize integral(({weight})*(u^2*u' + u''))"), 4)
    u, h = space.lift(point)["u"], 1e-3

    def integrand(x):
        near = u(x + h * np.arange(-2, 3))
        slope, bend = (
            near @ [1, -8, 0, 8, -1] / (12 * h),
            near @ [-1, 16, -30, 16, -1] / (12 * h * h),
        )
        return factor(x) * (near[2] ** 2 * slope + bend)

    expected, _ = integrate.quad(integrand, 0, 2 * np.pi, points=[1.234], epsabs=1e-7)
    assert form.value(point) == pytest.approx(expected, abs=1e-6)
    assert space.value(form, point) == pytest.approx(form.value(point), abs=1e-11)


def test_assembly_on_a_plane_torus_agrees_with_the_fields_values():
    problem = mn.parse(
        "domain (x, y) in torus(1, 3)\nfield u, w\nvariable a\nminimize integral(a*u*diff(w, y) + "
        "cos(2*pi*x)*u^2*diff(u, x) + x*y*w^2 + laplacian(u)*u + u^4)"
    )
    space, form, point = at_random(problem, (2, 3))
    assert form.value(point) == pytest.approx(space.value(form, point), rel=1e-11)
    field = space.lift(point)["w"]
    assert field(*field.points.T) == pytest.approx(field.values)


@pytest.mark.parametrize(("modes", "method"), [(3, "moment"), (3, "shor"), (20, "enhanced_sdp")])
def test_fejers_extremal_problem(modes, method):
    text = f"maximize integral(u*cos(x)); subject to u >= 0, integral(u) == 1; relax {method}"
    result = circle(text).solve(mn.fourier(modes=modes))
    assert (result.status, result.rigor) == ("optimal", "checked")
    assert 0 <= result.bound - math.cos(math.pi / (modes + 1)) < 1e-6
    assert result["u"](np.linspace(0, 7, 20_001)).min() > -1e-12


def test_the_ground_state_of_mathieus_equation():
    text = "minimize integral(u'^2 + 5*cos(2*x)*u^2); subject to integral(u^2) == 1"
    result = circle(text).solve(mn.fourier())
    assert (result.status, result.rigor) == ("optimal", "checked")
    assert result.value == pytest.approx(special.mathieu_a(0, 2.5), abs=1e-6)


def test_a_pointwise_square_is_the_same_as_two_linear_inequalities():
    values = [
        circle(f"maximize integral(u*sin(x)); subject to {limit}").solve(mn.fourier(modes=5)).value
        for limit in ("u^2 <= 1", "-1 <= u <= 1")
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-5)


def test_a_pointwise_equality_is_solved_mode_by_mode():
    result = circle("minimize integral(u^2); subject to u - u'' == sin(3*x)").solve(mn.fourier())
    assert result["u"](0.3) == pytest.approx(math.sin(0.9) / 10)
    assert result.details.fourier_coefficients.u[3] == pytest.approx([0, -0.05])


def test_a_monotone_periodic_function_is_constant():
    text = "minimize integral((u - 1 - cos(x))^2); subject to u' >= 0"
    assert circle(text).solve(mn.fourier(modes=6)).bound == pytest.approx(math.pi)


def test_an_obstacle_with_kinks_is_enforced_on_a_grid_and_says_so():
    text = "minimize integral(u'^2 + u); subject to u >= max(0, sin(x))"
    result = circle(text).solve(mn.fourier(modes=8))
    grid = np.arange(64) * np.pi / 32
    assert result.status == "optimal" and "64 equally spaced" in result.warnings[0]
    assert (result["u"](grid) - np.maximum(0, np.sin(grid))).min() == pytest.approx(0, abs=1e-7)


def test_rolls_on_a_line_and_in_the_plane(examples):
    assert mn.read(examples / "rolls.mnt").solve().bound == pytest.approx(-0.06 * math.pi)
    plane = mn.parse(
        "domain (x, y) in torus(2*pi, 2*pi)\nfield u\n"
        "minimize integral((laplacian(u) + u)^2 - 0.3*u^2 + u^4/2)"
    )
    assert plane.solve(mn.fourier(modes=2)).bound == pytest.approx(-0.12 * math.pi**2)


def test_a_limit_that_is_touched_is_reported():
    result = circle("maximize integral(u*cos(x))").solve(mn.fourier(modes=2, bound=3))
    assert result.value == pytest.approx(3 * math.pi) and "touches" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("minimize integral(u^2); boundary u = 0; discretize fourier", "no boundary"),
        ("minimize integral(u^6); discretize fourier(modes = 300)", "terms"),
        ("minimize integral(u^2); discretize fourier(modes = 1e8)", "limit"),
        ("minimize integral(u^2); discretize fourier(modes = (2, 3))", "dimension 1"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(mn.InputError, match=message):
        circle(text).solve()


DENSITY = "domain x in torus(2*pi)\nfield u\nsubject to u >= 0, integral(u) == 2*pi\n"


@pytest.mark.parametrize("modes", [2, 3])
def test_moments_with_gram_unknowns_reach_fejers_constant(modes):
    problem = mn.parse(f"{DENSITY}maximize integral(u*cos(x))/pi")
    result = problem.solve(mn.fourier(modes=modes), mn.moment(order=1))
    assert result.status == "optimal"
    assert result.bound == pytest.approx(2 * np.cos(np.pi / (modes + 1)), abs=1e-6)


# The quadratic route cuts at finitely many angles, and the minimum shifts between them.
@pytest.mark.parametrize(
    ("relaxation", "loss"), [(mn.enhanced_sdp(), 1e-3), (mn.moment(order=2), 1e-8)], ids=str
)
def test_a_nonconvex_descent_keeps_the_field_nonnegative(relaxation, loss):
    """The greatest norm in two modes is that of 1 + cos(x), at any shift."""
    result = mn.parse(f"{DENSITY}maximize integral(u^2)").solve(mn.fourier(modes=2), relaxation)
    assert 3 * np.pi * (1 - loss) <= result.value <= 3 * np.pi + 1e-12
    assert result["u"](np.linspace(0, 2 * np.pi, 5000)).min() >= -1e-12
