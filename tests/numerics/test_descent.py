import numpy as np
import pytest
import sympy
from scipy import optimize

import minorant as mn
from minorant.numerics.local.descent import descend, project


def form_of(problem):
    return problem.compile(mn.moment())._route.form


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
    assert point[0] >= 0.8
    assert project(form_of(mn.parse(circle + "x*y >= 1")), np.ones(2)) is None
