"""Writing data on a mesh as a VTK unstructured grid, which ParaView and VisIt open."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError
from minorant.core.files import check_writable, replacing

# Version 4.2 of the legacy format is the one that old readers know too.
_FORMATS = {".vtu": "vtu", ".vtk": "vtk42"}


def check_path(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f'"{path}" is not the name of a VTK file', "End it in .vtu or .vtk.")


def write_grid(points: Floats, simplices: Integers, data: Mapping[str, Floats], path: Path) -> None:
    """Write arrays with one entry, or one row, for each point. Short rows become 3-vectors."""
    import meshio  # slow to import

    check_path(path)
    kind = ("line", "triangle", "tetra")[points.shape[1] - 1]
    # A viewer takes a cell that is listed in the other orientation to have negative volume.
    cells = simplices.copy()
    turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[turned, :2] = cells[turned, 1::-1]
    arrays = {name: _in_space(array) for name, array in data.items()}
    if path.suffix.lower() == ".vtu":  # meshio writes XML in the locale's encoding
        arrays = {n.encode("ascii", "xmlcharrefreplace").decode(): a for n, a in arrays.items()}
    grid = meshio.Mesh(_in_space(points), [(kind, cells)], point_data=arrays)
    with replacing(path) as scratch:
        grid.write(scratch, _FORMATS[path.suffix.lower()])


def _in_space(array: Floats) -> Floats:
    """VTK's vectors have three entries, and its tensors three rows of three."""
    if array.ndim == 1:
        return array
    padded = np.pad(array, [(0, 0), *((0, max(0, 3 - length)) for length in array.shape[1:])])
    return padded.reshape(len(array), -1)
