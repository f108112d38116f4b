"""Plain variables, side by side."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from minorant.report.plots.figure import painter

if TYPE_CHECKING:
    from minorant.report.result import Result


def _only_variables(result: "Result") -> bool:
    return {type(result.solution[name]) for name in result.solution} == {float}


@painter(_only_variables, rank=99)
def paint_variables(result: "Result", figure: Figure) -> None:
    names, axes = list(result.solution), figure.subplots()
    axes.stem([result.solution[name] for name in names], basefmt="k-")
    ticks = range(0, len(names), 1 + len(names) // 16)
    axes.set_xticks(ticks, [names[tick] for tick in ticks])
    axes.set(xlim=(-0.5, len(names) - 0.5), ylabel="value at the candidate")
