"""The bound of `certificate` in exact and ball arithmetic, from the declared coefficients.

The floating assembly supplies only what it holds exactly: the tables of the test functions and of
products of Chebyshev polynomials, whose entries are small dyadic numbers. Every length, volume and
coefficient is computed again. The flux through a side with boundary values is integrated along
their interpolant, and the distance to the declared values is paid for by the mean value theorem.
"""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, fmpq

from minorant.core.arrays import Floats
from minorant.forms.integral import IntegralForm, Polynomial, Side, Trace
from minorant.methods.occupation.assembly import Assembled, marginals
from minorant.methods.occupation.axes import Axis, localized_exactly
from minorant.methods.occupation.flux import Flux
from minorant.methods.occupation.regions import Localizer, Region
from minorant.numerics import elementary
from minorant.proof import balls, gram
from minorant.proof.balls import ZERO, Number, Numbers, Unprovable
from minorant.solvers.semidefinite.program import triangle

#: A piecewise polynomial: for each combination of pieces, the coefficients by their exponents.
Pieces = dict[tuple[int, ...], dict[tuple[int, ...], Number]]


def lower_bound(
    form: IntegralForm,
    assembled: Assembled,
    weight: int,
    multipliers: Floats,
    grams: Sequence[Floats],
) -> float:
    """A bound on `weight` times the objective, for the declared problem and for its mesh."""
    with elementary.proved():
        sides = form.enclose_sides()
    if [side.trace is None for side in sides] != [side.trace is None for side in form.sides]:
        raise Unprovable("the boundary values cannot be enclosed")
    bulk, left = assembled.regions[0], iter(balls.rationals(multipliers))
    axes = _exact_axes(form, bulk.axes)
    volume = math.prod(2 * axis.radius for axis in axes[: form.dimension])
    free = [side for side in sides if side.trace is None]
    residuals = [np.full(region.size, ZERO) for region in assembled.regions]
    total = weight * balls.constant(form.offset)

    def taken(count: int) -> Numbers:
        return np.array(list(itertools.islice(left, count)), dtype=object)

    for flux in assembled.fluxes:
        phi = taken(len(flux.rows))
        for tables, slope, factor in flux.divergence_terms(axes):
            residuals[0] -= volume * factor * _applied(flux, bulk, phi, tables, slope)
        for side in (side for side in sides if side.axis == flux.axis):
            if side.trace is not None:
                total += _fixed_flux(flux, phi, side, axes)
                continue
            k, area = 1 + free.index(side), volume / (2 * axes[side.axis].radius)
            residuals[k] += area * _applied(flux, assembled.regions[k], phi, flux.on_side(side.end))
    for region, residual in zip(assembled.regions[1:], residuals[1:], strict=True):
        matrix, means = marginals(region, form.dimension)
        own = taken(len(means))
        residual -= _times(own, matrix)
        total += own @ balls.each(balls.from_fraction, means)
    residuals[0] += weight * volume * _on_pieces(form.integrand, axes, bulk)
    for constraint, multiplier in zip(assembled.integrals, left, strict=True):
        residuals[0] -= multiplier * volume * _on_pieces(constraint.integrand, axes, bulk)
        total -= multiplier * balls.constant(constraint.offset)

    matrices = iter(grams)
    for region, residual, own in zip(
        assembled.regions, residuals, assembled.localizers, strict=True
    ):
        table = residual.reshape(region.pieces, -1)
        for localizer in own:
            table = table - _squares(localizer, next(matrices), axes)
        if (least := _least(region, table)) is None:
            return -math.inf
        total += least
    return balls.below(balls.ends(total)[0])


def _exact_axes(form: IntegralForm, axes: Sequence[Axis]) -> list[Axis]:
    """The domain's own sides. The limits of the other variables are rational, and wide enough."""

    def exact(end: Fraction | None) -> Number:
        return None if end is None else balls.from_fraction(end)

    ends = [tuple(map(balls.constant, side)) for side in form.box]
    ends += [(exact(axis.low), exact(axis.high)) for axis in axes[len(ends) :]]
    return [dataclasses.replace(a, low=e[0], high=e[1]) for a, e in zip(axes, ends, strict=True)]


