"""The occupation-measure program: moments inside the domain and on its free sides.

For each test function phi(x, u) along each axis, the divergence theorem is one equality:

    integral of (d phi / dx + d phi / du . z) = the flux of phi through the two sides.

phi is continuous in u and along its own axis, which is all that the theorem needs.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats, Integers
from minorant.core.errors import NotApplicable
from minorant.forms.integral import IntegralForm, Polynomial, Side
from minorant.methods.occupation.axes import Axis, TestFunctions
from minorant.methods.occupation.regions import Region, exponents_up_to, in_half_polytope
from minorant.solvers.semidefinite.program import Batch, Program

SMALLER = "Lower the degree, or use fewer pieces."
DECLARE_LIMITS = 'Declare limits, as in "subject to -2 <= u <= 2, -5 <= diff(u, x) <= 5".'
#: The share of the cost that is held back to pay for residuals on variables without limits.
_RESERVE = 2e-7


@dataclass(frozen=True, eq=False)
class Assembled:
    """The unknowns are 1, the moments region by region, and a slack for each integral inequality.

    `cost` is the true objective, from which the program's differs by the reserve. The last rows
    of the equalities are the integral inequalities, and the last batch holds their slacks.
    """

    program: Program
    cost: Floats
    regions: list[Region]
    inequalities: int
    #: The matrices of the equalities and of the batches without cancellation.
    equality_sizes: sparse.csr_array
    batch_sizes: list[sparse.csr_array]
    #: By how much each equality may fail, as the boundary values are known only so well.
    leeway: Floats


def bulk_basis(form: IntegralForm, axes: list[Axis], degree: int) -> Integers:
    """The basis of the moment matrix inside the domain."""
    integrands = [form.integrand, *(constraint.integrand for constraint in form.integrals)]
    support = np.array([(0,) * len(axes), *(m for terms in integrands for m in terms)])
    everything = np.array([*support, *(m for terms in form.constraints for m in terms)])
    limited = np.array([axis.limited for axis in axes])
    slopes = limited & (np.arange(len(axes)) >= form.dimension + form.fields)
    order = math.ceil(max(degree, everything.sum(axis=1).max()) / 2)
    memory.require(200.0 * len(axes) * math.comb(order + len(axes), order), "occupation", SMALLER)
    basis = exponents_up_to(order, len(axes))
    steepest = max(1, math.ceil(everything[:, slopes].sum(axis=1).max() / 2))
    basis = basis[basis[:, slopes].sum(axis=1) <= steepest]
    if any(side.trace for side in form.sides):
        # Poincare's inequality, which phi can express, supplies an even power of each field.
        fields = slice(form.dimension, form.dimension + form.fields)
        power = 2 * math.ceil(support[:, fields].sum(axis=1).max() / 2)
        support = np.vstack([support, power * np.eye(len(axes), dtype=np.int64)[fields]])
    return basis[in_half_polytope(basis[:, ~limited], support[:, ~limited])]


def estimate(axes: list[Axis], basis: Integers) -> float:
    """Bytes for the built-in solver."""
    order = int(basis.sum(axis=1).max())
    moments = min(math.comb(2 * order + len(axes), len(axes)), 12 * len(basis) ** 1.1)
    pieces = math.prod(axis.pieces for axis in axes)
    return pieces * (60.0 * moments**2 + 400.0 * len(axes) ** 2 * len(basis) ** 2)


def assemble(form: IntegralForm, axes: list[Axis], basis: Integers, degree: int) -> Assembled:
    volume = math.prod((2 * axis.radius for axis in axes[: form.dimension]), start=Fraction(1))
    bulk = Region(axes, basis, form.dimension, volume)
    objective = _functional(bulk, form.integrand)
    fluxes = [_Flux(form, bulk, axis, degree) for axis in range(form.dimension)]
    free = [side for side in form.sides if side.trace is None]
    regions = [bulk, *(fluxes[side.axis].side_region() for side in free)]
    starts = np.cumsum([1, *(region.size for region in regions)])
    ordered = sorted(form.integrals, key=lambda constraint: not constraint.equality)
    slacks = sum(not constraint.equality for constraint in ordered)
    width = int(starts[-1]) + slacks

    def placed(matrix: sparse.sparray, start: int) -> sparse.csr_array:
        part = sparse.csr_array(matrix)
        return sparse.csr_array(
            (part.data, part.indices + start, part.indptr), (part.shape[0], width)
        )

    # Each group of equalities is a list of terms, kept apart so that their sizes are known.
    groups, leeway = [], []
    for flux in fluxes:
        own = [(k, side) for k, side in enumerate(free, start=1) if side.axis == flux.axis]
        flux.keep_those_in([regions[k] for k, _ in own])
        known, doubt = flux.through_fixed_sides()
        terms = [placed(matrix, 1) for matrix in flux.divergence()]
        terms += [placed(-flux.through(side, regions[k]), starts[k]) for k, side in own]
        groups.append([*terms, placed(-known[:, None], 0)])
        leeway.append(doubt)
    for region, start in zip(regions[1:], starts[1:], strict=False):
        matrix, means = _marginals(region, form.dimension)
        groups.append([placed(matrix, start), placed(-means[:, None], 0)])
    for k, constraint in enumerate(ordered, start=slacks - len(ordered)):
        row = np.zeros((1, width))
        row[0, : starts[1]] = float(constraint.offset), *_functional(bulk, constraint.integrand)
        row[0, starts[-1] + k if k >= 0 else 0] -= k >= 0
        groups.append([sparse.csr_array(row)])
    equalities = sparse.vstack([sum(terms) for terms in groups], format="csr")
    equalities.eliminate_zeros()

    cost = np.zeros(width)
    cost[: starts[1]] = float(form.offset), *objective
    reserved, batches, sizes = cost.copy(), [], []
    for region, start in zip(regions, starts, strict=False):
        squares = np.setdiff1d(region.halves(), [0])
        places = start + np.add.outer(np.arange(region.pieces) * len(region.monomials), squares)
        reserved[places] -= _RESERVE * np.abs(objective).max()
        for localizer in region.localizers(list(form.constraints) if region is bulk else []):
            batches.append(Batch(localizer.side, placed(localizer.matrix, start)))
            sizes.append(placed(localizer.sizes, start))
    if slacks:
        batches.append(Batch(1, placed(sparse.eye_array(slacks), starts[-1])))
    doubts = np.concatenate(leeway)
    return Assembled(
        Program(reserved, tuple(batches), equalities),
        cost,
        regions,
        slacks,
        sparse.vstack([sum(map(abs, terms)) for terms in groups], format="csr"),
        sizes,
        np.pad(doubts, (0, equalities.shape[0] - len(doubts))),
    )


def _functional(bulk: Region, terms: Polynomial) -> Floats:
    weights = bulk.functional(terms)
    if weights is None:
        raise NotApplicable(
            "an integrand has a term of odd degree that outgrows the rest where the field or its "
            "gradient has no limits",
            DECLARE_LIMITS,
        )
    return weights


def _marginals(region: Region, dimension: int) -> tuple[sparse.csr_array, Floats]:
    """Rows that make a side's measures uniform along the side, and the means they must give."""
    plain = np.flatnonzero(~region.monomials[:, dimension:].any(axis=1))
    degrees = region.monomials[plain].sum(axis=1)
    pick = sparse.eye_array(len(region.monomials), format="csr")[plain]
    shared = sparse.kron(
        sparse.eye_array(region.cells), np.ones((1, region.pieces // region.cells))
    )
    means = np.where(degrees % 2, 0, 1 / (1 - (degrees - degrees % 2) ** 2.0))
    return sparse.kron(shared, pick, format="csr"), np.tile(means, region.cells)


class _Flux:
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
        self._keep([self._terms(bulk, *term) for term in self._divergence_terms()])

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
        places = region.places(monomials)
        return owners, np.where(places < 0, -1, pieces * len(region.monomials) + places), factors

    def _keep(self, terms: list[tuple[Integers, Integers, Floats]]) -> None:
        lacking = [owners[moments < 0] for owners, moments, _ in terms]
        self.rows = np.delete(self.rows, np.concatenate([np.zeros(0, int), *lacking]), axis=0)

    def _matrix(self, region: Region, tables: list[Floats], slope: int | None) -> sparse.csr_array:
        owners, moments, factors = self._terms(region, tables, slope)
        entries = region.volume * factors, (owners, moments)
        return sparse.csr_array(entries, (len(self.rows), region.size))

    def _tables(self, k: int, table: Floats) -> list[Floats]:
        return [table if j == k else functions.table for j, functions in enumerate(self.functions)]

    def _divergence_terms(self) -> list[tuple[list[Floats], int | None]]:
        terms: list[tuple[list[Floats], int | None]]
        terms = [(self._tables(self.axis, self.functions[self.axis].derivative), None)]
        for k in range(self.form.dimension, self.count):
            slope = self.count + (k - self.form.dimension) * self.form.dimension + self.axis
            along, derivative = self.bulk.axes[slope], self.functions[k].derivative
            terms.append((self._tables(k, derivative * along.centres[0]), None))
            terms.append((self._tables(k, derivative * float(along.radius)), slope))
        return terms

    def divergence(self) -> list[sparse.csr_array]:
        return [self._matrix(self.bulk, *term) for term in self._divergence_terms()]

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

    def _on_side(self, end: int) -> list[Floats]:
        return self._tables(self.axis, (2 * end - 1) * self.functions[self.axis].at_end(end))

    def keep_those_in(self, regions: list[Region]) -> None:
        self._keep([self._terms(r, self._on_side(end)) for r in regions for end in (0, 1)])

    def through(self, side: Side, region: Region) -> sparse.csr_array:
        return self._matrix(region, self._on_side(side.end), None)

    def through_fixed_sides(self) -> tuple[Floats, Floats]:
        """The flux at the mesh's boundary values, and how far the declared ones can be from it."""
        known, doubt = np.zeros((2, len(self.rows)))
        for side in self.form.sides:
            if side.axis == self.axis and side.trace is not None:
                outward = self._on_side(side.end)[self.axis][self.rows[:, self.axis], 0, 0]
                touching = np.flatnonzero(outward)
                integrals, errors = self._along(side, self.rows[touching])
                known[touching] += outward[touching] * integrals
                doubt[touching] += np.abs(outward[touching]) * errors
        return known, doubt

    def _along(self, side: Side, rows: Integers) -> tuple[Floats, Floats]:
        trace, dimension = side.trace, self.form.dimension
        assert trace is not None
        knots, fields = trace.knots, range(dimension, self.count)
        cuts = [knots, *([self.functions[1 - self.axis].axis.breaks] if dimension == 2 else [])]
        for k, values in zip(fields, trace.values.T, strict=True):
            with np.errstate(all="ignore"):
                shares = (self.functions[k].axis.breaks[:, None] - values[:-1]) / np.diff(values)
                cuts.append((knots[:-1] + shares * np.diff(knots))[(shares > 0) & (shares < 1)])
        marks = np.unique(np.concatenate(cuts))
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
        place = np.abs(knots).max() / np.diff(knots).min()
        products, heights, changes = [], [], []
        for k, extent, inner, error in factors:
            functions = self.functions[k]
            size = np.abs(extent).max() + np.abs(functions.axis.centres).max()
            error = error + 8 * EPSILON * (size + np.ptp(extent, axis=1).max() * place)
            height, slope = functions.sizes(extent.min(axis=1) - error, extent.max(axis=1) + error)
            products.append(functions.at(inner)[:, :, rows[:, k]])
            heights.append(height[:, rows[:, k]])
            changes.append((slope * error[:, None])[:, rows[:, k]])
        product = functools.partial(functools.reduce, np.multiply)
        doubt = sum(product([*heights[:j], c, *heights[j + 1 :]]) for j, c in enumerate(changes))
        rounding = (1e-13 + 1e-13 * np.abs(knots).max() / np.ptp(knots)) * product(heights)
        integrals = np.einsum("s,p,spr->r", lengths, weights / 2, product(products))
        return integrals, lengths @ doubt * (1 + 1e-6) + np.ptp(knots) * rounding.max(axis=0)
