"""Fields on intervals, in the plane and in space."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation
from scipy.interpolate import CubicHermiteSpline

from minorant.core.arrays import Floats
from minorant.core.solution import FieldSolution, fields_in
from minorant.discretize.elements.hct import HctSpace
from minorant.discretize.elements.mesh import Mesh
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet, colour_bar, legend_below

if TYPE_CHECKING:
    from minorant.report.result import Result

_SMOOTH = 20_000  # a field is resampled on up to this many triangles
_VISIBLE = 500  # a mesh of more triangles would hide the field
_PANEL = 4.5  # inches


def fields_of(result: "Result") -> dict[str, FieldSolution]:
    return fields_in(result.solution)


def axis_names(result: "Result") -> tuple[str, ...]:
    domain = result._problem.domain if result._problem else None
    return domain.names if domain else ("x", "y", "z")


def draw_line(axes: Axes, field: FieldSolution, label: str, **style: Any) -> None:
    order = np.argsort(field.points[:, 0])
    x, values = field.points[order, 0], field.values[order]
    if field.gradients is not None and len(x) > 1:
        spline = CubicHermiteSpline(x, values, field.gradients[order, 0])
        x = np.linspace(x[:-1], x[1:], max(2, 1000 // len(x))).T.ravel()
        values = spline(x)
    axes.plot(x, values, label=label, **style)


def _parts(count: int) -> Floats:
    """Barycentric corners (parts, 3, 3) of the small triangles that show one of `count` large ones.

    Gouraud shading blends colours and not values, which is faithful only on small triangles.
    """
    parts = np.eye(3)[None]
    while count * len(parts) <= _SMOOTH / 4:
        nodes = np.hstack([parts, (parts + np.roll(parts, -1, axis=1)) / 2])
        parts = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 3)
    return parts


def _shade(axes: Axes, corners: Floats, values: Floats, scale: Normalize) -> ScalarMappable:
    """Triangles (count, 3, 2), with their values at the corners of `_parts`."""
    x, y = (_parts(len(corners)) @ corners[:, None]).reshape(-1, 2).T
    mesh = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    axes.margins(0)
    return axes.tripcolor(mesh, values.ravel(), shading="gouraud", norm=scale, rasterized=True)


def _scale(values: Floats) -> Normalize:
    """The range of the values, widened where it would only show rounding in a constant field."""
    low, high = values.min(), values.max()
    margin = 0 if high - low > 1e-6 * max(high, -low) else 0.05 * max(high, -low) or 1
    return Normalize(low - margin, high + margin)


def draw_surface(axes: Axes, field: FieldSolution, label: str) -> None:
    cells = field.simplices()
    barycentric = _parts(len(cells)).reshape(-1, 3)
    if field.gradients is None:
        values = field.values[cells] @ barycentric.T
    else:
        dofs = np.column_stack([field.values, field.gradients]).ravel()
        values = HctSpace(Mesh(field.points, cells)).sample(dofs, (0, 0), barycentric[:, 1:])
    colours = _shade(axes, field.points[cells], values, _scale(values))
    if field.cells is not None and len(cells) <= _VISIBLE:
        axes.triplot(*field.points.T, cells, color="white", linewidth=0.3, alpha=0.4)
    axes.set_aspect("equal" if 0.1 < _aspect(field) < 10 else "auto")
    colour_bar(axes, colours, label)


def section(field: FieldSolution, axis: int, level: float) -> tuple[Floats, Floats]:
    """Where a plane cuts the tetrahedra: triangles (count, 3, 2) and their corners' values."""
    cells = field.simplices()
    above = field.points[cells, axis] > level
    cells = np.take_along_axis(cells, np.argsort(above, axis=1, kind="stable"), axis=1)
    # With the corners below the plane first, these edges are cut, by the number of corners above.
    edges = {
        1: [[(0, 3), (1, 3), (2, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 1), (0, 2), (0, 3)]],
    }
    counts = above.sum(axis=1)
    ends = np.concatenate([cells[counts == n][:, e].reshape(-1, 3, 2) for n, e in edges.items()])
    low, high = np.column_stack([field.points, field.values])[ends].transpose(2, 0, 1, 3)
    cut = low + ((level - low[..., axis]) / (high - low)[..., axis])[..., None] * (high - low)
    return np.delete(cut[..., :3], axis, axis=2), cut[..., 3]


def _draw_sections(row: Any, field: FieldSolution, label: str, names: tuple[str, ...]) -> None:
    """The three planes through the middle of the bounding box, on one colour scale."""
    scale, drawn = _scale(field.values), []
    middle = (field.points.min(axis=0) + field.points.max(axis=0)) / 2
    for axes, axis in zip(row, (2, 1, 0), strict=True):
        corners, values = section(field, axis, middle[axis])
        if len(corners):
            values = values @ _parts(len(corners)).reshape(-1, 3).T
            drawn.append(_shade(axes, corners, values, scale))
        across, up = (name for k, name in enumerate(names) if k != axis)
        axes.set(
            xlabel=across, ylabel=up, title=f"{names[axis]} = {middle[axis]:g}", aspect="equal"
        )
    if drawn:
        colour_bar(row[-1], drawn[0], label)


def _aspect(field: FieldSolution) -> float:
    width, height = np.ptp(field.points, axis=0)[:2]
    return float(height / width)


@painter(part=FieldSolution, rank=90)
def paint_fields(result: "Result", sheet: Sheet) -> None:
    draw_fields(sheet, fields_of(result), axis_names(result))


def draw_fields(
    sheet: Sheet,
    fields: Mapping[str, FieldSolution],
    names: tuple[str, ...],
    refined: Mapping[str, FieldSolution] | None = None,
    note: str = "",
) -> None:
    """All fields of a candidate, with their `refined` versions, which `note` describes."""
    refined = refined or {}
    first = next(iter(fields.values()))
    if first.points.shape[1] == 1:
        axes = sheet.panel()
        for number, (name, field) in enumerate(fields.items()):
            draw_line(axes, field, name, color=f"C{number}")
            if name in refined:
                draw_line(axes, refined[name], f"{name}, {note}", color=f"C{number}", ls="--")
        axes.set(xlabel=names[0], ylabel=", ".join(fields))
        span = _scale(np.array(axes.dataLim.intervaly))
        axes.update_datalim(np.array([[0, span.vmin], [0, span.vmax]]), updatex=False)
        axes.autoscale_view()
        axes.grid(alpha=0.3)
        if len(fields) > 1 or refined:
            legend_below(axes)
        return
    panels = [*fields.items(), *((f"{name}, refined", field) for name, field in refined.items())]
    if first.points.shape[1] == 3:
        every = sheet.row(3 * len(panels), (3.7, 3.3), columns=3)
        for number, (label, field) in enumerate(panels):
            _draw_sections(every[3 * number : 3 * number + 3], field, label, names)
        return
    height = _PANEL * float(np.clip(_aspect(first), 0.3, 1.2))
    every = sheet.row(len(panels), (_PANEL + 1.3, height + 0.8), 2 if len(panels) == 4 else 3)
    for number, (axes, (label, field)) in enumerate(zip(every, panels, strict=True)):
        draw_surface(axes, field, label)
        axes.set(xlabel=names[0], ylabel=names[1])
        if number >= len(fields):
            axes.set_title(note)
