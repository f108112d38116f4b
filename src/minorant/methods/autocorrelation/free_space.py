"""What a bound needs beyond the central cell of a torus, when the domain is all of space.

A periodic kernel is positive definite on all of space too, so only its cost outside the central
cell is new. There the potential is bounded below on nested shells, and beyond the last by a power
law, while the kernel is at most its greatest value. That loses nothing if the potential is higher
out there than at the origin.

Otherwise the images of the kernel's peak are in the way, and the kernel is multiplied by a taper
that vanishes from one period on. The taper is the autocorrelation of a parabola. A product of
positive definite functions is positive definite (Schur), and the loss falls as 1 / period^2.

A potential that is unbounded below far out, as -log r is, can borrow from a confining external
one, since (|x - y| - T/2)_+ <= (|x| - T/4)_+ + (|y| - T/4)_+ along each axis. The slope of that
loan is called the tilt.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.forms.layout import signed_indices
from minorant.model.domains import Torus
from minorant.model.ranges import decay
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk
from minorant.numerics import free_energy
from minorant.numerics.intervals import Interval, around, exactly

_PATCHES = {1: 1, 2: 16, 3: 6}  # along each side of a shell's face
# The shells' radii, in half periods. Ratios of few bits keep them exact in any library.
_RADII = np.cumprod([1.0, *[1 + 1 / 64] * 48, *[1.125] * 24, *[1.5] * 32])


@dataclass(frozen=True, eq=False)
class Outside:
    """The least values of a potential on boxes that cover the shells, and its law beyond them."""

    values: Floats
    volumes: Floats
    far: decay.PowerLaw
    far_volume: float  #: of the last shell's box, times the dimension
    dimension: int

    @classmethod
    def of(cls, expression: sympy.Expr, torus: Torus) -> "Outside":
        dimension, halves = (
            torus.dimension,
            [Walk({})(period / 2).value for period in torus.periods],
        )
        inner, outer = _RADII[:-1, None], _RADII[1:, None]
        ticks = np.linspace(-1, 1, _PATCHES[dimension] + 1)
        patches = np.array(list(itertools.product(range(len(ticks) - 1), repeat=dimension - 1)))
        values, volumes = [], []
        for axis, side in itertools.product(range(dimension), (-1, 1)):
            spans = [Interval(ticks[k], ticks[k + 1]) * outer for k in patches.T]
            spans.insert(axis, Interval(inner, outer) * side)
            sides = [span * half for span, half in zip(spans, halves, strict=True)]
            known = dict(zip(torus.coordinates, map(Variation, sides), strict=True))
            shape = len(inner), len(patches)
            values.append(Walk(known)(expression).value.or_whole().spread(shape).low)
            volumes.append(
                _product([exactly(each.high) - each.low for each in sides]).spread(shape).high
            )
        radii = {x: _RADII[-1] * half for x, half in zip(torus.coordinates, halves, strict=True)}
        last = _product([2 * radius for radius in radii.values()]) * dimension
        far = decay.power_law(expression, radii)
        return cls(
            np.minimum(np.ravel(values), 1e200), np.ravel(volumes), far, float(last.high), dimension
        )

    @functools.cached_property
    def far_floor(self) -> float:
        return min(float(self.far.range.or_whole().low), 1e200)

    @property
    def floor(self) -> float:
        return min(float(self.values.min()), self.far_floor)

    def far_deficit(self, theta: Interval, level: float) -> float:
        """A lower bound on the integral of phi(potential - level) beyond the shells.

        With a potential of at least A s^p >= A + A p log s, the Gibbs weight falls as a power of s.
        If that power is at least d + 1, its integral is at most `far_volume` times its first value.
        """
        if not theta.high:
            return 0.0 if level <= self.far_floor else -math.inf
        steepness = exactly(self.far_floor) * around(float(self.far.power)) / theta
        if not (self.far_floor > 0 and steepness.low >= self.dimension + 1):
            return -math.inf
        field, volume = np.array([self.far_floor]), np.array([self.far_volume])
        return float(free_energy.deficit(field, volume, theta, math.inf, level).low)


def _product(factors: list[Interval]) -> Interval:
    return functools.reduce(Interval.__mul__, factors)


def tapers(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The taper at each node of the central cell, and its greatest value at that node's images."""
    shares = np.abs(signed_indices(shape)) / shape
    near, far = ((1 - t) * (1 - t) * (1 - t) * (1 + 3 * t + t * t) for t in (shares, 1 - shares))
    inside = near.prod(axis=1)
    return inside.reshape(shape), (inside * (far / near).max(axis=1)).reshape(shape)


def ramp(torus: Torus, share: sympy.Rational) -> sympy.Expr:
    """How far a point lies beyond this share of the period, summed over the axes."""
    axes = zip(torus.coordinates, torus.periods, strict=True)
    return sympy.Add(*(sympy.Max(abs(x) - share * period, 0, evaluate=False) for x, period in axes))
