import numpy as np
import pytest

import minorant as mn
from minorant.forms.polynomial import PolynomialForm


def energy(text, method, point):
    form = method.discretize(mn.parse(text)).form(PolynomialForm)
    return form.value(point(form.size))


@pytest.mark.parametrize(
    ("potential", "transform"),
    [
        ("x^2/2 - abs(x)/2 + 1/12", lambda k: 1 / (2 * np.pi * k) ** 2),
        ("-log(abs(2*sin(pi*x)))", lambda k: 1 / (2 * k)),
    ],
)
def test_the_form_on_modes_is_the_kernels_transform(potential, transform):
    text, point = (
        f"domain x in torus(1)\nfield u\nminimize interaction(u, {potential})",
        np.arange(7.0),
    )
    expected = transform(np.array([1, 1, 2, 2, 3, 3])) @ point[1:] ** 2 / 4
    assert energy(text, mn.fourier(modes=4), lambda _: point) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("domain", "potential", "expected", "error"),
    [
        ("x in interval(0, 1)", "abs(x)", 1 / 6, 1e-12),
        ("x in interval(0, 1)", "-log(abs(x))", 3 / 4, 1e-5),
        ("x in interval(0, 1)", "abs(x)^(-9/10)", 100 / 11, 1e-3),
        ("x in torus(2)", "abs(x) + x", 1, 1e-12),
        ("(x, y) in rectangle(0, 1, 0, 2)", "x^2 + y^2", 5 / 3, 1e-11),
    ],
)
def test_a_constant_field_on_elements(domain, potential, expected, error):
    text = f"domain {domain}\nfield u\nminimize interaction(u, {potential})"
    assert energy(text, mn.lagrange(cells=4), np.ones) == pytest.approx(expected, abs=error)


def test_a_strong_pole_on_modes():
    text = "domain x in torus(1)\nfield u\nminimize interaction(u, abs(x)^(-9/10))"
    assert energy(text, mn.fourier(modes=1), np.ones) == pytest.approx(10 * 0.5**0.1, rel=1e-6)
    plane = "domain (x, y) in torus(1, 1)\nfield u\nminimize interaction(u, (x^2 + y^2)^(-0.9))"
    with pytest.raises(mn.InputError, match="no quadrature"):
        energy(plane, mn.fourier(modes=1), np.ones)


def test_boundary_values_enter_and_the_bound_is_proved():
    """The stiff term leaves u = x, for which the interaction is 1/30."""
    result = mn.parse(
        "domain x in interval(0, 1)\nfield u\nboundary u = x\n"
        "minimize 1e4*integral((u' - 1)^2) + interaction(u, abs(x))"
    ).solve(mn.hermite(cells=2, bound=2))
    assert result.value == pytest.approx(1 / 30, abs=1e-5)
    assert mn.verify(result).rigor == "proved"


def test_a_pole_that_is_not_integrable_is_refused():
    with pytest.raises(mn.InputError, match="not integrable"):
        mn.parse("domain x in torus(1)\nfield u\nminimize interaction(u, 1/abs(x))").solve(
            mn.fourier(modes=2)
        )
