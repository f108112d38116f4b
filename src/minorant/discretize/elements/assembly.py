"""Finite elements to the polynomial form.

At a point of a cell each jet is a linear form in the cell's degrees of freedom. SymPy expands
the integrand in the jets once; the products of linear forms are arrays over all cells.
"""

import dataclasses
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core import memory
from minorant.core.arrays import EPSILON, Booleans, Floats, Integers, unique_rows
from minorant.core.errors import NotApplicable
from minorant.discretize import algebra
from minorant.discretize.elements.limit import limited
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.form import conversion
from minorant.forms.polynomial import PolynomialForm
from minorant.model.constraints import Constraint, Equality
from minorant.model.expansion import expand
from minorant.model.functionals import Functional
from minorant.model.jets import jets_in, with_jets
from minorant.model.numeric import evaluate_finite
from minorant.numerics.polynomials import Polynomials, multiplied, padded

_CHUNK = 1 << 21  # numbers in a temporary array


@conversion(ElementProblem, PolynomialForm)
def polynomial_form(discretized: ElementProblem) -> PolynomialForm:
    """The problem within the limit on its degrees of freedom, which is chosen here if missing."""
    return limited(discretized, unlimited_form(discretized))


def unlimited_form(discretized: ElementProblem) -> PolynomialForm:
    cells = _Cells(discretized)
    orders = np.tile(discretized.space.dof_orders.sum(axis=1), (len(discretized.fixed), 1))
    kinds = (2 * np.arange(len(orders))[:, None] + orders)[discretized.places >= 0]
    kinds = np.append(kinds, 2 * len(orders) + np.arange(len(discretized.problem.variables)))
    form = algebra.polynomial_form(
        discretized.problem,
        discretized.size,
        cells.integral,
        cells.pointwise,
        cells.elements,
        kinds,
    )
    if not any(discretized.ties):
        return form
    equalities = Polynomials.stack(form.size, [form.equalities, _ties(discretized)])
    return dataclasses.replace(form, equalities=equalities)


def _ties(discretized: ElementProblem) -> Polynomials:
    """The equations that boundary conditions set between degrees of freedom."""
    factors, rows = np.nan_to_num(discretized.fixed, nan=1.0), []
    for field, ties in enumerate(discretized.ties):
        for tie in ties:
            places = np.append(discretized.places[field, tie.dofs], -1)
            rows.append((places, np.append(tie.weights * factors[field, tie.dofs], -tie.value)))
    columns, weights = map(np.array, zip(*rows, strict=True))
    owners = np.arange(len(rows)).repeat(columns.shape[1])
    return Polynomials.from_terms(
        discretized.size, len(rows), owners, columns.reshape(-1, 1), weights.ravel()
    )


@dataclass(frozen=True)
class _Linear:
    """A linear form in some local unknowns; `slopes` is (unknowns, cells, points)."""

    unknowns: Integers
    slopes: Floats


