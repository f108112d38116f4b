"""Finite elements: a Newton matrix against scikit-fem, and the memory of the largest example."""

import numpy as np
import skfem
from harness import EXAMPLES, isolated, print_machine, print_table, timed
from skfem.helpers import dot, grad

import minorant as mn
from minorant.forms.structured import StructuredProblem

WELLS = "domain (x, y) in disk(1)\nfield u\nminimize integral(norm(grad(u))^2 + u^4)"
CAP = 600


def newton_matrix(size):
    """The Hessian of a quartic energy with quadratic elements, as polish(refine) builds it."""
    problem = mn.parse(WELLS)
    meshing, discretized = timed(lambda: mn.lagrange(size=size, degree=2).discretize(problem))
    mesh, point = discretized.space.mesh, np.ones(discretized.size)
    energy = discretized.form(StructuredProblem).objective
    triangles = skfem.MeshTri1(mesh.points.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(triangles, skfem.ElementTriP2(), intorder=8)
    form = skfem.BilinearForm(lambda u, v, w: 2 * dot(grad(u), grad(v)) + 12 * w.at**2 * u * v)
    ours, matrix = timed(lambda: energy.hessian(point, np.ones(1)), 3)
    theirs, reference = timed(lambda: form.assemble(basis, at=basis.interpolate(point)), 3)
    assert np.isclose(matrix.trace(), reference.trace())
    return len(mesh.cells), meshing, ours, theirs, theirs / ours


def swift_hohenberg():
    seconds, result = timed(mn.read(EXAMPLES / "swift_hohenberg_2d.mnt").solve)
    numbers = result.bound, result.value, result.details.refined_value
    return *(f"{number:.4f}" for number in numbers), seconds


if __name__ == "__main__":
    print_machine()
    header = "triangles", "mesh and space (s)", "Hessian (s)", "scikit-fem (s)", "ratio"
    print_table(header, map(newton_matrix, (0.04, 0.01)))
    run = isolated(swift_hohenberg, cap=CAP)
    row = (*run.value, run.peak / 1e9) if run.value else (f"stopped after {CAP} s", *"----")
    print_table(("bound", "value", "refined value", "seconds", "peak GB"), [row])
