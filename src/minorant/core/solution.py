"""The candidate, unknown by unknown, in the user's terms."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError


@dataclass(frozen=True, eq=False)
class FieldSolution:
    """A field at its `points` (count, dimension). Call it to evaluate it anywhere: `u(x, y)`.

    `cells` lists simplices by rows of `points`. `gradients` is given by smooth elements.
    """

    points: Floats
    values: Floats
    cells: Integers | None = None
    gradients: Floats | None = None
    interpolant: Callable[[Floats], Floats] | None = dataclasses.field(
        default=None, repr=False, metadata={"stored": False}
    )

    def __call__(self, *coordinates: ArrayLike) -> Any:
        dimension = self.points.shape[1]
        if len(coordinates) != dimension:
            raise InputError(
                f"this field takes {dimension} coordinates, not {len(coordinates)}",
                "Give one number or array for each axis.",
            )
        if self.interpolant is None:
            raise InputError(
                "a stored field is known at its points only", "Use its points and values."
            )
        grid = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        return self.interpolant(grid.reshape(-1, dimension)).reshape(grid.shape[:-1])[()]

    def simplices(self) -> Integers:
        """`cells`, or those of a Delaunay triangulation if the field came without any."""
        if self.cells is not None:
            return self.cells
        if self.points.shape[1] == 1:
            order = np.argsort(self.points[:, 0])
            return np.column_stack([order[:-1], order[1:]])
        from scipy.spatial import Delaunay

        return Delaunay(self.points).simplices

    def to_vtk(self, path: str | os.PathLike[str], name: str = "u") -> None:
        """Write the field for ParaView, to a .vtu or .vtk file."""
        from minorant.core import vtk

        vtk.write_fields({name: self}, Path(path))


@dataclass(frozen=True, eq=False)
class MeasureSolution:
    """A probability measure with `masses` at `points` (count, dimension)."""

    points: Floats
    masses: Floats


@dataclass(frozen=True, eq=False)
class ChainSolution:
    """The positions of consecutive particles."""

    positions: Floats


@dataclass(frozen=True, eq=False)
class ParticleSolution:
    """The `points` (count, dimension) of a configuration of particles."""

    points: Floats


Part = float | FieldSolution | MeasureSolution | ChainSolution | ParticleSolution
Solution = Mapping[str, Part]


def fields_in(solution: Any) -> dict[str, FieldSolution]:
    """The fields of a solution, or of its plain copy in a result's details. None has none."""
    fields = {}
    for name in solution or ():
        part = solution[name]
        if isinstance(part, FieldSolution):
            fields[name] = part
        elif hasattr(part, "points") and hasattr(part, "values"):
            stored = (getattr(part, key, None) for key in ("cells", "gradients"))
            cells, gradients = (None if array is None else np.array(array) for array in stored)
            fields[name] = FieldSolution(
                np.array(part.points), np.array(part.values), cells, gradients
            )
    return fields
