"""A measure with its potential, its autocorrelation against W+, and the decomposition."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from minorant.core.arrays import Floats
from minorant.core.solution import MeasureSolution
from minorant.forms.pair_energy import PairEnergyForm
from minorant.report.plots.fields import axis_names
from minorant.report.plots.figure import painter

if TYPE_CHECKING:
    from minorant.report.result import Result

_VISIBLE = 1e-4  # of the largest mass


@dataclass(frozen=True)
class _Scene:
    """Arrays have the grid's shape. `parts` are W+ and K, if the relaxation gave them."""

    name: str
    axis_names: tuple[str, ...]
    periods: Floats
    atomic: bool
    energy: PairEnergyForm
    masses: Floats
    parts: tuple[Floats, Floats] | None
    relaxed: Floats | None

    @classmethod
    def of(cls, result: "Result") -> "_Scene":
        details, name = result.details, next(iter(result.solution))

        def shaped(values: Any) -> Floats:
            return np.reshape(np.asarray(values, dtype=float), details.grid)

        potential, split = shaped(details.potential), getattr(details, "decomposition", None)
        relaxed = getattr(details, "autocorrelation", None)
        return cls(
            name,
            axis_names(result),
            np.array(details.periods),
            details.phase not in ("density", "uniform"),
            PairEnergyForm(potential, potential),
            shaped(result.solution[name].masses),
            None if split is None else (shaped(split.w_plus), shaped(split.k)),
            None if relaxed is None else shaped(relaxed),
        )

    @property
    def field(self) -> Floats:
        centred = self.energy.field(self.masses).reshape(self.masses.shape)
        return centred + 2 * self.energy.uniform_energy

    def ticks(self, axis: int, centred: bool = False) -> Floats:
        side = self.masses.shape[axis]
        return (np.arange(side) - centred * (side // 2)) * self.periods[axis] / side

    def atoms(self, masses: Floats, centred: bool = False) -> tuple[list[Floats], Floats]:
        masses = np.fft.fftshift(masses) if centred else masses
        places = np.nonzero(masses > _VISIBLE * masses.max())
        return [self.ticks(a, centred)[index] for a, index in enumerate(places)], masses[places]


def _applies(result: "Result") -> bool:
    kinds = [type(result.solution[name]) for name in result.solution]
    return kinds == [MeasureSolution] and hasattr(result.details, "potential")


@painter(_applies)
def paint_measure(result: "Result", figure: Figure) -> None:
    scene = _Scene.of(result)
    figure.set_size_inches(13 if scene.parts else 7.5, 4.2)
    count, dimension = 3 if scene.parts else 1, scene.masses.ndim
    first = figure.add_subplot(1, count, 1, projection="3d" if dimension == 3 else None)
    (_measure_on_line, _measure_in_plane, _measure_in_space)[dimension - 1](first, scene)
    if scene.parts:
        draw = _autocorrelation_on_line if dimension == 1 else _autocorrelation_in_plane
        w_plus = np.where(scene.parts[0] > 1e-8 * scene.energy.scale, scene.parts[0], 0)
        draw(figure.add_subplot(1, 3, 2), scene, w_plus)
        _decomposition(figure.add_subplot(1, 3, 3), scene, scene.parts, result.sense)


def _masses_on_line(axes: Axes, scene: _Scene, masses: Floats, centred: bool, label: str) -> None:
    if scene.atomic:
        (places,), weights = scene.atoms(masses, centred)
        axes.vlines(places, 0, weights, color="C0")
        axes.plot(places, weights, "o", color="C0", markersize=4, label=label)
    else:
        heights = (np.fft.fftshift(masses) if centred else masses) * len(masses) / scene.periods[0]
        axes.fill_between(scene.ticks(0, centred), heights, step="mid", alpha=0.6, label=label)
    axes.set_ylabel("mass" if scene.atomic else "density", color="C0")


def _beside(axes: Axes, x: Floats, values: Floats, label: str) -> Axes:
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])  # room for the legend
    twin = axes.twinx()
    twin.plot(x, values, color="C3", linewidth=1.2)
    low, high = twin.get_ylim()
    twin.set_ylim(low, high + 0.15 * (high - low))
    twin.set_ylabel(label, color="C3")
    return twin


