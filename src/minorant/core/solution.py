"""The candidate, unknown by unknown, in the user's terms."""

import dataclasses
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from minorant.core import vtk
from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError

_LISTED = 6  # entries of an array that a summary shows


@dataclass(frozen=True, eq=False)
class FieldSolution:
    """A field at some points. Call it to evaluate it anywhere, as in `u(x, y)`.

    Args:
        points: The positions, of shape (count, dimension).
        values: One number for each point, or for a vector field one row.
        cells: Simplices, by rows of `points`.
        gradients: Given by smooth elements, with one more axis than `values`.
        interpolant: The values at any array of positions. A stored field has none.

    Example:
        >>> import numpy as np
        >>> from minorant.extend import FieldSolution
        >>> FieldSolution(np.array([[0.0], [1.0]]), np.array([2.0, 3.0])).summary()
        'from 2 to 3 at 2 points'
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
                "a stored field is known at its points only",
                "Use its points and values, or result.evaluate with its name.",
            )
        grid = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        values = self.interpolant(grid.reshape(-1, dimension))
        return values.reshape(grid.shape[:-1] + self.values.shape[1:])[()]

    def magnitudes(self) -> Floats:
        """The length of the value at each point: a modulus, or a Euclidean or Frobenius norm."""
        return np.linalg.norm(self.values.reshape(len(self.values), -1), axis=1)

    def summary(self) -> str:
        """The range of its values, in a line."""
        if self.values.ndim == 1:
            return _range(self.values)
        shape = " by ".join(map(str, self.values.shape[1:]))
        return f"{shape} components, of norm {_range(self.magnitudes())}"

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
        write_vtk({name: self}, Path(path))

    def _point_data(self, name: str) -> dict[str, Floats]:
        gradients = {} if self.gradients is None else {f"grad_{name}": self.gradients}
        return gradients | {name: self.values}


@dataclass(frozen=True, eq=False)
class ComplexFieldSolution(FieldSolution):
    """A complex field. The last axis of `values` is [re, im], and a call gives complex numbers."""

    #: In JSON, this tells it from a vector field with two components.
    complex: bool = True

    def __call__(self, *coordinates: ArrayLike) -> Any:
        return (super().__call__(*coordinates) @ [1, 1j])[()]

    def summary(self) -> str:
        return f"complex, of modulus {_range(self.magnitudes())}"

    def _point_data(self, name: str) -> dict[str, Floats]:
        values = self.values @ [1, 1j]
        parts = {"re": values.real, "im": values.imag, "abs": abs(values), "arg": np.angle(values)}
        return {f"{part}_{name}": array for part, array in parts.items()}


def _range(values: Floats) -> str:
    return f"from {values.min():.6g} to {values.max():.6g} at {len(values):,} points"


@dataclass(frozen=True, eq=False)
class MeasureSolution:
    """A probability measure on finitely many points.

    Args:
        points: The positions, of shape (count, dimension).
        masses: The mass at each.

    Example:
        >>> import numpy as np
        >>> from minorant.extend import MeasureSolution
        >>> MeasureSolution(np.array([[0.0], [0.5]]), np.array([1.0, 0.0])).summary()
        'mass at 1 of 2 points'
    """

    points: Floats
    masses: Floats

    def summary(self) -> str:
        """The size of its support, in a line."""
        return f"mass at {(self.masses > 1e-9).sum():,} of {len(self.masses):,} points"


@dataclass(frozen=True, eq=False)
class ChainSolution:
    """The positions of consecutive particles."""

    positions: Floats

    def summary(self) -> str:
        return f"positions of {len(self.positions):,} particles"


@dataclass(frozen=True, eq=False)
class ParticleSolution:
    """The `points` (count, dimension) of a configuration of particles."""

    points: Floats

    def summary(self) -> str:
        return f"{len(self.points):,} points"


#: A list is an array of variables, nested by its axes, with [re, im] for a complex entry.
Part = float | list[Any] | FieldSolution | MeasureSolution | ChainSolution | ParticleSolution
Solution = Mapping[str, Part]


def summary(part: Part) -> str:
    """Any part of a solution, in a line."""
    if isinstance(part, list):
        array = np.array(part, dtype=float)
        if array.ndim == 1 and array.size <= _LISTED:
            return f"[{', '.join(f'{entry:.8g}' for entry in array)}]"
        shape = " by ".join(f"{length:,}" for length in array.shape)
        return f"{shape} entries from {array.min():.6g} to {array.max():.6g}"
    return f"{part:.10g}" if isinstance(part, int | float) else part.summary()


def joined(scalars: Sequence[Any], shape: tuple[int, ...], complex: bool) -> Part:
    """One array, vector field or complex unknown, from its real scalars in row-major order."""
    shape += (2,) * complex
    if not isinstance(first := scalars[0], FieldSolution):
        return np.reshape(scalars, shape).tolist()

    def stacked(arrays: Sequence[Floats]) -> Floats:
        return np.stack(arrays, axis=1).reshape(len(arrays[0]), *shape, *arrays[0].shape[1:])

    def interpolant(points: Floats) -> Floats:
        return stacked([field.interpolant(points) for field in scalars])

    return (ComplexFieldSolution if complex else FieldSolution)(
        first.points,
        stacked([field.values for field in scalars]),
        first.cells,
        None if first.gradients is None else stacked([field.gradients for field in scalars]),
        first.interpolant and interpolant,
    )


def separated(part: Any) -> list[Any]:
    """The way back from `joined`."""
    if not isinstance(part, FieldSolution):
        return np.ravel(part).tolist()
    count, size = len(part.points), math.prod(part.values.shape[1:])

    def component(k: int) -> FieldSolution:
        anywhere, slopes = part.interpolant, part.gradients
        return FieldSolution(
            part.points,
            part.values.reshape(count, size)[:, k],
            part.cells,
            None if slopes is None else slopes.reshape(count, size, -1)[:, k],
            anywhere and (lambda points: anywhere(points).reshape(len(points), size)[:, k]),
        )

    return list(map(component, range(size)))


def read_part(stored: Any) -> Part:
    """A part from its JSON. Raises ValueError or TypeError if it is malformed."""
    if not isinstance(stored, dict):
        array = np.array(stored, dtype=float)
        if stored is None or not array.size:
            raise ValueError("a part of the solution is empty")
        return array.tolist()
    field = ComplexFieldSolution if stored.get("complex") is True else FieldSolution
    kinds = {"values": field, "masses": MeasureSolution, "positions": ChainSolution}
    kinds["points"] = ParticleSolution
    if not (sized := next((key for key in kinds if key in stored), None)):
        raise ValueError("a part of the solution is of no known kind")
    arrays: dict[str, Any] = {
        f.name: np.array(stored[f.name], dtype=np.int64 if f.name == "cells" else float)
        for f in dataclasses.fields(kinds[sized])
        if f.metadata.get("stored", True) and f.name != "complex" and stored.get(f.name) is not None
    }
    count, cells = len(arrays[sized]), arrays.get("cells", np.zeros((0, 1)))
    points, shape = arrays.get("points", np.zeros((count, 1))), arrays[sized].shape
    if (
        (points.ndim, cells.ndim, len(points)) != (2, 2, count)
        or (sized in ("masses", "positions") and len(shape) != 1)
        or (kinds[sized] is ComplexFieldSolution and shape[1:][-1:] != (2,))
        or ("gradients" in arrays and arrays["gradients"].shape != (*shape, points.shape[1]))
        or not ((cells >= 0) & (cells < count)).all()
    ):
        raise ValueError("the arrays of the solution do not fit together")
    return kinds[sized](**arrays)


def fields_in(solution: Any) -> dict[str, FieldSolution]:
    """The fields of a solution, or of its plain copy in a result's details. None has none."""
    fields = {}
    for name in solution or ():
        part = solution[name]
        if not isinstance(part, FieldSolution) and hasattr(part, "points"):
            part = read_part(vars(part))
        if isinstance(part, FieldSolution):
            fields[name] = part
    return fields


def write_vtk(solution: Any, path: Path, refined: Any = None) -> None:
    """Write a solution's fields. Those of `refined` go beside them, with _refined in the name."""
    vtk.check_path(path)
    if not (fields := fields_in(solution)):
        raise InputError("there is no field to write as VTK", "Save the result as JSON instead.")
    data = {key: a for name, f in fields.items() for key, a in f._point_data(name).items()}
    # A field's own name wins over one that was made up for a gradient or a complex part.
    data |= {name: f.values for name, f in fields.items() if type(f) is FieldSolution}
    first = next(iter(fields.values()))
    vtk.write_grid(first.points, first.simplices(), data, path)
    if fields_in(refined):
        write_vtk(refined, path.with_stem(f"{path.stem}_refined"))
