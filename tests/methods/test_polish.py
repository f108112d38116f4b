import numpy as np
import pytest

import minorant as mn

LINE = "domain x in interval(0, 1)"
WELLS = "integral(0.05*dot(grad(u), grad(u)) + (u^2 - 1)^2 + u/4)"


def problem(*lines):
    return mn.parse("\n".join(lines))


@pytest.mark.parametrize(
    ("lines", "method", "cells"),
    [
        ([LINE, "field u", f"minimize {WELLS}", "boundary u = x"], mn.hermite, 3),
        ([LINE, "field u", f"maximize -2*{WELLS}", "subject to u >= x - 1.2"], mn.lagrange, 3),
        ([LINE, "field u", f"minimize {WELLS}", "subject to integral(u) == -0.9"], mn.lagrange, 3),
        ([LINE, "field u", f"minimize {WELLS} + integral(x*u)^2"], mn.lagrange, 3),
        (
            [LINE, "field u", "variable a", f"minimize {WELLS} + integral((a + u*x)^2) + a^2"],
            mn.lagrange,
            3,
        ),
        (
            ["domain x in torus(1)", "field u", f"minimize {WELLS} + integral(u*cos(2*pi*x))"],
            mn.hermite,
            3,
        ),
        (
            [
                "domain (x, y) in rectangle(0, 1, 0, 1)",
                "field u",
                f"minimize {WELLS}",
                "boundary u = -x",
            ],
            mn.lagrange,
            2,
        ),
    ],
)
def test_refinement_reaches_the_optimum_of_the_finer_mesh(lines, method, cells):
    declared, relaxation = problem(*lines), mn.moment(order=2)
    coarse = declared.solve(method(cells=cells, bound=8), relaxation)
    result = declared.solve(method(cells=cells, bound=8), relaxation, mn.polish(refine=2))
    fine = declared.solve(method(cells=4 * cells, bound=8), relaxation)
    assert (result.value, result.bound) == (coarse.value, coarse.bound)
    assert result.details.refined_value == pytest.approx(fine.value, rel=1e-8)
    assert result.details.refined_cells == fine.details.cells
    assert result.details.refined_solution.u.values == pytest.approx(fine["u"].values, abs=1e-5)


def test_refined_values_converge_on_a_supported_circular_plate():
    result = problem(
        "domain (x, y) in disk(1)",
        "field u",
        "minimize integral(diff(u, x, 2)^2 + 2*diff(diff(u, x), y)^2 + diff(u, y, 2)^2 - 2*u)",
        "boundary u = 0",
    ).solve(mn.hct(size=0.6, bound=1), mn.polish(refine=3))
    errors = np.array(result.details.refined_values) + 7 * np.pi / 192
    assert errors[:-1] / errors[1:] == pytest.approx(4, abs=0.7)


def test_a_failure_on_a_fine_mesh_keeps_the_candidate():
    declared = problem(LINE, "field u", "minimize integral(diff(u, x)^2 - u^4)", "boundary u = 0")
    result = declared.solve(mn.lagrange(cells=2, bound=10), mn.polish(refine=1))
    assert result.value == pytest.approx(400 - 2000)
    assert result.details.refined_value is None
    assert "ran away" in result.warnings[-1]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["variable a", "minimize a^2", "recover polish(refine = 1)"], ":3:.*has none"),
        (
            [LINE, "field u", "minimize integral(u^2)", "recover polish(refine = 20)"],
            "Lower refine",
        ),
        (
            [LINE, "field u", "minimize integral(u^2)", "recover polish(refine = -1)"],
            "whole number",
        ),
    ],
)
def test_refusals_come_before_the_solve(lines, message):
    with pytest.raises(mn.InputError, match=message):
        problem(*lines).compile()
