"""The candidate's end, the exact mesh, and what `verify` makes of an enclosure."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.integrate

import minorant as mn
from minorant.core.errors import NotApplicable
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.meshing import make_mesh
from minorant.model.numeric import evaluate
from minorant.proof.admissible import attained_by_fields
from minorant.proof.balls import precise
from minorant.proof.cellwise.bernstein import fit, interval
from minorant.proof.cellwise.geometry import ExactMesh
from minorant.reductions.corrected.meshes import conforming
from minorant.report.plain import plain

LINE = "domain x in interval(0, 1)\nfield u\n"


def attained(text, cells, degree, field):
    problem = mn.parse(text)
    discretized = conforming(problem, make_mesh(problem.domain, cells), degree)
    return attained_by_fields(discretized, field(*discretized.space.dof_points.T)[None])


@pytest.mark.parametrize("cells", [1, 3, 16])
@pytest.mark.parametrize(
    "function",
    [
        "exp(-900*(x - 0.4)^2)",
        "sqrt(x) + abs(x - 0.37)",
        "tanh(40*x - 9)/(1 + x^2)",
        "floor(7*x)*max(x, 0.2)",
        "interp(x, [(0, 1), (0.3, -2), (0.8, 4)])*cos(20*x)",
    ],
)
def test_a_fit_holds_the_function_and_its_mean(function, cells):
    problem = mn.parse(LINE + f"minimize integral(({function})*u)")
    (x,) = problem.domain.coordinates
    expression = problem.objective.integrand.subs(problem.fields[0], 1)
    simplices = precise(ExactMesh)(problem.domain, make_mesh(problem.domain, cells)).cells
    found = precise(fit)(expression, simplices.inputs, 6)
    samples = (np.arange(cells)[:, None] + np.linspace(0, 1, 4001)) / cells
    values, ranges, means = (
        evaluate(expression, {x: samples}),
        found.range(),
        interval(found.means()),
    )
    assert (ranges.low <= values.min(axis=1)).all() and (values.max(axis=1) <= ranges.high).all()
    simpson = scipy.integrate.simpson(values, dx=1 / 4000)
    assert (means.low - 1e-12 <= simpson).all() and (simpson <= means.high + 1e-12).all()


def test_a_load_between_the_quadrature_points_is_paid_for():
    text = LINE + "minimize integral(u'^2 + 1000*exp(-10^8*(x - 0.123)^2)*u)"
    assert attained(text, 4, 1, np.ones_like) >= 1000 * np.sqrt(np.pi) / 1e4


def test_boundary_values_between_nodes_are_paid_for():
    """These data vanish at the nodes, and the least energy with them is above 2 pi."""
    text = "domain (x, y) in rectangle(0, 1, 0, 1)\nfield u\nminimize integral(norm(grad(u))^2)\n"
    value = attained(text + "boundary u = sin(4*pi*x)*(1 - y)", 4, 1, lambda x, y: 0 * x)
    assert 2 * np.pi <= value < 1e3


def test_a_dip_between_nodes_is_repaired_or_refused():
    text = LINE + "minimize integral(u)\nsubject to u >= 0"
    assert attained(text, 1, 2, lambda x: x * (x - 0.5)) > 1 / 12
    with pytest.raises(NotApplicable, match="not shown to meet"):
        attained(text.replace("u >= 0", "u^3 >= 0"), 1, 2, lambda x: x * (x - 0.5))
    with pytest.raises(NotApplicable, match="not shown to be defined"):
        attained(LINE + "minimize integral(sqrt(u))", 1, 2, lambda x: x * (x - 0.5))


def test_an_irrational_boundary_value_may_touch_its_limit():
    text = LINE + "minimize integral(u'^2)\nboundary u = pi*x\nsubject to 0 <= u <= pi"
    assert attained(text, 3, 2, lambda x: np.pi * x) == pytest.approx(np.pi**2, rel=1e-12)
    with pytest.raises(NotApplicable, match="not shown to meet"):
        attained(text + " - 10^-60", 3, 2, lambda x: np.pi * x)


def test_a_mass_is_restored():
    text = LINE + "minimize integral(u^2)\nsubject to integral(u) == 1/3"
    assert 1 / 9 <= attained(text, 5, 1, np.zeros_like) <= 1 / 9 + 1e-15


def test_a_mesh_that_does_not_tile_its_polygon_is_refused():
    domain = mn.polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    mesh = make_mesh(domain, None, 0.5)
    assert float(precise(ExactMesh)(domain, mesh).cells.measures.sum()) == pytest.approx(3)
    inner = np.setdiff1d(mesh.cells, mesh.boundary)[0]
    folded = mesh.points + 0.9 * (np.arange(len(mesh.points)) == inner)[:, None]
    for points, cells in [
        (mesh.points, mesh.cells[1:]),
        (mesh.points, np.vstack([mesh.cells, mesh.cells[:1]])),
        (0.999 * mesh.points, mesh.cells),
        (folded, mesh.cells),
    ]:
        with pytest.raises(NotApplicable, match="mesh of the domain"):
            precise(ExactMesh)(domain, Mesh(points, cells))


@pytest.fixture(scope="module")
def wells():
    text = "minimize integral(u'^2/100 + (u^2 - 1)^2 + (x - 1/2)*u)\nboundary u = 0"
    return mn.parse(LINE + text).solve(mn.lagrange(cells=16), enclose=1e-2)


def test_both_ends_are_proved_from_a_file(wells, tmp_path):
    wells.save(tmp_path / "result.json")
    found = mn.verify(tmp_path / "result.json")
    assert found.passed and found.continuum_rigor == "proved"
    assert found.enclosure == pytest.approx(wells.enclosure, rel=1e-6)
    assert found.enclosure[0] <= 0.2604707 <= found.enclosure[1]
    assert found.statement.startswith("It is proved that the infimum of integral(")
    assert "H^1 on interval(0, 1) with u = 0 on the boundary lies in [0.2" in found.statement
    assert mn.load_result(tmp_path / "result.json").plot().axes


def test_a_narrower_claim_fails(wells):
    low, high = wells.enclosure
    middle = (low + high) / 2
    for changes in (
        {"enclosure": (low, middle)},
        {"enclosure": (middle, high)},
        {"enclosure": (middle, high), "continuum_bound": middle},
    ):
        found = mn.verify(dataclasses.replace(wells, **changes))
        assert not found.passed and found.statement is None


@pytest.mark.parametrize("key", ["mesh", "candidate", "certificate", "route", "about"])
def test_damaged_evidence_fails(wells, key):
    stored = json.loads(json.dumps(plain(wells._evidence["continuum"])))
    stored[key] = {"counts": [7]}
    assert not mn.verify(
        dataclasses.replace(wells, _evidence=wells._evidence | {"continuum": stored})
    )


def test_a_mesh_bound_is_not_stated_for_the_continuum():
    problem = mn.parse(LINE + "maximize integral(u - u'^2)\nboundary u = 0")
    sentence = mn.verify(problem.solve(mn.lagrange(cells=4, bound=2))).statement
    assert "supremum" in sentence and "discretized by lagrange(cells = 4, bound = 2" in sentence
    assert "with u = 0 on the boundary" in sentence
    assert "is at most 0.01953" in sentence and sentence.endswith("no bound for the continuum.")


def test_the_statement_for_plain_variables():
    sentence = mn.verify(
        mn.parse("variable a\nminimize a^2 + 1\nsubject to a >= 1").solve()
    ).statement
    assert sentence.startswith("It is proved that the infimum of a^2 + 1 over all real a with ")
