"""The corrected problem lies below the energy of every admissible field, and near it."""

import numpy as np
import pytest
import scipy.linalg
import skfem
import sympy
from skfem.models.poisson import laplace, mass

import minorant as mn
from minorant.discretize.elements.meshing import make_mesh
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.structured import StructuredProblem
from minorant.numerics.intervals import WHOLE
from minorant.numerics.local.descent import descend
from minorant.proof.balls import precise
from minorant.proof.cellwise.geometry import ExactMesh
from minorant.reductions.corrected.energy import Energy, TooCoarse
from minorant.reductions.corrected.energy_bound import energy_limits
from minorant.reductions.corrected.limits import NoLimits
from minorant.reductions.corrected.meshes import conforming
from minorant.reductions.corrected.method import Corrected
from minorant.reductions.corrected.spaces import Interpolants

LINE = "domain x in interval(0, 1)\nfield u\n"
SQUARE = "domain (x, y) in rectangle(0, 1, 0, 1)\nfield u\n"


def corrected(problem, cells, **options):
    return Corrected(make_mesh(problem.domain, cells), **options).discretize(problem)


def least(discretized):
    """Of a convex corrected problem."""
    form = discretized.form(PolynomialForm)
    return form.value(descend(form, np.zeros(form.size)))


@pytest.mark.parametrize(
    ("text", "optimum", "cells", "rate"),
    [
        (LINE + "minimize integral((1 + x)*u'^2)\nboundary u = x", 1 / np.log(2), 16, 2),
        (LINE + "minimize integral(u'^2)\nboundary u = 0\nsubject to integral(u) == 1", 12, 32, 2),
        (LINE + "minimize integral(u''^2/2 - u)\nboundary u = 0, u' = 0", -1 / 1440, 4, 4),
        (LINE + "minimize integral(exp(x)*u''^2)\nboundary u' = x", 1 / (1 - np.exp(-1)), 4, 4),
        (
            SQUARE + "minimize integral(norm(grad(u))^2/2 - 2*(x - x^2 + y - y^2)*u)\n"
            "boundary u = 0",
            -1 / 90,
            8,
            2,
        ),
    ],
)
def test_the_rate_of_convergence(text, optimum, cells, rate):
    coarse, fine = (optimum - least(corrected(mn.parse(text), n)) for n in (cells, 2 * cells))
    assert coarse > fine > 0
    assert rate - 0.1 < np.log2(coarse / fine) < rate + 0.6


@pytest.mark.parametrize("apex", [(0.5, 0.866), (0, 1), (0.5, 0.01), (1, 0.02), (-3, 0.1)])
def test_the_constants_of_a_triangle_against_its_eigenvalues(apex):
    corners = np.array([(0, 0), (1, 0), apex], dtype=float)
    mesh = skfem.MeshTri(corners.T, np.array([[0, 1, 2]]).T).refined(3)
    basis, edges = skfem.Basis(mesh, skfem.ElementTriP2()), []
    for k in range(3):
        a, b = corners[(k + 1) % 3], corners[(k + 2) % 3]
        normal = np.array([a[1] - b[1], b[0] - a[0]])
        own = mesh.facets_satisfying(lambda p, a=a, n=normal: abs(n @ (p - a[:, None])) < 1e-12)
        edges.append(mass.assemble(skfem.FacetBasis(mesh, basis.elem, facets=own)).toarray())
    free = scipy.linalg.null_space([edge.sum(axis=0) for edge in edges])
    stiffness = free.T @ laplace.assemble(basis) @ free

    def greatest(matrix):
        return scipy.linalg.eigh(free.T @ matrix @ free, stiffness, eigvals_only=True)[-1]

    domain = mn.polygon([tuple(map(sympy.Rational, corner)) for corner in corners])
    exact = precise(ExactMesh)(domain, type(make_mesh(domain, None, 9))(corners, np.c_[0, 1, 2]))
    space = Interpolants(exact, 1)
    assert (
        greatest(mass.assemble(basis).toarray()) <= float(space.constants(exact.cells)[0][0]) ** 2
    )
    for facets in exact.boundary():
        assert greatest(edges[facets.opposite]) <= float(space.trace_constant(facets)[0])


