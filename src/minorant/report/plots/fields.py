"""The fields of a candidate: real, vector or complex, on an interval, in the plane or in space."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicHermiteSpline

from minorant.core.arrays import Floats
from minorant.core.solution import ComplexFieldSolution, FieldSolution, fields_in, separated
from minorant.report.plots import surfaces
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet, legend_below
from minorant.report.plots.surfaces import LENGTH, PHASE, VALUE, Quantity, draw_surface
from minorant.report.plots.variables import entry_names

if TYPE_CHECKING:
    from minorant.report.result import Result

_PANEL = 4.2  # inches
_MOST_PANELS = 12


class _View(NamedTuple):
    """One picture of a field in the plane or in space."""

    field: FieldSolution
    label: str
    quantity: Quantity
    arrows: bool = False


def fields_of(result: "Result") -> dict[str, FieldSolution]:
    return fields_in(result.solution)


def axis_names(result: "Result") -> tuple[str, ...]:
    domain = result._problem.domain if result._problem else None
    return domain.names if domain else ("x", "y", "z")


def _along_line(field: FieldSolution) -> tuple[Floats, Floats]:
    """Increasing positions and the values there. Cubic elements are sampled between nodes."""
    order = np.argsort(field.points[:, 0])
    x, values = field.points[order, 0], field.values[order]
    if field.gradients is None or len(x) < 2:
        return x, values
    spline = CubicHermiteSpline(x, values, field.gradients[order, ..., 0])
    x = np.linspace(x[:-1], x[1:], max(2, 1000 // len(x))).T.ravel()
    return x, spline(x)


def draw_line(axes: Axes, field: FieldSolution, label: str, **style: Any) -> None:
    axes.plot(*_along_line(field), label=label, **style)


@painter(part=FieldSolution, rank=90)
def paint_fields(result: "Result", sheet: Sheet) -> None:
    draw_fields(sheet, result)


def draw_fields(
    sheet: Sheet,
    result: "Result",
    refined: Mapping[str, FieldSolution] | None = None,
    note: str = "",
) -> None:
    """All fields of a candidate, with their `refined` versions, which `note` describes."""
    fields, names = fields_of(result), axis_names(result)
    first = next(iter(fields.values()))
    if first.points.shape[1] == 1:
        _on_line(sheet, result, refined or {}, note)
        return
    views = [view for name, field in fields.items() for view in _views(result, name, field)]
    coarse = len(views)
    views += [v for name, field in (refined or {}).items() for v in _views(result, name, field)]
    if first.points.shape[1] == 3:
        views = views[: _MOST_PANELS // 3]
        panels = sheet.row(3 * len(views), (3.7, 3.3), columns=3)
        for number, view in enumerate(views):
            label = view.label + ", refined" * (number >= coarse)
            row = panels[3 * number : 3 * number + 3]
            surfaces.draw_sections(row, view.field, label, names, view.quantity, view.arrows)
        return
    views = views[:_MOST_PANELS]
    height = _PANEL * float(np.clip(surfaces.aspect(first), 0.3, 1.2))
    panels = sheet.row(len(views), (_PANEL + 1.3, height + 0.6), 2 if len(views) == 4 else 3)
    for number, (axes, view) in enumerate(zip(panels, views, strict=True)):
        draw_surface(axes, view.field, view.label, view.quantity)
        if view.arrows:
            surfaces.draw_arrows(axes, view.field.points, view.field.values[:, :2])
        axes.set(xlabel=names[0], ylabel=names[1])
        if number >= coarse:
            axes.set_title(note)


def _complex_entries(
    result: "Result", name: str, field: FieldSolution
) -> Iterator[tuple[str, FieldSolution]]:
    """Each complex entry of a field, as a field with the two components re and im."""
    shape, slopes = field.values.shape[1:-1], field.gradients
    for label, index in zip(entry_names(result, name, shape), np.ndindex(shape), strict=True):
        rows = (slice(None), *index)
        gradients = None if slopes is None else slopes[rows]
        yield label, FieldSolution(field.points, field.values[rows], field.cells, gradients)


def _views(result: "Result", name: str, field: FieldSolution) -> Iterator[_View]:
    shape, dimension = field.values.shape[1:], field.points.shape[1]
    if isinstance(field, ComplexFieldSolution):
        for label, entry in _complex_entries(result, name, field):
            yield _View(entry, f"|{label}|", LENGTH)
            yield _View(entry, f"phase of {label}", PHASE)
    elif shape == (dimension,):
        yield _View(field, f"|{name}|", surfaces.PALE_LENGTH, arrows=True)
    elif shape == (3,):  # as for a magnetic film: arrows in the plane, and colour across it
        label = entry_names(result, name, shape)[2]
        yield _View(field, label, surfaces.third_component(field), arrows=True)
    else:
        for label, part in zip(entry_names(result, name, shape), separated(field), strict=True):
            yield _View(part, label, VALUE)


def _curves(result: "Result", name: str, field: FieldSolution) -> Iterator[tuple[Any, ...]]:
    """The panel, the label, the positions and the values of each curve that shows a field."""
    if isinstance(field, ComplexFieldSolution):
        for label, entry in _complex_entries(result, name, field):
            x, parts = _along_line(entry)
            modulus = LENGTH.of(parts)
            phase = np.where(modulus > 1e-3 * modulus.max(), np.unwrap(PHASE.of(parts)), np.nan)
            yield "values", f"|{label}|", x, modulus
            yield "phases", f"phase of {label}", x, phase
        return
    labels = entry_names(result, name, field.values.shape[1:])
    for label, part in zip(labels, separated(field), strict=True):
        yield "values", label, *_along_line(part)


def _on_line(
    sheet: Sheet, result: "Result", refined: Mapping[str, FieldSolution], note: str
) -> None:
    fields = fields_of(result)
    curves = [curve for name, field in fields.items() for curve in _curves(result, name, field)]
    finer = {c[1]: c[2:] for name, field in refined.items() for c in _curves(result, name, field)}
    keys = list(dict.fromkeys(curve[0] for curve in curves))
    panels = sheet.panels([[key] for key in keys], (7, 2.2 + 2 * len(keys)), sharex=True)
    for key, axes in panels.items():
        own = [curve[1:] for curve in curves if curve[0] == key]
        for number, (label, x, values) in enumerate(own):
            axes.plot(x, values, label=label, color=f"C{number}")
            if label in finer:
                axes.plot(*finer[label], "--", label=f"{label}, {note}", color=f"C{number}")
        labels = [label for label, _, _ in own]
        axes.set(xlabel=axis_names(result)[0], ylabel=", ".join(labels if len(own) < 4 else fields))
        if np.isfinite(span := np.array(axes.dataLim.intervaly)).all():
            low, high = surfaces.value_range(span)
            axes.update_datalim([(0, low), (0, high)], updatex=False)
        axes.autoscale_view()
        axes.grid(alpha=0.3)
        if 1 < len(axes.lines) <= _MOST_PANELS:
            legend_below(axes)
