import numpy as np
import pytest

import minorant as mn
from minorant.discretize.elements.assembly import unlimited_form

LINE, SQUARE = "x in interval(-1, 1)", "(x, y) in rectangle(-1, 1, -1, 1)"


def problem(domain, *lines):
    return mn.parse("\n".join([f"domain {domain}", *lines]))


@pytest.mark.parametrize(
    "method", [mn.lagrange(cells=16), mn.lagrange(cells=8, degree=2), mn.hermite(cells=16)], ids=str
)
def test_string_over_an_obstacle(method):
    """It leaves the parabola along the tangents at x = -1/2 and 1/2."""
    lines = "minimize integral(diff(u, x)^2)", "subject to u >= 0.75 - x^2", "boundary u = 0"
    result = problem(LINE, "field u", *lines).solve(method)
    assert result.status == "optimal"
    assert result.value == pytest.approx(4 / 3, abs=0.01)
    assert result["u"]([0, 0.75]) == pytest.approx([0.75, 0.25], abs=2e-3)


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        (LINE, mn.lagrange(cells=4)),
        (LINE, mn.lagrange(cells=4, degree=2)),
        (SQUARE, mn.lagrange(cells=2)),
    ],
    ids=str,
)
def test_slope_limit_gives_the_distance_to_the_boundary(domain, method):
    lines = "maximize integral(u)", "subject to norm(grad(u)) <= 1"
    result = problem(domain, "field u", *lines, "boundary u = 0 where x^2 == 1").solve(method)
    assert result.status == "optimal"
    assert result["u"].values == pytest.approx(1 - np.abs(result["u"].points[:, 0]), abs=1e-5)


def test_a_cubic_cannot_climb_between_its_nodes():
    lines = "maximize integral(u)", "subject to -1 <= diff(u, x) <= 1", "boundary u = 0"
    assert problem(LINE, "field u", *lines).solve(mn.hermite(cells=16)).value == pytest.approx(
        1, abs=0.02
    )


def test_curvature_limit_holds_on_every_piece():
    lines = "maximize integral(u)", "subject to -1 <= laplacian(u) <= 1", "boundary u = 0"
    compiled = problem(SQUARE, "field u", *lines)
    result = compiled.solve(mn.hct(cells=3))
    (x, y), h = np.random.default_rng(0).uniform(-0.99, 0.99, (2, 300)), 1e-4
    u = result["u"]
    curvatures = (u(x + h, y) + u(x - h, y) + u(x, y + h) + u(x, y - h) - 4 * u(x, y)) / h**2
    assert np.quantile(np.abs(curvatures), 0.98) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "error"),
    [
        (mn.lagrange(cells=16), 1e-2),
        (mn.lagrange(cells=4, degree=2), 1e-3),
        (mn.hermite(cells=16), 1e-3),
    ],
    ids=str,
)
def test_an_equality_in_a_derivative_does_not_lock(least, method, error):
    lines = "minimize integral(u^2 + v^2)", "subject to diff(u, x) == v"
    text = "\n".join([f"domain {LINE}", "field u, v", *lines, "boundary u = 1 where x == -1"])
    assert least(text, method)[0] == pytest.approx(np.tanh(2), abs=error)


@pytest.mark.parametrize("method", [mn.lagrange(size=0.4), mn.hct(size=0.4)], ids=str)
def test_an_obstacle_is_a_limit_on_each_nodal_value(method):
    lines = "minimize integral(u^2)", "subject to u >= sin(pi*(x^2 + y^2))", "boundary u = 0"
    discretized = method.discretize(problem("(x, y) in disk(1)", "field u", *lines))
    form, space = unlimited_form(discretized), discretized.space
    assert not form.constrained
    obstacle = np.sin(np.pi * (space.dof_points**2).sum(axis=1))
    obstacle[space.dof_orders.any(axis=1)] = -np.inf
    assert form.lower == pytest.approx(obstacle[discretized.dof_unknowns[0] >= 0])


def test_a_huge_value_elsewhere_does_not_hide_the_obstacle():
    lines = "minimize integral(u^2)", "subject to u >= piecewise((0.5, x >= 0), -1e30)"
    result = problem(LINE, "field u", *lines).solve(mn.lagrange(cells=4))
    assert result["u"]([0, 1]).min() >= 0.5 - 1e-15


def test_each_node_of_a_torus_is_constrained_once():
    lines = "minimize integral(u)", "subject to u^2 + v^2 == 2 + sin(x)"
    declared = problem("(x, y) in torus(2*pi, 1)", "field u, v", *lines)
    assert len(unlimited_form(mn.lagrange(cells=(4, 3)).discretize(declared)).equalities) == 12


def test_matrix_inequality_between_fields():
    lines = "minimize integral(u + v)", "subject to psd([[u, 2 + x], [2 + x, v]])"
    result = problem(LINE, "field u, v", *lines).solve(mn.lagrange(cells=3))
    assert (result.status, result.value) == ("optimal", pytest.approx(8))


def test_variable_in_a_pointwise_constraint():
    """The best line for x^2 in the maximum norm misses it by 1/2."""
    lines = "variable t", "minimize t", "subject to -t <= u - x^2 <= t, diff(u, x, 2) == 0"
    result = problem(LINE, "field u", *lines).solve(mn.hermite(cells=4))
    assert result.value == pytest.approx(0.5)


def test_boundary_values_that_break_a_constraint_are_pointed_out():
    lines = "minimize integral(u^2)", "subject to u <= 0.5", "boundary u = x"
    result = problem(LINE, "field u", *lines).solve(mn.lagrange(cells=2))
    assert result.status == "infeasible"
    assert "At (1) no free degree of freedom" in result.warnings[0]


def test_a_dome_may_reach_the_rim_of_a_disk():
    lines = "minimize integral(u)", "subject to u >= sqrt(1 - x^2 - y^2)", "boundary u = 0"
    result = problem("(x, y) in disk(1)", "field u", *lines).solve(mn.lagrange(size=0.17, bound=2))
    assert result.value == pytest.approx(2 * np.pi / 3, rel=0.05)