def random_problem(generator):
    """With narrow wells, jumps inside cells, thin triangles and every kind of term."""

    def number(low, high):
        return f"({generator.uniform(low, high):.3g})"

    def one_of(*options):
        return options[generator.integers(len(options))]

    kind = one_of("first", "first", "second", "plane", "pair")
    periodic = generator.random() < 0.2
    stiffness = one_of("1", f"(1 + {number(0, 3)}*x)", "exp(-x)", "piecewise((1, x < 0.371), 3)")
    potential = one_of(
        f"{number(1, 30)}*(u^2 - 1)^2",
        f"{number(1, 9)}*u^2*(u - 1)^2 + {number(-3, 3)}*sin(5*x)*u",
        f"{number(-9, 9)}*cos({number(1, 2)}*u) + u^2",
        f"-{number(1, 5)}*exp(-{number(5, 60)}*(u - {number(-1, 1)})^2)",
        f"{number(1, 9)}*(abs(u - 0.3) - x*u)",
        f"{number(-9, 9)}*u^2 + {number(0, 200)}*exp(-900*(x - 0.4)^2)*u + u^4",
    )
    fields, lines, cells = "u", ["subject to -2 <= u <= 2"], int(one_of(1, 2, 3, 5, 8))
    domain = "x in " + ("torus(1)" if periodic else "interval(0, 1)")
    principal = f"{stiffness}*u'^2 + {number(-1, 1)}*x*u*u'"
    if kind == "second":
        principal = f"{stiffness}*u''^2/50 + {number(-1, 1)}*u'^2 + {number(-1, 1)}*u*u''/10"
        lines.append("subject to -9 <= u' <= 9")
    if kind == "pair":
        fields, potential = "u, w", f"{number(1, 9)}*(u^2 + w^2 - 1)^2 + {number(-2, 2)}*w"
        principal += f" + w'^2/2 + {number(-0.5, 0.5)}*u'*w' + {number(-2, 2)}*u*w'"
        lines.append("subject to -2 <= w <= 2")
    if kind == "plane":
        height, cells = one_of(1, 0.05), one_of((1, 1), (2, 3), (1, 6), (4, 4))
        domain = "(x, y) in " + (
            f"torus(1, {height})" if periodic else f"rectangle(0, 1, 0, {height})"
        )
        principal = f"{stiffness}*norm(grad(u))^2 + {number(-0.5, 0.5)}*(u + diff(u, y))*diff(u, x)"
    objective = f"integral({principal} + {potential})"
    if not periodic:
        data = one_of("0", "x", "sin(3*x)")
        lines += one_of([], [f"boundary u = {data}"], [f"boundary u = {data} where x == 0"])
        objective += one_of("", f" + boundary_integral({number(-1, 1)}*u^2 + {number(-3, 3)}*x*u)")
    lines += one_of([], [], ["subject to integral(u) == 0.01"], ["subject to u >= -x^2 - 0.1"])
    text = "\n".join([f"domain {domain}", f"field {fields}", f"minimize {objective}", *lines])
    return mn.parse(text), cells, 3 if kind == "second" else 2


def means(discretized, fine, point):
    """The degrees of freedom of fine fields in the corrected problem, by quadrature on facets."""
    assembly, found = discretized._assembly, []
    mesh, order = discretized.method.mesh, assembly.space.order
    corners = mesh.points[mesh.facets[0]]
    shares = (np.arange(8)[:, None] + [0.5 - 0.75**0.5 / 3, 0.5 + 0.75**0.5 / 3]).reshape(-1, 1) / 8
    samples = corners[:, None, 0] * (1 - shares) + corners[:, None, -1] * shares
    for dofs in fine.dofs(point):
        own = np.zeros(assembly.space.size)
        for k in range(order):
            orders = (k,) * mesh.dimension
            values = fine.space.at(dofs, samples.reshape(-1, mesh.dimension), orders)
            facets = values.reshape(len(corners), -1).mean(axis=1)
            own[assembly.space.cell_dofs[:, k::order]] = facets[mesh.facets[1]]
        found.append(own)
    return np.array(found)[assembly.numbers >= 0]


