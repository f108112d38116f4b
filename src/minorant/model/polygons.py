"""Simple polygons, which serve as domains and as curves."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, Location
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


def simple_outline(points: Floats, locations: Sequence[Location] | None = None) -> Floats:
    """The points of a closed outline without repeats and counterclockwise, or a refusal.

    `locations` says where each point was written, if that is known.
    """
    if not (np.abs(points) < 1e150).all():
        raise InputError("the outline has a point that is too far away", "Rescale it.")
    size = np.ptp(points, axis=0).max() if len(points) else 0.0
    steps = np.abs(points - np.roll(points, -1, axis=0)).max(axis=1, initial=0)
    kept = np.flatnonzero(steps > 1e-12 * size)  # so a closing point goes, and not the first
    points = points[kept]
    if len(points) < 3:
        raise InputError("the outline has fewer than three distinct points", "Give at least three.")
    unit = (points - points[0]) / size
    if shapely.linestrings(unit).convex_hull.area <= 1e-12:
        raise InputError("the outline encloses no area", "Its points must not lie on one line.")
    shape = shapely.Polygon(unit)
    if not shape.is_valid:
        found = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(shape))
        crossing = np.array(found.groups(), dtype=float) if found else unit[0]
        nearest = kept[np.argmin(np.abs(unit - crossing).sum(axis=1))]
        x, y = points[0] + size * crossing
        x, y = (0.0 if abs(number) < 1e-12 * size else number for number in (x, y))
        raise InputError(
            f"the outline crosses or touches itself at ({x:.6g}, {y:.6g}), "
            f"near point {nearest + 1}",
            "List the points in order, once around.",
            locations[nearest] if locations else None,
        )
    return points if shape.exterior.is_ccw else np.roll(points[::-1], 1, axis=0)


@word
def polygon(vertices: Any) -> Polygon:
    """The polygon through a list of points. It serves as a domain and as a curve.

    Args:
        vertices: Pairs (x, y), once around in either direction. The edges may not cross.

    Returns:
        The region inside the polygon.

    Example:
        >>> print(mn.area(mn.polygon([(0, 0), (4, 0), (0, 3)])))
        6
    """
    exact = tuple(
        (constant(x, "a vertex"), constant(y, "a vertex"))
        for x, y in pairs(vertices, "the polygon")
    )
    simple_outline(np.array(exact, dtype=float).reshape(-1, 2))
    return Polygon(exact)
