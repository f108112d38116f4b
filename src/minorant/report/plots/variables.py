"""Plain variables, and arrays of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from minorant.core.arrays import Floats
from minorant.model.groups import Group
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet, colour_bar, legend_below

if TYPE_CHECKING:
    from minorant.report.result import Result

_MOST_PANELS = 6
_MARKED = 60  # beyond so many entries, markers would hide the curve


def _group(result: "Result", name: str, shape: tuple[int, ...]) -> Group:
    """The declaration of an array. Without the problem, its indices are taken to start at 1."""
    declared = (g for g in (result._problem.groups if result._problem else ()) if g.name == name)
    return next(declared, Group(name, tuple((1, length) for length in shape)))


def entry_names(result: "Result", name: str, shape: tuple[int, ...]) -> list[str]:
    """Names such as m[1] for the entries of an unknown, row by row."""
    firsts = [first for first, _ in _group(result, name, shape).ranges]
    indices = (", ".join(map(str, np.add(index, firsts))) for index in np.ndindex(shape))
    return [f"{name}[{index}]" for index in indices] if shape else [name]


@painter(part=list, rank=95)
@painter(part=float, rank=99)
def paint_variables(result: "Result", sheet: Sheet) -> None:
    """A panel for each array, and one for all single numbers."""
    arrays: list[tuple[Group, Floats]] = []
    numbers: dict[str, float] = {}
    for name in result.solution:
        if not isinstance(part := result.solution[name], list | float):
            continue
        values = np.array(part)
        if (group := _group(result, name, values.shape)).ranges:
            arrays.append((group, values))
        elif group.complex:
            numbers |= {f"re({name})": values[0], f"im({name})": values[1]}
        else:
            numbers[name] = float(values)
    arrays = arrays[:_MOST_PANELS]
    panels = sheet.row(len(arrays) + bool(numbers), (5, 3.8), columns=2)
    for axes, (group, values) in zip(panels, arrays, strict=False):
        _draw_array(axes, group, values)
    if numbers:
        _draw_numbers(panels[-1], numbers)


def _draw_numbers(axes: Axes, numbers: dict[str, float]) -> None:
    names = list(numbers)
    axes.stem(list(numbers.values()), basefmt="k-")
    ticks = range(0, len(names), 1 + len(names) // 16)
    crowded = len(ticks) * max(len(name) + 1 for name in names) > 50
    axes.set_xticks(ticks, [names[tick] for tick in ticks], rotation=90 if crowded else 0)
    axes.set(xlim=(-0.5, len(names) - 0.5), ylabel="value at the candidate")


def _draw_array(axes: Axes, group: Group, values: Floats) -> None:
    (first, last), name = group.ranges[0], group.name
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(group.shape) > 2 or (len(group.shape) == 2 and (group.shape[1] > 3 or group.complex)):
        shown = np.hypot(*np.moveaxis(values, -1, 0)) if group.complex else values
        shown = shown.reshape(len(shown), -1)
        left = group.ranges[1][0] if len(group.shape) == 2 else 1
        extent = (left - 0.5, left + shown.shape[1] - 0.5, last + 0.5, first - 0.5)
        image = axes.imshow(shown, extent=extent, aspect="auto", interpolation="nearest")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="j" if len(group.shape) == 2 else "the other indices, in turn", ylabel="i")
        colour_bar(axes, image, f"|{name}[i, j]|" if group.complex else f"{name}[i, j]")
        return
    labels = [f"{name}[i]"]
    if group.complex:
        labels = [f"re({name}[i])", f"im({name}[i])"]
    elif len(group.shape) == 2:
        labels = [f"{name}[i, {j}]" for j in range(group.ranges[1][0], group.ranges[1][1] + 1)]
    style: Any = {"marker": "o" if len(values) <= _MARKED else "", "markersize": 4, "linewidth": 1}
    style["drawstyle"] = "steps-mid" if group.values else "default"
    for label, column in zip(labels, values.reshape(len(values), -1).T, strict=True):
        axes.plot(range(first, last + 1), column, label=label, **style)
    axes.set(xlabel="i", ylabel=labels[0] if len(labels) == 1 else name)
    if 0 < len(group.values) <= 9:
        axes.set_yticks([float(value) for value in group.values])
    axes.grid(alpha=0.3)
    if len(labels) > 1:
        legend_below(axes)
