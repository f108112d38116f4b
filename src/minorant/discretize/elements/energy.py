"""An integral and its derivatives by quadrature, for Newton steps on fine meshes.

Expanded, a quartic energy has 715 monomials on each reduced Hsieh-Clough-Tocher cell, and a mesh
of some ten thousand cells would take gigabytes. Descent needs only values, gradients and Hessians.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import Floats, Integers
from minorant.discretize.elements.problem import ElementProblem
from minorant.model.expansion import expand
from minorant.model.jets import Jet, jets_in
from minorant.model.numeric import evaluate_finite
from minorant.numerics.polynomials import DENSE_SIZE, Polynomials


class _Terms:
    """Terms of an integrand that share one quadrature rule. Its symbols are jets and variables."""

    def __init__(self, discretized: ElementProblem, integrand: sympy.Expr) -> None:
        self.discretized, variables = discretized, discretized.problem.variables
        self.symbols = [*jets_in(integrand), *(v for v in variables if integrand.has(v))]
        reference, weights = discretized.quadrature(integrand)
        cell_dofs, coordinates = discretized.space.cell_dofs, discretized.coordinates(reference)
        memory.require(
            8 * weights.size * (len(self.symbols) + 2) * (cell_dofs.shape[1] + 4),
            "Newton descent on the refined mesh",
            "Lower refine.",
        )
        self.terms = [
            (monomial, evaluate_finite(coefficient, coordinates) * weights)
            for monomial, coefficient in expand(integrand, self.symbols).items()
        ]
        # Each symbol is linear in a cell's unknowns. These are their indices among all degrees of
        # freedom and variables (cells, local), and their slopes (cells, points, local).
        self.indices, self.tables = [], []
        for symbol in self.symbols:
            if isinstance(symbol, Jet):
                row = discretized.row(symbol)
                self.indices.append(row * discretized.space.size + cell_dofs)
                self.tables.append(discretized.spaces[row].tabulate(symbol.orders, reference[None]))
            else:
                index = discretized.fixed.size + variables.index(symbol)
                self.indices.append(np.full((len(cell_dofs), 1), index))
                self.tables.append(np.ones((*weights.shape, 1)))

    def derivatives(self, unknowns: Floats, order: int) -> dict[tuple[int, ...], Floats]:
        """The weighted integrand's derivatives at the quadrature points, by ordered symbols."""
        pairs = zip(self.tables, self.indices, strict=True)
        samples = [(table @ unknowns[index][:, :, None])[:, :, 0] for table, index in pairs]
        sums: dict[tuple[int, ...], Any] = defaultdict(float)
        for monomial, coefficient in self.terms:
            ways: dict[tuple[int, ...], int] = defaultdict(int)
            for taken in itertools.permutations(monomial, order):
                ways[taken] += 1
            for taken, count in ways.items():
                rest, product = list(monomial), count * coefficient
                for symbol in taken:
                    rest.remove(symbol)
                for symbol in rest:
                    product *= samples[symbol]
                sums[taken] += product
        return sums


@dataclass(frozen=True, eq=False)
class WithIntegral(Polynomials):
    """One polynomial plus an integral that is left unexpanded. It serves descent only."""

    discretized: ElementProblem
    groups: tuple[_Terms, ...]

    @classmethod
    def of(
        cls, base: Polynomials, discretized: ElementProblem, integrand: sympy.Expr
    ) -> "WithIntegral":
        # The quadratic terms hold most of the derivatives, and need far fewer points.
        jets, parts = jets_in(integrand), defaultdict(list)
        for monomial, coefficient in expand(integrand, jets).items():
            parts[len(monomial) > 2].append(sympy.Mul(coefficient, *(jets[k] for k in monomial)))
        groups = tuple(_Terms(discretized, sympy.Add(*terms)) for terms in parts.values())
        return cls(base.size, base.monomials, base.coefficients, discretized, groups)

    def _unknowns(self, point: Floats) -> Floats:
        discretized = self.discretized
        return np.append(discretized.dofs(point), point[discretized.free_count : discretized.size])

    @property
    def _places(self) -> Integers:
        """The place of each of `_unknowns` in a point; a spare last one takes the prescribed."""
        discretized = self.discretized
        places = np.append(discretized.places, np.arange(discretized.free_count, discretized.size))
        return np.where(places < 0, self.size, places)

    def values(self, point: Floats) -> Floats:
        unknowns = self._unknowns(point)
        total = sum(np.sum(group.derivatives(unknowns, 0)[()]) for group in self.groups)
        return super().values(point) + total

    def jacobian(self, point: Floats) -> Any:
        unknowns, places, gradient = self._unknowns(point), self._places, np.zeros(self.size + 1)
        for group in self.groups:
            for (k,), slope in group.derivatives(unknowns, 1).items():
                local = slope[:, None] @ group.tables[k]
                gradient += np.bincount(
                    places[group.indices[k]].ravel(), local.ravel(), self.size + 1
                )
        row = gradient[None, :-1]
        return super().jacobian(point) + (sparse.csr_array(row) if self.size > DENSE_SIZE else row)

    def hessian(self, point: Floats, weights: Floats) -> Any:
        unknowns, places = self._unknowns(point), self._places
        blocks: dict[tuple[int, int], Any] = defaultdict(float)
        indices = {}
        for group in self.groups:
            for (j, k), curvature in group.derivatives(unknowns, 2).items():
                # Jets of one field share their indices, so their blocks are summed before sorting.
                first, second = (int(group.indices[i][0, 0]) for i in (j, k))
                indices[first], indices[second] = group.indices[j], group.indices[k]
                blocks[first, second] += (group.tables[j].mT * curvature[:, None]) @ group.tables[k]
        total = sparse.csr_array((self.size + 1,) * 2)
        for (first, second), block in blocks.items():
            ends = np.broadcast_arrays(indices[first][:, :, None], indices[second][:, None])
            rows, columns = (places[end.ravel()] for end in ends)
            total += sparse.csr_array((block.ravel(), (rows, columns)), total.shape)
        total = weights[0] * total[:-1, :-1]
        return super().hessian(point, weights) + (
            total if self.size > DENSE_SIZE else total.toarray()
        )
