"""Terms that are not polynomial: known optima, brute force, and the remainders against mpmath."""

import json
import math

import mpmath
import numpy as np
import pytest
import sympy
from scipy import optimize

import minorant as mn
from minorant.model.numeric import evaluate
from minorant.reductions.nonpolynomial.chebyshev import Approximant, T
from minorant.report.document import checksum


def solve(text, *methods, **options):
    return mn.parse(text.replace(";", "\n")).solve(*methods, **options)


FUNCTIONS = [
    (sympy.cos(3 * T), -2, 5),
    (sympy.exp(-(T**2)) * T, -3, 3),
    (T * sympy.log(T), 0, 1),
    (sympy.tanh(20 * T), -1, 1),
    (sympy.Abs(sympy.sin(T)), -1, 4),
    (sympy.floor(T), -1.5, 2.5),
    (sympy.log(T), 1e-3, 1e3),
    (sympy.exp(-1e6 * (T - 0.123) ** 2), 0, 1),
]


@pytest.mark.parametrize("degree", [0, 4, 12])
@pytest.mark.parametrize(("function", "low", "high"), FUNCTIONS, ids=str)
def test_the_remainder_holds_the_difference(function, low, high, degree):
    near = Approximant.of(function, low, high, degree, 0.0)
    rest = near.remainder(function)
    for t in [*np.random.default_rng(0).uniform(low, high, 30), high, min(high, low + 0.123)]:
        z = (mpmath.mpf(t) - near.centre) / near.scale
        own = mpmath.polyval(near.coefficients[::-1].tolist(), z)
        assert rest.low - 1e-12 <= float(function.subs(T, t)) - own <= rest.high + 1e-12
    assert np.isfinite(rest.high - rest.low)


def test_the_remainder_is_sharp_for_a_smooth_function():
    rest = Approximant.of(sympy.exp(T), -1, 1, 8, 0.0).remainder(sympy.exp(T))
    assert rest.high - rest.low < 3 * 2 / (2**8 * math.factorial(9))


@pytest.mark.parametrize(
    "energy",
    [
        "sin(2*a) + cos(a - b) + a*b/3",
        "exp(a)*b - sqrt(4 + a*b)",
        "abs(a - 1/3) + max(a, b, a*b) - min(a, b^2)",
        "1/(2 + a) + b/(3 + a + b)",
        "exp(sin(a)*b) - a",
        "cos(a*b + 1) + abs(b)^(3/2)",
        "(2 + a)^b + atan2(b, 2 + a)",
        "piecewise((a, a*b > 0), b - a)",
    ],
)
def test_no_bound_crosses_a_fine_grid(energy):
    problem = mn.parse(f"variable a, b\nminimize {energy}\nsubject to -1 <= [a, b] <= 1")
    grid = np.meshgrid(*[np.linspace(-1, 1, 401)] * 2)
    least = evaluate(problem.objective, dict(zip(problem.variables, grid, strict=True))).min()
    result = problem.solve(mn.moment(order=3))
    assert result.bound <= least
    assert result.value <= least + 1e-2
    assert mn.verify(result).rigor == "proved"


def test_a_constraint_is_enclosed_from_both_sides():
    result = solve("variable a, b;minimize a^2 + b^2;subject to exp(a) + b == 3, -2 <= [a, b] <= 2")
    least = optimize.minimize_scalar(lambda a: a**2 + (3 - math.exp(a)) ** 2, (0, 2)).fun
    assert result.value == pytest.approx(least, abs=1e-9)
    assert least - 1e-3 < result.bound <= least
    assert math.exp(result["a"]) + result["b"] == pytest.approx(3, abs=1e-14)


def test_limits_are_proved_from_a_value():
    result = solve("variable a;minimize a^2 + 4*sin(a)")
    least = optimize.minimize_scalar(lambda a: a**2 + 4 * math.sin(a), (-2, -1)).fun
    assert (result.status, result.value) == ("optimal", pytest.approx(least))
    assert "confine" in result.methods.reduce
    assert mn.verify(result).rigor == "proved"


def test_without_a_range_there_is_a_candidate_and_a_reason():
    result = solve("variable a;minimize exp(a) - 2*a")
    assert (result.status, result.value) == ("no_bound", pytest.approx(2 - 2 * math.log(2)))
    assert "limits" in result.reason
    assert mn.verify(result).value == pytest.approx(result.value)


def test_a_named_relaxation_is_refused_where_none_applies():
    with pytest.raises(mn.NotApplicable, match="limits"):
        solve("variable a;minimize exp(a) - 2*a", mn.moment())


def test_a_rayleigh_quotient_gives_the_eigenvalue_of_the_mesh():
    text = "domain x in interval(0, 1);field u;minimize integral(u'^2)/integral(u^2);boundary u = 0"
    result, c = solve(text, mn.lagrange(cells=8)), math.cos(math.pi / 8)
    assert result.status == "optimal"
    assert result.value == pytest.approx(6 * 64 * (1 - c) / (2 + c))
    assert result.details.limit_proved
    assert mn.verify(result).rigor == "proved"


def test_a_quotient_with_a_boundary_value_is_not_normalized():
    text = "domain x in interval(0, 1);field u;minimize integral(u'^2)/integral(u^2);boundary u = x"
    assert "normalize" not in repr(
        mn.parse(text.replace(";", "\n")).compile(mn.lagrange(cells=2)).inspect()
    )


def test_a_straight_line_is_shortest():
    text = "domain x in interval(0, 1);field u;minimize integral(sqrt(1 + u'^2));boundary u = x"
    result = solve(text, mn.lagrange(cells=4), mn.moment())
    assert (result.status, result.value) == ("optimal", pytest.approx(math.sqrt(2)))
    assert result.details.lifted_unknowns == 4
    assert mn.verify(result).rigor == "proved"


def test_a_narrowed_range_in_a_stored_result_fails(tmp_path):
    path = tmp_path / "result.json"
    solve("variable a;minimize sin(3*a);subject to -2 <= a <= 2").save(path)
    stored = json.loads(path.read_text())
    for choice in stored["route"]["reductions"][0]["record"]["choices"]:
        if isinstance(choice, dict):
            choice["polynomials"][0]["high"] = 0.0
    path.write_text(json.dumps(stored | {"checksum": checksum(stored)}))
    assert "range" in mn.verify(path).failures[0]


def test_a_quotient_in_fourier_modes():
    energy = "minimize integral(u'^2)/integral(u^2);subject to integral(u) == 0"
    result = solve(f"domain x in torus(1);field u;{energy}", mn.fourier(modes=2))
    assert (result.status, result.value) == ("optimal", pytest.approx(4 * math.pi**2))


def test_a_quotient_on_a_nanometre():
    energy = "minimize integral(u'^2)/integral(u^2);boundary u = 0"
    result = solve(f"domain x in interval(0, 1e-9);field u;{energy}", mn.lagrange(cells=2))
    assert (result.status, result.value) == ("optimal", pytest.approx(12e18))


def test_an_entropy_is_bounded_up_to_zero():
    result = solve("variable a;minimize a*log(a);subject to 0 <= a <= 1", mn.moment(order=5))
    assert -1 / math.e - 1e-2 < result.bound <= -1 / math.e


def test_a_function_far_from_the_origin():
    result = solve("variable a;minimize log(a) - cos(a - 1e4);subject to 1e4 - 2 <= a <= 1e4 + 2")
    assert (result.status, result.value) == ("optimal", pytest.approx(math.log(1e4) - 1))
    assert mn.verify(result).rigor == "proved"
