"""Reading the simplices of a mesh file, through meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from minorant.core import limits
from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError, brief
from minorant.core.files import read_bytes

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
_NAMES = {1: "segments", 2: "triangles", 3: "tetrahedra"}
# Groups are not used, and meshio fails on a Gmsh file in which only some cells belong to one.
_GMSH_GROUPS = re.compile(rb"^\$(Entities|PhysicalNames)\s.*?\$End\1\s*", re.DOTALL | re.MULTILINE)


def read_simplices(path: Path) -> tuple[Floats, Integers]:
    """The points (count, dimension) and the cells of the highest dimension, in the file's order.

    Cells of lower dimension only mark parts of the boundary, and are left out.
    """
    content = _read(path)
    blocks = [block for block in content.cells if len(block.data) and block.dim > 0]
    if not blocks:
        raise InputError(f'"{path.name}" holds no cells', "Mesh the geometry before you save it.")
    dimension = max(block.dim for block in blocks)
    blocks = [block for block in blocks if block.dim == dimension]
    for block in blocks:
        if block.type != _SIMPLICES[dimension]:
            curved = block.type.startswith(_SIMPLICES[dimension])
            raise InputError(
                f'"{path.name}" holds cells of the unsupported type "{block.type}"',
                f"Use {_NAMES[dimension]} only: "
                + ("save the mesh at order 1." if curved else "mesh it without recombination."),
            )
    cells = np.concatenate([block.data for block in blocks]).astype(np.int64)
    if cells.min() < 0 or cells.max() >= len(content.points):
        raise InputError(f'a cell of "{path.name}" has a corner that is no point', "Save it anew.")
    used, cells = np.unique(cells, return_inverse=True)
    points = np.asarray(content.points, dtype=float).reshape(len(content.points), -1)[used]
    if not (np.abs(points) < 1e100).all():
        raise InputError(f'"{path.name}" has a coordinate that is not finite', "Save it anew.")
    extents = np.ptp(points, axis=0)
    if points.shape[1] < dimension or extents[dimension:].max(initial=0) > 1e-9 * extents.max():
        if dimension == 1:
            remedy = "If they outline a region, mesh it (in Gmsh, add a Physical Surface)."
        else:
            remedy = "Put a flat mesh in a plane z = constant, or fill a surface with tetrahedra."
        place = ("along the x axis", "in the x-y plane", "in space")[dimension - 1]
        raise InputError(f'the {_NAMES[dimension]} of "{path.name}" do not lie {place}', remedy)
    return np.ascontiguousarray(points[:, :dimension]), cells.reshape(-1, dimension + 1)


def _read(path: Path) -> Any:
    import meshio  # slow to import

    data = read_bytes(path, limits.TABLE_BYTES)
    chatter = io.StringIO()
    try:
        # On a damaged file meshio prints, exits the interpreter, or raises whatever its parser met.
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            if not data.lstrip().startswith(b"$"):
                return meshio.read(path)
            with tempfile.TemporaryDirectory() as folder:
                bare = Path(folder, "bare.msh")
                bare.write_bytes(_GMSH_GROUPS.sub(b"", data.lstrip()))
                return meshio.read(bare, "gmsh")
    except ImportError as error:
        cause = f"its format needs the package {error.name}"
    except meshio.ReadError as error:
        cause = "its ending names no format" if "deduce" in str(error) else brief(error)
    except (Exception, SystemExit):
        cause = "it is damaged, or not in the format that its ending names"
    raise InputError(
        f'cannot read the mesh "{path.name}": {cause}',
        "Save it as Gmsh (.msh) or as a VTK unstructured grid (.vtk, .vtu).",
    )
