"""Simple polygons, which serve as domains and as curves."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import sympy

from minorant.arrays import Floats
from minorant.errors import InputError
from minorant.model.domains import Domain
from minorant.model.expressions import constant, pairs
from minorant.model.vocabulary import word


@dataclass(frozen=True)
class Polygon(Domain):
    """The region inside a simple closed polygon, with its vertices as they were given."""

    vertices: tuple[tuple[sympy.Expr, sympy.Expr], ...]

    @property
    def dimension(self) -> int:
        return 2

    @property
    def outline(self) -> Floats:
        """The distinct vertices, counterclockwise, shape (count, 2)."""
        return simple_outline(np.array(self.vertices, dtype=float).reshape(-1, 2))

    def __str__(self) -> str:
        return f"polygon([{', '.join(f'({x}, {y})' for x, y in self.vertices)}])"


def simple_outline(points: Floats) -> Floats:
    """The points of a closed outline without repeats and counterclockwise, or a refusal."""
    size = np.ptp(points, axis=0).max() if len(points) else 0.0
    steps = np.abs(points - np.roll(points, 1, axis=0)).max(axis=1, initial=0)
    keep = steps > 1e-12 * size
    if len(points) and not keep[0] and keep.any():  # drop the closing point, not the first
        keep[0], keep[np.flatnonzero(keep)[-1]] = True, False
    numbers, points = np.flatnonzero(keep) + 1, points[keep]
    if len(points) < 3:
        raise InputError("the outline has fewer than three distinct points", "Give at least three.")
    unit = (points - points[0]) / size
    if shapely.multipoints(unit).convex_hull.area <= 1e-12:
        raise InputError("the outline encloses no area", "Its points must not lie on one line.")
    shape = shapely.Polygon(unit)
    if not shape.is_valid:
        found = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(shape))
        place = np.array(found.groups(), dtype=float) if found else unit[0]
        nearest = numbers[np.argmin(np.abs(unit - place).sum(axis=1))]
        x, y = points[0] + size * place
        raise InputError(
            f"the outline crosses or touches itself at ({x:.6g}, {y:.6g}), near point {nearest}",
            "List the points in order, once around.",
        )
    return points if shape.exterior.is_ccw else np.roll(points[::-1], 1, axis=0)


@word
def polygon(vertices: Any) -> Polygon:
    """The polygon through a list of points (x, y), in either orientation."""
    exact = tuple(
        (constant(x, "a vertex"), constant(y, "a vertex"))
        for x, y in pairs(vertices, "the polygon")
    )
    simple_outline(np.array(exact, dtype=float).reshape(-1, 2))
    return Polygon(exact)
