"""Fields on intervals and in the plane."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy.interpolate import CubicHermiteSpline

from minorant.report.plots.figure import painter
from minorant.solution import FieldSolution

if TYPE_CHECKING:
    from minorant.report.result import Result


def fields_of(result: "Result") -> dict[str, FieldSolution]:
    parts = {name: result.solution[name] for name in result.solution}
    return {name: part for name, part in parts.items() if isinstance(part, FieldSolution)}


def axis_names(result: "Result") -> tuple[str, ...]:
    domain = result._problem.domain if result._problem else None
    return domain.names if domain else ("x", "y", "z")


def draw_line(axes: Axes, field: FieldSolution, label: str) -> None:
    x, values = field.points[:, 0], field.values
    if field.gradients is not None:
        spline = CubicHermiteSpline(x, values, field.gradients[:, 0])
        x = np.linspace(x[0], x[-1], 8 * len(x))
        values = spline(x)
    axes.plot(x, values, label=label)


def draw_surface(axes: Axes, field: FieldSolution, label: str) -> None:
    mesh = Triangulation(field.points[:, 0], field.points[:, 1], field.cells)
    colours = axes.tripcolor(mesh, field.values, shading="gouraud", rasterized=True)
    axes.set_aspect("equal")
    axes.margins(0)
    axes.figure.colorbar(colours, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


@painter(lambda result: bool(fields_of(result)), rank=90)
def paint_fields(result: "Result", figure: Figure) -> None:
    fields, names = fields_of(result), axis_names(result)
    if next(iter(fields.values())).points.shape[1] == 1:
        axes = figure.subplots()
        for name, field in fields.items():
            draw_line(axes, field, name)
        axes.set(xlabel=names[0], ylabel=", ".join(fields))
        axes.grid(alpha=0.3)
        if len(fields) > 1:
            axes.legend()
        return
    figure.set_size_inches(max(7, 5.5 * len(fields)), 5)
    row = figure.subplots(1, len(fields), squeeze=False)[0]
    for axes, (name, field) in zip(row, fields.items(), strict=True):
        draw_surface(axes, field, name)
        axes.set(xlabel=names[0], ylabel=names[1])
