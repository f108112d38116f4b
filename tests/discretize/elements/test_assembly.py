import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

import minorant as mn
from minorant.discretize.elements.assembly import unlimited_form
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.structured import StructuredProblem

CUBES = {
    1: "x in interval(0, 1)",
    2: "(x, y) in rectangle(0, 1, 0, 1)",
    3: "(x, y, z) in box(0, 1, 0, 1, 0, 1)",
}
CASES = [
    ("x in interval(0, 2)", mn.lagrange(cells=5), "u = 1 + x"),
    ("x in interval(0, 2)", mn.lagrange(cells=30, degree=2), "u = 2 where x == 0"),
    ("x in interval(0, 2)", mn.hermite(cells=3), "u = x, diff(v, x) = 1"),
    ("x in torus(2)", mn.hermite(cells=1), ""),
    ("(x, y) in disk(1)", mn.lagrange(size=0.8, degree=2), "u = x*y where y >= 0"),
    ("(x, y) in torus(1, 2)", mn.lagrange(cells=2), ""),
    ("(x, y) in polygon([(0, 0), (2, 1), (0, 2)])", mn.hct(size=1.2), "u = x^2, diff(v, y) = 1"),
    (CUBES[3], mn.lagrange(cells=2), "v = z where x == 1"),
]


def problem(domain, objective, boundary=""):
    lines = [f"domain {domain}", "field u, v", "variable a", f"minimize {objective}"]
    return mn.parse("\n".join(lines + [f"boundary {boundary}"] * bool(boundary)))


def dense(matrix):
    return sparse.csr_array(matrix).toarray()


@pytest.mark.parametrize(
    ("dimension", "degree", "kinds"),
    [
        (1, 1, (skfem.MeshLine1, skfem.ElementLineP1)),
        (1, 2, (skfem.MeshLine1, skfem.ElementLineP2)),
        (2, 1, (skfem.MeshTri1, skfem.ElementTriP1)),
        (2, 2, (skfem.MeshTri1, skfem.ElementTriP2)),
        (3, 1, (skfem.MeshTet1, skfem.ElementTetP1)),
    ],
)
def test_matrix_agrees_with_scikit_fem(distorted, dimension, degree, kinds):
    text = f"""
        domain {CUBES[dimension]}
        field u
        minimize integral((1 + x^2)*dot(grad(u), grad(u)) + x*u^2)/2
    """
    mesh, method = distorted(dimension), mn.lagrange(degree=degree)
    form = unlimited_form(ElementProblem(mn.parse(text), method, method.space(mesh)))
    basis = skfem.Basis(kinds[0](mesh.points.T.copy(), mesh.cells.T.copy()), kinds[1](), intorder=6)

    @skfem.BilinearForm
    def energy(u, v, w):
        return (1 + w.x[0] ** 2) * dot(grad(u), grad(v)) + w.x[0] * u * v

    ours = np.lexsort(method.space(mesh).dof_points.T.round(9))
    theirs = np.lexsort(basis.doflocs.round(9))
    matrix = dense(form.objective.hessian(np.zeros(form.size), np.ones(1)))
    assert np.allclose(matrix[ours][:, ours], dense(energy.assemble(basis))[theirs][:, theirs])


@pytest.mark.parametrize(("domain", "method", "boundary"), CASES, ids=str)
def test_expansion_agrees_with_the_integrand_as_written(domain, method, boundary):
    integrand = f"(diff(u, x, {method.derivatives}) + a*v - cos(x))^2 + (u - x)^3 + u*diff(v, x)^2"
    discretized = method.discretize(problem(domain, f"integral({integrand}) + a^4", boundary))
    form = unlimited_form(discretized)
    point = np.random.default_rng(0).normal(size=form.size)
    assert form.value(point) == pytest.approx(discretized.objective(point), rel=1e-11)


