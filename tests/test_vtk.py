import meshio
import numpy as np
import pytest

import minorant as mn
from minorant.core import vtk
from minorant.core.solution import FieldSolution


def fitted(domain, *methods):
    """The fields u = x and v = 2, which every element holds."""
    energy = "integral((u - x)^2 + (v - 2)^2 + 1)"
    return mn.parse(f"domain {domain}\nfield u, v\nminimize {energy}").solve(*methods)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize(
    ("domain", "method", "volume"),
    [
        ("x in interval(0, 2)", mn.hermite(cells=2), 2),
        ("(x, y) in rectangle(0, 2, 0, 3)", mn.lagrange(cells=1, degree=2), 6),
        ("(x, y) in rectangle(0, 2, 0, 3)", mn.hct(cells=1), 6),
        ("(x, y, z) in box(0, 2, 0, 1, 0, 1)", mn.lagrange(cells=1), 2),
    ],
    ids=str,
)
def test_fields_read_back(tmp_path, capsys, suffix, domain, method, volume):
    fitted(domain, method).to_vtk(tmp_path / f"a{suffix}")
    assert capsys.readouterr() == ("", "")
    grid = meshio.read(tmp_path / f"a{suffix}")
    assert grid.point_data["u"].ravel() == pytest.approx(grid.points[:, 0], abs=1e-8)
    assert grid.point_data["v"] == pytest.approx(2)
    if method.derivatives == 2:
        assert np.allclose(grid.point_data["grad_u"], [1, 0, 0])
    (block,) = grid.cells
    corners = grid.points[block.data][..., : block.dim]
    signed = np.linalg.det(corners[:, 1:] - corners[:, :1]) / (1, 2, 6)[block.dim - 1]
    assert signed.sum() == pytest.approx(volume)


def test_the_refined_fields_go_beside_the_candidate(tmp_path):
    result = fitted("x in interval(0, 1)", mn.lagrange(cells=2), mn.polish(refine=2))
    result.to_vtk(tmp_path / "a.vtu")
    sizes = {path.name: len(meshio.read(path).points) for path in tmp_path.iterdir()}
    assert sizes == {"a.vtu": 3, "a_refined.vtu": 9}


def test_an_exported_field_serves_as_a_domain(tmp_path):
    points = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1.5]])
    FieldSolution(points, np.arange(4.0)).to_vtk(tmp_path / "a.vtu", name="height")
    assert np.array_equal(mn.mesh(tmp_path / "a.vtu").points, points)


def test_refusals(tmp_path):
    with pytest.raises(mn.InputError, match=r"\.vtu or \.vtk"):
        vtk.check_path(tmp_path / "a.png")
    with pytest.raises(mn.InputError, match="no field"):
        mn.parse("variable a\nminimize a^2").solve().to_vtk(tmp_path / "a.vtu")
