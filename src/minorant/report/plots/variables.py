"""Plain variables, side by side."""

from typing import TYPE_CHECKING

from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet

if TYPE_CHECKING:
    from minorant.report.result import Result


@painter(part=float, rank=99)
def paint_variables(result: "Result", sheet: Sheet) -> None:
    names, axes = list(result.solution), sheet.panel()
    axes.stem([result.solution[name] for name in names], basefmt="k-")
    ticks = range(0, len(names), 1 + len(names) // 16)
    axes.set_xticks(ticks, [names[tick] for tick in ticks])
    axes.set(xlim=(-0.5, len(names) - 0.5), ylabel="value at the candidate")