def trial(seed):
    """How far the corrected problem lies below local minimizers on a mesh eight times as fine."""
    generator = np.random.default_rng(seed)
    problem, cells, degree = random_problem(generator)
    for factor in (1, 2, 4, 8, 16, 32)[: 8 - 2 * problem.domain.dimension]:
        counts = tuple(factor * np.atleast_1d(cells))
        try:
            discretized = corrected(problem, counts, accuracy=1e-3)
            break
        except TooCoarse:
            continue
    else:
        return []
    finer = 8 // problem.domain.dimension
    fine = conforming(problem, make_mesh(problem.domain, tuple(finer * n for n in counts)), degree)
    energy, form = fine.form(StructuredProblem), discretized.form(PolynomialForm)
    margins = []
    for start in generator.uniform(-1.5, 1.5, 2):
        guess = fine.interpolated({u.name: start for u in problem.fields})
        if (point := descend(energy, energy.completed(guess), rough=True)) is None:
            continue
        own = np.append(
            means(discretized, fine, point), np.zeros(len(discretized._assembly.masses))
        )
        if len(form.equalities):  # the last unknown takes what the interpolant misses of the mass
            own[-1] = -form.equalities.values(own)[0] / form.equalities.jacobian(own)[0, -1]
        assert (form.lower - 1e-2 <= own).all() and (own <= form.upper + 1e-2).all()
        value = energy.value(point)
        margins.append((value - form.value(own)) / max(abs(value), 1))
    return margins


@pytest.mark.parametrize("seed", range(16))
def test_no_fine_local_solution_lies_below_the_corrected_problem(seed):
    assert min(trial(seed), default=0) >= -1e-9


@pytest.mark.slow
def test_many_more_of_those():
    margins = [margin for seed in range(16, 100) for margin in trial(seed)]
    assert len(margins) > 100
    assert min(margins) >= -1e-9


@pytest.mark.parametrize(
    ("text", "field"),
    [
        ("integral(u'^2/2 + 15*cos(u))\nboundary u = 0", "A*4*x*(1 - x)"),
        ("integral(u'^2/100 + (u^2 - 1)^2)\nsubject to integral(u) == 0", "A*(1 - 2*x)^15"),
        ("integral(u'^2/900 + u^4)", "A*exp(-30*A*x)"),
        ("integral(u''^2 - 3*u'^2 + u^4)\nboundary u = 0", "A*sin(pi*x)"),
        ("integral(u''^2/1000 - u'^2/50 + u^4 - u^3)", "A*x^6"),
        ("integral(u'^2 + u*u' + u^4) - u(1)^2", "A*x^3"),
    ],
)
def test_limits_from_the_energy_hold_for_steep_fields(text, field):
    problem = mn.parse(LINE + "minimize " + text)
    fine = conforming(problem, make_mesh(problem.domain, 256), 3)
    form, (x,) = fine.form(StructuredProblem), problem.domain.coordinates
    energy = precise(Energy)(
        problem, precise(ExactMesh)(problem.domain, make_mesh(problem.domain, 1))
    )
    free = dict.fromkeys(energy.lower_factors(0), WHOLE)
    for amplitude in (0.3, 2, 50):
        shape = sympy.parse_expr(field.replace("^", "**"), {"x": x, "A": amplitude})
        point = fine.interpolated({"u": shape})
        found = precise(energy_limits)(energy, free, form.value(form.completed(point)))
        sizes = list(found.values())
        assert amplitude <= sizes[0] <= 40 * max(amplitude, 2)
        if energy.order == 2:
            assert np.abs(fine.dofs(point)[0, 1::2]).max() <= sizes[1]


def test_truncation_finds_the_wells_and_respects_the_boundary_values():
    text = SQUARE + "minimize integral(norm(grad(u))^2 + (u + 1)^2*(u - 2)^2)\nboundary u = "
    low, high = corrected(mn.parse(text + "0"), 8).ranges["u"]
    assert -1.01 < low <= -1 and 2 <= high < 2.01
    assert 3 <= corrected(mn.parse(text + "3*x*y"), 8).ranges["u"][1] < 3.01


def test_a_bound_never_exceeds_the_level_that_proved_its_limits():
    problem = mn.parse(LINE + "minimize integral(u'^2/2 + 15*cos(u) + u/10)\nboundary u = 0")
    discretized = corrected(problem, 32, level=-14.0, accuracy=1e-3)  # which no field reaches
    assert discretized.declared(least(discretized)) == -14


def test_a_periodic_potential_is_cut_at_its_wells():
    text = LINE + "minimize integral(u'^2 + 9*(1 - cos(u)))\nboundary u = 5*x"
    assert corrected(mn.parse(text), 8).ranges["u"] == pytest.approx((0, 2 * np.pi))
    turned = corrected(mn.parse(text.replace("- cos", "+ cos")), 8)
    assert turned.ranges["u"] == pytest.approx((-np.pi, 3 * np.pi))
    with pytest.raises(NoLimits):  # a tilt makes each well deeper than the one before
        corrected(mn.parse(text.replace("u'^2", "u'^2 - u")), 8)
