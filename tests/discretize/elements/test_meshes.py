import meshio
import numpy as np
import pytest
import shapely

import minorant as mn
from minorant.discretize.elements.meshing import make_mesh

SQUARE = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
ANGLES = np.linspace(0, 2 * np.pi, 90, endpoint=False)
OUTLINES = {
    "L": [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)],
    "clockwise": [(0, 0), (0, 1), (1.7, 1.2), (1, 0)],
    "narrow slot": [(0, 0), (2, 0), (2, 1), (1.01, 1), (1.02, 0.3), (1, 0.25), (1, 1), (0, 1)],
    "tiny side": [(0, 0), (1, 0), (1, 0.98), (0.98, 1), (0, 1)],
    "many sides": np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]).tolist(),
    "far away": [(1e5, 1e5), (1e5 + 1, 1e5), (1e5 + 1, 1e5 + 1), (1e5, 1e5 + 1)],
}


def least_angle(mesh):
    corners = mesh.points[mesh.cells]
    lengths = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
    return np.degrees(np.arcsin(2 * mesh.volumes / lengths[:, 1] / lengths[:, 2]).min())


def assert_fills(mesh, outline):
    shape, sides = shapely.Polygon(outline), np.diff(mesh.points[mesh.boundary], axis=1)
    assert mesh.volumes.sum() == pytest.approx(shape.area, rel=1e-9)
    assert np.linalg.norm(sides, axis=2).sum() == pytest.approx(shape.length, rel=1e-9)
    assert len(np.unique(mesh.cells)) == len(mesh.points)


@pytest.mark.parametrize("name", OUTLINES)
@pytest.mark.parametrize("size", [5, 0.3, 0.07])
def test_polygons_are_filled_with_good_triangles(name, size):
    mesh = make_mesh(mn.polygon(OUTLINES[name]), None, size)
    assert_fills(mesh, OUTLINES[name])
    assert mesh.diameters.max() <= 2 * size
    assert size > 1 or least_angle(mesh) > 20


@pytest.mark.parametrize("seed", range(25))
def test_jagged_polygons_are_filled(seed):
    generator = np.random.default_rng(seed)
    count = generator.integers(5, 25)
    angles = (np.arange(count) + generator.random(count)) * 2 * np.pi / count
    outline = generator.uniform(0.05, 1, (count, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    mesh = make_mesh(mn.polygon(outline), None, generator.uniform(0.05, 1))
    assert_fills(mesh, outline)
    assert len(mesh.cells) < 3000


@pytest.mark.parametrize("axes", [(1, 1), (1, 0.5), (0.2, 3), (1e-6, 1e-6)])
@pytest.mark.parametrize("share", [10, 0.3, 0.1])
def test_ellipses_are_inscribed_also_after_refinement(axes, share):
    mesh = make_mesh(mn.ellipse(*axes), None, share * np.sqrt(np.prod(axes)))
    meshes = mesh, mesh.refined()
    for one in meshes:
        assert np.linalg.norm(one.points[one.boundary] / axes, axis=2) == pytest.approx(1)
    missing = [1 - one.volumes.sum() / (np.pi * np.prod(axes)) for one in meshes]
    assert 0 < missing[1] < missing[0] / 3.9
    assert share > 1 or least_angle(mesh) > 20


def test_a_gap_as_narrow_as_rounding_is_refused():
    outline = [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.93, 0.5 + 1e-9), (1, 1), (0, 1)]
    with pytest.raises(mn.InputError, match="too close to itself"):
        make_mesh(mn.polygon(outline), None, 0.1)


def test_size_counts_the_cells_of_a_box():
    assert len(make_mesh(mn.rectangle(0, 0.9, 0, 0.25), None, 0.1).cells) == 2 * 9 * 3


@pytest.mark.parametrize(
    ("domain", "method", "message"),
    [
        ("disk(1)", "lagrange(cells = 4)", "Give size"),
        ("rectangle(0, 1, 0, 1)", "lagrange(cells = 4, size = 0.1)", "Give one of them"),
        ("rectangle(0, 1, 0, 1)", "lagrange(cells = (4, 4, 4))", "3 entries"),
        ("rectangle(0, 1, 0, 1)", "hct(degree = 2)", "degree"),
        ("rectangle(0, 1, 0, 1)", "hermite", "dimension 2.*hct"),
        ("rectangle(0, 1, 0, 1)", "lagrange(size = 1e-30)", "limit"),
        ("rectangle(1e12, 1e12 + 1, 0, 1)", "lagrange", "near the origin"),
        ("disk(1)", "lagrange(size = 1e-6)", "limit"),
        ("disk(-1)", "lagrange", "positive"),
        ("mesh(3)", "lagrange", "not a file name"),
        ('mesh("absent.msh")', "lagrange", "cannot read"),
    ],
)
def test_refusals(domain, method, message):
    text = f"domain (x, y) in {domain}\nfield u\nminimize integral(u^2)\ndiscretize {method}"
    with pytest.raises(mn.InputError, match=rf":\d+:\d+: .*{message}"):
        mn.parse(text).compile()


@pytest.mark.parametrize(
    ("domain", "derivative", "remedy"),
    [
        ("x in interval(0, 1)", 2, "discretize hermite"),
        ("(x, y) in disk(1)", 2, "discretize hct"),
        ("x in interval(0, 1)", 3, "lower derivative"),
        ("(x, y, z) in box(0, 1, 0, 1, 0, 1)", 2, "lower derivative"),
    ],
)
def test_an_element_that_is_too_rough_is_refused(domain, derivative, remedy):
    text = f"domain {domain}\nfield u\nminimize integral(diff(u, x, {derivative})^2)"
    with pytest.raises(mn.NotApplicable, match=f"not smooth enough.*{remedy}"):
        mn.parse(text).compile(mn.lagrange())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": False}),
        ("a.msh", {"file_format": "gmsh", "binary": True}),
        ("a.vtk", {"binary": False}),
        ("a.vtu", {}),
    ],
)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_file_gives_the_energy_of_its_mesh(tmp_path, least, distorted, name, options, dimension):
    mesh, kind = distorted(dimension), ("line", "triangle", "tetra")[dimension - 1]
    points = np.pad(mesh.points, [(1, 0), (0, 3 - dimension)], constant_values=7)
    meshio.write_points_cells(tmp_path / name, points, [(kind, mesh.cells + 1)], **options)
    text = f"""
        domain ({", ".join("xyz"[:dimension])}) in mesh("{(tmp_path / name).as_posix()}")
        field u
        minimize integral(dot(grad(u), grad(u)))
        boundary u = 3*x
    """
    for method, cells in [(mn.lagrange(), 1), (mn.lagrange(size=mesh.diameters.max() * 0.9), 2)]:
        value, solution = least(text, method)
        assert value == pytest.approx(9)
        assert len(solution["u"].cells) == len(mesh.cells) * cells**dimension


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_gmsh_file_in_which_only_some_cells_have_a_group(tmp_path, newline):
    lines = [
        *("$MeshFormat", "4.1 0 8", "$EndMeshFormat"),
        *("$PhysicalNames", "1", '1 5 "wall"', "$EndPhysicalNames"),
        *("$Entities", "0 1 1 0", "1 0 0 0 2 0 0 1 5 0", "1 0 0 0 2 1 0 0 0", "$EndEntities"),
        *("$Nodes", "1 3 1 3", "2 1 0 3", "1", "2", "3", "0 0 0", "2 0 0", "0 1 0", "$EndNodes"),
        *("$Elements", "2 2 1 2", "1 1 1 1", "1 1 2", "2 1 2 1", "2 1 2 3", "$EndElements", ""),
    ]
    (tmp_path / "a.msh").write_bytes(newline.join(lines).encode())
    assert make_mesh(mn.mesh(tmp_path / "a.msh"), None).volumes.tolist() == [1]


