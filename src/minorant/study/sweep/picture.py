"""A sweep as curves over one parameter, or as a map over two."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from minorant.core.errors import InputError
from minorant.report.plots.figure import write
from minorant.report.plots.sheet import Picture, Sheet, colour_bar, legend_below
from minorant.report.tables import one_line
from minorant.study.sweep.rows import Rows

# Light enough for black marks to show, and distinct under colour blindness (Paul Tol's scheme).
_COLOURS = ("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#AAAA00")
_MOST_PANELS = 6
_UNPROVED = "not shown optimal"


def require_drawable(counts: list[int]) -> None:
    if sum(count > 1 for count in counts) > 2:
        raise InputError("a plot can show one or two parameters", "Vary fewer, or draw the table.")


def draw(
    sweep: Rows,
    show: str | None,
    path: Path | None,
    *,
    recorded: Sequence[str] = (),
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """The column `show`, or else the `recorded` ones and, over one parameter, the value."""
    require_drawable([len(values) for values in sweep.axes.values()])
    varied = [name for name, values in sweep.axes.items() if len(values) > 1] or [*sweep.axes][:1]
    ticks = [sweep.axes[name] for name in varied]
    order, positions = np.ix_(*map(np.argsort, ticks)), [np.sort(values) for values in ticks]

    def arranged(name: str) -> np.ndarray:
        """By increasing parameters, with a last axis for the entries of a list."""
        return sweep.array(name).reshape(*map(len, ticks), -1)[order]

    def layers(column: str) -> dict[str, np.ndarray]:
        name, data = column.removeprefix("details."), np.moveaxis(arranged(column), -1, 0)
        return {f"{name}[{k}]" if len(data) > 1 else name: layer for k, layer in enumerate(data)}

    shown = [show] if show else list(recorded[:_MOST_PANELS])
    open_gaps = arranged("status")[..., 0] != "optimal"
    sheet = Sheet(ax)
    with sheet.style():
        if len(varied) == 2:
            maps = {k: v for name in shown or [_telling(sweep)] for k, v in layers(name).items()}
            panels = sheet.row(len(maps), (6.5, 5.2) if len(maps) == 1 else (4.6, 3.8), columns=3)
            for axes, (label, layer) in zip(panels, maps.items(), strict=True):
                axes.set(xlabel=varied[0], ylabel=varied[1], title=label)
                _legend(axes, _map(axes, positions, layer.T, open_gaps))
        else:
            shown += [] if show else ["value"]
            height = 4.6 if len(shown) == 1 else 2.9
            panels = sheet.row(len(shown), (7, height), columns=1)
            for axes, name in zip(panels, shown, strict=True):
                axes.set(xlabel=varied[0], ylabel=name.removeprefix("details."))
                marks = _curves(axes, positions[0], layers(name), open_gaps)
                if name == "value":
                    marks += _bounds(axes, positions[0], arranged, "enclosure[0]" in sweep.columns)
                _legend(axes, marks if len(marks) > 1 else [])
        sheet.entitle(title)
    if path is not None:
        write(sheet.figure, path)
    return sheet.figure


def _legend(axes: Any, marks: list) -> None:
    # Labels are passed by name, since Matplotlib would drop one that starts with "_".
    names = [mark.get_label() for mark in marks]
    if marks and isinstance(axes.figure, Picture) and len(axes.figure.axes) == 1:
        columns = len(names) if len(names) <= 4 else 3
        axes.figure.legend(marks, names, loc="outside lower center", ncols=columns, frameon=False)
    else:
        legend_below(axes, entries=list(zip(marks, names, strict=True)))


def _telling(sweep: Rows) -> str:
    """The first detail that sorts the points into a few named classes, or else the value."""
    for key in (key for key in sweep.columns if key.startswith("details.")):
        classes = {row[key] for row in sweep} - {None}
        if 1 < len(classes) <= len(_COLOURS) and all(isinstance(c, str) for c in classes):
            return key
    return "value"


def _coded(data: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Words as their positions in a sorted list, with NaN for an absent one."""
    words = sorted({str(cell) for cell in data.flat if cell is not None})
    codes = [np.nan if cell is None else words.index(str(cell)) for cell in data.flat]
    return np.reshape(codes, data.shape), [one_line(word)[:40] for word in words]


def _curves(axes: Any, x: np.ndarray, layers: dict[str, np.ndarray], open_gaps: Any) -> list:
    labels, data, style = list(layers), np.column_stack(list(layers.values())), ".-"
    if data.dtype == object:
        (data, words), style = _coded(data), "."
        axes.set_yticks(range(len(words)), words)
    size = 6 if len(x) < 60 else 2
    marks = [
        axes.plot(x, y, style, ms=size, lw=1, label=label)[0]
        for y, label in zip(data.T, labels, strict=True)
    ]
    if open_gaps.any():
        foot, along = np.full(open_gaps.sum(), 0.02), axes.get_xaxis_transform()
        marks += axes.plot(x[open_gaps], foot, "kx", ms=4, transform=along, label=_UNPROVED)
    return marks


def _bounds(axes: Any, x: np.ndarray, arranged: Any, enclosed: bool) -> list:
    bound, estimated = arranged("bound"), arranged("rigor") == "estimate"
    finite = set(arranged("discretize").flat) <= {"exact", None}
    curves = {
        "bound" if finite else "discrete bound": np.where(estimated, np.nan, bound),
        "unchecked estimate": np.where(estimated, bound, np.nan),
        "continuum bound": arranged("continuum_bound"),
    }
    marks = [
        axes.plot(x, y, "_--", lw=1, label=label)[0]
        for label, y in curves.items()
        if np.isfinite(y).any()
    ]
    # Bars and no band, since nothing is known between the points of the sweep.
    if enclosed and not finite and np.isfinite(ends := arranged("enclosure")).any():
        marks.append(axes.vlines(x, *ends.T, color="0.7", lw=5, zorder=1, label="enclosure"))
    return marks


def _map(axes: Any, positions: list[np.ndarray], layer: np.ndarray, open_gaps: np.ndarray) -> list:
    marks = []
    if layer.dtype == object:
        codes, words = _coded(layer)
        colours = [_COLOURS[k % len(_COLOURS)] for k in range(len(words))]
        limits: Any = {"vmin": -0.5, "vmax": len(words) - 0.5}
        axes.pcolormesh(*positions, codes, cmap=ListedColormap(colours), **limits)
        marks = [Patch(color=c, label=word) for c, word in zip(colours, words, strict=True)]
    else:
        colour_bar(axes, axes.pcolormesh(*positions, layer), "")
    if open_gaps.any():
        across, up = np.nonzero(open_gaps)
        style: Any = {"ms": 4, "mec": "w", "mew": 0.4, "label": _UNPROVED}
        marks += axes.plot(positions[0][across], positions[1][up], "ko", **style)
    return marks
