"""The best that any stage of a solve has found, on both sides."""

import numpy as np

from minorant.core.arrays import Floats
from minorant.forms.orbits import Orbits

#: The gap at which to stop, relative to the optimum or to `FLOOR`. The costs have size 1.
TOLERANCE = 1e-9
FLOOR = 1e-2


class Best:
    """Feasible `masses` with their cost `upper`, and `multipliers` with their bound `lower`."""

    def __init__(self, orbits: Orbits, costs: Floats, self_weight: float) -> None:
        self.orbits, self.costs, self.self_weight = orbits, costs, self_weight
        self.masses, self.upper = orbits.sizes / orbits.sizes.sum(), np.inf
        self.multipliers, self.lower = np.zeros(len(costs)), -np.inf
        self.iterations = 0
        self.offer_masses(self.masses)
        self.offer_multipliers(self.multipliers)

    @property
    def gap(self) -> float:
        return (self.upper - self.lower) / max(abs(self.lower), FLOOR)

    def offer_masses(self, masses: Floats) -> None:
        """Any masses become feasible with enough of an atom at 0, whose coefficients are all 1."""
        masses = np.maximum(masses, 0)
        masses[0] += max(
            0.0, -self.orbits.transform(masses).min() - self.self_weight * masses.sum()
        )
        if (total := masses.sum()) > 0 and (cost := self.costs @ masses / total) < self.upper:
            self.masses, self.upper = masses / total, float(cost)

    def offer_multipliers(self, multipliers: Floats) -> Floats:
        """Returns w - C y, whose least entry gives the bound."""
        multipliers = np.maximum(multipliers, 0)
        multipliers[0] = 0
        rest = self.costs - self.orbits.transform(multipliers)
        if (bound := float(rest.min() - self.self_weight * multipliers.sum())) > self.lower:
            self.multipliers, self.lower = multipliers, bound
        return rest
