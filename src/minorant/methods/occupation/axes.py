"""Polynomials along one variable: its pieces, their local bases, and the test functions.

On a piece of a limited variable the local coordinate t runs from -1 to 1, and the basis is
Chebyshev's. A variable without both limits has one piece, t is the variable, and the basis is
its powers.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from minorant.core.arrays import Floats, Integers
from minorant.forms.integral import Polynomial
from minorant.model.expressions import fraction


@dataclass(frozen=True)
class Axis:
    """The ends are fractions, or for a proof FLINT's rationals and balls. None is no limit."""

    low: Any
    high: Any
    pieces: int = 1

    @property
    def limited(self) -> bool:
        return self.low is not None and self.high is not None

    @functools.cached_property
    def radius(self) -> Any:
        return (self.high - self.low) / (2 * self.pieces) if self.limited else 1

    def centre(self, piece: int) -> Any:
        return self.low + (2 * piece + 1) * self.radius if self.limited else 0

    @functools.cached_property
    def centres(self) -> Floats:
        return np.array([float(self.centre(piece)) for piece in range(self.pieces)])

    @property
    def breaks(self) -> Floats:
        return self.centres[1:] - float(self.radius)

    def power(self, exponent: int, piece: int) -> list[Any]:
        """A power of the variable in a piece's basis, exactly."""
        if not self.limited:
            return [0] * exponent + [1]
        centre, result = self.centre(piece), [1]
        for _ in range(exponent):
            raised = [centre * c for c in result] + [0]
            for k, c in enumerate(result):
                for target in (k + 1, abs(k - 1)):
                    raised[target] += self.radius * c / 2
            result = raised
        return result


@dataclass(frozen=True, eq=False)
class TestFunctions:
    """Piecewise polynomials along an axis. `table` is (functions, pieces, local basis)."""

    axis: Axis
    table: Floats

    @classmethod
    def of(cls, axis: Axis, degree: int, continuous: bool) -> "TestFunctions":
        pieces, size = axis.pieces, degree + 1
        if pieces == 1 or not continuous:
            return cls(axis, np.eye(pieces * size).reshape(-1, pieces, size))
        hats, each = np.zeros((pieces + 1, pieces, size)), np.arange(pieces)
        hats[each, each, :2], hats[each + 1, each, :2] = (0.5, -0.5), (0.5, 0.5)
        bubbles = np.kron(np.eye(pieces), (np.eye(size)[2:] - np.eye(size)[:-2]) / 2)
        return cls(axis, np.concatenate([hats, bubbles.reshape(-1, pieces, size)]))

    @property
    def degrees(self) -> Integers:
        return (self.table.any(axis=1) * np.arange(self.table.shape[2])).max(axis=1)

    @property
    def derivative(self) -> Floats:
        """In the local coordinate."""
        differentiate = chebyshev.chebder if self.axis.limited else polynomial.polyder
        slopes = differentiate(self.table, axis=2)
        return np.pad(slopes, ((0, 0), (0, 0), (0, 1)))

    def at_end(self, end: int) -> Floats:
        """The values at one end of the axis, as a table with one piece of degree 0."""
        signs = (2.0 * end - 1) ** np.arange(self.table.shape[2])
        return (self.table[:, -end] @ signs)[:, None, None]

    def at(self, points: Floats) -> Floats:
        """The values along rows of points, each row within one piece: (rows, points, functions)."""
        axis, degree = self.axis, self.table.shape[2] - 1
        pieces = np.searchsorted(axis.breaks, points.mean(axis=1))
        local = (points - axis.centres[pieces, None]) / float(axis.radius)
        basis = (chebyshev.chebvander if axis.limited else polynomial.polyvander)(local, degree)
        return np.einsum("rpk,frk->rpf", basis, self.table[:, pieces])

    def sizes(self, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
        """Bounds on the functions and their slopes over intervals: (intervals, functions)."""
        axis, orders = self.axis, np.arange(self.table.shape[2])
        if not axis.limited:
            reach = np.maximum(np.abs(lows), np.abs(highs))[:, None]
            return reach**orders, orders * reach ** np.maximum(orders - 1, 0)
        first, last = (np.searchsorted(axis.breaks, ends)[:, None] for ends in (lows, highs))
        touched = (first <= np.arange(axis.pieces)) & (np.arange(axis.pieces) <= last)
        heights, slopes = (np.abs(table).sum(axis=2) for table in (self.table, self.derivative))
        slopes = slopes / float(axis.radius)
        return (touched[:, None] * heights).max(axis=2), (touched[:, None] * slopes).max(axis=2)


def localized(terms: Polynomial, axes: list[Axis]) -> tuple[Integers, Floats]:
    """A polynomial on every combination of pieces: exponents, and coefficients (pieces, terms).

    Each coefficient is exact until it is rounded once.
    """
    monomials, values = localized_exactly(terms, axes, fraction)
    return monomials, values.astype(float)


def localized_exactly(
    terms: Polynomial, axes: list[Axis], number: Callable[[Any], Any]
) -> tuple[Integers, Any]:
    """The same in the numbers of `axes`, into which `number` turns a coefficient."""
    power = functools.cache(lambda k, exponent, piece: axes[k].power(exponent, piece))
    factors, found = {exponents: number(c) for exponents, c in terms.items()}, []
    for pieces in itertools.product(*(range(axis.pieces) for axis in axes)):
        total: dict[tuple[int, ...], Any] = {}
        for exponents, factor in factors.items():
            partial: dict[tuple[int, ...], Any] = {(): factor}
            for k, (exponent, piece) in enumerate(zip(exponents, pieces, strict=True)):
                series = [
                    (j, b) for j, b in enumerate(power(k, exponent, piece)) if not _is_zero(b)
                ]
                partial = {(*m, j): a * b for m, a in partial.items() for j, b in series}
            for monomial, value in partial.items():
                total[monomial] = total.get(monomial, 0) + value
        found.append(total)
    monomials = sorted({m for total in found for m, c in total.items() if not _is_zero(c)})
    values = np.array([[total.get(m, 0) for m in monomials] for total in found], dtype=object)
    return np.array(monomials, dtype=np.int64).reshape(-1, len(axes)), values


def _is_zero(number: Any) -> bool:
    """A ball that holds zero is neither equal nor unequal to it."""
    return bool(number == 0)