def _times(vector: Numbers, matrix: Any) -> Numbers:
    """vector @ matrix along the last axis, for a sparse matrix of exact doubles."""
    entries = matrix.tocoo()
    result = np.full((matrix.shape[1], *vector.shape[:-1]), ZERO)
    np.add.at(result, entries.col, (vector[..., entries.row] * balls.rationals(entries.data)).T)
    return result.T


def _applied(
    flux: Flux, region: Region, phi: Numbers, tables: list[Floats], slope: int | None = None
) -> Numbers:
    return _times(phi, flux.matrix(region, tables, slope))


def _on_pieces(terms: Polynomial, axes: list[Axis], region: Region) -> Numbers:
    """The coefficients of a polynomial, as a vector over the region's moments."""
    monomials, values = localized_exactly(terms, axes, balls.constant)
    if ((columns := region.indices(monomials)) < 0).any():
        raise Unprovable("an integrand has a term that the assembly took to be zero")
    table = np.full((region.pieces, len(region.monomials)), ZERO)
    table[:, columns] = values
    return table.ravel()


def _squares(localizer: Localizer, matrices: Floats, axes: list[Axis]) -> Numbers:
    """A constraint times a sum of squares, on each piece: (pieces, monomials)."""
    values = balls.rationals(localizer.values)
    if localizer.constraint is not None:
        monomials, values = localized_exactly(localizer.constraint, axes, balls.constant)
        if not np.array_equal(monomials, localizer.monomials):
            raise Unprovable("a constraint has a term that the assembly took to be zero")
    values = values * balls.rationals(localizer.scales)
    rows, columns = triangle(localizer.side)
    lower = gram.nearest_semidefinite((matrices + matrices.mT) / 2)[:, rows, columns]
    lower[:, rows != columns] *= 2
    return sum(values[:, [k]] * _times(lower, part) for k, part in enumerate(localizer.parts))


def _least(region: Region, residual: Numbers) -> Number | None:
    """The sum over the pieces of the domain of a lower bound on the residual, if it has one."""
    first, second = region.halves()
    squares = (first == second) & (first == np.arange(len(first)))
    balance: Numbers = np.where(squares, residual, ZERO)
    for half in (first, second):
        np.subtract.at(balance.T, half[~squares], np.abs(residual[:, ~squares]).T / 2)
    if not (balance[:, 1:] >= 0).all():
        return None
    cells = balls.balls(balance[:, 0]).reshape(region.cells, -1)
    return sum(min(ball.lower() for ball in cell) for cell in cells)


