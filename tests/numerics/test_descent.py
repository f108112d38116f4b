import types

import numpy as np
import pytest
import sympy
from scipy import optimize

import minorant as mn
from minorant.numerics.local.descent import descend, project
from minorant.numerics.local.multipliers import multipliers
from minorant.numerics.local.newton import Newton
from minorant.numerics.local.problem import FAR


def form_of(problem):
    """The problem as it was declared, before presolve eliminates unknowns and constraints."""
    return problem.compile(mn.moment())._route.base


def test_it_agrees_with_slsqp_under_all_kinds_of_constraint():
    text = """variable a, b, c, d
    minimize a*d*(a + b + c) + c
    subject to a*b*c*d >= 25, a^2 + b^2 + c^2 + d^2 == 40, 1 <= [a, b, c, d] <= 5"""
    form, start = form_of(mn.parse(text)), np.array([1.0, 5, 5, 1])
    constraints = [
        {"type": "ineq", "fun": lambda x: x.prod() - 25},
        {"type": "eq", "fun": lambda x: x @ x - 40},
    ]
    peer = optimize.minimize(
        form.value, start, bounds=[(1, 5)] * 4, constraints=constraints, tol=1e-12
    )
    point = descend(form, start)
    assert form.feasible(point)
    assert np.allclose(point, peer.x, atol=1e-5)


def test_a_matrix_inequality_with_a_repeated_zero_eigenvalue():
    text = "variable x, y, z\nmaximize x + y + z\nsubject to psd([[1, x, y], [x, 1, z], [y, z, 1]])"
    assert np.allclose(descend(form_of(mn.parse(text)), np.zeros(3)), 1, atol=1e-8)


def test_a_sparse_problem_with_one_long_constraint():
    x = [mn.variable(f"x{i}") for i in range(150)]
    energy = sympy.Add(*((a - b) ** 2 for a, b in zip([0, *x], [*x, 0], strict=True)))
    form = form_of(mn.minimize(energy, subject_to=mn.Eq(sympy.Add(*(v**2 for v in x)), 1)))
    assert form.value(descend(form, np.ones(150))) == pytest.approx(2 - 2 * np.cos(np.pi / 151))


def test_projection_reaches_rounding_or_gives_up():
    circle = "variable x, y\nminimize x\nsubject to x^2 + y^2 == 1, "
    point = project(form_of(mn.parse(circle + "x >= 0.8")), np.array([0.3, 2.0]))
    assert abs(point @ point - 1) < 1e-13
    assert point[0] >= 0.8 - 1e-15
    assert project(form_of(mn.parse(circle + "x*y >= 1")), np.ones(2)) is None


@pytest.mark.parametrize(
    ("text", "least"),
    [
        ("minimize (x^2 - 1)^2 + y^2 + z^2", 0),
        ("minimize 1e9*(x - y)^2 - x*y + x^4/2 + z^2", -0.5),
        ("minimize x*y*z + (x^2 + y^2 + z^2)^2", -1 / 6912),  # the Hessian vanishes too
        ("minimize x^3 + x^4 + y^2 + z^2", -27 / 256),
        ("minimize z^2 - x*y\nsubject to 0 <= [x, y] <= 1", -1),  # at a corner
        ("minimize z\nsubject to x^2 + y^2 + (z + 1)^2 == 1", -2),  # the top of a sphere
        ("minimize z\nsubject to z >= x^4 - x^2 + y^2", -0.25),
        ("minimize z^2 - x^2 - y^2\nsubject to psd([[1 + x, y], [y, 1 - x]])", -1),
    ],
)
def test_it_leaves_a_saddle(text, least):
    form = form_of(mn.parse("variable x, y, z\n" + text))
    assert form.value(descend(form, np.zeros(3))) == pytest.approx(least, abs=1e-6)


def test_a_runaway_along_a_curved_constraint_takes_few_steps(monkeypatch):
    steps, step = [], Newton._step
    monkeypatch.setattr(Newton, "_step", lambda *given: steps.append(1) or step(*given))
    form = form_of(mn.parse("variable x, y\nminimize x\nsubject to y == x^2"))
    point = descend(form, np.ones(2))
    assert form.feasible(point) and point[1] >= FAR
    assert len(steps) < 400


