"""A chain: its particles on the potential, and its hull function."""

from typing import TYPE_CHECKING

import numpy as np

from minorant.discretize.parabolic.method import GroundState
from minorant.discretize.parabolic.periodic import ApproximantDetails
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet

if TYPE_CHECKING:
    from minorant.report.result import Result

_PARTICLES = 13
_PERIODS = 8


@painter(details=GroundState)
def paint_chain(result: "Result", sheet: Sheet) -> None:
    (name,) = result.solution
    axes = sheet.panels([["chain", "chain"], ["cell", "hull"]], (8, 6), height_ratios=(2, 3))
    points, values = map(
        np.array, (result.details.potential.points, result.details.potential.values)
    )
    length, positions = points[-1], np.asarray(result.solution[name].positions)
    hull = np.array(result.details.hull.values)

    if result.details.period:  # the list holds one period, which may be too few to show
        laps = np.arange(_PARTICLES)[:, None] * (positions[-1] - positions[0])
        positions = (laps + positions[:-1]).ravel()
    shown = positions[:_PARTICLES]
    shown = shown[np.abs(shown - shown[0]) <= _PERIODS * length]
    line = np.linspace(shown.min() - length / 4, shown.max() + length / 4, 4000)
    for key, curve, dots in (("chain", line, shown), ("cell", points, hull % length)):
        axes[key].plot(curve, np.interp(curve % length, points, values), color="0.35", lw=1)
        heights = np.interp(dots % length, points, values)
        axes[key].plot(dots, heights, "o", color="C3", ms=6 if len(dots) < 50 else 3)
        axes[key].set(xlabel=name, ylabel="potential", xlim=(curve[0], curve[-1]))
    axes["chain"].set_title("consecutive particles")
    axes["cell"].set_title("all particles, in one period of the potential")

    edges = np.linspace(0, 1, len(hull) + 1)
    axes["hull"].hlines(hull, edges[:-1], edges[1:], color="C0", lw=2, capstyle="projecting")
    axes["hull"].set(xlabel="phase", ylabel=name, xlim=(0, 1))
    axes["hull"].set_title("hull function")


@painter(details=ApproximantDetails)
def paint_approximant(result: "Result", sheet: Sheet) -> None:
    (name,), length = result.solution, result.details.potential_period
    positions = np.asarray(result.solution[name].positions)
    springs, *others = sheet.row(2 if length else 1, (4.5, 3.8))
    springs.plot(np.diff(positions)[: 4 * _PARTICLES], "o-", color="C3", ms=4, lw=0.8)
    springs.set(xlabel="particle", ylabel=f"next({name}) - {name}", title="consecutive springs")
    for hull in others:
        own = result.details.approximants[0]
        periods, phases = np.divmod(np.arange(len(positions)) * own.periods, own.particles)
        hull.plot(phases / own.particles, positions - length * periods, ".", ms=4)
        hull.set(xlabel="phase", ylabel=name, xlim=(0, 1), title="hull function")