def _measure_on_line(axes: Axes, scene: _Scene) -> None:
    _masses_on_line(axes, scene, scene.masses, False, scene.name)
    _beside(axes, scene.ticks(0), scene.field.round(12), f"W * {scene.name}")
    axes.set(xlabel=scene.axis_names[0], title=f"{scene.name} and its potential")


def _autocorrelation_on_line(axes: Axes, scene: _Scene, w_plus: Floats) -> None:
    _masses_on_line(axes, scene, scene.energy.autocorrelation(scene.masses), True, "candidate")
    if scene.relaxed is not None:
        (places,), weights = scene.atoms(scene.relaxed, centred=True)
        heights = weights if scene.atomic else weights * len(w_plus) / scene.periods[0]
        size = 6 if len(places) < 40 else 1.5
        axes.plot(places, heights, "kx", markersize=size, label="relaxed")
    _beside(axes, scene.ticks(0, True), np.fft.fftshift(w_plus), "W+").set_ylim(bottom=0)
    axes.set(xlabel="displacement", title="autocorrelation against W+")
    axes.legend(loc="upper right", fontsize=8, ncols=2)


def _image(
    axes: Axes, scene: _Scene, values: Floats, centred: bool, colours: str, label: str
) -> None:
    shown = np.fft.fftshift(values) if centred else values
    x, y = scene.ticks(0, centred), scene.ticks(1, centred)
    mesh = axes.pcolormesh(x, y, shown.T, cmap=colours, shading="nearest", rasterized=True)
    axes.set(xlabel=scene.axis_names[0], ylabel=scene.axis_names[1], aspect="equal")
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _dots(axes: Axes, scene: _Scene, masses: Floats, centred: bool, **style: Any) -> None:
    places, weights = scene.atoms(masses, centred)
    largest = np.clip(3000 / len(weights), 6, 70)
    axes.scatter(*places, **{"s": largest * weights / weights.max(), **style})


def _measure_in_plane(axes: Axes, scene: _Scene) -> None:
    if scene.atomic:
        _image(axes, scene, scene.field, False, "Greys", f"W * {scene.name}")
        _dots(axes, scene, scene.masses, False, color="C0")
    else:
        density = scene.masses * scene.masses.size / scene.periods.prod()
        _image(axes, scene, density.round(12), False, "Blues", "density")
        if min(density.shape) > 1 and np.ptp(scene.field) > 1e-9 * scene.energy.scale:
            axes.contour(scene.ticks(0), scene.ticks(1), scene.field.T, colors="C3", linewidths=0.6)
    axes.set_title(f"{scene.name} and its potential")


def _measure_in_space(axes: Any, scene: _Scene) -> None:
    _dots(axes, scene, scene.masses, False, color="C0")
    for letter, name, period in zip("xyz", scene.axis_names, scene.periods, strict=False):
        axes.set(**{f"{letter}label": name, f"{letter}lim": (0, period)})
    axes.set_title(scene.name)


def _autocorrelation_in_plane(axes: Axes, scene: _Scene, w_plus: Floats) -> None:
    plane = (slice(None), slice(None), 0)[: w_plus.ndim]
    _image(axes, scene, w_plus[plane], True, "Reds", "W+")
    reached = scene.energy.autocorrelation(scene.masses)[plane]
    _dots(axes, scene, reached, True, color="C0", label="candidate", linewidths=0)
    if scene.relaxed is not None and scene.atomic:
        _dots(axes, scene, scene.relaxed[plane], True, color="k", marker="x", label="relaxed")
        axes.legend(loc="upper right", fontsize=8)
    where = f", at {scene.axis_names[2]} = 0" if w_plus.ndim == 3 else ""
    axes.set_title(f"autocorrelation against W+{where}")


def _decomposition(axes: Axes, scene: _Scene, parts: tuple[Floats, Floats], sense: str) -> None:
    line = (slice(None), 0, 0)[: scene.masses.ndim]
    name, sign = ("W", 1) if sense == "minimize" else ("-W", -1)
    curves = zip((sign * scene.energy.potential, *parts), (name, "W+", "K"), strict=True)
    for (values, label), colour in zip(curves, ("k", "C3", "C2"), strict=True):
        axes.plot(scene.ticks(0, True), np.fft.fftshift(values[line]), color=colour, label=label)
    axes.set(xlabel=f"displacement along {scene.axis_names[0]}", title=f"{name} = W+ + K + 2E")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