@pytest.mark.parametrize("distance", [1e1, 1e3, 1e5])
def test_a_distant_minimizer_on_a_curved_constraint(distance):
    text = f"variable x, y\nminimize x + y/{2 * distance}\nsubject to y == x^2"
    point = descend(form_of(mn.parse(text)), np.ones(2))
    assert point == pytest.approx([-distance, distance**2], rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_matter(seed):
    """Problem 71 of Hock and Schittkowski, with everything in units of its own."""
    powers = np.random.default_rng(seed).integers(-11, 12, 7)
    a, b, c, d = (f"({name}/1e{power})" for name, power in zip("abcd", powers, strict=False))
    f, g, h = (f"1e{power}" for power in powers[4:])
    text = f"""variable a, b, c, d
    minimize {f}*({a}*{d}*({a} + {b} + {c}) + {c})
    subject to {g}*({a}*{b}*{c}*{d} - 25) >= 0, 1 <= [{a}, {b}, {c}, {d}] <= 5
    subject to {h}*({a}^2 + {b}^2 + {c}^2 + {d}^2 - 40) == 0"""
    form = form_of(mn.parse(text))
    point = descend(form, np.array([1.0, 5, 5, 1]) * 10.0 ** powers[:4])
    assert form.value(point) / float(f) == pytest.approx(17.0140173, rel=1e-8)


def test_constraints_whose_terms_all_vanish_are_met_exactly():
    text = """variable x, y, z
    minimize (x - 1)^2 + (y - 2)^2 + (z - 1)^2
    subject to x*y == 0, z^2 <= 0"""
    assert descend(form_of(mn.parse(text)), np.array([0.5, 2, 1])) == pytest.approx(
        [0, 2, 0], abs=0
    )


class Written:
    """One function of a few unknowns, which may be NaN or infinite."""

    def __init__(self, expression, symbols):
        parts = (
            expression,
            [expression.diff(s) for s in symbols],
            sympy.hessian(expression, symbols),
        )
        self._f, self._g, self._h = (sympy.lambdify([symbols], part) for part in parts)

    def __len__(self):
        return 1

    def values(self, point):
        return np.array([self._f(point)])

    def magnitudes(self, point):
        return np.abs(self.values(point))

    def jacobian(self, point):
        return np.array([self._g(point)], dtype=float)

    def hessian(self, point, weights):
        return weights[0] * self._h(point)


@pytest.mark.parametrize("start", [(0, 0), (1, 1), (1e-30, 5)])
@pytest.mark.parametrize(
    ("text", "minimizer"),
    [
        ("x*log(x) + y - log(y)", (1 / np.e, 1)),
        ("x - 2*sqrt(x) + 1/y + y/4", (1, 2)),
        ("sqrt(x) + (y - 1)**2", (0, 1)),
    ],
)
def test_functions_that_are_undefined_or_steep_in_places(text, minimizer, start):
    problem = types.SimpleNamespace(
        objective=Written(sympy.sympify(text), sympy.symbols("x y")),
        equalities=(),
        inequalities=(),
        lower=np.zeros(2),
        upper=np.full(2, np.inf),
        kinds=None,
        feasible=lambda point: True,
    )
    assert descend(problem, np.array(start, dtype=float)) == pytest.approx(minimizer, abs=1e-5)


def test_a_deadline_that_has_passed_still_gives_a_feasible_point():
    form = form_of(mn.parse("variable x, y\nminimize x\nsubject to x^2 + y^2 == 1"))
    assert descend(form, np.array([0.6, 0.8001]), deadline=0.0) == pytest.approx(
        [0.6, 0.8], abs=1e-3
    )


def test_multipliers_are_the_rates_of_change_of_the_minimum():
    def solved(p=0, q=0, r=0, s=0):
        text = f"""variable a, b, c, d, e
        minimize a*d*(a + b + c) + c + 3*e
        subject to a*b*c*d >= 25 + {p}, a^2 + b^2 + c^2 + d^2 == 40 + {q}, a + b <= 9
        subject to a >= 1 + {r}, 1 <= [b, c, d] <= 5, psd([[e - {s}, a], [a, b]])"""
        form = form_of(mn.parse(text))
        point = descend(form, np.array([1.0, 5, 4, 1.4, 1]))
        return form.value(point), multipliers(form, point)

    value, found = solved()
    rates = [(solved(**{name: 1e-6})[0] - value) / 1e-6 for name in "pqrs"]
    scalars, matrices = found.inequalities
    assert found.residual < 1e-8 and scalars.min() == 0
    assert [scalars.max(), *found.equalities, found.box[0], matrices[0, 0, 0]] == pytest.approx(
        rates, rel=1e-4
    )
