"""Finite elements to the polynomial form.

At a point of a cell each jet is a linear form in the cell's degrees of freedom. SymPy expands
the integrand in the jets once; the products of linear forms are arrays over all cells.
"""

import dataclasses
import functools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import sympy

from minorant import memory
from minorant.arrays import EPSILON, Floats, Integers, unique_rows
from minorant.discretize import algebra
from minorant.discretize.elements.problem import ElementProblem
from minorant.errors import NotApplicable
from minorant.forms.enclosure import enclose
from minorant.forms.form import conversion
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.polynomials import Polynomials, multiplied, padded
from minorant.local.newton import FAR
from minorant.local.survey import survey
from minorant.model.constraints import Constraint
from minorant.model.expansion import expand
from minorant.model.functionals import Functional
from minorant.model.jets import jets_in, with_jets
from minorant.model.numeric import evaluate_finite

_CHUNK = 1 << 21  # numbers in a temporary array


@conversion(ElementProblem, PolynomialForm)
def polynomial_form(discretized: ElementProblem) -> PolynomialForm:
    """The problem within the limit on its degrees of freedom, which is chosen here if missing."""
    form = unlimited_form(discretized)
    limited = np.arange(form.size) < discretized.free_count
    if discretized.method.bound is None:
        lower, upper = enclose(form)
        if np.isfinite(upper - lower)[limited].all() or (lower > upper).any():
            return form
        _choose_limit(discretized, form)
    limit = np.where(limited, discretized.method.bound or np.inf, np.inf)
    return form.within(-limit, limit)


def unlimited_form(discretized: ElementProblem) -> PolynomialForm:
    cells = _Cells(discretized)
    orders = np.tile(discretized.space.dof_orders.sum(axis=1), (len(discretized.fixed), 1))
    kinds = (2 * np.arange(len(orders))[:, None] + orders)[discretized.places >= 0]
    kinds = np.append(kinds, 2 * len(orders) + np.arange(len(discretized.problem.variables)))
    return algebra.polynomial_form(
        discretized.problem,
        discretized.size,
        cells.integral,
        cells.pointwise,
        cells.elements,
        kinds,
    )


def _choose_limit(discretized: ElementProblem, form: PolynomialForm) -> None:
    """A power of two with room to spare around every local minimizer that descent finds."""
    found = survey(form, (1, -1, 10, -10, 1000, -1000))
    sizes = [float(np.abs(point[: discretized.free_count]).max()) for point in found]
    discretized.runs_away = any(size >= FAR for size in sizes)
    prescribed = np.abs(np.nan_to_num(discretized.fixed)).max()
    declared = np.abs(np.append(form.lower[form.lower > 0], form.upper[form.upper < 0]))
    reach = max([prescribed, *declared, *(size for size in sizes if size < FAR), 0.5])
    limit = 2 ** math.ceil(math.log2(1.5 * reach))
    discretized.method = dataclasses.replace(discretized.method, bound=limit)
    discretized.widenings = 0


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
        self.places = np.hstack([*discretized.places[:, dofs], shared, np.full((count, 1), -1)])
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
        return self._global(monomials, coefficients, np.zeros((1, 1, 1), dtype=np.int64), 1)

    def pointwise(self, constraint: Constraint) -> Polynomials:
        """The entries at each cell's nodes."""
        if terms := algebra.functionals_in(constraint.entries):
            raise NotApplicable(
                "a pointwise constraint cannot hold an integral",
                'Name it with a variable, as in "subject to m == integral(u)".',
                about=terms[0],
            )
        cells, nodes = len(self.places), len(self.space.nodes)
        rows = np.arange(cells * nodes).reshape(1, cells, nodes)
        entries = [
            self._global(*self._local(with_jets(entry), self.space.nodes, None), rows, rows.size)
            for entry in constraint.entries
        ]
        by_place = np.arange(len(entries) * rows.size).reshape(len(entries), -1).T.ravel()
        return Polynomials.stack(self.discretized.size, entries)[by_place]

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
        forms = [
            _Linear(
                owner * local + np.arange(local),
                np.moveaxis(self.space.tabulate(jet.orders, reference[None]), 2, 0),
            )
            for jet, owner in zip(jets, owners, strict=True)
        ]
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

    def _global(
        self, monomials: Integers, coefficients: Floats, rows: Integers, count: int
    ) -> Polynomials:
        """Put in the boundary values, and add each term to its row."""
        places = self.places[:, monomials].swapaxes(0, 1)[:, :, None]
        values = coefficients * self.factors[:, monomials].prod(axis=2).T[:, :, None]
        present = values != 0
        terms = (
            np.broadcast_to(rows, values.shape)[present],
            np.broadcast_to(places, (*values.shape, monomials.shape[1]))[present],
        )
        build = functools.partial(Polynomials.from_terms, self.discretized.size, count)
        if count == 1:
            return build(*terms, values[present])
        # A boundary value that meets a constraint exactly must not fail it by rounding.
        constant = (terms[1] < 0).all(axis=1)
        sums, sizes = (
            np.bincount(terms[0][constant], part[constant], count)
            for part in (values[present], np.abs(values[present]))
        )
        noise = np.abs(sums) <= 16 * EPSILON * np.maximum(sizes, sizes.max(initial=0) * 1e-1)
        return build(*terms, np.where(constant & noise[terms[0]], 0, values[present]))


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
