"""A comparison as one figure: the interval that each row leaves open, and its time."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from minorant.report.plots.figure import STYLE, write
from minorant.report.result import Result
from minorant.report.tables import one_line

if TYPE_CHECKING:
    from minorant.study.compare.comparison import Standing


def draw(rows: Sequence[tuple[Result, "Standing"]], path: Path | None) -> Figure:
    several = len({standing.problem for _, standing in rows} - {None}) > 1
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(10, min(1.8 + 0.6 * len(rows), 40)), layout="constrained")
        values, gaps, times = figure.subplots(1, 3, sharey=True, width_ratios=(3, 1.2, 1))
        for place, (result, standing) in enumerate(rows):
            colour = f"C{(standing.problem or 1) - 1}"
            _interval(values, place, result, standing, colour)
            if standing.gap_to_best:
                gaps.plot(standing.gap_to_best, place, "o", color=colour)
            times.barh(place, standing.seconds or 0, 0.4, color=colour)
        recoveries = len({result.methods.recover for result, _ in rows} - {None}) > 1
        labels = [_label(result, several, recoveries) for result, _ in rows]
        values.set_yticks(range(len(rows)), labels, fontsize=8)
        values.set(ylim=(len(rows) - 0.5, -0.5), xlabel="objective")
        values.locator_params(axis="x", nbins=5)
        _decades(gaps, [standing.gap_to_best for _, standing in rows if standing.gap_to_best])
        times.set(xlabel="seconds")
        marks = dict(zip(*reversed(values.get_legend_handles_labels()), strict=True))
        if marks:
            figure.legend(marks.values(), marks, loc="outside lower center", ncols=5, frameon=False)
        if several:
            figure.suptitle("Each colour is a different discretized problem", fontsize=11)
    if path is not None:
        write(figure, path)
    return figure


def _decades(axes: Axes, gaps: list[float]) -> None:
    low, high = math.log10(min(gaps, default=1)), math.log10(max(gaps, default=1))
    powers = range(math.floor(low - 0.1), math.ceil(high + 0.1) + 1)
    axes.set(xlabel="gap to best", xscale="log", xlim=(10.0 ** powers[0], 10.0 ** powers[-1]))
    # The default labels of a logarithmic axis are mathematical text, which STYLE turns off.
    ticks = powers[:: math.ceil(len(powers) / 4)]
    axes.set_xticks([10.0**power for power in ticks], [f"1e{power}" for power in ticks], size=8)
    axes.minorticks_off()


def _interval(axes: Axes, place: int, result: Result, standing: "Standing", colour: str) -> None:
    if result.bound is not None and standing.best_value is not None:
        axes.plot([result.bound, standing.best_value], [place] * 2, color=colour, lw=6, alpha=0.35)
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
            axes.plot(number, place, marker, color="k", ms=size, fillstyle=fill, label=label)
    if result.bound is None:
        words = result.status.replace("_", " ")
        axes.text(0.02, place - 0.2, words, transform=axes.get_yaxis_transform(), style="italic")


def _label(result: Result, discretization: bool, recovery: bool) -> str:
    methods = result.methods
    names = [discretization and methods.discretize, methods.relax, recovery and methods.recover]
    return "\n".join(textwrap.fill(one_line(name), 44, max_lines=2) for name in names if name)