def _fixed_flux(flux: Flux, phi: Numbers, side: Side, axes: list[Axis]) -> Number:
    """The outward flux through a side with boundary values."""
    trace, dimension = side.trace, flux.form.dimension
    assert trace is not None
    variables = [k for k in range(flux.count) if k != side.axis]
    function = _SideFunction(_on_side(flux, phi, side, variables), [axes[k] for k in variables])
    if dimension == 1:
        values = list(balls.balls(trace.values[0]))
        return function.mean(values, values, trace.errors[0], 1)[0]
    total, along = arb(0), axes[1 - side.axis]
    marks = flux.marks(side)
    # A node or a break is a double here. Between it and the true one, anything may hold.
    sliver = 16 * float(np.spacing(np.abs(marks).max()))
    for a, b in itertools.pairwise(marks):
        edge = int(np.searchsorted(trace.knots, a, "right")) - 1
        starts, ends = ([arb(s), *_interpolated(trace, edge, s)] for s in (a, b))
        mean, size = function.mean(starts, ends, [0.0, *trace.errors[edge]], flux.degree // 2 + 1)
        total += (arb(b) - a) * mean + arb(0, (4 * sliver * size).abs_upper())
    ends_apart = abs(arb(marks[0]) - along.low) + abs(arb(marks[-1]) - along.high)
    if not ends_apart < sliver:
        raise Unprovable("the mesh does not span the side of the rectangle")
    return total


def _interpolated(trace: Trace, edge: int, position: float) -> Iterator[Number]:
    (a, b), (first, second) = (balls.balls(t[edge : edge + 2]) for t in (trace.knots, trace.values))
    return iter(first + (second - first) * ((position - a) / (b - a)))


def _on_side(flux: Flux, phi: Numbers, side: Side, variables: list[int]) -> Pieces:
    """The outward component of phi, in the coordinate along the side and the fields."""
    tables = flux.on_side(side.end)
    outward = tables[side.axis][flux.rows[:, side.axis], 0, 0]
    found: Any = defaultdict(lambda: defaultdict(lambda: ZERO))
    for r in np.flatnonzero(outward):
        own = [tables[k][flux.rows[r, k]] for k in variables]
        for entries in itertools.product(*(np.argwhere(table).tolist() for table in own)):
            factor = outward[r] * math.prod(t[p, j] for t, (p, j) in zip(own, entries, strict=True))
            pieces, exponents = zip(*entries, strict=True)
            found[pieces][exponents] += phi[r] * fmpq(*float(factor).as_integer_ratio())
    return found


class _SideFunction:
    """A piecewise polynomial that is continuous in each variable that has an error."""

    def __init__(self, pieces: Pieces, axes: list[Axis]) -> None:
        self.pieces, self.axes = pieces, axes

    def mean(
        self, starts: list[Number], ends: list[Number], errors: Any, points: int
    ) -> tuple[Number, Number]:
        """Its mean along any path within `errors` of a segment, and a bound on its size there.

        The segment lies in one combination of pieces, but for rounding.
        """
        segments = [
            _Segment(*own) for own in zip(self.axes, starts, ends, map(float, errors), strict=True)
        ]
        terms, mean = self.pieces[tuple(segment.piece for segment in segments)], arb(0)
        for k in range(points):
            node, weight = arb.legendre_p_root(points, k, weight=True)
            for exponents, coefficient in terms.items():
                factors = (s.basis(n, node) for s, n in zip(segments, exponents, strict=True))
                mean += weight / 2 * coefficient * math.prod(factors)
        # By the mean value theorem, one variable at a time, with the steepest piece for each.
        bounds = []
        for pieces in itertools.product(*(segment.touched for segment in segments)):
            own = np.full(1 + len(segments), arb(0))
            for exponents, coefficient in self.pieces[pieces].items():
                sizes = [s.sizes(n) for s, n in zip(segments, exponents, strict=True)]
                height = abs(coefficient) * math.prod(size for size, _ in sizes)
                own += height * np.array([1, *(change / size for size, change in sizes)])
            bounds.append([bound.abs_upper() for bound in own])
        size, *changes = map(max, zip(*bounds, strict=True))
        return mean + arb(0, sum(changes, arb(0)).abs_upper()), size


class _Segment:
    """One variable along a segment, in the local coordinate of the piece that holds its middle."""

    def __init__(self, axis: Axis, start: Number, end: Number, error: float) -> None:
        self.axis, self.error = axis, arb(error) / axis.radius
        self.piece, self.touched = 0, [0]
        if axis.limited:
            low, high = sorted(float((v - axis.low) / (2 * axis.radius)) for v in (start, end))
            reach, last = float(self.error) / 2 + 1e-9, axis.pieces - 1
            self.piece = min(max(math.floor((low + high) / 2), 0), last)
            first, final = (min(max(math.floor(t), 0), last) for t in (low - reach, high + reach))
            self.touched = list(range(first, final + 1))
        self._start, self._end = ((v - axis.centre(self.piece)) / axis.radius for v in (start, end))
        self._reach = abs(self._start).max(abs(self._end)).upper()

    def basis(self, degree: int, node: Number) -> Number:
        t = (self._start * (1 - node) + self._end * (1 + node)) / 2
        return t.chebyshev_t(degree) if self.axis.limited else balls.power(t, fmpq(degree))

    def sizes(self, degree: int) -> tuple[Number, Number]:
        """Bounds on a basis function, and on how much it changes from the segment to the path."""
        if not self.axis.limited:
            reach = (self._reach + self.error).upper() + 1e-100
            return reach**degree, degree * reach ** max(degree - 1, 0) * self.error
        # Outside [-1, 1], T_n and its slope over n^2 grow no faster than this to the power n.
        overshoot = (self._reach - 1).max(arb(0)).upper()
        growth = (1 + overshoot + (overshoot * (2 + overshoot)).nonnegative_part().sqrt()) ** degree
        return growth, degree**2 * growth * (self.error + 2 * overshoot)
