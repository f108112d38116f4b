"""The candidate, unknown by unknown, in the user's terms."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from minorant.arrays import Floats, Integers
from minorant.errors import InputError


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


@dataclass(frozen=True, eq=False)
class MeasureSolution:
    """A probability measure with `masses` at `points` (count, dimension)."""

    points: Floats
    masses: Floats


@dataclass(frozen=True, eq=False)
class ChainSolution:
    """The positions of consecutive particles."""

    positions: Floats


Part = float | FieldSolution | MeasureSolution | ChainSolution
Solution = Mapping[str, Part]
