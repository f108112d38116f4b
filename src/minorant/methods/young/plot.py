"""A relaxed minimizer: where it oscillates, W with its envelope, and the Young measure."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from minorant.core.arrays import Floats
from minorant.core.solution import FieldSolution
from minorant.report.plots.fields import axis_names, draw_line, draw_surface, fields_of
from minorant.report.plots.figure import painter

if TYPE_CHECKING:
    from minorant.report.result import Result

_SHADE: Any = {"color": "tab:orange", "alpha": 0.2, "linewidth": 0}
_VISIBLE = 1e-4  # the least weight of an atom that is drawn


@painter(lambda result: "young_measure" in result.details and bool(fields_of(result)), rank=40)
def paint_microstructure(result: "Result", figure: Figure) -> None:
    ((name, field),) = fields_of(result).items()
    measure = result.details.young_measure
    atoms, weights = np.array(measure.atoms), np.array(measure.weights)
    figure.set_size_inches(10, 7.5)
    (values, density), (slopes, spread) = figure.subplots(2, 2)
    if field.points.shape[1] == 1:
        _on_line(result, name, field, atoms[:, :, 0], weights, (values, slopes, spread))
        label = "slope"
    else:
        _in_plane(result, name, field, atoms, weights, (values, slopes, spread))
        label = "slope along ({:.2g}, {:.2g})".format(
            *np.round(result.details.section.direction, 2) + 0
        )
    section = result.details.section
    curves = np.array([section.density, section.envelope], dtype=float)
    density.plot(section.slopes, curves[0], label="W")
    density.plot(section.slopes, curves[1], "--", label="convex envelope")
    density.fill_between(section.slopes, *curves, **_SHADE)
    if (raised := curves[0] > curves[1] + 1e-6 * np.nanmax(np.abs(curves), initial=0)).any():
        low, top = np.nanmin(curves), curves[0][raised].max()
        density.set_ylim(
            low - 0.1 * (top - low), min(np.nanmax(curves), 2 * top - low) + 0.1 * (top - low)
        )
    density.set(xlabel=label, title="W and its envelope")
    density.grid(alpha=0.3)
    density.legend()


def _on_line(
    result: "Result",
    name: str,
    field: FieldSolution,
    atoms: Floats,
    weights: Floats,
    panels: tuple[Axes, ...],
) -> None:
    details, (values, slopes, spread) = result.details, panels
    centres = np.array(details.young_measure.centres)[:, 0]
    order = np.argsort(centres)
    draw_line(values, field, "relaxed minimizer")
    for key, label, style in (
        ("sequence", "laminate", "-"),
        ("refined_solution", "mesh-free", "--"),
    ):
        if key in details and (curve := details[key]):
            values.plot(np.ravel(curve.points), curve.values, style, linewidth=1, label=label)
    slopes.plot(centres[order], (atoms * weights).sum(axis=1)[order])
    _scatter(spread, np.broadcast_to(centres[:, None], atoms.shape), atoms, weights)
    titles = (name, f"slope of {name}", "Young measure")
    for axes, title, label in zip(panels, titles, (name, "slope", "slope"), strict=True):
        for k, (start, end) in enumerate(details.microstructure):
            axes.axvspan(start, end, label=None if k else "oscillation", **_SHADE)
        axes.set(xlabel=axis_names(result)[0], ylabel=label, title=title)
        axes.grid(alpha=0.3)
        axes.locator_params(nbins=6)
    values.legend()


def _in_plane(
    result: "Result",
    name: str,
    field: FieldSolution,
    atoms: Floats,
    weights: Floats,
    panels: tuple[Axes, ...],
) -> None:
    (values, slopes, spread), names = panels, axis_names(result)
    draw_surface(values, field, name)
    mesh = Triangulation(field.points[:, 0], field.points[:, 1], field.cells)
    lengths = np.hypot(*np.einsum("ck,ckd->dc", weights, atoms))
    top = np.quantile(lengths, 0.99)
    colours = slopes.tripcolor(
        mesh, facecolors=lengths, cmap="Blues", vmin=0, vmax=1.5 * top, rasterized=True
    )
    slopes.figure.colorbar(
        colours, cax=slopes.inset_axes((1.03, 0, 0.04, 1)), label=f"|grad {name}|"
    )
    if len(mixed := np.array(result.details.microstructure, dtype=int)):
        shaded = Triangulation(mesh.x, mesh.y, mesh.triangles[mixed])
        slopes.tripcolor(
            shaded, np.ones(len(mixed)), cmap="Oranges", vmin=0, vmax=2, alpha=0.8, rasterized=True
        )
    for axes, title in ((values, name), (slopes, "slope, and oscillation (orange)")):
        axes.set(xlabel=names[0], ylabel=names[1], title=title, aspect="equal")
        axes.margins(0)
    _scatter(spread, atoms[:, :, 0], atoms[:, :, 1], weights)
    reach = 1.3 * np.quantile(np.abs(atoms[weights > _VISIBLE]), 0.99) or 1.0
    spread.set(xlabel=f"slope along {names[0]}", ylabel=f"slope along {names[1]}", aspect="equal")
    spread.set(title="Young measures of all cells", xlim=(-reach, reach), ylim=(-reach, reach))


def _scatter(axes: Axes, across: Floats, up: Floats, weights: Floats) -> None:
    shown = weights > _VISIBLE
    dots = axes.scatter(
        across[shown], up[shown], 6, weights[shown], vmin=0, vmax=1, cmap="viridis_r"
    )
    dots.set_rasterized(True)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="weight")
