import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import minorant as mn
from minorant.discretize.elements.meshing import make_mesh
from minorant.report.plots.surfaces import section


def drawn(domain, target, *methods):
    text = f"domain {domain}\nfield u\nminimize integral((u - {target})^2 + 1)"
    result = mn.parse(text).solve(*methods)
    return result, result.plot()


def test_a_cubic_is_drawn_between_its_nodes():
    _, figure = drawn("x in interval(0, 1)", "x^3", mn.hermite(cells=2), mn.polish(refine=1))
    assert len(figure.axes[0].lines) == 2
    for line in figure.axes[0].lines:
        assert line.get_ydata() == pytest.approx(line.get_xdata() ** 3, abs=1e-8)


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        ("disk(1)", mn.hct(size=1)),
        ("torus(1, 2)", mn.hct(cells=2)),
        ("torus(1, 2)", mn.lagrange(cells=3)),
    ],
    ids=str,
)
def test_the_picture_shows_the_field_itself(domain, method):
    result, figure = drawn(f"(x, y) in {domain}", "sin(4*x + y)", method)
    (shading,) = figure.axes[0].collections
    x, y = np.array([path.vertices[0] for path in shading.get_paths()[::50]]).T
    assert np.isin(result["u"](x, y).round(6), np.round(shading.get_array(), 6)).mean() > 0.95


@pytest.mark.parametrize("level", [0.5, 0.37])
def test_a_section_covers_its_plane(level):
    space = mn.lagrange().space(make_mesh(mn.box(0, 2, 0, 1, 0, 3), 2))
    corners, values = section(space.solution(space.dof_points @ [1.0, 2, 4]), 1, level)
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(6)
    assert values == pytest.approx(corners @ [1, 4] + 2 * level)


def test_a_field_in_space_gets_three_sections():
    _, figure = drawn("(x, y, z) in box(0, 2, 0, 1, 0, 1)", "1", mn.lagrange(cells=1))
    assert [axes.get_title() for axes in figure.axes[:3]] == ["z = 0.5", "y = 0.5", "x = 1"]


SQUARE = "domain (x, y) in rectangle(-1, 1, -1, 1)\n"


def test_a_vector_field_is_drawn_as_arrows():
    text = "field m[1..2]\nminimize integral((m[1] + y)^2 + (m[2] - x)^2 + 1)"
    (axes,) = mn.parse(SQUARE + text).solve(mn.lagrange(cells=2)).plot().axes
    (arrows,) = (c for c in axes.collections if isinstance(c, Quiver))
    factor = arrows.V.max()
    assert np.array([arrows.U, arrows.V]) / factor == pytest.approx(
        np.array([-arrows.Y, arrows.X]), abs=1e-5
    )


def test_a_complex_field_is_drawn_as_modulus_and_phase():
    text = "field psi in complex\nminimize integral(abs(psi - 2*I)^2 + 1)"
    figure = mn.parse(SQUARE + text).solve(mn.lagrange(cells=2)).plot()
    modulus, phase = (np.asarray(axes.collections[0].get_array()) for axes in figure.axes)
    assert modulus == pytest.approx(2, abs=1e-5) and phase == pytest.approx(np.pi / 2, abs=1e-5)


def test_an_array_is_drawn_over_its_own_indices():
    result = mn.parse("variable u[0..2]\nminimize norm(u - [0, 1, 2])^2 + 1").solve()
    indices, values = result.plot().axes[0].lines[0].get_data()
    assert list(indices) == [0, 1, 2] == pytest.approx(values, abs=1e-5)


def test_the_main_panel_goes_on_the_user_s_axes():
    text = "field u, v\nminimize integral((u - x)^2 + (v - 3)^2 + 1)"
    result = mn.parse(SQUARE + text).solve(mn.lagrange(cells=1))
    figure = Figure(figsize=(3, 2))
    left, right = figure.subplots(1, 2)
    assert result.plot(ax=right, title="mine") is figure
    assert figure.axes == [left, right] and not left.collections and not figure.get_suptitle()
    assert right.get_title() == "mine" and tuple(figure.get_size_inches()) == (3, 2)
    assert right.collections[0].get_clim() == pytest.approx((-1, 1), abs=1e-5)
    assert result.plot(title="").get_suptitle() == ""
    with pytest.raises(mn.InputError, match="Matplotlib axes"):
        result.plot(ax=figure)
