"""Probability measures with their mass on a periodic grid."""

from minorant.discretize.grid.method import Grid, grid

__all__ = ["Grid", "grid"]
