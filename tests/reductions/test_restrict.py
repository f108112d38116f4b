import numpy as np
import pytest

import minorant as mn
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.local.explore import Exploration
from minorant.reductions import restrict

WELLS = "minimize integral(diff(u, x)^2 + (u^2 - 25)^2 - u)"


def problem(*lines):
    return mn.parse("\n".join(["domain x in interval(0, 1)", "field u", *lines]))


def solve(*lines, **options):
    return problem(*lines).solve(mn.lagrange(cells=4, **options))


@pytest.fixture
def blind(monkeypatch):
    """The search for local minimizers finds none, so the first limit is 1."""
    monkeypatch.setattr(restrict, "explore", lambda *_, **__: Exploration([], False))


def test_a_chosen_limit_is_reported_and_has_room():
    result = solve(WELLS)
    assert (result.status, result.details.limit, result.details.limit_chosen) == (
        "optimal",
        8,
        True,
    )
    assert "bound = 8" in result.methods.discretize
    assert result.details.limit_proved or "limited to 8" in result.warnings[0]


def test_a_chosen_limit_is_widened_when_touched(blind):
    result = solve(WELLS)
    assert (result.status, result.details.limit, result.details.limit_touched) == (
        "optimal",
        16,
        False,
    )
    assert result["u"](0.5) == pytest.approx(5.005, abs=1e-4)


def test_a_given_limit_stays_and_is_warned_of():
    result = solve(WELLS, bound=2)
    assert (result.status, result.value) == ("optimal", pytest.approx(21**2 - 2))
    assert result.details.limit_touched
    assert "touches the limit bound = 2" in result.warnings[0]


@pytest.mark.parametrize("mean", [50, 1e5])
def test_a_chosen_limit_does_not_make_a_problem_infeasible(blind, mean):
    result = solve("minimize integral(diff(u, x)^2 + u^2)", f"subject to integral(u) >= {mean}")
    assert result.value == pytest.approx(mean**2)


def test_infeasible_within_a_chosen_limit_is_doubted(blind):
    declared = problem("minimize integral(u^2)", "subject to integral(u) >= 50")
    assert "may lie beyond" in declared.compile(mn.lagrange(cells=4))._route.obstacle(None, True)


def test_a_well_that_only_opposite_signs_reach_is_found():
    wells = "(u^2 + v^2)*((u - 50)^2 + (v + 50)^2 - 1)/100"
    lines = ["field v", f"minimize integral(u'^2 + v'^2 + {wells})"]
    assert problem(*lines).solve(mn.lagrange(cells=1), mn.moment(order=2)).value < -49.9


def test_each_field_has_its_own_limit():
    result = solve("field v", "minimize integral(u'^2 + v'^2 + (u^2 - 1)^2 + (v - 100)^2 + 1)")
    assert result.details.limits == [[-2, 2], [-256, 256]]


def test_a_limit_that_is_not_proved_is_named_beside_the_status(monkeypatch):
    monkeypatch.setattr(restrict.Restricted, "harmless", lambda *_: False)
    result = solve(WELLS)
    assert "optimal within the limit 8" in repr(result)
    assert "limited to 8" in repr(mn.verify(result)).replace("\n" + " " * 16, "")


def test_infeasible_is_claimed_without_a_limit_or_within_a_given_one():
    result = solve("minimize integral(u^2)", "subject to integral(u) <= 0, u >= 1")
    assert (result.status, result.details.limit) == ("infeasible", None)
    result = solve("minimize integral(u^2)", "subject to integral(u) >= 3", bound=2)
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    "integrand",
    [
        "diff(u, x)^2 + u",
        "diff(u, x)^2 + u^2 - 1e-6*u^3",
        "diff(u, x)^2 + u^2 - 1e-12*u^4",
        "u^2 - 1e-3*diff(u, x)^4 + diff(u, x)^2",
    ],
)
def test_an_unbounded_problem_has_no_bound(integrand):
    result = solve(f"minimize integral({integrand})")
    assert (result.status, result.bound) == ("no_bound", None)
    assert "unbounded" in result.reason


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1e4, 1e9])
def test_the_answer_does_not_depend_on_the_unit(scale):
    def wells(unit):
        w = f"(u/{unit})"
        return solve(f"minimize integral(0.1*diff({w}, x)^2 + {w}^2*({w} - 2)^2 - 0.3*{w}^2 + 1)")

    result, reference = wells(scale), wells(1)
    assert (result.status, result.value) == ("optimal", pytest.approx(reference.value))
    assert result["u"].values / scale == pytest.approx(reference["u"].values)


def test_the_zero_field_suggests_no_scale():
    compiled = problem("minimize integral(diff(u, x)^2 + u^4)").compile(mn.lagrange(cells=4))
    assert "bound = 1," in compiled.inspect().methods.discretize


def test_no_limit_is_chosen_where_the_constraints_give_one():
    result = solve(WELLS, "subject to -1 <= u <= 3")
    assert (result.status, result.details.limit, result.warnings) == ("optimal", None, ())


def test_a_limit_that_an_integral_implies_reaches_the_relaxation():
    lines = "maximize integral(u^4)", "subject to integral(diff(u, x)^2) <= 1", "boundary u = 0"
    result = problem(*lines).solve(mn.lagrange(cells=4), mn.moment(order=2))
    assert result.value > 1 / 80  # that of the tent
    assert result.bound >= result.value
    assert not any("limited" in warning for warning in result.warnings)


def test_the_limit_can_be_switched_off():
    result = solve("minimize integral(diff(u, x)^2 + (u - 7)^2 + 1)", bound="none")
    assert (result.value, result.details.limit) == (pytest.approx(1), None)


def test_ball_limits_the_norm_on_each_cell():
    result = problem("maximize integral(u)").solve(mn.lagrange(cells=3, ball=2))
    assert (result.status, result.value) == ("optimal", pytest.approx(np.sqrt(2)))
    assert "ball = 2" in result.warnings[0]


def test_ball_is_the_same_set_without_the_cells_that_others_imply():
    text = "domain (x, y) in disk(1)\nfield u\nminimize integral(u^2)\nboundary u = 5, grad(u) = 0"
    discretized = mn.hct(size=0.6, ball=1).discretize(mn.parse(text))
    form = discretized.form(PolynomialForm)
    assert len(form.inequalities[0]) < len(discretized.space.mesh.cells)
    for point in np.random.default_rng(0).standard_cauchy((20, form.size)):
        point /= np.linalg.norm(np.append(point, 0)[discretized.cell_unknowns], axis=1).max()
        assert form.feasible(0.999 * point)
        assert not form.feasible(1.001 * point)


def test_the_catenoid_is_within_the_limits_and_not_only_the_two_disks():
    lines = "minimize integral(u*sqrt(1 + u'^2))", "subject to u >= 0", "boundary u = 1"
    (restricted, _) = problem(*lines).compile(mn.moment(order=2))._route.steps
    assert restricted.lower.max() < 0.84 and restricted.upper.min() > 1
