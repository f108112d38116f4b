"""The mesh of a polygon or an ellipse, kept with a result.

A triangulation depends on how ties are broken, which may differ between machines and releases.
So a result is checked on the mesh that it was found on, if that is a mesh of its domain.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from minorant.core.stored_arrays import indices, numbers
from minorant.discretize.base import Discretized
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.problem import ElementProblem
from minorant.model.polygons import Polygon
from minorant.model.shapes import Ellipse

_TOLERANCE = 1e-9
_COARSER = 1.5  # how much longer the longest edge may be than in the mesh that is made today


def stored_mesh(discretized: ElementProblem) -> dict[str, Any] | None:
    mesh, made = discretized.space.mesh, isinstance(discretized.problem.domain, Polygon | Ellipse)
    return {"points": mesh.points, "cells": mesh.cells} if made else None


def on_stored_mesh(discretized: Discretized, labels: Mapping[str, Any] | None) -> Discretized:
    """The same object, unless a file's mesh differs from the mesher's. Raises ValueError."""
    if not (isinstance(discretized, ElementProblem) and stored_mesh(discretized)):
        return discretized
    if not (stored := labels and labels.get("mesh")):
        return discretized
    points, fresh = numbers(stored["points"], -1, 2), discretized.space.mesh
    cells = indices(stored["cells"], 0, len(points), -1, 3)
    if np.array_equal(points, fresh.points) and np.array_equal(cells, fresh.cells):
        return discretized
    mesh = dataclasses.replace(fresh, points=points, cells=cells)
    if not _covers_alike(mesh, fresh):
        raise ValueError("it is no mesh of this domain at this size")
    return ElementProblem(discretized.problem, discretized.method, discretized.method.space(mesh))


def _covers_alike(mesh: Mesh, fresh: Mesh) -> bool:
    if len(np.unique(mesh.cells)) < len(mesh.points) or not mesh.volumes.min() > 0:
        return False
    own, wanted = (shapely.union_all(shapely.polygons(m.points[m.cells])) for m in (mesh, fresh))
    rim = np.linalg.norm(np.diff(mesh.points[mesh.boundary], axis=1), axis=2).sum()
    # Overlapping cells would add to the area, and a seam between cells to the boundary.
    tiles = np.allclose([mesh.volumes.sum(), rim], [own.area, own.length], rtol=_TOLERANCE, atol=0)
    if not tiles or mesh.diameters.max() > _COARSER * fresh.diameters.max():
        return False
    if mesh.curve is None:
        return bool(own.symmetric_difference(wanted).area <= _TOLERANCE * wanted.area)
    whole = np.pi * mesh.curve.semi_axes.prod()
    inscribed = np.abs(mesh.curve.radii(mesh.points[mesh.boundary]) - 1).max() <= _TOLERANCE
    return bool(inscribed and whole - own.area <= _COARSER**2 * (whole - wanted.area))
