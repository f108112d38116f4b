"""A relaxed minimizer: where it oscillates, W with its envelope, and the Young measure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from minorant.core.arrays import Floats
from minorant.core.solution import FieldSolution
from minorant.methods.young.details import YoungDetails
from minorant.methods.young.laminate import SequenceDetails
from minorant.methods.young.pontryagin import PontryaginDetails
from minorant.report.plots.fields import axis_names, draw_line, draw_surface, fields_of
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet, colour_bar, legend_below

if TYPE_CHECKING:
    from minorant.report.result import Result

_SHADE: Any = {"color": "tab:orange", "alpha": 0.2, "linewidth": 0}
_VISIBLE = 1e-4  # the least weight of an atom that is drawn


@painter(details=YoungDetails, rank=40)
def paint_microstructure(result: "Result", sheet: Sheet) -> None:
    ((name, field),) = fields_of(result).items()
    measure = result.details.young_measure
    atoms, weights = np.array(measure.atoms), np.array(measure.weights)
    # With one atom in every cell, the measures would only repeat the slopes.
    oscillates = bool(len(result.details.microstructure))
    rows = [["u", "density"], ["slope", "measure"]] if oscillates else [["u", "slope", "density"]]
    axes = sheet.panels(rows, (10, 7.5) if oscillates else (12, 3.8))
    density, panels = axes["density"], [axes[k] for k in ("u", "slope", "measure") if k in axes]
    if field.points.shape[1] == 1:
        _on_line(result, name, field, atoms[:, :, 0], weights, panels)
        label = "slope"
    else:
        _in_plane(result, name, field, atoms, weights, panels)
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
    panels: list[Axes],
) -> None:
    details, (values, slopes, *spread) = result.details, panels
    centres = np.array(details.young_measure.centres)[:, 0]
    order = np.argsort(centres)
    draw_line(values, field, "relaxed minimizer")
    if SequenceDetails.__name__ in result._records:
        curve = details.sequence
        values.plot(np.ravel(curve.points), curve.values, linewidth=1, label="laminate")
    if PontryaginDetails.__name__ in result._records and (curve := details.refined_solution):
        values.plot(np.ravel(curve.points), curve.values, "--", linewidth=1, label="mesh-free")
    slopes.plot(centres[order], (atoms * weights).sum(axis=1)[order])
    if spread:
        _scatter(spread[0], np.broadcast_to(centres[:, None], atoms.shape), atoms, weights)
    titles = (name, f"slope of {name}", "Young measure")
    for axes, title, label in zip(panels, titles, (name, "slope", "slope"), strict=False):
        for k, (start, end) in enumerate(details.microstructure):
            axes.axvspan(start, end, label=None if k else "oscillation", **_SHADE)
        axes.set(xlabel=axis_names(result)[0], ylabel=label, title=title)
        axes.grid(alpha=0.3)
        axes.locator_params(nbins=6)
    legend_below(values)


def _in_plane(
    result: "Result",
    name: str,
    field: FieldSolution,
    atoms: Floats,
    weights: Floats,
    panels: list[Axes],
) -> None:
    (values, slopes, *spread), names = panels, axis_names(result)
    draw_surface(values, field, name)
    mesh = Triangulation(field.points[:, 0], field.points[:, 1], field.cells)
    lengths = np.hypot(*np.einsum("ck,ckd->dc", weights, atoms))
    top = np.quantile(lengths, 0.99)
    colours = slopes.tripcolor(
        mesh, facecolors=lengths, cmap="Blues", vmin=0, vmax=1.5 * top, rasterized=True
    )
    colour_bar(slopes, colours, f"|grad {name}|")
    if len(mixed := np.array(result.details.microstructure, dtype=int)):
        shaded = Triangulation(mesh.x, mesh.y, mesh.triangles[mixed])
        slopes.tripcolor(
            shaded, np.ones(len(mixed)), cmap="Oranges", vmin=0, vmax=2, alpha=0.8, rasterized=True
        )
    heading = "slope, and oscillation (orange)" if spread else "slope"
    for axes, title in ((values, name), (slopes, heading)):
        axes.set(xlabel=names[0], ylabel=names[1], title=title, aspect="equal")
        axes.margins(0)
    if spread:
        _all_measures(spread[0], atoms, weights, names)


def _all_measures(spread: Axes, atoms: Floats, weights: Floats, names: Sequence[str]) -> None:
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
    colour_bar(axes, dots, "weight")