@pytest.mark.parametrize(("domain", "method", "boundary"), CASES, ids=str)
def test_derivatives_by_quadrature_agree_with_the_expansion(domain, method, boundary):
    integrand = f"(diff(u, x, {method.derivatives}) + a*v - x)^2 + u^2*v + a^3*x + 1"
    declared = problem(domain, f"integral({integrand})", boundary)
    discretized = method.discretize(declared)
    expanded = unlimited_form(discretized).objective
    direct = discretized.form(StructuredProblem).objective
    point, weight = np.random.default_rng(0).normal(size=expanded.size), np.array([2.0])
    assert direct.values(point) == pytest.approx(expanded.values(point))
    assert np.allclose(dense(direct.jacobian(point)), dense(expanded.jacobian(point)))
    assert np.allclose(dense(direct.hessian(point, weight)), dense(expanded.hessian(point, weight)))


@pytest.mark.parametrize("method", [mn.lagrange(cells=1, degree=2), mn.hct(cells=1)], ids=str)
def test_high_powers_of_field_and_position_are_integrated_exactly(method):
    discretized = method.discretize(
        mn.parse(f"domain {CUBES[2]}\nfield u\nminimize integral(u^5*(x*y^3)^2)")
    )

    def product(points, orders):
        return (points ** (1 - np.array(orders))).prod(axis=1)

    value = unlimited_form(discretized).value(discretized.space.interpolate(product))
    assert value == pytest.approx(1 / 8 / 12, rel=1e-12)


def test_product_of_integrals():
    """With m the mean of u, the energy is (m^2 - 4)^2 + m for constant u."""
    result = mn.parse("""
        domain x in interval(0, 1)
        field u
        minimize integral(diff(u, x)^2) + (integral(u)^2 - 4)^2 + integral(u)
        discretize lagrange(cells = 3)
    """).solve()
    mean = np.roots([4, 0, -16, 1]).min()
    assert result.value == pytest.approx((mean**2 - 4) ** 2 + mean)
    assert result["u"].values == pytest.approx(mean)
    assert result.bound <= result.value


def test_two_fields_and_a_variable():
    result = mn.parse("""
        domain x in interval(0, 1)
        field u, v
        variable a
        minimize integral((diff(u, x) - a)^2 + (v - u^2)^2) + (a - 1)^2
        boundary u = 3*x
        discretize lagrange(cells = 2, degree = 2)
    """).solve()
    assert (result.status, result.value, result["a"]) == ("optimal", *map(pytest.approx, (2, 2)))
    assert result["v"](0.4) == pytest.approx(1.44)


@pytest.mark.parametrize(
    ("lines", "status", "value"),
    [
        ("minimize integral(u^2)", "optimal", 1 / 3),
        ("variable a\nminimize integral((u - a)^2)", "optimal", 1 / 12),
        ("minimize integral(u^2)\nsubject to u <= 1", "optimal", 1 / 3),
        ("minimize integral(u^2)\nsubject to u <= 0.5", "infeasible", None),
    ],
)
@pytest.mark.parametrize("ball", [None, 1])
def test_no_free_degree_of_freedom(lines, status, value, ball):
    declared = mn.parse(f"domain {CUBES[1]}\nfield u\n{lines}\nboundary u = x")
    result = declared.solve(mn.lagrange(cells=1, ball=ball))
    assert (result.status, result.value) == (status, pytest.approx(value))
    assert result.details.degrees_of_freedom == 0


@pytest.mark.parametrize(("jump", "warned"), [(0.5, False), (0.4, True)])
def test_a_jump_inside_a_cell_is_warned_of(jump, warned):
    integrand = f"diff(u, x)^2 + (u - piecewise((1, x < {jump}), 0))^2"
    declared = mn.parse(f"domain {CUBES[1]}\nfield u\nminimize integral({integrand})")
    result = declared.solve(mn.lagrange(cells=4, bound=2))
    assert any("quadrature" in warning for warning in result.warnings) == warned
