"""Disks, ellipses and domains that are given by a mesh file."""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from minorant.core.arrays import Floats, Integers
from minorant.model.data_files import DataFile, Reading
from minorant.model.domains import Domain
from minorant.model.expressions import positive_constant
from minorant.model.meshes.reading import read_mesh
from minorant.model.vocabulary import word


@dataclass(frozen=True)
class Ellipse(Domain):
    """The inside of an ellipse about the origin, with its axes along the coordinates."""

    semi_axes: tuple[sympy.Expr, sympy.Expr]

    @property
    def dimension(self) -> int:
        return 2

    def __str__(self) -> str:
        a, b = self.semi_axes
        return f"disk({a})" if a == b else f"ellipse({a}, {b})"


@dataclass(frozen=True)
class MeshFile(Domain):
    """The union of the simplices in a file. `digest` stands for them in comparisons.

    `groups` holds the corners of the simplices of each named group, one array for each dimension.
    """

    digest: str
    file: str = dataclasses.field(compare=False, repr=False)
    points: Floats = dataclasses.field(compare=False, repr=False)
    cells: Integers = dataclasses.field(compare=False, repr=False)
    groups: Mapping[str, tuple[Integers, ...]] = dataclasses.field(compare=False, repr=False)
    reading: Reading = dataclasses.field(compare=False, repr=False)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def __str__(self) -> str:
        return f'mesh("{self.file}")'


@word
def disk(r: Any) -> Ellipse:
    """The disk of radius r about the origin.

    Args:
        r: The radius.

    Returns:
        A domain with the coordinates x and y.

    Example:
        >>> mn.disk(2).coordinates
        (x, y)
    """
    radius = positive_constant(r, "the radius")
    return Ellipse((radius, radius))


@word
def ellipse(a: Any, b: Any) -> Ellipse:
    """The inside of an ellipse about the origin.

    Args:
        a: The semi-axis along x.
        b: The semi-axis along y.

    Returns:
        A domain with the coordinates x and y.

    Example:
        >>> print(mn.ellipse(2, 1))
        ellipse(2, 1)
    """
    return Ellipse((positive_constant(a, "a semi-axis"), positive_constant(b, "a semi-axis")))


@word
def mesh(file: Any) -> MeshFile:
    """The domain that a mesh file covers.

    Quadrilaterals are split into triangles, and hexahedra, wedges and pyramids into tetrahedra.
    The file's named groups are available through `part`.

    Args:
        file: A mesh of order 1 from Gmsh (.msh), or in a format that meshio reads, such as .vtu.

    Returns:
        A domain whose dimension is that of the cells.

    Example:
        >>> mn.mesh("examples/holed_plate.msh").dimension
        2
    """
    source = DataFile(file, 'mesh("plate.msh")')
    read = read_mesh(source)
    digest = hashlib.sha256(read.points.tobytes() + read.cells.tobytes())
    for name, group in read.groups.items():
        digest.update(name.encode() + b"".join(corners.tobytes() for corners in group))
    name = source.name if source.stored else source.path.as_posix()
    return MeshFile(digest.hexdigest(), name, read.points, read.cells, read.groups, read.reading)
