"""A potential on small boxes inside the cells of a periodic grid.

Box ends are whole numbers, with `CELL` units to a cell, so that boxes tile exactly. On a box, the
potential is compared with the multilinear interpolant of its values at the corners. That is linear
interpolation along each axis in turn, and each turn averages. So the errors add up over the axes,
and no mixed derivative enters. At the share t of a side of length h, the interpolant exceeds the
potential by t (1 - t) h^2 / 2 times some curvature along that side, and they differ by at most
t (1 - t) h times the spread of the slope. The first covers smooth parts, and the second kinks. At
cusps, jumps and poles only the range of the potential is used.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Booleans, Floats, Integers, unique_rows
from minorant.model.potential import Potential
from minorant.numerics.intervals import Interval

CELL = 2**24
_PIECES = {1: 16, 2: 4, 3: 2}


@dataclass(frozen=True, eq=False)
class Boxes:
    """The lower and upper corners, as arrays (count, dimension)."""

    low: Integers
    high: Integers

    @classmethod
    def between(cls, edges: list[Integers]) -> "Boxes":
        """All boxes between consecutive edges along each axis."""
        low, high = (
            np.stack(np.meshgrid(*(each[part] for each in edges), indexing="ij"), -1)
            for part in (slice(None, -1), slice(1, None))
        )
        return cls(low.reshape(-1, len(edges)), high.reshape(-1, len(edges)))

    @classmethod
    def around_origin(cls, reach: Any, halved: tuple[int, ...] = ()) -> "Boxes":
        """The cells within `reach` half cells of the origin. Halved axes start at the origin."""
        edges = []
        for axis, count in enumerate(reach):
            half = np.minimum(np.arange((count + 1) // 2 + 1) * CELL, count * CELL // 2)
            edges.append(half if axis in halved else np.concatenate([-half[:0:-1], half]))
        return cls.between(edges)

    @classmethod
    def from_origin(cls, cells: tuple[int, ...], shape: tuple[int, ...]) -> "Boxes":
        """This many cells from the origin upward, cut also where the torus's seam crosses them."""
        axes = zip(cells, shape, strict=True)
        edges = [
            np.union1d(np.arange(n + 1) * CELL, min(2 * n, side) * CELL // 2) for n, side in axes
        ]
        return cls.between(edges)

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, index: Any) -> "Boxes":
        return Boxes(self.low[index], self.high[index])

    @property
    def ends(self) -> Booleans:
        """For each corner of a box and each axis, whether the corner is at the upper end."""
        return np.array(list(itertools.product((False, True), repeat=self.low.shape[1])))

    @property
    def corners(self) -> Integers:
        """An array (count, corners, dimension)."""
        return np.where(self.ends, self.high[:, None], self.low[:, None])

    @property
    def shares(self) -> Floats:
        """Each box's volume, in cells."""
        return ((self.high - self.low) / CELL).prod(axis=1)

    @property
    def at_origin(self) -> Booleans:
        return ((self.low == 0) | (self.high == 0)).all(axis=1)

    def cut(self, axes: Booleans, pieces: int) -> "Boxes":
        """Each box in equal pieces along its own chosen axes."""
        low, high = self.low, self.high
        for axis in range(low.shape[1]):
            counts = np.where(axes[:, axis], pieces, 1)
            parents = np.repeat(np.arange(len(low)), counts)
            ranks = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
            low, high, axes, counts = low[parents], high[parents], axes[parents], counts[parents]
            start, width = low[:, axis].copy(), high[:, axis] - low[:, axis]
            low[:, axis] = start + width * ranks // counts
            high[:, axis] = start + width * (ranks + 1) // counts
        return Boxes(low, high)


def halved_axes(potential: Potential) -> list[tuple[int, ...]]:
    """Groups of axes whose joint reversal leaves an even potential as it is.

    It is enough to look at the positive half of the first axis of each group.
    """
    if not potential.symmetrized:
        return []
    mirrors = [(axis,) for axis, mirrored in enumerate(potential.mirrored) if mirrored]
    others = tuple(axis for axis, mirrored in enumerate(potential.mirrored) if not mirrored)
    return mirrors + [others] * bool(others)


