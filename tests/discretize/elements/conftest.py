import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import minorant as mn
from minorant.discretize.elements.assembly import unlimited_form
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.meshing import make_mesh


@pytest.fixture
def least():
    """Minimizes a convex quadratic problem by one linear solve; gives its value and its fields."""

    def solve(text, method):
        discretized = method.discretize(mn.parse(text))
        form = unlimited_form(discretized)
        origin = np.zeros(form.size)
        rows = sparse.csr_array(form.equalities.jacobian(origin))
        curvature = sparse.csr_array(form.objective.hessian(origin, np.ones(1)))
        system = sparse.block_array([[curvature, rows.T], [rows, None]], format="csc")
        right = np.append(
            np.ones(1) @ form.objective.jacobian(origin), form.equalities.values(origin)
        )
        point = -spsolve(system, right)[: form.size]
        return discretized.objective(point), discretized.lift(point)

    return solve


@pytest.fixture
def distorted():
    """A mesh of a cube whose inner vertices are moved at random."""

    def make(dimension, cells=3):
        cube = (mn.interval, mn.rectangle, mn.box)[dimension - 1](*[0, 1] * dimension)
        mesh = make_mesh(cube, cells)
        shifts = np.random.default_rng(3).uniform(-0.2, 0.2, mesh.points.shape) / cells
        shifts[mesh.boundary] = 0
        return Mesh(mesh.points + shifts, mesh.cells)

    return make
