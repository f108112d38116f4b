"""The test functions phi(x, u) along one axis: their divergence, and their flux through the sides.

phi is continuous in u and along its own axis, which is all that the divergence theorem needs.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.forms.integral import IntegralForm, Side
from minorant.methods.occupation.axes import Axis, TestFunctions
from minorant.methods.occupation.regions import Region, exponents_up_to, in_half_polytope


class Flux:
    """The test functions along one axis. `rows` picks one function of each coordinate and field."""

    def __init__(self, form: IntegralForm, bulk: Region, axis: int, degree: int) -> None:
        self.form, self.bulk, self.axis, self.degree = form, bulk, axis, degree
        self.count = form.dimension + form.fields
        self.functions = [
            TestFunctions.of(along, degree, continuous=k == axis or k >= form.dimension)
            for k, along in enumerate(bulk.axes[: self.count])
        ]
        self.rows, totals = np.zeros((1, 0), dtype=np.int64), np.zeros(1)
        for functions in self.functions:
            old, new = np.nonzero(np.add.outer(totals, functions.degrees) <= degree)
            self.rows = np.column_stack([self.rows[old], new])
            totals = totals[old] + functions.degrees[new]
        self._keep([self._terms(bulk, *term[:2]) for term in self.divergence_terms(bulk.axes)])

    def _terms(
        self, region: Region, tables: list[Floats], slope: int | None = None
    ) -> tuple[Integers, Integers, Floats]:
        """Products of one function from each table, and perhaps a slope's local coordinate, as
        (row, moment, factor). The moment is negative where the region lacks it."""
        owners, factors = np.arange(len(self.rows)), np.ones(len(self.rows))
        pieces = np.zeros(len(owners), dtype=np.int64)
        monomials = np.zeros((len(owners), len(region.axes)), dtype=np.int64)
        for k, table in enumerate(tables):
            chosen = sparse.csr_array(table.reshape(len(table), -1))[self.rows[owners, k]].tocoo()
            piece, exponent = np.divmod(chosen.col, table.shape[2])
            owners, factors = owners[chosen.row], factors[chosen.row] * chosen.data
            pieces, monomials = pieces[chosen.row] * table.shape[1] + piece, monomials[chosen.row]
            monomials[:, k] = exponent
        if slope is not None:
            monomials[:, slope] = 1
        columns = region.indices(monomials)
        return owners, np.where(columns < 0, -1, pieces * len(region.monomials) + columns), factors

    def _keep(self, terms: list[tuple[Integers, Integers, Floats]]) -> None:
        lacking = [owners[moments < 0] for owners, moments, _ in terms]
        self.rows = np.delete(self.rows, np.concatenate([np.zeros(0, int), *lacking]), axis=0)

    def matrix(
        self, region: Region, tables: list[Floats], slope: int | None = None
    ) -> sparse.csr_array:
        """The means of such products, by the moments. Its entries are exact dyadic numbers."""
        owners, moments, factors = self._terms(region, tables, slope)
        return sparse.csr_array((factors, (owners, moments)), (len(self.rows), region.size))

    def _tables(self, k: int, table: Floats) -> list[Floats]:
        return [table if j == k else functions.table for j, functions in enumerate(self.functions)]

    def divergence_terms(self, axes: Sequence[Axis]) -> list[tuple[list[Floats], int | None, Any]]:
        """d phi / dx + d phi / du . z as arguments of `matrix`, each with a factor from `axes`."""
        own = self._tables(self.axis, self.functions[self.axis].derivative)
        terms: list[tuple[list[Floats], int | None, Any]]
        terms = [(own, None, 1 / axes[self.axis].radius)]
        for k in range(self.form.dimension, self.count):
            slope = self.count + (k - self.form.dimension) * self.form.dimension + self.axis
            tables, along = self._tables(k, self.functions[k].derivative), axes[slope]
            per_unit = 1 / axes[k].radius if axes[k].limited else 1
            if along.centre(0) != 0:
                terms.append((tables, None, along.centre(0) * per_unit))
            terms.append((tables, slope, along.radius * per_unit))
        return terms

    def divergence(self) -> list[sparse.csr_array]:
        return [
            self.bulk.volume * float(factor) * self.matrix(self.bulk, tables, slope)
            for tables, slope, factor in self.divergence_terms(self.bulk.axes)
        ]

    def side_region(self) -> Region:
        """The measures on a free side, with the even degrees that the test functions have."""
        axes = self.bulk.axes[: self.count]
        width = 2 * axes[self.axis].radius
        axes[self.axis] = dataclasses.replace(axes[self.axis], pieces=1)
        loose = np.array([not axis.limited for axis in axes])
        degrees = [f.degrees[self.rows[:, k]] for k, f in enumerate(self.functions)]
        basis = exponents_up_to(math.ceil(self.degree / 2), self.count)
        basis = basis[basis[:, self.axis] == 0]
        basis = basis[in_half_polytope(basis[:, loose], np.transpose(degrees)[:, loose])]
        return Region(axes, basis, self.form.dimension, Fraction(self.bulk.volume) / width)

    def on_side(self, end: int) -> list[Floats]:
        return self._tables(self.axis, (2 * end - 1) * self.functions[self.axis].at_end(end))

    def keep_those_in(self, regions: list[Region]) -> None:
        self._keep([self._terms(r, self.on_side(end)) for r in regions for end in (0, 1)])

    def through(self, side: Side, region: Region) -> sparse.csr_array:
        return region.volume * self.matrix(region, self.on_side(side.end))

    def through_fixed_sides(self) -> tuple[Floats, Floats]:
        """The flux at the mesh's boundary values, and how far the declared ones can be from it."""
        known, total_error = np.zeros((2, len(self.rows)))
        for side in self.form.sides:
            if side.axis == self.axis and side.trace is not None:
                outward = self.on_side(side.end)[self.axis][self.rows[:, self.axis], 0, 0]
                touching = np.flatnonzero(outward)
                integrals, errors = self._along(side, self.rows[touching])
                known[touching] += outward[touching] * integrals
                total_error[touching] += np.abs(outward[touching]) * errors
        return known, total_error

    def marks(self, side: Side) -> Floats:
        """Positions along a side, between which its boundary values stay within one piece."""
        trace, dimension = side.trace, self.form.dimension
        assert trace is not None
        knots = trace.knots
        cuts = [knots, *([self.functions[1 - self.axis].axis.breaks] if dimension == 2 else [])]
        for k, values in enumerate(trace.values.T, start=dimension):
            with np.errstate(all="ignore"):
                shares = (self.functions[k].axis.breaks[:, None] - values[:-1]) / np.diff(values)
                cuts.append((knots[:-1] + shares * np.diff(knots))[(shares > 0) & (shares < 1)])
        return np.unique(np.concatenate(cuts).clip(knots[0], knots[-1]))

    def _along(self, side: Side, rows: Integers) -> tuple[Floats, Floats]:
        """The integrals of some test functions along a side, by Gauss's rule, and their errors."""
        trace, dimension = side.trace, self.form.dimension
        assert trace is not None
        knots, fields, marks = trace.knots, range(dimension, self.count), self.marks(side)
        ends, lengths = np.column_stack([marks[:-1], marks[1:]]), np.diff(marks)
        nodes, weights = np.polynomial.legendre.leggauss(self.degree // 2 + 1)
        points = marks[:-1, None] + np.outer(lengths, (nodes + 1) / 2)
        edges = np.clip(np.searchsorted(knots, ends.mean(axis=1)) - 1, 0, len(knots) - 2)
        # Each factor: its axis, its values at the ends and the Gauss points, and their error.
        factors = [
            (k, np.interp(ends, knots, values), np.interp(points, knots, values), errors[edges])
            for k, values, errors in zip(fields, trace.values.T, trace.errors.T, strict=True)
        ]
        factors += [(1 - self.axis, ends, points, 0 * lengths)] if dimension == 2 else []
        coarseness = np.abs(knots).max() / np.diff(knots).min()
        products, heights, changes = [], [], []
        for k, extent, inner, error in factors:
            functions = self.functions[k]
            size = np.abs(extent).max() + np.abs(functions.axis.centres).max()
            error = error + 8 * EPSILON * (size + np.ptp(extent, axis=1).max() * coarseness)
            height, slope = functions.sizes(extent.min(axis=1) - error, extent.max(axis=1) + error)
            products.append(functions.at(inner)[:, :, rows[:, k]])
            heights.append(height[:, rows[:, k]])
            changes.append((slope * error[:, None])[:, rows[:, k]])
        product = functools.partial(functools.reduce, np.multiply)
        total_error = sum(
            product([*heights[:j], c, *heights[j + 1 :]]) for j, c in enumerate(changes)
        )
        rounding = (1e-13 + 1e-13 * np.abs(knots).max() / np.ptp(knots)) * product(heights)
        integrals = np.einsum("s,p,spr->r", lengths, weights / 2, product(products))
        return integrals, lengths @ total_error * (1 + 1e-6) + np.ptp(knots) * rounding.max(axis=0)
