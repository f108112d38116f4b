"""A simple closed curve, as the points at which it is known.

It enters a problem only through its tangent vectors e_j, whose lengths weigh their angles. The
edge rule e_j = z_(j+1) - z_j is exact for a polygon. The central rule e_j = (z_(j+1) - z_(j-1))/2
is Sevcovic and Trnovska's, for samples of a smooth curve. Under both the e_j add up to zero.
"""

import functools
import hashlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, brief
from minorant.model.data_files import Reading
from minorant.model.polygons import Polygon
from minorant.model.vocabulary import word

Rule = Literal["edge", "central"]
_SIZES = (1e-30, 1e30)
_RULES_DIFFER = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """`points` are distinct and counterclockwise, shape (count, 2). `notes` become warnings."""

    points: Floats
    rule: Rule
    label: str
    notes: tuple[str, ...] = ()
    reading: Reading | None = None

    def __post_init__(self) -> None:
        if not _SIZES[0] < (size := np.ptp(self.points, axis=0).max()) < _SIZES[1]:
            raise InputError(f"the curve measures {size:.3g} across", "Rescale it, to near 1.")

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.points.tobytes() + self.rule.encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return self.label

    @functools.cached_property
    def _edges(self) -> Floats:
        z = self.points[:, 0] + 1j * self.points[:, 1]
        return np.roll(z, -1) - z

    @functools.cached_property
    def tangents(self) -> Floats:
        """The vectors e_j, as complex numbers."""
        edges = self._edges
        return edges if self.rule == "edge" else (edges + np.roll(edges, 1)) / 2

    @property
    def length(self) -> float:
        return float(np.abs(self.tangents).sum())

    @property
    def area(self) -> float:
        return area_within(self._edges)

    @property
    def warnings(self) -> tuple[str, ...]:
        shortfall = 1 - self.length / np.abs(self._edges).sum()
        if shortfall <= _RULES_DIFFER:
            return self.notes
        return (
            *self.notes,
            f"The central rule makes the curve {shortfall:.1%} shorter than the polygon through "
            "its points. All results concern these samples, and a ratio may fall below 1. Use "
            "more points, or polygon for a curve with corners.",
        )


def area_within(edges: Floats) -> float:
    """The signed area of the polygon whose complex edges are laid end to end."""
    corners = np.cumsum(edges)
    return float(((corners - corners.mean()).conj() * edges).imag.sum() / 2)


@word
def curve(outline: Any) -> Curve:
    """The curve that `polygon`, `parametric` or `load` describes.

    Args:
        outline: A polygon, or a curve, which is returned as it is.

    Returns:
        The closed curve, with its `points` in counterclockwise order.

    Example:
        >>> mn.curve(mn.polygon([(0, 0), (4, 0), (0, 3)])).length
        12.0
    """
    if isinstance(outline, Curve):
        return outline
    if isinstance(outline, Polygon):
        return Curve(outline.outline, "edge", brief(outline))
    raise InputError(
        f"{brief(outline)} is not a curve",
        'Make one with polygon([(x, y), ...]), parametric(...) or load("file").',
    )
