import itertools
import math

import numpy as np
import pytest
from matplotlib.tri import CubicTriInterpolator, Triangulation

import minorant as mn
from minorant.discretize.elements.hct import HctSpace
from minorant.discretize.elements.meshing import make_mesh
from minorant.discretize.elements.quadrature import simplex_rule

ELEMENTS = [
    (1, mn.lagrange(degree=1), 1),
    (1, mn.lagrange(degree=2), 2),
    (1, mn.hermite(), 3),
    (2, mn.lagrange(degree=1), 1),
    (2, mn.lagrange(degree=2), 2),
    (2, mn.hct(), 2),
    (3, mn.lagrange(degree=1), 1),
]


def powers(dimension, degree):
    every = itertools.product(range(degree + 1), repeat=dimension)
    return [exponents for exponents in every if sum(exponents) <= degree]


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", [0, 1, 4, 7, 12])
def test_quadrature_is_exact_and_positive(dimension, degree):
    points, weights = simplex_rule(dimension, degree)
    assert (weights > 0).all()
    for exponents in powers(dimension, degree):
        exact = math.prod(map(math.factorial, (*exponents, dimension)))
        exact /= math.factorial(sum(exponents) + dimension)
        assert weights @ (points**exponents).prod(axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(("dimension", "method", "degree"), ELEMENTS, ids=str)
def test_polynomials_are_reproduced_with_their_derivatives(distorted, dimension, method, degree):
    generator = np.random.default_rng(0)
    terms = {exponents: generator.normal() for exponents in powers(dimension, degree)}

    def polynomial(points, orders):
        return sum(
            weight
            * math.prod(map(math.perm, exponents, orders))
            * (points ** np.maximum(np.subtract(exponents, orders), 0)).prod(axis=1)
            for exponents, weight in terms.items()
        )

    space, points = method.space(distorted(dimension)), generator.random((200, dimension))
    dofs = space.interpolate(polynomial)
    for orders in powers(dimension, method.derivatives):
        assert space.at(dofs, points, orders) == pytest.approx(
            polynomial(points, orders), abs=1e-10
        )


def test_hct_is_c1_on_a_distorted_mesh_with_turned_frames(distorted):
    mesh, generator = distorted(2), np.random.default_rng(1)
    frames = np.linalg.qr(generator.normal(size=(len(mesh.points), 2, 2)))[0]
    space = HctSpace(mesh, frames)
    dofs, corners = generator.normal(size=space.size), mesh.points[mesh.cells]
    outer = mesh.points[mesh.facets[0][np.bincount(mesh.facets[1].ravel()) == 2]]
    inner = np.stack(np.broadcast_arrays(corners, corners.mean(axis=1, keepdims=True)), axis=2)
    for start, end in (edges.reshape(-1, 2, 2).swapaxes(0, 1) for edges in (outer, inner)):
        points = start + generator.uniform(0.1, 0.9, (len(start), 1)) * (end - start)
        step = 1e-8 * (end - start)[:, ::-1] * [-1, 1]

        def jump(orders, points=points, step=step):
            sides = (space.at(dofs, points + sign * step, orders) for sign in (1, -1))
            return np.abs(np.subtract(*sides)).max()

        assert max(map(jump, [(0, 0), (1, 0), (0, 1)])) < 1e-5
        assert jump((2, 0)) > 1


def test_hct_has_a_linear_normal_derivative_and_its_stated_degrees_of_freedom(distorted):
    space = HctSpace(distorted(2))
    dofs = np.random.default_rng(2).normal(size=space.size)
    assert space.interpolate(lambda x, orders: space.at(dofs, x, orders)) == pytest.approx(dofs)
    start, end = space.mesh.points[space.mesh.facets[0]].swapaxes(0, 1)
    normals = (end - start)[:, ::-1] * [-1, 1]

    def normal_slope(share):
        points = start + share * (end - start)
        return sum(
            normals[:, k] * space.at(dofs, points, o) for k, o in enumerate([(1, 0), (0, 1)])
        )

    assert normal_slope(0.3) == pytest.approx(0.7 * normal_slope(0) + 0.3 * normal_slope(1))


def test_hct_agrees_with_the_interpolator_of_matplotlib(distorted):
    mesh, generator = distorted(2), np.random.default_rng(6)
    dofs, points = generator.normal(size=(len(mesh.points), 3)), generator.random((200, 2))
    triangles = Triangulation(*mesh.points.T, mesh.cells)
    theirs = CubicTriInterpolator(triangles, dofs[:, 0], kind="user", dz=tuple(dofs.T[1:]))
    assert HctSpace(mesh).at(dofs.ravel(), points) == pytest.approx(theirs(*points.T).data)


def test_hct_quadrature_goes_piece_by_piece(distorted):
    space = HctSpace(distorted(2))
    dofs = np.random.default_rng(4).normal(size=space.size)

    def mean_square(degree):
        points, weights = space.quadrature(degree)
        return space.sample(dofs, (2, 0), points) ** 2 @ weights

    assert mean_square(2) == pytest.approx(mean_square(9), rel=1e-12)


@pytest.mark.parametrize(("dimension", "method", "_"), ELEMENTS, ids=str)
@pytest.mark.parametrize("cells", [1, 3])
def test_fields_on_a_torus_are_periodic(dimension, method, _, cells):
    periods = np.array([0.7, 1.1, 2.3])[:dimension]
    generator, mesh = np.random.default_rng(5), make_mesh(mn.torus(*periods), cells)
    for space in map(method.space, (mesh, mesh.refined())):
        dofs, points = (
            generator.normal(size=space.size),
            generator.random((50, dimension)) * periods,
        )
        for axis, orders in itertools.product(
            range(dimension), powers(dimension, space.smoothness)
        ):
            below, above = points.copy(), points.copy()
            below[:, axis], above[:, axis] = -1e-8, 1e-8
            assert space.at(dofs, below, orders) == pytest.approx(
                space.at(dofs, above, orders), abs=1e-4
            )


def test_a_field_is_defined_on_the_whole_disk_and_not_beyond():
    space = mn.lagrange().space(make_mesh(mn.disk(1), None, 0.4))
    field = space.solution(space.dof_points @ [1.0, 2.0])
    angles = np.linspace(0, 6, 40)
    assert field(np.cos(angles), np.sin(angles)) == pytest.approx(
        np.cos(angles) + 2 * np.sin(angles)
    )
    for point in [(0.8, 0.8), (np.nan, 0)]:
        with pytest.raises(mn.InputError, match="outside the domain"):
            field(*point)


def test_the_notch_of_a_polygon_is_outside():
    shape = mn.polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    space = mn.lagrange().space(make_mesh(shape, None, 0.3))
    field = space.solution(space.dof_points[:, 0])
    assert field(1, 1.5) == pytest.approx(1)
    with pytest.raises(mn.InputError, match=r"\(1.1, 1.5\) is outside"):
        field([0.5, 1.1], 1.5)
