"""The reduced problem as arrays, and the configuration that a point of it stands for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.forms.chain.coupling import Coupling, turns
from minorant.forms.form import Form
from minorant.model.chains import lowest_parabola

#: A longer period than this is not written out.
LONGEST_PERIOD = 10_000
#: The springs that are listed where no whole period is.
LISTED_SPRINGS = 1_000
# Where the list starts. It is far from every simple fraction, so rounding decides no step.
_GENERIC_PHASE = math.exp(-2)


@dataclass(frozen=True, eq=False)
class ChainForm(Form):
    """`offset + stiffness * E(zeta)`. A point holds the phases zeta.

    `centres` increase strictly within [0, 1), and the least of the `heights` is 0.
    """

    kind = "a chain of particles"

    coupling: Coupling
    centres: Floats
    heights: Floats
    stiffness: float = 1.0
    offset: float = 0.0

    @property
    def size(self) -> int:
        return len(self.centres)

    @property
    def period(self) -> int | None:
        """After how many particles the chain repeats, if that is few enough to list."""
        denominator = self.coupling.spacing.denominator
        return denominator if denominator <= LONGEST_PERIOD else None

    @cached_property
    def steps(self) -> Floats:
        """dt_j, the distance from each centre to the next."""
        return np.append(np.diff(self.centres), (1 - self.centres[-1]) + self.centres[0])

    @cached_property
    def pairs(self) -> tuple[Integers, Integers]:
        """All j < k, row by row. Every array over pairs is in this order."""
        first, second = np.triu_indices(self.size, 1)
        return first.astype(np.int32), second.astype(np.int32)

    @cached_property
    def weights(self) -> Floats:
        """dt_j dt_k for each pair."""
        first, second = self.pairs
        return self.steps[first] * self.steps[second]

    @property
    def capped_heights(self) -> Floats:
        """Heights with the same ground state, in which a huge one costs the others no digits.

        The pair forces never make up a difference in height of more than strength/8, so a
        parabola above that stays empty.
        """
        return np.minimum(self.heights, self.coupling.strength / 4)

    @cached_property
    def pulls(self) -> Floats:
        """The external force c_{j+1} - c_j on each phase."""
        return np.roll(self.capped_heights, -1) - self.capped_heights

    def describe(self) -> str:
        period = f"period {self.period:,}" if self.period else "no short period"
        return f"{self.kind} in {self.size:,} parabolas, with {period}"

    def feasible(self, point: Floats) -> bool:
        return point.shape == (self.size,) and bool((self.fractions(point) >= 0).all())

    def fractions(self, point: Floats) -> Floats:
        """psi_j, the share of the particles in each parabola."""
        return np.diff(point, prepend=point[-1] - 1)

    def potential(self, positions: Floats) -> Floats:
        return lowest_parabola(positions, self.coupling.curvature, self.centres, self.heights)

    def value(self, point: Floats) -> float:
        return self.energy(point, self.potential)

    def energy(self, point: Floats, potential: Callable[[Floats], Floats]) -> float:
        """The energy per particle of the configuration itself, in any potential of period 1.

        The hull function is constant between its steps, so the mean over the phase is a finite
        sum. It uses neither G nor the assignment of particles to parabolas.
        """
        edges, (here, ahead) = self._hulls(point, (0, 1))
        density = (ahead - here) ** 2 / 2 + potential(here)
        return self.offset + self.stiffness * float(np.sum(np.diff(edges) * density))

    def hull(self, point: Floats, phases: Floats) -> Floats:
        """The hull function X at phases in [0, 1]: a particle at phase y lies at X(y)."""
        edges, (levels,) = self._hulls(point, (0,))
        return levels[edges[1:-1].searchsorted(phases, "right")]

    def positions(self, point: Floats) -> Floats:
        """Consecutive particles: one period and the first of the next, or else a long stretch."""
        spacing, counts = self.coupling.spacing, np.arange((self.period or LISTED_SPRINGS) + 1)
        # Phases halfway between multiples of 1/q never meet a step.
        grain = min(spacing.denominator, 2**50)
        start = ((0 if self.period else math.floor(_GENERIC_PHASE * grain)) + 0.5) / grain
        carried, phases = np.divmod(turns(spacing, counts) + start, 1.0)
        cells = np.array([math.floor(n * spacing) for n in counts.tolist()], dtype=float)
        return cells + carried + self.hull(point, phases)

    def _hulls(self, point: Floats, moves: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
        """The edges of the steps in [0, 1], and X(y + m w) - m w between them for each move m."""
        step_phases = np.mod(np.mod(point, 1.0)[:, None] - self.coupling.shifts, 1.0).ravel()
        order = np.argsort(step_phases)
        step_phases = step_phases[order]
        levels = []
        for move in moves:
            rises = np.outer(self.steps, np.roll(self.coupling.weights, move)).ravel()[order]
            # This start gives X the mean of U.
            start = self.centres[0] - self.steps @ point + np.sum(rises * step_phases)
            levels.append(np.cumsum(np.append(start, rises)))
        return np.concatenate([[0.0], step_phases, [1.0]]), levels
