"""One real field over a region of the plane, or on sections through one in space."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.tri import Triangulation

from minorant.core.arrays import Floats
from minorant.core.solution import FieldSolution, separated
from minorant.discretize.elements.hct import HctSpace
from minorant.discretize.elements.mesh import Mesh
from minorant.report.plots.sheet import colour_bar

_SMOOTH = 20_000  # a field is resampled on up to this many triangles
_VISIBLE = 500  # a mesh of more triangles would hide the field
_ARROWS = 17  # along the longer side


@dataclass(frozen=True)
class Quantity:
    """What is shown of a field: a function of its real components, which are on the last axis."""

    of: Callable[[Floats], Floats]
    colours: Any = None
    limits: tuple[float, float] | None = None
    bar: Any = None  # options of the colour bar


VALUE = Quantity(lambda parts: parts[..., 0])
LENGTH = Quantity(lambda parts: np.linalg.norm(parts, axis=-1))
#: Pale enough for black arrows to show on it.
PALE_LENGTH = Quantity(LENGTH.of, LinearSegmentedColormap.from_list("pale", ["#f7fbff", "#58a1cf"]))
PHASE = Quantity(
    lambda parts: np.arctan2(parts[..., 1], parts[..., 0]),
    "twilight",
    (-np.pi, np.pi),
    {"ticks": [-np.pi, 0, np.pi], "format": lambda t, _: ("−π", "0", "π")[round(t / np.pi) + 1]},
)


def third_component(field: FieldSolution) -> Quantity:
    """Red where a vector points out of the page, and blue where it points into it."""
    longest = field.magnitudes().max() or 1.0
    return Quantity(lambda parts: parts[..., 2], "coolwarm", (-longest, longest))


def value_range(values: Floats) -> tuple[float, float]:
    """The range of the values, widened where it would only show rounding in a constant field."""
    low, high = values.min(), values.max()
    margin = 0 if high - low > 1e-6 * max(high, -low) else 0.05 * max(high, -low) or 1
    return low - margin, high + margin


def aspect(field: FieldSolution) -> float:
    width, height = np.ptp(field.points, axis=0)[:2]
    return float(height / width)


def _subtriangles(count: int) -> Floats:
    """Barycentric corners (parts, 3, 3) of the small triangles that show one of `count` large ones.

    Gouraud shading blends colours and not values, which is faithful only on small triangles.
    """
    parts = np.eye(3)[None]
    while count * len(parts) <= _SMOOTH / 4:
        nodes = np.hstack([parts, (parts + np.roll(parts, -1, axis=1)) / 2])
        parts = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 3)
    return parts


def _shade(
    axes: Axes, corners: Floats, parts: Floats, quantity: Quantity, scale: Normalize
) -> ScalarMappable:
    """Triangles (count, 3, 2), with the field's components at the corners of `_subtriangles`."""
    x, y = (_subtriangles(len(corners)) @ corners[:, None]).reshape(-1, 2).T
    mesh = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    axes.margins(0)
    axes.locator_params(nbins=6)
    style: Any = {"norm": scale, "cmap": quantity.colours, "rasterized": True}
    return axes.tripcolor(mesh, quantity.of(parts).ravel(), shading="gouraud", **style)


def _sampled(field: FieldSolution, cells: Any, barycentric: Floats) -> Floats:
    if field.gradients is None:
        return field.values[cells] @ barycentric.T
    dofs = np.column_stack([field.values, field.gradients]).ravel()
    return HctSpace(Mesh(field.points, cells)).sample(dofs, (0, 0), barycentric[:, 1:])


def draw_surface(axes: Axes, field: FieldSolution, label: str, quantity: Quantity = VALUE) -> None:
    cells = field.simplices()
    barycentric = _subtriangles(len(cells)).reshape(-1, 3)
    parts = np.stack([_sampled(part, cells, barycentric) for part in separated(field)], axis=-1)
    scale = Normalize(*(quantity.limits or value_range(quantity.of(parts))))
    colours = _shade(axes, field.points[cells], parts, quantity, scale)
    if field.cells is not None and len(cells) <= _VISIBLE and field.values.ndim == 1:
        axes.triplot(*field.points.T, cells, color="white", linewidth=0.3, alpha=0.4)
    axes.set_aspect("equal" if 0.1 < aspect(field) < 10 else "auto")
    colour_bar(axes, colours, label, **(quantity.bar or {}))


def draw_arrows(axes: Axes, points: Floats, vectors: Floats) -> None:
    """Arrows at about one of the `points` (count, 2) in each square of a coarse lattice."""
    step = np.ptp(points, axis=0).max() / _ARROWS
    scaled = (points - points.min(axis=0)) / step
    order = np.argsort(np.abs(scaled - scaled.round()).sum(axis=1), kind="stable")
    chosen = order[np.unique(scaled.round()[order], axis=0, return_index=True)[1]]
    if (longest := np.hypot(*vectors[chosen].T).max()) > 0:
        reach = 0.85 * step * max(1, (np.ptp(scaled, axis=0).prod() / len(chosen)) ** 0.5)
        arrows = (vectors[chosen] * reach / longest).T
        units: Any = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
        axes.quiver(*points[chosen].T, *arrows, **units, width=0.006)


def section(field: FieldSolution, axis: int, level: float) -> tuple[Floats, Floats]:
    """Where a plane cuts the tetrahedra: triangles (count, 3, 2) and the field at their corners."""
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
    nodes = np.column_stack([field.points, field.values.reshape(len(field.points), -1)])
    low, high = nodes[ends].transpose(2, 0, 1, 3)
    cut = low + ((level - low[..., axis]) / (high - low)[..., axis])[..., None] * (high - low)
    values = cut[..., 3:].reshape(len(cut), 3, *field.values.shape[1:])
    return np.delete(cut[..., :3], axis, axis=2), values


def draw_sections(
    row: list[Axes],
    field: FieldSolution,
    label: str,
    names: tuple[str, ...],
    quantity: Quantity,
    arrows: bool,
) -> None:
    """The three planes through the middle of the bounding box, on one colour scale."""
    shown = quantity.of(field.values.reshape(len(field.points), -1))
    scale, drawn = Normalize(*(quantity.limits or value_range(shown))), []
    middle = (field.points.min(axis=0) + field.points.max(axis=0)) / 2
    for axes, axis in zip(row, (2, 1, 0), strict=True):
        corners, values = section(field, axis, middle[axis])
        if len(corners):
            values = values.reshape(len(corners), 3, -1)
            parts = _subtriangles(len(corners)).reshape(-1, 3) @ values
            drawn.append(_shade(axes, corners, parts, quantity, scale))
            if arrows:
                draw_arrows(
                    axes, corners.mean(axis=1), np.delete(values.mean(axis=1), axis, axis=1)
                )
        across, up = (name for k, name in enumerate(names) if k != axis)
        title = f"{names[axis]} = {middle[axis]:g}"
        axes.set(xlabel=across, ylabel=up, title=title, aspect="equal")
    if drawn:
        colour_bar(row[-1], drawn[0], label, **(quantity.bar or {}))
