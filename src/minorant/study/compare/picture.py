"""A comparison as one figure: the interval that each row leaves open, and its time."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from minorant.report.plots.figure import write
from minorant.report.plots.sheet import Sheet, legend_below
from minorant.report.result import Result
from minorant.report.tables import one_line

if TYPE_CHECKING:
    from minorant.study.compare.comparison import Standing


def draw(
    rows: Sequence[tuple[Result, "Standing"]],
    path: Path | None,
    *,
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    several = len({standing.problem for _, standing in rows} - {None}) > 1
    sheet, size = Sheet(ax), (10, min(1.8 + 0.6 * len(rows), 40))
    with sheet.style():
        names = [["values", "gaps", "times"]]
        values, gaps, times = sheet.panels(names, size, width_ratios=(3, 1.2, 1)).values()
        for row, (result, standing) in enumerate(rows):
            colour = f"C{(standing.problem or 1) - 1}"
            _interval(values, row, result, standing, colour)
            if standing.gap_to_best:
                gaps.plot(standing.gap_to_best, row, "o", color=colour)
            times.barh(row, standing.seconds or 0, 0.4, color=colour)
        recoveries = len({result.methods.recover for result, _ in rows} - {None}) > 1
        labels = [_label(result, several, recoveries) for result, _ in rows]
        values.set_yticks(range(len(rows)), labels, fontsize=8)
        values.set(ylim=(len(rows) - 0.5, -0.5), xlabel="objective")
        for axes in (gaps, times):
            axes.set(ylim=values.get_ylim(), yticks=range(len(rows)), yticklabels=[])
        values.locator_params(axis="x", nbins=5)
        _decades(gaps, [standing.gap_to_best for _, standing in rows if standing.gap_to_best])
        times.set(xlabel="seconds")
        marks = dict(zip(*reversed(values.get_legend_handles_labels()), strict=True))
        legend_below(values, entries=[(mark, label) for label, mark in marks.items()])
        sheet.entitle(title, "Each colour is a different discretized problem" if several else "")
    if path is not None:
        write(sheet.figure, path)
    return sheet.figure


def _decades(axes: Axes, gaps: list[float]) -> None:
    low, high = math.log10(min(gaps, default=1)), math.log10(max(gaps, default=1))
    powers = range(math.floor(low - 0.1), math.ceil(high + 0.1) + 1)
    axes.set(xlabel="gap to best", xscale="log", xlim=(10.0 ** powers[0], 10.0 ** powers[-1]))
    # The default labels of a logarithmic axis are mathematical text, which STYLE turns off.
    ticks = powers[:: math.ceil(len(powers) / 4)]
    axes.set_xticks([10.0**power for power in ticks], [f"1e{power}" for power in ticks], size=8)
    axes.minorticks_off()


def _interval(axes: Axes, row: int, result: Result, standing: "Standing", colour: str) -> None:
    if result.bound is not None and standing.best_value is not None:
        axes.plot([result.bound, standing.best_value], [row] * 2, color=colour, lw=6, alpha=0.35)
    if result.enclosure is not None and result.methods.discretize != "exact":
        axes.plot(result.enclosure, [row + 0.25] * 2, "|-", color="k", lw=1, label="enclosure")
    name = "bound" if result.methods.discretize == "exact" else "discrete bound"
    estimate = result.rigor == "estimate"
    toward = ">" if result.sense == "minimize" else "<"
    for number, marker, label, fill in (
        (standing.best_value, "|", "best candidate", "full"),
        (result.bound, toward, "unchecked estimate" if estimate else name, "full"),
        (result.continuum_bound, "s", "continuum bound", "none"),
        (result.value, "o", "own candidate", "none"),
    ):
        if number is not None:
            marker = "x" if label == "unchecked estimate" else marker
            size = 20 if marker == "|" else 7
            axes.plot(number, row, marker, color="k", ms=size, fillstyle=fill, label=label)
    if result.bound is None:
        words = result.status.replace("_", " ")
        axes.text(0.02, row - 0.2, words, transform=axes.get_yaxis_transform(), style="italic")


def _label(result: Result, discretization: bool, recovery: bool) -> str:
    methods = result.methods
    names = [discretization and methods.discretize, methods.relax, recovery and methods.recover]
    return "\n".join(textwrap.fill(one_line(name), 44, max_lines=2) for name in names if name)
