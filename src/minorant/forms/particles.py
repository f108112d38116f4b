"""Particles at free positions: on the sphere, on a torus or in free space."""

import functools
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats, Integers
from minorant.forms.pair_energy import PairForm
from minorant.forms.pair_program import Coupling
from minorant.model.domains import Sphere, Torus
from minorant.model.pair_problem import PairProblem
from minorant.model.potential import Potential


@dataclass(frozen=True, eq=False)
class ParticleForm(PairForm):
    """A point holds the positions, one particle after another.

    `pair` is the energy of one pair and `external` that of one particle. Off a torus, theirs
    only lends its coordinates. `coupling` is None where no bound is known.
    """

    kind = "an interaction energy of particles"

    problem: PairProblem
    pair: Potential
    external: Potential
    coupling: Coupling | None

    @property
    def number(self) -> int:
        return self.problem.particles or 0

    @property
    def size(self) -> int:
        return self.number * self.problem.domain.dimension

    @functools.cached_property
    def periods(self) -> Floats | None:
        domain = self.problem.domain
        return np.array(domain.periods, dtype=float) if isinstance(domain, Torus) else None

    @functools.cached_property
    def radius(self) -> float | None:
        domain = self.problem.domain
        return float(domain.radius) if isinstance(domain, Sphere) else None

    @functools.cached_property
    def pairs(self) -> tuple[Integers, ...]:
        return np.triu_indices(self.number, 1)

    def positions(self, point: Floats) -> Floats:
        return point.reshape(self.number, -1)

    def placed(self, positions: Floats) -> Floats:
        """Any positions, brought onto the sphere or into the torus's first period."""
        if self.radius is not None:
            return self.radius * positions / np.linalg.norm(positions, axis=1, keepdims=True)
        return positions if self.periods is None else positions % self.periods % self.periods

    def wrapped(self, steps: Floats) -> Floats:
        """Displacements, on a torus by their nearest images."""
        return (
            steps if self.periods is None else steps - self.periods * np.round(steps / self.periods)
        )

    def displacements(self, positions: Floats) -> Floats:
        return self.wrapped(positions[self.pairs[0]] - positions[self.pairs[1]])

    def energies(self, positions: Floats) -> Floats:
        """Each particle's external energy, plus half of that of its pairs."""
        halves = self.pair.approximately(self.displacements(positions)) / 2
        shares = sum(np.bincount(each, halves, self.number) for each in self.pairs)
        return shares + self.external.approximately(positions)

    def value(self, point: Floats) -> float:
        return float(self.problem.constant) + float(self.energies(self.positions(point)).sum())

    def feasible(self, point: Floats) -> bool:
        if len(point) != self.size or not np.isfinite(point).all():
            return False
        positions = self.positions(point)
        return bool(np.abs(self.placed(positions) - positions).max() <= 1e-14 * (self.radius or 0))

    def describe(self) -> str:
        return f"pair energy of {self.number:,} particles"
