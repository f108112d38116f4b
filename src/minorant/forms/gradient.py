"""The integral of W(grad u) + V(x, u) over linear elements, with a Young measure in each cell.

A point holds the free nodal values, then each cell's atoms (dimension + 1 slopes), then their
weights. It is feasible if each measure sits on allowed slopes and has the cell's gradient as its
mean. Its value has the measure's mean of W in place of W(grad u): the limit of the energies of ever
finer laminates.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy
from scipy import sparse

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.forms.density import Density, Potential
from minorant.forms.form import Form
from minorant.numerics.intervals import Interval


@dataclass(frozen=True, eq=False)
class Measures:
    """`atoms` is (cells, dimension + 1, dimension), and `weights` is (cells, dimension + 1)."""

    atoms: Floats
    weights: Floats

    @property
    def means(self) -> Floats:
        return np.einsum("ck,ckd->cd", self.weights, self.atoms)

    @property
    def heaviest(self) -> Floats:
        return self.atoms[np.arange(len(self.atoms)), self.weights.argmax(axis=1)]

    def mean_of(self, density: Density) -> Floats:
        return (np.where(self.weights > 0, density(self.atoms), 0) * self.weights).sum(axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshIntervals:
    """The data of the exact discretized problem, which the arrays of a `GradientForm` round."""

    #: (cells, dimension, dimension): the gradient from the rises along the edges at corner 0.
    gradients: Interval
    volumes: Interval
    extents: Floats  #: (cells, dimension): no edge of a cell is longer along an axis
    shape_values: Interval
    shares: Interval
    positions: Callable[[], dict[sympy.Basic, Interval]]  #: of the quadrature points
    values: Interval  #: (nodes,): every feasible nodal value lies within these
    offset: Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class GradientForm(Form):
    kind = "an energy W(grad u) + V(x, u) of one field"
    generalized = True

    density: Density
    potential: Potential  #: at the quadrature points, cell by cell
    offset: float
    points: Floats  #: (nodes, dimension)
    cells: Integers  #: (cells, dimension + 1), of nodes
    corners: Floats  #: (cells, dimension + 1, dimension), their positions
    shape_gradients: Floats  #: (cells, dimension, dimension + 1)
    volumes: Floats
    shape_values: Floats  #: (quadrature points in a cell, dimension + 1)
    shares: Floats  #: the quadrature's weights in a cell, which sum to 1
    fixed: Floats  #: (nodes,), NaN where free
    lower: Floats
    upper: Floats
    enclose: Callable[[], MeshIntervals]
    #: The same problem on a mesh half as fine, if there is one.
    coarser: Callable[[], "Coarser | None"]
    #: The integral of V at given nodal values by a finer rule, if the own rule is not exact.
    finer_integral: Callable[[Floats], float] | None
    #: A function of position in V that the rule misses, and a point near where it does, if any.
    missed_datum: Callable[[], tuple[sympy.Expr, Floats] | None]

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @functools.cached_property
    def free(self) -> Booleans:
        return np.isnan(self.fixed)

    @functools.cached_property
    def weights(self) -> Floats:
        """Of all quadrature points."""
        return np.outer(self.volumes, self.shares).ravel()

    @functools.cached_property
    def gradient_map(self) -> sparse.csr_array:
        return self._by_cell(self.shape_gradients)

    @functools.cached_property
    def value_map(self) -> sparse.csr_array:
        shape = (len(self.cells), *self.shape_values.shape)
        return self._by_cell(np.broadcast_to(self.shape_values, shape))

    def _by_cell(self, table: Floats) -> sparse.csr_array:
        columns = np.broadcast_to(self.cells[:, None], table.shape).flatten()
        starts = np.arange(0, table.size + 1, table.shape[2])
        shape = len(starts) - 1, len(self.fixed)
        return sparse.csr_array((table.flatten(), columns, starts), shape).sorted_indices()

    @functools.cached_property
    def chain(self) -> Integers | None:
        """The cells of an interval from left to right, in which node k + 1 follows node k."""
        if self.dimension > 1 or len(self.fixed) != len(self.cells) + 1:
            return None
        return np.argsort(self.corners.mean(axis=(1, 2)))

    @property
    def node_limits(self) -> tuple[Floats, Floats]:
        """The least and the greatest value at each node. At a fixed node both are its value."""
        lower, upper = (np.where(self.free, end, self.fixed) for end in (self.lower, self.upper))
        return lower, upper

    def clipped(self, values: Floats) -> Floats:
        """The nearest nodal values that keep to the limits and the boundary values."""
        return np.where(self.free, np.clip(values, self.lower, self.upper), self.fixed)

    def slopes(self, values: Floats) -> Floats:
        return (self.gradient_map @ values).reshape(-1, self.dimension)

    def samples(self, values: Floats) -> Floats:
        """The field at the quadrature points: `value_map @ values`, by one dense product."""
        return (values.take(self.cells) @ self.shape_values.T).ravel()

    def pack(self, values: Floats, measures: Measures) -> Floats:
        return np.concatenate([values[self.free], measures.atoms.ravel(), measures.weights.ravel()])

    def unpack(self, point: Floats) -> tuple[Floats, Measures]:
        """The values at all nodes, and the measures."""
        count, values = int(self.free.sum()), self.fixed.copy()
        values[self.free] = point[:count]
        atoms, weights = np.split(point[count:], [self.cells.size * self.dimension])
        return values, Measures(
            atoms.reshape(self.corners.shape), weights.reshape(self.cells.shape)
        )

    def potential_energy(self, values: Floats) -> float:
        return float(self.weights @ self.potential(self.samples(values)))

    def value(self, point: Floats) -> float:
        values, measures = self.unpack(point)
        with np.errstate(all="ignore"):
            elastic = float(self.volumes @ measures.mean_of(self.density))
            return elastic + self.potential_energy(values) + self.offset

    def feasible(self, point: Floats) -> bool:
        values, measures = self.unpack(point)
        weights = measures.weights
        sizes = (abs(self.gradient_map) @ np.abs(values)).reshape(-1, self.dimension)
        sizes += Measures(np.abs(measures.atoms), weights).means
        slack = 32 * EPSILON * (sizes + sizes.mean())
        return bool(
            ((self.lower <= values) & (values <= self.upper)).all()
            and (weights >= 0).all()
            and (np.abs(weights.sum(axis=1) - 1) <= 8 * EPSILON).all()
            and (self.density.allows(measures.atoms) | (weights == 0)).all()
            and (np.abs(measures.means - self.slopes(values)) <= slack).all()
        )

    def describe(self) -> str:
        return (
            f"{self.kind}: {int(self.free.sum()):,} nodal values and "
            f"{len(self.cells):,} Young measures"
        )


@dataclass(frozen=True)
class Coarser:
    """`prolong` takes its nodal values to the finer mesh; `parents` has a cell for each there."""

    form: GradientForm
    prolong: Callable[[Floats], Floats]
    parents: Integers