def test_a_circle_in_a_file_is_named_by_its_equation(examples):
    def fixed(where):
        text = f"""
            domain (x, y) in mesh("{(examples / "holed_plate.msh").as_posix()}")
            field u
            minimize integral(u^2)
            boundary u = 0 where x^2 + y^2 {where}
        """
        return mn.lagrange(degree=2).discretize(mn.parse(text)).dof_unknowns < 0

    assert fixed("== 0.16").sum() == 2 * 24
    assert np.array_equal(fixed("== 0.16"), fixed("< 0.2"))


def test_markers_and_repeated_cells_are_left_out(tmp_path):
    cells = [("vertex", [[0]]), ("line", [[0, 1]]), ("triangle", [[0, 1, 2], [0, 3, 2], [1, 2, 0]])]
    meshio.write_points_cells(tmp_path / "a.vtu", SQUARE, cells)
    assert make_mesh(mn.mesh(tmp_path / "a.vtu"), None).volumes.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("extra", "cells", "message"),
    [
        (SQUARE[:2], [("triangle6", [[0, 1, 2, 3, 4, 5]])], "triangle6.*order 1"),
        ([], [("vertex", [[0]])], "no cells"),
        ([], [("line", [[0, 1], [1, 2]])], "Physical Surface"),
        ([[0, 0, 1]], [("triangle", [[0, 1, 2], [0, 1, 4]])], "x-y plane"),
        ([[np.nan, 0, 0]], [("triangle", [[0, 1, 4]])], "not finite"),
        ([], [("triangle", [[0, 1, 9]])], "no point"),
        ([[0.5, 0, 0]], [("triangle", [[0, 1, 2], [0, 4, 1]])], "degenerate: cell 2 .*no area"),
        ([], [("triangle", [[0, 1, 1]])], "degenerate"),
        ([], [("tetra", [[0, 1, 2, 3]])], "no volume"),
        ([], [("triangle", [[0, 1, 2], [0, 1, 3]])], "overlap"),
        (SQUARE, [("triangle", [[0, 1, 2], [4, 6, 7]])], "Merge duplicate points"),
        ([[0.5, 0.5, 0]], [("triangle", [[0, 1, 2], [0, 4, 3], [4, 2, 3]])], "hanging nodes"),
    ],
)
def test_bad_meshes_are_refused(tmp_path, extra, cells, message):
    meshio.write_points_cells(tmp_path / "a.vtu", SQUARE + extra, cells)
    with pytest.raises(mn.InputError, match=message):
        make_mesh(mn.mesh(tmp_path / "a.vtu"), None)


@pytest.mark.parametrize("name", ["a.msh", "a.vtk", "a.vtu", "a.unknown"])
@pytest.mark.parametrize(
    "content", ["", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0", "x"]
)
def test_damaged_files_are_refused_in_silence(tmp_path, capsys, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(mn.InputError, match=name):
        mn.mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")
