"""Arrays, sums, families and finite sets, against loops, brute force and closed forms."""

import itertools
import math
import pickle

import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.discretize.variables import Exact
from minorant.forms.structured import StructuredProblem
from minorant.language.writer import written
from minorant.model.indexed import Sum
from minorant.model.numeric import evaluate
from minorant.proof.balls import precise
from minorant.proof.polynomials import Exact as Polynomial
from minorant.proof.registry import assembled_exactly

PRELUDE = """param N = 6
variable u[1..N], p[0..2, -1..0], a
let w = [3, 1, 4, 1, 5, 9], J = [[0, 1, 2], [3, 4, 5]], f(k) = sum(k*u[i], i in 1..N)
"""
W, J, SIX = [None, 3, 1, 4, 1, 5, 9], [[0, 1, 2], [3, 4, 5]], range(1, 7)
#: A sum in the language, whether it stays symbolic, and the same as a loop.
SUMS = [
    (
        "sum(u[i]^2*sin(i), i in 1..N)",
        True,
        lambda u, **_: sum(u[i] ** 2 * math.sin(i) for i in SIX),
    ),
    (
        "sum(u[i]*u[j]/(i + j), i in 1..N, j in 1..i)",
        True,
        lambda u, **_: sum(u[i] * u[j] / (i + j) for i in SIX for j in range(1, i + 1)),
    ),
    (
        "sum(u[i]*u[mod(i, N) + 1]*(-1)^i*a, i in 1..N)",
        True,
        lambda u, a, **_: sum(u[i] * u[i % 6 + 1] * (-1) ** i * a for i in SIX),
    ),
    ("sum(w[i]*u[w[i]], i in 1..5)", True, lambda u, **_: sum(W[i] * u[W[i]] for i in range(1, 6))),
    (
        "sum(J[i, j]*u[i]*u[j + 2], i in 1..2, j in 1..3)",
        True,
        lambda u, **_: sum(J[i][j] * u[i + 1] * u[j + 3] for i in range(2) for j in range(3)),
    ),
    (
        "sum(u[i]*sqrt(1 - (i/N)^2)*floor(i/3), i in 1..N)",
        True,
        lambda u, **_: sum(u[i] * math.sqrt(1 - (i / 6) ** 2) * (i // 3) for i in SIX),
    ),
    (
        "sum(norm(p[i] - p[i - 1])^4, i in 1..2)",
        True,
        lambda p, **_: ((np.diff(p, axis=0) ** 2).sum(axis=1) ** 2).sum(),
    ),
    (
        "sum(u[i]*f(i), i in 1..N)",
        True,
        lambda u, **_: sum(u[i] * i * u[j] for i in SIX for j in SIX),
    ),
    (
        "sum((u[i] - sum(u[j], j in 1..N)/N)^2, i in 1..N)",
        True,
        lambda u, **_: 6 * u[1:].var(),
    ),
    ("sum(f(i)^2, i in 1..N)", False, lambda u, **_: sum((i * u[1:].sum()) ** 2 for i in SIX)),
    (
        "sum(piecewise((u[i + 1], i < N), u[1])*u[i], i in 1..N)",
        False,
        lambda u, **_: sum(u[i] * u[i % 6 + 1] for i in SIX),
    ),
    (
        "sum(product(u[j], j in 1..i - 1), i in 1..4) + sum(u[i], i in 2..1)",
        False,
        lambda u, **_: 1 + u[1] + u[1] * u[2] + u[1] * u[2] * u[3],
    ),
    (
        "sum(cos(u[i] - i*a), i in 1..N)",
        True,
        lambda u, a, **_: np.cos(u[1:] - a * np.array(SIX)).sum(),
    ),
]


@pytest.mark.parametrize(("text", "symbolic", "loop"), SUMS, ids=[case[0] for case in SUMS])
def test_a_sum_has_the_value_of_its_loop(text, symbolic, loop):
    problem = mn.parse(f"{PRELUDE}minimize {text}")
    point = np.random.default_rng(0).normal(size=len(problem.variables))
    discretized = Exact().discretize(problem)
    parts = problem.grouped(discretized.lift(point))
    expected = loop(u=np.array([np.nan, *parts["u"]]), p=np.array(parts["p"]), a=parts["a"])
    form = discretized.form(StructuredProblem)
    assert problem.objective.has(Sum) == symbolic
    assert form.value(form.completed(point)) == pytest.approx(expected)
    assert discretized.value(form, point) == pytest.approx(expected)
    unrolled = evaluate(
        problem.unrolled().objective, dict(zip(problem.variables, point, strict=True))
    )
    assert unrolled == pytest.approx(expected)
    assert mn.parse(written(problem).text).unrolled() == problem.unrolled()


@pytest.mark.parametrize(
    "text", [text for text, symbolic, _ in SUMS[:-1] if symbolic and text.count("sum") == 1]
)
def test_the_exact_assembly_of_a_sum_is_that_of_its_terms(text):
    problem = mn.parse(f"{PRELUDE}minimize {text}")
    assemble = precise(lambda own: assembled_exactly(Exact().discretize(own)).objective)
    ours = assemble(problem)
    difference = precise(Polynomial.sum)(1, [(0, ours), (0, -assemble(problem.unrolled()))])
    assert len(ours.coefficients) > 1
    assert all(abs(float(coefficient)) < 1e-14 for coefficient in difference.coefficients)


def test_python_and_a_file_build_the_same_problem():
    p, s = mn.variable("p", range(1, 301), range(1, 3)), mn.variable("s", 2, values={0, 0.5})
    i = mn.index("i", 1, 300)
    j = mn.index("j", i + 1, 300)
    problem = mn.minimize(
        mn.sum(mn.dot(p[i], p[j]) * sympy.sin(i), i, j) + s[0],
        subject_to=[mn.for_all(mn.Eq(mn.norm(p[i]), 1), i)],
    )
    assert problem == mn.parse("""variable p[1..300, 1..2]
        variable s[0..1] in {1/2, 0}
        minimize sum(dot(p[i], p[j])*sin(i), i in 1..300, j in i + 1..300) + s[0]
        subject to norm(p[i]) == 1 for i in 1..300""")
    assert mn.parse(written(problem).text) == pickle.loads(pickle.dumps(problem)) == problem
    assert problem.finite == dict.fromkeys([s[0], s[1]], (0, sympy.S.Half))


@pytest.mark.parametrize("count", [5, 210])
@pytest.mark.slow
def test_a_family_is_solved_and_proved(count):
    """The nearest point to (2i/N) with 1/2 <= u[i] and u[i]^2 <= 1 is found by clipping."""
    result = mn.parse(f"""param N = {count}
        variable u[1..N]
        minimize sum((u[i] - 2*i/N)^2, i in 1..N)
        subject to u >= 1/2, u[i]^2 <= 1 for i in 1..N""").solve()
    target = 2 * np.arange(1, count + 1) / count
    assert any(c.ranges for c in result._problem.constraints) == (count > 200)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.solution.u, target.clip(0.5, 1), atol=1e-4)
    assert mn.verify(result).rigor == "proved"


def test_a_sum_that_is_not_polynomial_is_bounded_and_proved():
    result = mn.parse("""variable u[1..3]
        minimize sum(exp(u[i]) - (i + 1)*u[i], i in 1..3)
        subject to 0 <= u <= 2""").solve()
    least = sum(k - k * math.log(k) for k in (2, 3, 4))
    assert result.bound <= least <= result.bound + 1e-4
    assert mn.verify(result).rigor == "proved"


def test_the_norm_of_a_long_array_is_a_sum():
    u, i = mn.variable("u", 300), mn.index("u_1", 0, 299)
    assert mn.norm(u) ** 2 == mn.dot(u, u) == mn.sum(u[i] ** 2, i)


def test_finite_sets_against_brute_force():
    weights = np.random.default_rng(1).integers(-5, 6, (4, 4))
    result = mn.parse(f"""variable s[1..4] in {{-1..1}}
        let J = {weights.tolist()}
        minimize sum(J[i, j]*s[i]*s[j], i in 1..4, j in 1..4) + sum(s[i], i in 1..4)^2""").solve()
    points = np.array(list(itertools.product([-1, 0, 1], repeat=4)))
    best = (((points @ weights) * points).sum(axis=1) + points.sum(axis=1) ** 2).min()
    assert result.value == pytest.approx(best)
    assert result.bound <= best
    assert set(np.round(result.solution.s, 9)) <= {-1, 0, 1}


def test_an_assignment_with_sums_in_its_families():
    cost = np.array([[4, 1, 3], [2, 0, 5], [3, 2, 2]])
    result = mn.parse(f"""variable X[1..3, 1..3]
        minimize sum({cost.tolist()}[i, j]*X[i, j], i in 1..3, j in 1..3)
        subject to sum(X[i, j], j in 1..3) == 1 for i in 1..3, 0 <= X <= 1
        subject to sum(X[i, j], i in 1..3) == 1 for j in 1..3""").solve()
    assert result.value == pytest.approx(5)
    np.testing.assert_allclose(result.solution.X, [[0, 1, 0], [1, 0, 0], [0, 0, 1]], atol=1e-6)


def test_arrays_beside_fields():
    """u is a quadratic with the coefficients c, fitted at four points of x^2 - x."""
    result = mn.parse("""domain x in interval(0, 1)
        field u
        variable c[0..2]
        minimize (integral((u - sum(c[k]*x^k, k in 0..2))^2)
                  + sum((u(i/3) - (i/3)^2 + i/3)^2, i in 0..3))
        discretize lagrange(cells = 2, degree = 2)""").solve()
    assert result.solution.c == pytest.approx([0, -1, 1], abs=1e-4)


def test_starts_of_arrays():
    problem = mn.parse("""variable u[1..2], p[1..2, 1..2]
        minimize u[1]
        start u = [3, 4], p[i, j] = i - j for i in 1..2, j in 1..2""")
    rows = {"p[1, 1]": 0, "p[1, 2]": -1, "p[2, 1]": 1, "p[2, 2]": 0}
    assert problem.starts == {"u[1]": 3, "u[2]": 4} | rows
    assert problem.read_start({"p": np.array([[0, -1], [1, 0]])}) == rows
    assert mn.parse(written(problem).text).starts == problem.starts
