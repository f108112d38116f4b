"""What the interpolant leaves out, and the price of it.

Write a field as v + r, with v its interpolant, and let n be the norm of r's highest derivative on a
cell. By Taylor's theorem the integral of F(v + r) over the cell is at least that of F(v), plus a
term that is linear in r, plus k n^2. The reserve k is the coercivity, less what the curvature of
the lower terms can take. The linear term is at least -c ||R|| n for a residual R that depends on v
alone. So, whatever r is, the cell's energy is at least

    the integral of F(v) - c^2 R^2 / (4 k).

Where several linear terms draw on one cell's reserve, each gets a share of it.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from flint import arb

from minorant.core.arrays import Floats
from minorant.numerics.intervals import Interval, exactly
from minorant.proof import balls
from minorant.proof.balls import Numbers
from minorant.proof.cellwise.bernstein import interval
from minorant.proof.cellwise.geometry import Simplices
from minorant.reductions.corrected.coercivity import coercivity
from minorant.reductions.corrected.energy import Energy, TooCoarse
from minorant.reductions.corrected.minorants import Product
from minorant.reductions.corrected.polynomials import Factor, Polynomial, Ranges, barycentric
from minorant.reductions.corrected.spaces import Interpolants

#: The share of a minor claim on the reserve, against 1 for a residual.
MINOR = 0.25
_COARSE = "the mesh is too coarse for the curvature of the lower-order terms"


class Correction:
    """Of one polynomial integrand, on some simplices. `ranges` are those of the fields."""

    def __init__(
        self,
        energy: Energy,
        space: Interpolants,
        simplices: Simplices,
        products: list[Product],
        ranges: Ranges,
    ) -> None:
        self.energy, self.space, self.simplices = energy, space, simplices
        self.products, self.ranges, self._widened = products, ranges, space.widened(ranges)
        self.leading = Polynomial.sum(p.coefficient * p.leading for p in products)
        self.integrand = self.leading + Polynomial.sum(p.coefficient * p.tail for p in products)
        self._constants = space.constants(simplices.cells)

    def _curvature(self, first: Factor, second: Factor) -> Interval:
        """Half of a second derivative, anywhere between v and v + r.

        The tail is expanded about v + r, where its slope is known to be small. That turns its sign.
        """
        total = exactly(np.zeros(len(self.simplices)))
        for product in self.products:
            for sign, own in ((0.5, product.leading), (-0.5, product.tail)):
                if curvature := own.derivative(first).derivative(second):
                    total += product.range * curvature.range(self._widened) * sign
        return total.or_whole()

    def _losses(self, factors: list[Factor], weights: list[Interval]) -> list[Interval]:
        """For each field, the multiple of n^2 that the curvature can take.

        A product of two fields' norms is split as n m <= (n^2 w / w' + m^2 w' / w) / 2.
        """
        losses = [exactly(np.zeros(len(self.simplices))) for _ in self.energy.fields]
        norms = [interval(own) if self.simplices.whole else exactly(1) for own in self._constants]
        for first, second in itertools.combinations_with_replacement(factors, 2):
            if first.order == second.order == self.energy.order:
                continue
            curvature = self._curvature(first, second)
            size = np.maximum(-curvature.low, 0) if first == second else curvature.magnitude
            both = exactly(size) * norms[first.order] * norms[second.order]
            for one, other in {(first, second), (second, first)}:
                ratio = 1 if one.field == other.field else weights[one.field] / weights[other.field]
                losses[one.field] += both * ratio
        return losses

    @functools.cached_property
    def reserves(self) -> list[Floats]:
        """For each field, k on each cell."""
        energy = self.energy
        least = coercivity(energy, self._curvature)
        factors = [
            f for i in energy.fields for f in energy.lower_factors(i) + energy.top_factors(i)
        ]
        losses = self._losses(factors, [exactly(np.sqrt(own)) for own in least])
        return [_positive(exactly(own) - loss) for own, loss in zip(least, losses, strict=True)]

    def on_cells(self, others: list[Floats]) -> tuple[Polynomial, list[Floats]]:
        """The corrected integrand, and for each field a share of 1 of its reserve.

        `others` has for each field the shares that the boundary and a mass claim on each cell.
        """
        corrected, units = self.integrand, []
        for field in self.energy.fields:
            squares, tails = list(self._residuals(field)), self._tail_squares(field)
            claims = len(squares) + MINOR * len(tails) + others[field]
            units.append(_positive(exactly(self.reserves[field]) / np.maximum(claims, 1)))
            squares += [own * (1 / MINOR) for own in tails]
            corrected -= Polynomial.sum(squares) * (1 / (4 * balls.balls(units[-1])))
        return corrected, units

    def on_edges(self, shares: list[Floats]) -> Polynomial:
        """The corrected integrand. `shares` has what each field may spend of each edge's cell.

        The mean of r over an edge is zero, so a constant may be taken from its factor.
        """
        trace = self.space.trace_constant(self.simplices)
        values = [self.energy.lower_factors(field)[0] for field in self.energy.fields]
        losses = self._losses(values, [exactly(np.sqrt(own)) for own in shares])
        corrected = self.integrand
        for value, share, loss in zip(values, shares, losses, strict=True):
            left = balls.balls(_positive(exactly(share) - loss * interval(trace)))
            residual = self._less_central(self.leading.derivative(value))
            squares = [own for own in (residual * residual, self._tail_square(value)) if own]
            corrected -= Polynomial.sum(squares) * (len(squares) * trace / (4 * left))
        return corrected

    def _residuals(self, field: int) -> Iterator[Polynomial]:
        """For each linear term in r, a polynomial whose integral times n^2 bounds its square."""
        lower, top = self.energy.lower_factors(field), self.energy.top_factors(field)
        slopes = [self.leading.derivative(factor) for factor in lower + top]
        if self.energy.exact.dimension == 1:
            # r and its lower derivatives vanish at both ends, so integrate by parts.
            residual = functools.reduce(lambda a, b: b - self._along(a), reversed(slopes))
        else:
            # The gradient of r has mean zero, so only the variation of the flux counts.
            residual, fluxes = slopes[0], list(map(self._less_central, slopes[1:]))
            if any(fluxes):
                yield Polynomial.sum(flux * flux for flux in fluxes)
        if residual:
            yield residual * residual * (self._constants[0] * self._constants[0])

    def _tail_squares(self, field: int) -> list[Polynomial]:
        found = ((self._tail_square(f), f.order) for f in self.energy.lower_factors(field))
        return [own * (self._constants[k] * self._constants[k]) for own, k in found if own]

    def _tail_square(self, factor: Factor) -> Polynomial:
        """A constant that is at least the square of the tail's derivative, within the ranges."""
        slopes = [(product.range, product.tail.derivative(factor)) for product in self.products]
        sizes = [abs(size * slope.range(self.ranges)) for size, slope in slopes if slope]
        if not sizes:
            return Polynomial()
        total = sum(sizes, start=exactly(0))
        return Polynomial.of(times=balls.balls((total * total).high))

    def _along(self, polynomial: Polynomial) -> Polynomial:
        """The total derivative on an interval, for an interpolant in place of each field."""
        rates, parts = self.simplices.gradients[:, :, 0], []
        for factor in polynomial.factors:
            slope = polynomial.derivative(factor)
            if factor.field < 0:
                parts.append(slope * rates[:, factor.orders[0]])
            elif factor.order < 2 * self.energy.order - 1:
                parts.append(slope * Polynomial.of(Factor(factor.field, (factor.order + 1,))))
        return Polynomial.sum(parts)

    def _less_central(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in affine fields, less its value at the centroid of each simplex."""
        varying = Polynomial(
            (monomial, own)
            for monomial, own in polynomial.terms.items()
            if any(factor.field < 0 or not factor.order for factor in monomial)
        )
        local, table = self.simplices.local, {}
        corners: Numbers = balls.balls(self.simplices.exact.points[self.simplices.vertices])
        offsets = corners.sum(axis=1)[:, None] / len(local) - corners
        for factor in varying.factors:
            if factor.field < 0:
                table[factor] = Polynomial.of(times=arb(1) / len(local))
            elif not factor.order:
                table[factor] = Polynomial.of(factor) + Polynomial.sum(
                    Polynomial.of(barycentric(corner), slope, times=offsets[:, k, axis])
                    for k, corner in enumerate(local)
                    for axis, slope in enumerate(self.energy.top_factors(factor.field))
                )
        return varying - varying.substituted(table)


def _positive(reserve: Interval) -> Floats:
    if not np.all(reserve.low > 0):
        raise TooCoarse(_COARSE)
    return reserve.low
