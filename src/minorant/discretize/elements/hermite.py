"""Cubic Hermite elements on an interval.

They are written in local coordinates, because scikit-fem's lose digits on fine meshes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial as series

from minorant.core.arrays import Floats, Integers
from minorant.core.registry import register
from minorant.discretize.elements.mesh import Mesh
from minorant.discretize.elements.method import ElementMethod
from minorant.discretize.elements.quadrature import simplex_rule
from minorant.discretize.elements.space import Space, VertexSpace

# Columns: the basis for u(0), u'(0), u(1), u'(1). Rows: the powers of t from 0 to 3.
BASIS = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], dtype=float).T


@register
@dataclass(frozen=True, kw_only=True)
class Hermite(ElementMethod):
    """Cubics with a continuous slope, for second derivatives in one dimension.

    Args:
        cells: The number of equal cells along each axis of a box, as one count or one for each.
        size: The length of a cell's edges, instead of `cells`.
        bound: A limit on the size of each free degree of freedom, or "none". By default the
            compiler chooses one where a relaxation needs it.
        ball: A limit on the 2-norm of each cell's free degrees of freedom.

    Example:
        >>> print(mn.hermite(cells=8))
        hermite(cells = 8)
    """

    name = "hermite"
    rank = 31
    derivatives = 2
    dimensions = (1,)

    def space(self, mesh: Mesh) -> Space:
        return HermiteSpace(mesh)


class HermiteSpace(VertexSpace):
    """Vertex v has the value as degree of freedom 2v, and the slope as 2v + 1."""

    def tabulate(
        self, orders: tuple[int, ...], reference: Floats, cells: Integers | slice = slice(None)
    ) -> Floats:
        (order,) = orders
        table = series.polyval(reference, series.polyder(BASIS, order), tensor=False)
        return table * self.mesh.edges[cells] ** (np.array([0.0, 1, 0, 1]) - order)

    def sites(self, order: int, equality: bool) -> Floats:
        if order and equality:
            return simplex_rule(1, 3)[0]
        # Slopes at the ends alone would not limit how far the field climbs between them.
        return np.array([[0.0], [0.5], [1.0]]) if order else self.nodes


hermite = Hermite
