"""How the springs spread a well's pull along the chain, and the pair energy that results.

K_n = tanh(decay/2) exp(-|n| decay), where 2 sinh(decay/2) = sqrt(kappa); the K_n sum to 1. With
P(y) = frac(y) (1 - frac(y)), the pair energy is G(y) = kappa/2 sum_n K_n (P(y + n w) - P(y)). On
[0, 1] it is convex and piecewise linear: its slope B jumps by kappa K_n at frac(n w).
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from minorant.core.arrays import Floats, Integers

#: Terms whose K_n / K_0 is below this are dropped. Together they are far below rounding.
RESOLUTION = 1e-20


@dataclass(frozen=True)
class Staircase:
    """A rising slope: `slopes[i]` between `kinks[i - 1]` and `kinks[i]`.

    The kinks include both ends of the range, and the slopes are infinite beyond them.
    """

    kinks: Floats
    slopes: Floats

    @classmethod
    def of(cls, positions: Floats, jumps: Floats, end: float) -> "Staircase":
        """The slope with these jumps at increasing positions in [0, end], odd about the middle."""
        levels = np.cumsum(np.append(0.0, jumps))
        slopes = np.concatenate([[-np.inf], levels - levels[-1] / 2, [np.inf]])
        return cls(np.concatenate([[0], positions, [end]]), slopes)

    def interval(self, positions: Floats) -> tuple[Floats, Floats]:
        """The slopes to the left and to the right of each place."""
        left, right = (
            self.kinks.searchsorted(positions),
            self.kinks.searchsorted(positions, "right"),
        )
        return self.slopes[left], self.slopes[right]


@dataclass(frozen=True)
class Coupling:
    """The kernel K and the pair energy G, for the curvature kappa and the spacing w."""

    curvature: float
    spacing: Fraction
    resolution: float = RESOLUTION

    @property
    def decay(self) -> float:
        return 2 * math.asinh(math.sqrt(self.curvature) / 2)

    @property
    def strength(self) -> float:
        """The sum of all jumps, kappa (1 - K_0): about kappa if that is small, and at most 2."""
        return 2 * self.curvature / (1 + math.exp(self.decay))

    @property
    def reach(self) -> int:
        """The largest |n| that is kept."""
        return math.ceil(-math.log(self.resolution) / self.decay)

    @property
    def folded(self) -> bool:
        """Whether w = p/q with q so small that all terms are kept, summed by n modulo q."""
        return self.spacing.denominator <= 2 * self.reach + 1

    @property
    def terms(self) -> int:
        return self.spacing.denominator if self.folded else 2 * self.reach + 2

    @cached_property
    def orders(self) -> Integers:
        """The n of each term. They are consecutive, and include 0."""
        return np.arange(self.terms) - (self.terms - 1) // 2

    @cached_property
    def weights(self) -> Floats:
        """K_n. Without folding the last is 0, so that rolling them shifts n in either case."""
        distance, peak = np.abs(self.orders), math.tanh(self.decay / 2)
        if not self.folded:
            return np.where(distance <= self.reach, peak * np.exp(-self.decay * distance), 0.0)
        both = np.exp(-self.decay * distance) + np.exp(-self.decay * (self.terms - distance))
        return peak * both / -math.expm1(-self.decay * self.terms)

    @cached_property
    def shifts(self) -> Floats:
        """frac(n w) for each term, correctly rounded."""
        return turns(self.spacing, self.orders)

    @cached_property
    def kinked(self) -> Integers:
        """The terms that make a kink, by increasing place."""
        (terms,) = np.nonzero((self.orders != 0) & (self.weights > 0))
        return terms[np.argsort(self.shifts[terms], kind="stable")]

    @property
    def jumps(self) -> Floats:
        return self.curvature * self.weights[self.kinked]

    @cached_property
    def slope(self) -> Staircase:
        return Staircase.of(self.shifts[self.kinked], self.jumps, 1.0)

    @property
    def at_zero(self) -> float:
        """G(0)."""
        positions = self.shifts[self.kinked]
        return math.fsum(self.jumps * positions * (1 - positions)) / 2

    @cached_property
    def rises(self) -> Floats:
        """G - G(0) at the kinks."""
        return np.append(0.0, np.cumsum(self.slope.slopes[1:-1] * np.diff(self.slope.kinks)))

    def conjugate(self, slopes: Floats) -> Floats:
        """The largest value of b y - (G(y) - G(0)) over y in [0, 1], for each slope b."""
        best = self.slope.slopes[1:-1].searchsorted(slopes)
        return slopes * self.slope.kinks[best] - self.rises[best]


def turns(spacing: Fraction, counts: Integers) -> Floats:
    """frac(n w) for each count n, in exact arithmetic until the last division."""
    p, q = spacing.as_integer_ratio()
    return np.array([n * p % q / q for n in counts.tolist()], dtype=float)
