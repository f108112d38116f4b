"""Writing fields as VTK unstructured grids, which ParaView and VisIt open."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.core.files import check_writable, replacing
from minorant.core.solution import FieldSolution, fields_in

if TYPE_CHECKING:
    from minorant.report.result import Result

# Version 4.2 of the legacy format is the one that old readers know too.
_FORMATS = {".vtu": "vtu", ".vtk": "vtk42"}


def check_path(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f'"{path}" is not the name of a VTK file', "End it in .vtu or .vtk.")


def write_result(result: "Result", path: Path) -> None:
    """Write the candidate's fields. Refined ones go beside them, with _refined after the name."""
    write_fields(fields_in(result.solution), path)
    if refined := fields_in(getattr(result.details, "refined_solution", None)):
        write_fields(refined, path.with_stem(f"{path.stem}_refined"))


def write_fields(fields: Mapping[str, FieldSolution], path: Path) -> None:
    """Write fields that share their points, with `grad_u` for each field u that has gradients."""
    import meshio  # slow to import

    check_path(path)
    if not fields:
        raise InputError("there is no field to write as VTK", "Save the result as JSON instead.")
    data = {
        f"grad_{name}": _in_space(field.gradients)
        for name, field in fields.items()
        if field.gradients is not None
    }
    data |= {name: field.values for name, field in fields.items()}
    first = next(iter(fields.values()))
    kind = ("line", "triangle", "tetra")[first.points.shape[1] - 1]
    # A viewer takes a cell that is listed in the other orientation to have negative volume.
    cells = first.simplices().copy()
    turned = np.linalg.det(first.points[cells[:, 1:]] - first.points[cells[:, :1]]) < 0
    cells[turned, :2] = cells[turned, 1::-1]
    grid = meshio.Mesh(_in_space(first.points), [(kind, cells)], point_data=data)
    with replacing(path) as scratch:
        grid.write(scratch, _FORMATS[path.suffix.lower()])


def _in_space(vectors: Floats) -> Floats:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
