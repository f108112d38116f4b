import re

import numpy as np
import pytest

import minorant as mn
from minorant.discretize.elements.assembly import unlimited_form
from minorant.numerics.local.descent import project

SQUARE = "(x, y) in rectangle(0, 1, 0, 1)"
CORNERS = np.array([(0, 0), (2, 0.5), (1.5, 2), (1, 1.2), (0, 1.5)])
SLANTED = f"(x, y) in polygon({list(map(tuple, CORNERS.tolist()))})"
SHARES = np.linspace(0, 1, 23)


def discretized(domain, method, *conditions):
    lines = [f"domain {domain}", "field u, v", "minimize integral(u^2 + v^2)"]
    return method.discretize(mn.parse("\n".join(lines + [f"boundary {c}" for c in conditions])))


def any_member(problem):
    """A random feasible point's fields, as a function of the field, the points and the orders."""
    form = unlimited_form(problem)
    dofs = problem.dofs(project(form, np.random.default_rng(0).normal(size=form.size)))
    return lambda row, points, orders=None: problem.spaces[row].at(dofs[row], points, orders)


def side(number):
    start, end = CORNERS[number], CORNERS[(number + 1) % len(CORNERS)]
    return start + SHARES[:, None] * (end - start)


def warnings_of(problem):
    return " ".join(problem.examine(None, None, None).warnings)


@pytest.mark.parametrize(
    ("method", "degree"),
    [(mn.lagrange(size=0.5), 1), (mn.lagrange(size=0.5, degree=2), 2), (mn.hct(size=0.5), 3)],
    ids=str,
)
def test_every_member_takes_the_values_on_every_side(method, degree):
    field = any_member(discretized(SLANTED, method, f"u = (1 + x - 2*y)^{degree}"))
    for points in map(side, range(5)):
        assert field(0, points) == pytest.approx((1 + points @ [1, -2]) ** degree, abs=1e-10)


def test_values_alone_leave_the_normal_slope_free():
    problem = discretized(SLANTED, mn.hct(size=0.5), "u = 0")
    vertices = len(problem.space.mesh.boundary)
    assert (problem.dof_unknowns[0] < 0).sum() == 2 * vertices + len(CORNERS)
    assert warnings_of(problem) == ""


def test_partial_conditions_differ_between_fields():
    conditions = "u = x^3 where y == x/4", "v = y where x == 0", "diff(v, x) = 2 where y == x/4"
    problem = discretized(SLANTED, mn.hct(size=0.5), *conditions)
    field = any_member(problem)
    assert field(0, side(0)) == pytest.approx(side(0)[:, 0] ** 3, abs=1e-10)
    assert field(1, side(4)) == pytest.approx(side(4)[:, 1], abs=1e-10)
    assert field(1, side(0), (1, 0)) == pytest.approx(2)
    assert np.abs(field(0, side(4))).max() > 0.1


def test_reported_gradients_are_along_the_axes():
    problem = discretized(SLANTED, mn.hct(size=0.5), "u = x*y")
    point = np.random.default_rng(0).normal(size=problem.size)
    field, dofs = problem.lift(point)["u"], problem.dofs(point)[0]
    assert field.gradients[:, 1] == pytest.approx(problem.spaces[0].at(dofs, field.points, (0, 1)))


def test_a_gradient_alone_holds_between_the_vertices():
    field = any_member(discretized(SLANTED, mn.hct(size=0.5), "grad(u) = [y, x]"))
    points = np.vstack([side(number) for number in range(5)])
    assert field(0, points, (1, 0)) == pytest.approx(points[:, 1], abs=1e-9)
    assert np.ptp(field(0, points) - points.prod(axis=1)) < 1e-9


def test_on_a_curve_the_slope_is_tied_along_its_tangent():
    problem = discretized("(x, y) in ellipse(2, 1)", mn.hct(size=0.4), "u = x*y")
    field = problem.lift(np.random.default_rng(0).normal(size=problem.size))["u"]
    outer = np.unique(problem.space.mesh.boundary)
    (x, y), excess = field.points[outer].T, field.gradients[outer] - field.points[outer, ::-1]
    assert excess[:, 0] * -4 * y + excess[:, 1] * x == pytest.approx(0, abs=1e-9)
    assert np.linalg.norm(excess, axis=1).min() > 1e-3


