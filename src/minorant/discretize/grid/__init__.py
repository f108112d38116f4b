"""Pair energies made finite: measures on grids and on the sphere, and particles."""

from minorant.discretize.grid.method import Grid, grid

__all__ = ["Grid", "grid"]