class _Cells:
    """A cell's local unknowns are each field's degrees of freedom, and then the variables."""

    def __init__(self, discretized: ElementProblem) -> None:
        self.discretized, self.space = discretized, discretized.space
        self.variables = discretized.problem.variables
        dofs, count = self.space.cell_dofs, len(self.space.cell_dofs)
        shared = np.tile(np.arange(discretized.free_count, discretized.size), (count, 1))
        #: (cells, local + 1): the place in a point or -1, and the prescribed value or 1. The
        #: last column serves the padding of monomials.
        self.places = np.hstack([discretized.cell_places, shared, np.full((count, 1), -1)])
        self.factors = np.ones(self.places.shape)
        prescribed = np.hstack(list(discretized.fixed[:, dofs]))
        self.first_variable = prescribed.shape[1]
        self.factors[:, : self.first_variable] = np.nan_to_num(prescribed, nan=1.0)

    @property
    def elements(self) -> Integers:
        """Each cell's unknowns, with the variables that meet a field inside it."""
        problem = self.discretized.problem
        local = sympy.Tuple(
            *algebra.functionals_in(list(problem.expressions())),
            *(entry for c in problem.constraints if c.pointwise for entry in c.entries),
        ).free_symbols
        used = [True] * self.first_variable + [v in local for v in self.variables] + [False]
        return np.sort(self.places[:, used], axis=1)

    def integral(self, term: Functional) -> Polynomials:
        integrand = self.discretized.integrand(term)
        monomials, coefficients = self._local(integrand, *self.discretized.quadrature(integrand))
        places, values = self._global(monomials, coefficients)
        places = places.reshape(-1, monomials.shape[1])
        return Polynomials.from_terms(self.discretized.size, 1, 0, places, values.ravel())

    def pointwise(self, constraint: Constraint) -> Polynomials:
        """The entries at each place where the constraint is enforced, place by place."""
        if terms := algebra.functionals_in(constraint.entries):
            raise NotApplicable(
                "a pointwise constraint cannot hold an integral",
                algebra.NAME_FUNCTIONAL,
                about=terms[0],
            )
        entries = [with_jets(entry) for entry in constraint.entries]
        order = max((jet.order for entry in entries for jet in jets_in(entry)), default=0)
        reference = self.space.sites(order, isinstance(constraint, Equality))
        kept = self._distinct(reference, order)
        count, numbers, parts = int(kept.sum()), np.cumsum(kept).reshape(kept.shape) - 1, []
        # Vertices lie on a curve only to rounding, and a square root turns that into 1e-8.
        tolerance = 1e-12 if self.space.mesh.curve is None else 1e-6
        for k, entry in enumerate(entries):
            places, values = self._global(*self._local(entry, reference, None))
            values = _without_noise(values, places.max(axis=2) < 0, tolerance)
            term, cell, site = np.nonzero(values * kept)
            rows = numbers[cell, site] * len(entries) + k
            parts.append((rows, places[term, cell], values[term, cell, site]))
        width = max(part[1].shape[1] for part in parts)
        enforced = Polynomials.from_terms(
            self.discretized.size,
            count * len(entries),
            np.concatenate([rows for rows, _, _ in parts]),
            np.concatenate([padded(monomials, width) for _, monomials, _ in parts]),
            np.concatenate([values for _, _, values in parts]),
        )
        if len(entries) == 1:
            known = np.where(enforced.degrees == 0, enforced.values(np.zeros(enforced.size)), 0)
            if (false := known != 0 if isinstance(constraint, Equality) else known < 0).any():
                places = self.space.mesh.positions(reference)[kept]
                self.discretized.violations[constraint] = places[false.argmax()]
        return enforced

    def _distinct(self, reference: Floats, order: int) -> Booleans:
        """Which sites of which cells to use: what is continuous needs one cell at each place."""
        mesh = self.space.mesh
        positions = mesh.positions(reference)
        if order > self.space.smoothness:
            return np.ones(positions.shape[:2], dtype=bool)
        kept = np.zeros(positions.shape[:2], dtype=bool)
        kept.flat[np.unique(positions.reshape(kept.size, -1), axis=0, return_index=True)[1]] = True
        return kept if mesh.periods is None else kept & (positions < mesh.periods).all(axis=2)

    def _local(
        self, expression: sympy.Expr, reference: Floats, weights: Floats | None
    ) -> tuple[Integers, Floats]:
        """Local monomials, and coefficients (monomials, cells, points); weights sum the points."""
        jets, local = jets_in(expression), self.space.cell_dofs.shape[1]
        expansion = expand(expression, [*jets, *self.variables])
        owners = [self.discretized.row(jet) for jet in jets]
        count = sum(
            math.prod(
                math.comb(local + power - 1, power)
                for power in Counter(owners[f] for f in monomial if f < len(jets)).values()
            )
            for monomial in expansion
        )
        width = max([1, *map(len, expansion)])
        shape = (len(self.places), len(reference))
        kept = shape[1] if weights is None else 1
        memory.require(
            8 * shape[0] * (count * kept * (4 * width + 8) + shape[1] * (len(jets) * local + 8))
            + 24 * count * shape[1],
            "expanding the integrand over the mesh",
            "Reduce cells or the degree.",
        )
        forms = []
        for jet, owner in zip(jets, owners, strict=True):
            table = self.discretized.spaces[owner].tabulate(jet.orders, reference[None])
            if weights is None:
                # A function that vanishes at a site must not bring its unknown into a constraint.
                sizes = np.abs(table)
                table = np.where(sizes > 8 * EPSILON * sizes.max(axis=2, keepdims=True), table, 0)
            forms.append(_Linear(owner * local + np.arange(local), np.moveaxis(table, 2, 0)))
        one = np.broadcast_to(1.0, (1, *shape))
        forms += [
            _Linear(np.array([self.first_variable + k]), one) for k in range(len(self.variables))
        ]
        coordinates = self.discretized.coordinates(reference)
        monomials, coefficients = (
            [np.empty((0, width), dtype=np.int64)],
            [np.empty((0, shape[0], kept))],
        )
        for monomial, exact in expansion.items():
            factor = evaluate_finite(exact, coordinates) * (1 if weights is None else weights)
            terms, values = _product([forms[f] for f in monomial], factor, weights is not None)
            monomials.append(padded(terms, width))
            coefficients.append(values)
        return np.concatenate(monomials), np.concatenate(coefficients)

    def _global(self, monomials: Integers, coefficients: Floats) -> tuple[Integers, Floats]:
        """Each cell's monomials (monomials, cells, width), with the boundary values put in."""
        places = self.places[:, monomials].swapaxes(0, 1)
        return places, coefficients * self.factors[:, monomials].prod(axis=2).T[:, :, None]


def _without_noise(values: Floats, constant: Booleans, tolerance: float) -> Floats:
    """Boundary values that meet a constraint exactly, as 0 >= sin(pi), must not fail by rounding.

    `values` is (monomials, cells, sites). Only a site with no unknown left is changed.
    """
    known = values * constant[:, :, None]
    sizes = np.abs(known).sum(axis=0)
    # The other sites of the cell show the size of a function that passes through zero here.
    around = np.minimum(sizes.max(axis=1, keepdims=True), 1e3)
    noise = np.abs(known.sum(axis=0)) <= tolerance * np.maximum(sizes, around)
    return np.where(noise & (known == values).all(axis=0), 0, values)


def _product(forms: list[_Linear], factor: Floats, summed: bool) -> tuple[Integers, Floats]:
    """`factor` (cells, points) times some linear forms, as monomials and their coefficients."""
    monomials, steps = np.empty((1, 0), dtype=np.int64), []
    for form in forms:
        products = multiplied(monomials[None], form.unknowns[:, None, None])
        monomials, ranks = unique_rows(products.reshape(-1, products.shape[2]))
        steps.append((form.slopes, ranks.reshape(len(form.unknowns), -1), len(monomials)))
    cells, points = factor.shape
    result = np.empty((len(monomials), cells, 1 if summed else points))
    stride = max(1, _CHUNK // (len(monomials) * points))
    for chunk in (slice(start, start + stride) for start in range(0, cells, stride)):
        values = factor[None, chunk]
        for slopes, targets, count in steps:
            grown = np.zeros((count, *values.shape[1:]))
            for slope, target in zip(slopes, targets, strict=True):
                grown[target] += values * slope[chunk]
            values = grown
        result[:, chunk] = values.sum(axis=2, keepdims=True) if summed else values
    return monomials, result
