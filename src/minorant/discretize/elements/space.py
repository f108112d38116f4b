"""A finite-element space for one scalar field."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from minorant.arrays import Booleans, Floats, Integers
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.quadrature import simplex_rule
from minorant.solution import FieldSolution


class Space(ABC):
    """Each degree of freedom is a derivative of the field, perhaps of order 0, at a point."""

    mesh: Mesh
    degree: int  #: of the polynomial pieces
    cell_dofs: Integers  #: (cells, local)
    dof_points: Floats  #: (size, dimension)
    dof_orders: Integers  #: (size, dimension), the differentiations along each axis
    on_boundary: Booleans  #: (size,)
    nodes: Floats  #: the reference points at which pointwise constraints are enforced

    @property
    def size(self) -> int:
        return len(self.dof_points)

    @abstractmethod
    def tabulate(
        self, orders: tuple[int, ...], reference: Floats, cells: Integers | slice = slice(None)
    ) -> Floats:
        """A derivative of the local basis, (cells, points, local).

        `reference` is (1, points, dimension), or has its own points for each of `cells`.
        """

    @abstractmethod
    def solution(self, dofs: Floats) -> FieldSolution:
        """The field with these degrees of freedom, as the user sees it."""

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Reference points, and weights that sum to 1, exact for pieces of this degree."""
        return simplex_rule(self.mesh.dimension, degree)

    def sample(self, dofs: Floats, orders: tuple[int, ...], reference: Floats) -> Floats:
        """A derivative of a field at the same reference points in every cell: (cells, points)."""
        return np.einsum("cpk,ck->cp", self.tabulate(orders, reference[None]), dofs[self.cell_dofs])

    def at(self, dofs: Floats, points: Floats, orders: tuple[int, ...] | None = None) -> Floats:
        """A field or its derivative at any points (count, dimension)."""
        cells, reference = self.mesh.locate(points)
        basis = self.tabulate(orders or (0,) * self.mesh.dimension, reference[:, None], cells)
        return (basis[:, 0] * dofs[self.cell_dofs[cells]]).sum(axis=1)

    def interpolant(self, dofs: Floats) -> "functools.partial[Floats]":
        return functools.partial(self.at, dofs)
