"""The occupation-measure program: moments inside the domain and on its free sides.

For each test function phi(x, u) along each axis, the divergence theorem is one equality:

    integral of (d phi / dx + d phi / du . z) = the flux of phi through the two sides.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable
from minorant.forms.integral import IntegralConstraint, IntegralForm, Polynomial
from minorant.methods.occupation.axes import Axis
from minorant.methods.occupation.flux import Flux
from minorant.methods.occupation.regions import Localizer, Region, exponents_up_to, in_half_polytope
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
    flux_errors: Floats
    #: What the rows and the batches were made from, in their order.
    fluxes: list[Flux]
    integrals: list[IntegralConstraint]
    localizers: list[list[Localizer]]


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
    fluxes = [Flux(form, bulk, axis, degree) for axis in range(form.dimension)]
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
    groups, flux_errors = [], []
    for flux in fluxes:
        own = [(k, side) for k, side in enumerate(free, start=1) if side.axis == flux.axis]
        flux.keep_those_in([regions[k] for k, _ in own])
        known, error = flux.through_fixed_sides()
        terms = [placed(matrix, 1) for matrix in flux.divergence()]
        terms += [placed(-flux.through(side, regions[k]), starts[k]) for k, side in own]
        groups.append([*terms, placed(-known[:, None], 0)])
        flux_errors.append(error)
    for region, start in zip(regions[1:], starts[1:], strict=False):
        matrix, means = marginals(region, form.dimension)
        groups.append([placed(matrix, start), placed(-means.astype(float)[:, None], 0)])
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
    localizers = [r.localizers(list(form.constraints) if r is bulk else []) for r in regions]
    for region, start, own_localizers in zip(regions, starts, localizers, strict=False):
        squares = np.setdiff1d(region.halves(), [0])
        columns = start + np.add.outer(np.arange(region.pieces) * len(region.monomials), squares)
        reserved[columns] -= _RESERVE * np.abs(objective).max()
        for localizer in own_localizers:
            batches.append(Batch(localizer.side, placed(localizer.matrix, start)))
            sizes.append(placed(localizer.sizes, start))
    if slacks:
        batches.append(Batch(1, placed(sparse.eye_array(slacks), starts[-1])))
    errors = np.concatenate(flux_errors)
    return Assembled(
        Program(reserved, tuple(batches), equalities),
        cost,
        regions,
        slacks,
        sparse.vstack([sum(map(abs, terms)) for terms in groups], format="csr"),
        sizes,
        np.pad(errors, (0, equalities.shape[0] - len(errors))),
        fluxes,
        ordered,
        localizers,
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


def marginals(region: Region, dimension: int) -> tuple[sparse.csr_array, Floats]:
    """Rows that make a side's measures uniform along the side, and the exact means they give."""
    plain = np.flatnonzero(~region.monomials[:, dimension:].any(axis=1))
    degrees = region.monomials[plain].sum(axis=1)
    pick = sparse.eye_array(len(region.monomials), format="csr")[plain]
    shared = sparse.kron(
        sparse.eye_array(region.cells), np.ones((1, region.pieces // region.cells))
    )
    means = np.array([Fraction(0) if n % 2 else Fraction(1, 1 - n * n) for n in degrees.tolist()])
    return sparse.kron(shared, pick, format="csr"), np.tile(means, region.cells)
