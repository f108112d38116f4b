"""The two formulas of `certificate` in ball arithmetic, from the declared constants.

The term of order n in G is the mean of kappa K_n (U(y + n w) - U(y) - n w)^2 / 4. It lies between
0 and kappa K_n / 16, and changes with w no faster than kappa K_n |n| / 4. That pays for the terms
that are dropped, and for a rational number in place of an irrational spacing.
"""

import math
from fractions import Fraction

import numpy as np
from flint import arb, fmpq

from minorant.core.arrays import EPSILON, Floats
from minorant.discretize.parabolic.method import DiscreteChain
from minorant.proof import balls
from minorant.proof.balls import Number, Numbers, Unprovable, precise

#: The model holds an irrational constant of a parabola to 60 digits.
_CONSTANTS = arb(1, 1e-50)


@precise
def lower_bound(chain: DiscreteChain, slopes: Floats) -> float:
    """A number below the form's objective for every chain with the declared spacing."""
    if not np.isfinite(slopes).all():
        raise Unprovable("the certificate holds numbers that are not finite")
    order = sorted(range(len(chain.merged)), key=lambda j: (chain.merged[j], chain.centres[j]))
    exact, table = _ExactChain(chain, order), np.zeros((chain.chain.size,) * 2)
    table[chain.chain.pairs] = slopes
    merged, steps = chain.merged[order], exact.steps
    loads, conjugates = np.full(len(order), arb(0)), arb(0)
    for j in range(len(order) - 1):
        own = table[merged[j], merged[j + 1 :]]
        best = exact.rounded_slopes.searchsorted(own)
        forces = steps[j + 1 :] * balls.balls(own)
        conjugates += steps[j] * (forces @ exact.kinks[best] - steps[j + 1 :] @ exact.rises[best])
        loads[j + 1 :] += steps[j] * forces
        loads[j] -= steps[j] * forces.sum()
    levels = np.cumsum(np.append(balls.ZERO, loads[:-1]))
    cheapest = min(ball.lower() for ball in exact.heights - levels)
    return balls.below(balls.ends(exact.objective(cheapest - conjugates))[0])


@precise
def upper_bound(chain: DiscreteChain, phases: Floats) -> float:
    """A number above the form's objective, in the declared potential, at ordered phases."""
    exact, zeta = _ExactChain(chain, chain.listed.tolist()), balls.balls(phases)
    fractions = np.diff(np.append(zeta[-1] - 1, zeta))
    energy, steps = sum(f * c for f, c in zip(fractions, exact.heights, strict=True)), exact.steps
    starts = balls.approximate(exact.kinks[:-1])
    offsets = exact.rises[:-1] - exact.slopes * exact.kinks[:-1]
    for j in range(len(phases) - 1):
        piece = starts.searchsorted(phases[j + 1 :] - phases[j], "right") - 1
        rises = offsets[piece] + exact.slopes[piece] * (zeta[j + 1 :] - zeta[j])
        energy += steps[j] * (steps[j + 1 :] @ rises)
    return balls.above(balls.ends(exact.objective(energy) + chain.potential.error)[1])


class _ExactChain:
    """Some of the parabolas, by increasing centre, and the pair energy G.

    G - G(0) has the values `rises` at the `kinks`, which include 0 and 1, and `slopes` between.
    """

    def __init__(self, chain: DiscreteChain, chosen: list[int]) -> None:
        potential, coupling = chain.potential, chain.chain.coupling
        self._uniform = arb(balls.constant(chain.energy.uniform))
        self._stiffness = arb(balls.constant(chain.energy.spring * potential.period**2))
        curvature = _ball(potential.curvature) * _CONSTANTS / self._stiffness
        centres = [chain.centres[j] for j in chosen]
        self.steps = balls.each(_ball, np.diff([*centres, centres[0] + 1]))
        heights = balls.each(_ball, np.array([potential.heights[j] for j in chosen]))
        self.heights = heights * _CONSTANTS / self._stiffness

        decay, (p, q) = 2 * (curvature.sqrt() / 2).asinh(), coupling.spacing.as_integer_ratio()
        orders = [n for n in coupling.orders.tolist() if n]
        if not coupling.folded:
            orders = [n for n in orders if abs(n) <= coupling.reach]
        orders.sort(key=lambda n: n * p % q)
        peak = curvature * (decay / 2).tanh()
        if coupling.folded:  # all terms, summed by n modulo q
            both = [(-decay * abs(n)).exp() + (-decay * (q - abs(n))).exp() for n in orders]
            jumps, dropped = [peak * b / -(-decay * q).expm1() for b in both], arb(0)
        else:
            jumps = [peak * (-decay * abs(n)).exp() for n in orders]
            dropped = 2 * peak * (-decay * (coupling.reach + 1)).exp() / -(-decay).expm1()
        self.kinks: Numbers = balls.balls([0, *(fmpq(n * p % q, q) for n in orders), 1])
        levels = np.cumsum(np.array([arb(0), *jumps]))
        self.slopes = levels - levels[-1] / 2
        self.rounded_slopes = balls.approximate(self.slopes)
        self.rises = np.cumsum(np.append(balls.balls(0), self.slopes * np.diff(self.kinks)))
        inner = zip(jumps, self.kinks[1:], strict=False)
        self._at_zero = sum((jump * y * (1 - y) for jump, y in inner), arb(0)) / 2

        spacing = balls.constant(chain.energy.chain.spacing / potential.period)
        with_spacing = abs(arb(spacing - fmpq(p, q))) * curvature / decay.sinh() / 4
        with_centres = curvature * 1e-50
        # A piece of G is looked up in doubles. Beside a kink, that may give its neighbour.
        with_lookup = 4 * EPSILON * levels[-1]
        self._error = dropped / 16 + with_spacing + with_centres + with_lookup
        if not math.isfinite(float(self._error.abs_upper())):
            raise Unprovable("a constant of the chain cannot be enclosed")

    def objective(self, energy: Number) -> Number:
        """The form's objective, given E - G(0)/2."""
        whole = energy + self._at_zero / 2 + arb(0, self._error.abs_upper())
        return self._uniform + self._stiffness * whole


def _ball(number: Fraction) -> Number:
    return arb(balls.from_fraction(number))