@dataclass(frozen=True, eq=False)
class Enclosure:
    """`at_corners[ranks]` is the potential at each box's corners, whose positions are `points`.

    `curvatures` and `spreads` are (count, dimension): the curvature times h^2, and the spread of
    the slope times h. Neither is NaN.
    """

    points: Integers
    ranks: Integers
    at_corners: Interval
    range: Interval
    curvatures: Interval
    spreads: Floats

    @classmethod
    def of(cls, potential: Potential, shape: tuple[int, ...], boxes: Boxes) -> "Enclosure":
        denominators = np.array(shape) * CELL
        distinct, ranks = unique_rows(boxes.corners.reshape(-1, len(shape)) + denominators)
        points = distinct - denominators
        inside = potential.on(boxes.low, boxes.high, denominators)
        sides, values = (boxes.high - boxes.low) / denominators, inside.value.or_whole()
        slopes, curvatures = (
            Interval(
                *(
                    np.column_stack([getattr(part[k], end) for part in inside.along.values()])
                    for end in ("low", "high")
                )
            ).or_whole()
            for k in (0, 1)
        )
        for row in np.flatnonzero(boxes.at_origin & np.isinf(values.low)):
            values.low[row] = _least_near_origin(potential, boxes[row], denominators)
        with np.errstate(all="ignore"):
            spreads = np.fmin(sides * (slopes.high - slopes.low), np.inf)
        return cls(
            points,
            ranks.reshape(len(boxes), -1),
            potential.on(points, None, denominators).value,
            values,
            curvatures * sides**2,
            spreads,
        )

    @property
    def sags(self) -> Floats:
        """How far the potential can lie below its interpolant, by each axis."""
        return np.minimum(np.maximum(self.curvatures.high, 0) / 8, self.spreads / 4)


def _least_near_origin(potential: Potential, box: Boxes, denominators: Integers) -> float:
    """Where terms of opposite sign both have a pole, the stronger one decides."""
    near = potential.near_origin(box.high - box.low, denominators).range.or_whole().low
    # The power law leaves out the origin itself, where `piecewise` may give any value.
    own = potential.unwrapped(np.zeros_like(box.low)[None], denominators).low[0]
    return float(min(near, own) if np.isfinite(own) else near)


def worst_axes(errors: Floats) -> Booleans:
    """The axes along which it pays to cut each box."""
    largest = errors.max(axis=1, keepdims=True)
    return (errors >= largest / 4) | np.isinf(largest)


def refined(
    boxes: Boxes,
    assess: Callable[[Boxes], tuple[Any, ...]],
    urgency: Callable[..., Floats],
    budget: float,
    rounds: int = 30,
) -> tuple[Boxes, list[Any]]:
    """Cut the most urgent boxes, round after round, into at most `budget` new ones.

    `assess` gives arrays with a row for each box, the first being the axes to cut. `urgency` takes
    the boxes and the other arrays, and is positive where cutting is wanted.
    """
    pieces, found = _PIECES[boxes.low.shape[1]], list(assess(boxes))
    for _ in range(rounds):
        axes, wanted = found[0] & (boxes.high - boxes.low >= pieces), urgency(boxes, *found[1:])
        order = np.argsort(-wanted, kind="stable")
        order = order[(wanted[order] > 0) & axes[order].any(axis=1)]
        costs = np.cumsum(pieces ** axes[order].sum(axis=1))
        if not len(chosen := order[costs <= max(budget / 3, min(budget, 64))]):
            break
        parts = boxes[chosen].cut(axes[chosen], pieces)
        budget -= len(parts)
        low, high, *found = (
            np.concatenate([np.delete(old, chosen, axis=0), new])
            for old, new in zip(
                (boxes.low, boxes.high, *found),
                (parts.low, parts.high, *assess(parts)),
                strict=True,
            )
        )
        boxes = Boxes(low, high)
    return boxes, found[1:]
