"""`Result.evaluate`, on candidates that are known in closed form."""

import numpy as np
import pytest
import sympy

import minorant as mn


@pytest.fixture(scope="module")
def parabola():
    """u = x (1 - x), which the elements hold exactly."""
    return mn.parse("""param load = 2
        domain x in interval(0, 1)
        field u
        variable c[1..2]
        let mean(f) = integral(f)
        minimize integral(u'^2/2 - load*u) + norm(c - [3, 4])^2
        boundary u = 0
        discretize lagrange(cells = 3, degree = 2)""").solve()


@pytest.fixture(scope="module", params=["fresh", "stored"])
def result(request, parabola, tmp_path_factory):
    parabola.save(path := tmp_path_factory.mktemp("result") / "parabola.json")
    return parabola if request.param == "fresh" else mn.load_result(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("integral(u^2)", 1 / 30),
        ("load*u(1/4) + u'(1)", 3 / 8 - 1),
        ("mean((u - mean(u))^2)", 1 / 30 - 1 / 36),
        ("boundary_integral(u'*normal)", -2),
        ("integral(exp(u'))", np.sinh(1)),
        ("sum(k*c[k], k in 1..2)", 11),
        ("c/norm(c)", [0.6, 0.8]),
        ("integral(u + I*x)", 1 / 6 + 0.5j),
    ],
)
def test_a_functional_is_a_number(result, text, expected):
    assert result.evaluate(text) == pytest.approx(expected, abs=1e-6)


def test_a_pointwise_expression_is_a_function(result):
    line, points = mn.interval(0, 1), np.array([0.1, 0.5, 0.75])
    (x,), u = line.coordinates, mn.field("u", line)
    assert result.evaluate(u.diff(x) + sympy.sin(x))(points) == pytest.approx(
        1 - 2 * points + np.sin(points), abs=1e-6
    )
    assert result.evaluate("[u/integral(u), 1]")(0.5) == pytest.approx([1.5, 1], abs=1e-6)


def test_fourier_modes():
    result = mn.parse("""domain x in torus(2*pi)
        field u
        minimize integral((u - sin(2*x))^2)
        discretize fourier(modes = 3)""").solve()
    assert result.evaluate("integral(u'^2)") == pytest.approx(4 * np.pi, abs=1e-5)
    assert result.evaluate("u''")(0.3) == pytest.approx(-4 * np.sin(0.6), abs=1e-5)


def test_a_moment_of_a_measure():
    result = mn.parse("""domain x in torus(1)
        measure rho
        minimize interaction(rho, -cos(2*pi*x))
        discretize grid(points = 12)""").solve()
    assert abs(result.evaluate("integral(exp(2*pi*I*x)*rho)")) == pytest.approx(1)
    with pytest.raises(mn.NotApplicable, match="cannot evaluate"):
        result.evaluate("integral(rho^2)")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("integral(v)", '<expression>:1:10: the name "v" is unknown'),
        (mn.variable("b"), "b does not belong"),
        (mn.field("u", mn.interval(0, 2)), "does not belong"),
        ("interval(0, 1)", "must be a number or a scalar"),
    ],
    ids=str,
)
def test_refusals(parabola, expression, message):
    with pytest.raises(mn.InputError, match=message):
        parabola.evaluate(expression)
