"""A sweep as curves over one parameter, or as a map over two."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from minorant.core.errors import InputError
from minorant.report.plots.figure import STYLE, write
from minorant.report.tables import one_line

if TYPE_CHECKING:
    from minorant.study.sweep.table import Sweep

# Light enough for black marks to show, and distinct under colour blindness (Paul Tol's scheme).
_COLOURS = ("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#AAAA00")
_UNPROVED = "not shown optimal"


def require_drawable(counts: list[int]) -> None:
    if sum(count > 1 for count in counts) > 2:
        raise InputError("a plot can show one or two parameters", "Vary fewer, or draw the table.")


def draw(sweep: "Sweep", show: str | None, path: Path | None) -> Figure:
    require_drawable([len(values) for values in sweep.axes.values()])
    varied = [name for name, values in sweep.axes.items() if len(values) > 1] or [*sweep.axes][:1]
    ticks = [sweep.axes[name] for name in varied]
    order = np.ix_(*map(np.argsort, ticks))

    def arranged(name: str) -> np.ndarray:
        """By increasing parameters, with a last axis for the entries of a list."""
        return sweep.array(name).reshape(*map(len, ticks), -1)[order]

    show = show or (_telling(sweep) if len(varied) == 2 else "value")
    data, doubtful = arranged(show), arranged("status")[..., 0] != "optimal"
    name, places = show.removeprefix("details."), [np.sort(values) for values in ticks]
    labels = [name] if data.shape[-1] == 1 else [f"{name}[{k}]" for k in range(data.shape[-1])]
    with matplotlib.rc_context(STYLE):
        figure = Figure(layout="constrained")
        if len(varied) == 2:
            marks = _maps(figure, varied, places, data, labels, doubtful)
        else:
            figure.set_size_inches(8, 4.5)
            axes = figure.subplots()
            axes.set(xlabel=varied[0], ylabel=name)
            marks = _curves(axes, places[0], data, labels, doubtful)
            if show == "value":
                marks += _bounds(axes, places[0], arranged)
        # Labels are passed by name, since Matplotlib would drop one that starts with "_".
        names = [mark.get_label() for mark in marks]
        if names and names != [name]:
            columns = len(names) if len(names) <= 5 else 3
            figure.legend(marks, names, loc="outside lower center", ncols=columns, frameon=False)
    if path is not None:
        write(figure, path)
    return figure


def _telling(sweep: "Sweep") -> str:
    """The first detail that sorts the points into a few named classes, or else the value."""
    for key in (key for key in sweep.columns if key.startswith("details.")):
        classes = {row[key] for row in sweep} - {None}
        if 1 < len(classes) <= len(_COLOURS) and all(isinstance(c, str) for c in classes):
            return key
    return "value"


def _coded(data: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Words as their places in a sorted list, with NaN for an absent one."""
    words = sorted({str(cell) for cell in data.flat if cell is not None})
    codes = [np.nan if cell is None else words.index(str(cell)) for cell in data.flat]
    return np.reshape(codes, data.shape), [one_line(word)[:40] for word in words]


def _curves(axes: Any, x: np.ndarray, data: np.ndarray, labels: list[str], doubtful: Any) -> list:
    style = ".-"
    if data.dtype == object:
        (data, words), style = _coded(data), "."
        axes.set_yticks(range(len(words)), words)
    size = 6 if len(x) < 60 else 2
    marks = [
        axes.plot(x, y, style, ms=size, lw=1, label=label)[0]
        for y, label in zip(data.T, labels, strict=True)
    ]
    if doubtful.any():
        foot, along = np.full(doubtful.sum(), 0.02), axes.get_xaxis_transform()
        marks += axes.plot(x[doubtful], foot, "kx", ms=4, transform=along, label=_UNPROVED)
    return marks


def _bounds(axes: Any, x: np.ndarray, arranged: Any) -> list:
    bound, estimated = arranged("bound"), arranged("rigor") == "estimate"
    finite = set(arranged("discretize").flat) <= {"exact", None}
    curves = {
        "bound" if finite else "discrete bound": np.where(estimated, np.nan, bound),
        "unchecked estimate": np.where(estimated, bound, np.nan),
        "continuum bound": arranged("continuum_bound"),
    }
    return [
        axes.plot(x, y, "_--", lw=1, label=label)[0]
        for label, y in curves.items()
        if np.isfinite(y).any()
    ]


def _maps(
    figure: Figure,
    names: list[str],
    places: list[np.ndarray],
    data: np.ndarray,
    labels: list[str],
    doubtful: np.ndarray,
) -> list:
    columns = min(len(labels), 4)
    rows = -(-len(labels) // columns)
    figure.set_size_inches((6.5, 5.5) if len(labels) == 1 else (4 * columns, 3.4 * rows))
    marks, dots = [], []
    for number, label in enumerate(labels):
        axes, layer = figure.add_subplot(rows, columns, number + 1), data[..., number].T
        axes.set(xlabel=names[0], ylabel=names[1], title=label)
        if layer.dtype == object:
            codes, words = _coded(layer)
            colours = [_COLOURS[k % len(_COLOURS)] for k in range(len(words))]
            limits: Any = {"vmin": -0.5, "vmax": len(words) - 0.5}
            axes.pcolormesh(*places, codes, cmap=ListedColormap(colours), **limits)
            marks = [Patch(color=c, label=word) for c, word in zip(colours, words, strict=True)]
        else:
            figure.colorbar(axes.pcolormesh(*places, layer))
        if doubtful.any():
            across, up = np.nonzero(doubtful)
            style: Any = {"ms": 4, "mec": "w", "mew": 0.4, "label": _UNPROVED}
            dots = axes.plot(places[0][across], places[1][up], "ko", **style)
    return marks + dots
