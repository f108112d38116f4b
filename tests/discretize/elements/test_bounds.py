"""Whole solves: no bound crosses a feasible value, and the examples show what they say."""

import numpy as np
import pytest

import minorant as mn
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.local.descent import descend

SETTINGS = [
    ("x in torus(3)", mn.hermite(cells=3, ball=2), ""),
    ("x in interval(0, 3)", mn.lagrange(cells=3, degree=2, bound=2), "subject to u >= x - 2"),
    ("(x, y) in disk(1)", mn.lagrange(size=0.8, ball=1.5), "boundary u = y where x > 0"),
    ("(x, y) in polygon([(0, 0), (3, 1), (1, 3)])", mn.hct(size=2, bound=2), "boundary u = x/3"),
    (
        "(x, y, z) in box(0, 1, 0, 1, 0, 2)",
        mn.lagrange(cells=1, bound=2),
        "subject to u^2 <= 1 + z",
    ),
]


@pytest.mark.parametrize("time_limit", [None, 1e-3])
@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_no_bound_exceeds_a_feasible_value(seed, time_limit):
    (domain, method, line), generator = SETTINGS[seed], np.random.default_rng(seed)
    terms = f"diff(u, x, {method.derivatives})^2", "u*diff(u, x)^2", "u^3", "u^2", "x*u", "u^4"
    integrand = " + ".join(f"({generator.normal():.3f})*{term}" for term in terms)
    problem = mn.parse(f"domain {domain}\nfield u\nminimize integral({integrand})\n{line}")
    result = problem.solve(method, mn.moment(order=2), time_limit=time_limit)
    discretized = method.discretize(problem)
    form = discretized.form(PolynomialForm)
    points = (descend(form, start, rough=True) for start in generator.normal(size=(4, form.size)))
    least = min(discretized.objective(point) for point in points if point is not None)
    assert result.bound is not None or time_limit
    assert result.bound is None or (result.rigor == "checked" and result.bound <= least + 1e-10)
    assert not any("withdrawn" in warning for warning in result.warnings)


@pytest.mark.parametrize("shape", ["disk", "ellipse"])
def test_two_wells_on_a_curved_domain(examples, shape):
    result = mn.read(examples / f"two_well_{shape}.mnt", params={"h": 0.1}).solve()
    assert (result.status, result.details.domain_approximated) == ("optimal", True)
    assert result["u"](0, 0) == pytest.approx(-1, abs=0.01)


def test_two_wells_in_a_box(examples):
    result = mn.read(examples / "two_well_box.mnt", params={"k": 4}).solve()
    assert result.status == "optimal"
    assert result["u"].values.max() == 0
    assert result.details.refined_value < result.bound


def test_the_vortex_sits_at_the_centre(examples):
    result = mn.read(examples / "vortex.mnt", params={"h": 0.5}).solve()
    assert result.status == "optimal"
    assert (result["u"](0, 0), result["v"](0, 0)) == pytest.approx((0, 0), abs=0.02)


def test_the_obstacle_lifts_one_wing_into_the_other_well(examples):
    result = mn.read(examples / "obstacle.mnt").solve()
    assert result.status == "optimal"
    assert result["u"]([0.5, 1.65], [1.5, 0.5]) == pytest.approx([-1, 1], abs=0.1)


@pytest.mark.slow
def test_swift_hohenberg_in_the_plane(examples):
    result = mn.read(examples / "swift_hohenberg_2d.mnt").solve()
    assert (result.rigor, result.details.largest_block) == ("checked", 55)
    assert result.value - 0.1 < result.bound <= result.value
    assert result.details.refined_value == pytest.approx(-107.64, abs=0.01)
