"""Bounds between the points of a grid, for a kernel that is known at those points.

Let K be the multilinear interpolant of the grid values K_j. Its Fourier coefficients are the
grid's times squared sinc factors, so it is positive definite if they are. Every probability measure
then has an energy of at least (1/2) inf (W - K). That infimum is bounded below box by box, inside
the cells of the grid, by the better of:

1. the least value of W, less the greatest of K at the corners;
2. the least of W - K at the corners, less how far W can sag below its own interpolant.

With entropy or a cap, an integral of a concave function of W - K takes the infimum's place. Both
rules give a multilinear function below W - K, so by Jensen's inequality the trapezoid rule bounds
that integral from below. `discretize.grid.boxes` encloses W. The boxes that lose most are cut up
until little is lost or the budget ends.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core import progress
from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.discretize.grid.boxes import CELL, Boxes, Enclosure, halved_axes, refined, worst_axes
from minorant.discretize.grid.sampling import arithmetic
from minorant.forms.layout import reflected
from minorant.forms.pair_energy import PairEnergyForm
from minorant.forms.pair_program import Kernel
from minorant.model.domains import Torus
from minorant.model.potential import Potential
from minorant.numerics.fourier_sums import fourier_sum

_SAMPLES = {1: (1e-4, 0.25, 0.5, 0.75, 1 - 1e-4), 2: (1e-4, 0.5, 1 - 1e-4), 3: (1e-4, 1 - 1e-4)}
_DENSE_SAMPLES = {1: 257, 2: 25, 3: 9}
_WORK = 400_000  # boxes times images, after the first round
_FIRST_WORK = 1e6


@dataclass(frozen=True)
class ContinuumBound:
    """A bound, or None and the reason."""

    value: float | None
    reason: str | None = None


def with_few_images(
    expression: sympy.Expr, torus: Torus, shape: tuple[int, ...], symmetrized: bool = True
) -> Potential:
    """The potential with as many periodic images as a search between grid points can afford."""
    halves = 2 ** len(halved_axes(Potential(expression, torus, {}, symmetrized)))
    tolerance = 1e-9 if len(shape) == 1 else 1e-3 / max(shape) ** 2
    images = _FIRST_WORK * halves / math.prod(shape)
    return Potential.of(expression, torus, tolerance, images, symmetrized)


def _cells(form: PairEnergyForm) -> tuple[Potential, Boxes]:
    assert form.declared is not None
    potential = with_few_images(form.declared.expression, form.declared.torus, form.shape)
    halved = tuple(axes[0] for axes in halved_axes(potential))
    return potential, Boxes.around_origin(form.shape, halved)


def continuum_bound(
    form: PairEnergyForm, coefficients: Floats, proved: bool = False
) -> ContinuumBound:
    """For one measure on a torus. No coefficient may be negative."""
    if form.declared is None:
        return ContinuumBound(None, "The potential is known on the grid only.")
    potential, boxes = _cells(form)

    def kernel(exactly: bool) -> Kernel:
        # The mean of K and its mirror image has no negative coefficient either.
        values, error = fourier_sum(coefficients, exactly)
        for axis in np.flatnonzero(potential.mirrored).tolist():
            values = (values + reflected(values, (axis,))) / 2
        return values, error

    field = Field(potential, kernel(False))
    on_grid = float((form.potential - field.kernel).min())
    boxes, bounds = field.least(boxes, 1e-7 * form.scale, _WORK, on_grid)
    if proved:
        with arithmetic(proved):
            bounds = Field(potential.with_fresh_tails(), kernel(True)).on(boxes)[1]
    if np.isfinite(bounds.min()):
        return ContinuumBound(float(bounds.min()) / 2)
    return ContinuumBound(
        None, unbounded_near(potential.torus, form.shape, boxes[np.argmin(bounds)])
    )


def unbounded_near(torus: Torus, shape: tuple[int, ...], box: Boxes) -> str:
    shares = (box.low + box.high) / 2 / CELL / shape
    place = ", ".join(
        f"{x} = {round(share, 6) * float(period) + 0.0:.4g}"
        for x, share, period in zip(torus.coordinates, shares, torus.periods, strict=True)
    )
    return (
        f"The potential could not be bounded near {place}, between the points of the grid. It "
        "may be unbounded or undefined there, or a quotient of two vanishing terms."
    )


class Field:
    """A potential less the interpolant of a kernel."""

    def __init__(self, potential: Potential, kernel: Kernel) -> None:
        self.potential, self.kernel = potential, kernel[0]
        self._error = kernel[1] + 64 * EPSILON * float(np.abs(self.kernel).max())
        self._seen = math.inf

    def _parts(self, boxes: Boxes) -> tuple[Enclosure, Floats, Floats]:
        """The potential on the boxes, and at their corners its lower end and the kernel."""
        enclosure = Enclosure.of(self.potential, self.kernel.shape, boxes)
        points, ranks = enclosure.points, enclosure.ranks
        kernel = interpolate(self.kernel, points // CELL, points % CELL / CELL)
        return enclosure, enclosure.at_corners.low[ranks], kernel[ranks]

    def on(self, boxes: Boxes) -> tuple[Floats, Floats]:
        """For each box, the axes along which cutting would raise its bound, and that bound."""
        with np.errstate(all="ignore"):
            enclosure, corners, kernel = self._parts(boxes)
            seen, sag = corners - kernel, enclosure.sags.sum(axis=1)
            self._seen = float(seen[np.isfinite(seen)].min(initial=self._seen))
            by_range, least = enclosure.range.low - kernel.max(axis=1), seen.min(axis=1)
            by_sag = least - sag - 16 * EPSILON * (np.abs(least) + sag)
            bounds = np.fmax(by_range, by_sag) - self._error
            bounds -= 8 * EPSILON * np.abs(bounds)
        return worst_axes(enclosure.sags), np.where(np.isnan(bounds), -np.inf, bounds)

    def least(
        self, boxes: Boxes, tolerance: float, work: float, on_grid: float | None = None
    ) -> tuple[Boxes, Floats]:
        """Boxes and their bounds, of which the least is close to the infimum."""
        self._seen = math.inf if on_grid is None else on_grid

        def urgency(boxes: Boxes, bounds: Floats) -> Floats:
            nonlocal on_grid
            progress.report(f"bounding the potential between grid points, on {len(boxes):,} boxes")
            on_grid = self._seen if on_grid is None else on_grid
            # A box above this needs no work: the least value seen is not much higher.
            return self._seen - 0.05 * (on_grid - self._seen) - tolerance - bounds

        with np.errstate(all="ignore"):
            boxes, (bounds,) = refined(boxes, self.on, urgency, work / self.potential.terms)
        return boxes, bounds

    def minorant(self, boxes: Boxes) -> tuple[Floats, Floats, Floats]:
        """The axes to cut, the corner values of a multilinear minorant, and what it may lose."""
        with np.errstate(all="ignore"):
            enclosure, corners, kernel = self._parts(boxes)
            sag, floor = enclosure.sags.sum(axis=1, keepdims=True), enclosure.range.low[:, None]
            sagged = corners - sag - 16 * EPSILON * (np.abs(corners) + sag)
            smooth = np.isfinite(sagged).all(axis=1) & (sagged.mean(axis=1) >= floor[:, 0])
            values = np.where(smooth[:, None], sagged, floor) - kernel - self._error
            values = np.minimum(values - 8 * EPSILON * (np.abs(values) + np.abs(kernel)), 1e200)
            loss = np.where(smooth, sag[:, 0], enclosure.range.high - floor[:, 0])
        return (
            worst_axes(enclosure.sags),
            np.where(np.isnan(values), -np.inf, values),
            np.fmin(loss, np.inf),
        )


def lowered_potential(form: PairEnergyForm) -> Floats:
    return lowered(*_cells(form), form.potential)


def lowered(potential: Potential, boxes: Boxes, values: Floats) -> Floats:
    """Grid values whose interpolant lies about below the potential. They only guide a solver.

    Where the potential sags below the interpolant, the corners of the cell go down: each in
    proportion to its height over the sagging value, so that a jump is moved and not dug under.
    """
    shape, dimension = values.shape, values.ndim
    spacing = np.array(potential.torus.periods, dtype=float) / shape
    nodes = tuple(np.moveaxis((boxes.low[:, None] // CELL + boxes.ends) % shape, -1, 0))

    def drops(chosen: Integers, ticks: Floats) -> Floats:
        own, heights = boxes[chosen], values[nodes][chosen, None]  # (boxes, samples, corners)
        shares = np.array(list(itertools.product(ticks, repeat=dimension)))
        points = (own.low[:, None] + (own.high - own.low)[:, None] * shares) / CELL
        across = (points - own.low[:, None] // CELL)[:, :, None]
        weights = np.where(own.ends, across, 1 - across).prod(axis=3)
        sampled = potential.approximately(points * spacing)[..., None]
        sag = (weights * heights).sum(axis=2, keepdims=True) - sampled
        above = np.maximum(heights - sampled, 0)
        found = above * sag / (weights * above).sum(axis=2, keepdims=True)
        return np.where(np.isfinite(found), found, 0).max(axis=1, initial=0)

    def in_batches(chosen: Integers, ticks: Floats) -> Floats:
        work = len(chosen) * len(ticks) ** dimension * (potential.terms + 8)
        return np.vstack(
            [drops(part, ticks) for part in np.array_split(chosen, 1 + int(work // 2e6))]
        )

    with np.errstate(all="ignore"):
        found = in_batches(np.arange(len(boxes)), np.array(_SAMPLES[dimension]))
        depths = found.max(axis=1)
        if len(rough := np.flatnonzero(depths > depths.max() / 8)) <= 200:
            ticks = np.linspace(1e-4, 1 - 1e-4, _DENSE_SAMPLES[dimension])
            found[rough] = in_batches(rough, ticks)
    deepest = np.zeros(shape)
    np.maximum.at(deepest, nodes, found)
    for axes in halved_axes(potential):
        deepest = np.maximum(deepest, reflected(deepest, axes))
    return values - deepest


def interpolate(values: Floats, cells: Integers, shares: Floats) -> Floats:
    """The periodic multilinear interpolant, at `shares` of the way across some cells."""
    total = np.zeros(len(cells))
    for corner in itertools.product((0, 1), repeat=values.ndim):
        weights = np.where(corner, shares, 1 - shares).prod(axis=1)
        total += weights * values[tuple(((cells + corner) % values.shape).T)]
    return total
