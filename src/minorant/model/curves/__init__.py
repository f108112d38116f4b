"""Closed plane curves: where they come from, and what is measured along them."""

from minorant.model.curves.functionals import along, anisoperimetric_ratio, area, length
from minorant.model.curves.sources import load, parametric

__all__ = ["along", "anisoperimetric_ratio", "area", "length", "load", "parametric"]