def test_data_from_a_table_need_no_derivative():
    problem = discretized(SQUARE, mn.hct(cells=4), "u = interp(x, [(0, 1), (1, 4)])")
    assert any_member(problem)(0, SHARES[:, None] * [1, 0]) == pytest.approx(1 + 3 * SHARES)


@pytest.mark.parametrize("method", [mn.lagrange(cells=4, degree=2), mn.hct(cells=4)], ids=str)
def test_an_open_part_acts_as_its_closure(method):
    opened, closed = (discretized(SQUARE, method, f"u = y where x {r} 0.5") for r in ("<", "<="))
    assert np.array_equal(opened.fixed, closed.fixed, equal_nan=True)
    assert warnings_of(opened) == ""


def test_a_node_takes_the_condition_that_names_it():
    problem = discretized(SQUARE, mn.lagrange(cells=2), "u = 1 where y == 1", "u = 0 where y < 1")
    assert any_member(problem)(0, np.array([[0.0, 1], [0, 0.5]])) == pytest.approx([1, 0])
    assert "disagree at 2 of the nodes" in warnings_of(problem)


@pytest.mark.parametrize(
    ("domain", "method", "condition", "warning"),
    [
        (SQUARE, mn.lagrange(cells=2), "u = 0 where x <= 0.8", "ends between two nodes"),
        (SQUARE, mn.lagrange(cells=2), "u = 0 where x + y == 0", "single points"),
        (SQUARE, mn.lagrange(cells=(1, 5)), "u = 0", "fix all of u"),
        (SQUARE, mn.hct(cells=2), "u = abs(x - 0.5)", "kink at 2 of"),
        (SQUARE, mn.hct(cells=(1, 3)), "u = 0", "2 of the boundary edges.*clamped"),
        ("(x, y) in disk(1)", mn.lagrange(size=1), "u = 0", "polygon with 12 sides.*4.5% less"),
    ],
)
def test_what_is_only_approximate_is_said(domain, method, condition, warning):
    assert re.search(warning, warnings_of(discretized(domain, method, condition)))


def test_natural_condition_holds_where_none_is_given(least):
    text = """
        domain x in interval(0, 1)
        field u
        minimize integral(diff(u, x)^2 - 2*u)
        boundary u = 2 where x == 0
    """
    value, solution = least(text, mn.lagrange(cells=2, degree=2))
    assert solution["u"](SHARES) == pytest.approx(2 + SHARES - SHARES**2 / 2)
    assert value == pytest.approx(-13 / 3)


def test_cantilever(least):
    text = """
        domain x in interval(0, 1)
        field u
        minimize integral(diff(u, x, 2)^2 - 2*u)
        boundary u = 1, diff(u, x) = 2 where x == 0
    """
    assert least(text, mn.hermite(cells=3))[1]["u"](1) == pytest.approx(3 + 1 / 8)


@pytest.mark.parametrize(
    ("domain", "method", "conditions", "message"),
    [
        (SQUARE, mn.lagrange(), ["u = 0 where x == 2"], "holds at no node"),
        (SQUARE, mn.lagrange(), ["u = 0", "u = 1"], "contradicts"),
        (SQUARE, mn.lagrange(), ["u = 1/x"], "not finite"),
        (SQUARE, mn.lagrange(), ["diff(u, x) = 0"], "cannot fix"),
        (SQUARE, mn.hct(), ["diff(u, x, 2) = 0"], "natural"),
        (SQUARE, mn.hct(), ["u = x, grad(u) = 0"], "contradict each other"),
        ("x in interval(0, 1)", mn.hermite(), ["u = 0", "u = 1 where x == 1"], "contradicts"),
        ("x in torus(1)", mn.lagrange(), ["u = 0"], "no boundary"),
    ],
)
def test_refusals(domain, method, conditions, message):
    with pytest.raises(mn.InputError, match=message):
        discretized(domain, method, *conditions)
