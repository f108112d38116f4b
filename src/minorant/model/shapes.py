"""Disks, ellipses and domains that are given by a mesh file."""

import dataclasses
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import InputError, brief
from minorant.model.domains import Domain
from minorant.model.expressions import positive_constant
from minorant.model.mesh_files import read_simplices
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
    """The union of the simplices in a file. `digest` stands for them in comparisons."""

    digest: str
    file: str = dataclasses.field(compare=False, repr=False)
    points: Floats = dataclasses.field(compare=False, repr=False)
    cells: Integers = dataclasses.field(compare=False, repr=False)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def __str__(self) -> str:
        return f'mesh("{self.file}")'


@word
def disk(r: Any) -> Ellipse:
    """The disk of radius r about the origin."""
    radius = positive_constant(r, "the radius")
    return Ellipse((radius, radius))


@word
def ellipse(a: Any, b: Any) -> Ellipse:
    """The ellipse about the origin with semi-axis a along x and b along y."""
    return Ellipse((positive_constant(a, "a semi-axis"), positive_constant(b, "a semi-axis")))


@word
def mesh(file: Any) -> MeshFile:
    """The domain of a file of segments, triangles or tetrahedra, such as Gmsh or VTK writes."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"{brief(file)} is not a file name", 'Write it as mesh("plate.msh").')
    points, cells = read_simplices(Path(file))
    digest = hashlib.sha256(points.tobytes() + cells.tobytes()).hexdigest()
    return MeshFile(digest, Path(file).as_posix(), points, cells)
