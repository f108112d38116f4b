"""Integrals of a potential over the cells of a grid, enclosed in interval arithmetic.

Between two cells that are j apart, the displacement has the density of the hat function at node j.
So the mean of W between two cells is its integral against that hat. Each box contributes the exact
integral of the interpolant at its corners, and an interval for the rest (see `boxes`). On smooth
parts its width falls as the cube of the side. The boxes that contribute most are cut up.
"""

import functools
import math
from typing import Any

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.discretize.grid.boxes import CELL, Boxes, Enclosure, halved_axes, refined, worst_axes
from minorant.forms.layout import reflected
from minorant.model.potential import Potential
from minorant.numerics import elementary
from minorant.numerics.intervals import WHOLE, Interval, around, exactly

_TOLERANCE = 1e-9  # of the potential's variation
_WORK = {1: 40_000, 2: 60_000, 3: 60_000}  # boxes times images


def hat_integrals(
    potential: Potential, shape: tuple[int, ...], boxes: Boxes, proved: bool
) -> Interval:
    """At each node, the integral of the potential times the node's hat, in units of a cell.

    For an even potential, `boxes` cover only the halves that `halved_axes` names.
    """
    boxes, parts = _integrated(potential, shape, boxes, proved)
    nodes = (boxes.low[:, None] // CELL + boxes.ends) % shape
    total = _added(parts, np.ravel_multi_index(tuple(np.moveaxis(nodes, -1, 0)), shape), shape)
    for axes in halved_axes(potential):
        total = total + Interval(reflected(total.low, axes), reflected(total.high, axes))
    return total


def cell_means(
    potential: Potential, shape: tuple[int, ...], boxes: Boxes, proved: bool
) -> Interval:
    """The mean over each cell that the boxes cover, at the index of its lower corner."""
    boxes, parts = _integrated(potential, shape, boxes, proved)
    cells = np.ravel_multi_index(tuple((boxes.low // CELL).T), shape, mode="wrap")
    return _added(parts, np.broadcast_to(cells[:, None], parts.low.shape), shape)


def pole_mean(potential: Potential, box: Boxes, shape: tuple[int, ...]) -> Interval:
    """The mean over a box with a corner at the origin, where s^q has the mean d / (d - q)."""
    law = potential.near_origin(box.high - box.low, np.array(shape) * CELL)
    if law.power >= len(shape):
        return WHOLE
    return (law.factor * around(float(len(shape) / (len(shape) - law.power)))).or_whole()


def _integrated(
    potential: Potential, shape: tuple[int, ...], boxes: Boxes, proved: bool
) -> tuple[Boxes, Interval]:
    """Floating point chooses the boxes, also for a proof."""
    middles = potential.on((boxes.low + boxes.high) // 2, None, np.array(shape) * CELL).value.middle
    middles = middles[np.isfinite(middles)] if np.isfinite(middles).any() else np.zeros(1)
    size = np.abs(middles - np.median(middles)).mean()
    noise = 1e3 * EPSILON * np.abs(middles).mean()
    noise += 4 * sum(each.tail.high - each.tail.low for each in potential.images.values())

    def urgency(boxes: Boxes, low: Floats, high: Floats) -> Floats:
        allowed = (_TOLERANCE * size + noise) * np.maximum(boxes.shares, 1 / 64)
        widths = (high - low).sum(axis=1)
        return np.where(widths <= allowed, 0, np.fmin(widths, np.inf))

    with np.errstate(all="ignore"):
        assess = functools.partial(_on_boxes, potential, shape)
        boxes, ends = refined(boxes, assess, urgency, _WORK[len(shape)] / potential.terms)
        if proved:
            with elementary.proved():
                ends = list(_on_boxes(potential.with_fresh_tails(), shape, boxes)[1:])
    return boxes, Interval(*ends)


def _on_boxes(potential: Potential, shape: tuple[int, ...], boxes: Boxes) -> tuple[Floats, ...]:
    """The axes to cut, and both ends of each box's integral against its cell's hats."""
    enclosure, start = Enclosure.of(potential, shape, boxes), boxes.low // CELL * CELL
    # The hats of a cell's two ends along each axis, at a box's two ends: (count, axis, hat, end).
    rising = np.stack([boxes.low - start, boxes.high - start], axis=-1) / CELL
    hats = np.stack([1 - rising, rising], axis=2)
    linear = hats @ np.array([[2, 1], [1, 2]]) / 6

    def tensor(factors: Floats) -> Any:
        return math.prod(
            factors[:, axis][:, ends.astype(int)] for axis, ends in enumerate(boxes.ends.T)
        )

    def against(values: Floats) -> Floats:
        values = values.reshape(len(boxes), *(2,) * len(shape))
        for axis in range(len(shape)):
            values = np.einsum("nhe,ne...->n...h", linear[:, axis], values)
        return values.reshape(len(boxes), -1)

    corners, means = enclosure.at_corners[enclosure.ranks], around(tensor(hats.mean(axis=3)))
    rounding = 32 * EPSILON * against(corners.magnitude)
    interpolant = Interval(against(corners.low) - rounding, against(corners.high) + rounding)
    curved, kinked = enclosure.curvatures * around(1 / 12), (enclosure.spreads * around(1 / 6)).high
    errors = Interval(np.maximum(curved.low, -kinked), np.minimum(curved.high, kinked))
    error = errors.total(len(shape)) + errors.total(len(shape)) * Interval(-1e-14, 1e-14)
    smooth, rough = (interpolant - error * means).or_whole(), enclosure.range[:, None] * means
    low, high = np.fmax(smooth.low, rough.low), np.fmin(smooth.high, rough.high)
    for row in np.flatnonzero(boxes.at_origin & np.isinf(enclosure.range.magnitude)):
        weights = Interval(tensor(hats.min(axis=3))[row], tensor(hats.max(axis=3))[row])
        pole = pole_mean(potential, boxes[row], shape) * weights * around(1.0)
        low[row], high[row] = np.fmax(low[row], pole.low), np.fmin(high[row], pole.high)
    found = Interval(low, high) * around(boxes.shares[:, None])
    return worst_axes(np.fmin(errors.high - errors.low, np.inf)), found.low, found.high


def _added(parts: Interval, targets: Floats, shape: tuple[int, ...]) -> Interval:
    def total(values: Floats) -> Floats:
        return np.bincount(targets.ravel(), values.ravel(), math.prod(shape)).reshape(shape)

    with np.errstate(all="ignore"):
        rounding = EPSILON * total(np.ones(targets.shape)) * total(parts.magnitude)
        return Interval(
            (exactly(total(parts.low)) - rounding).low, (exactly(total(parts.high)) + rounding).high
        )
