"""Particles. Their positions stay continuous, and only the bound needs a grid of displacements."""

from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.solution import ParticleSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.forms.form import Form, Relation
from minorant.forms.harmonics import Basis
from minorant.forms.pair_program import Coupling
from minorant.forms.particles import ParticleForm
from minorant.model.domains import Torus
from minorant.model.pair_problem import PairProblem
from minorant.model.potential import Potential


def particle_form(problem: PairProblem, basis: Basis | None) -> ParticleForm:
    domain, number = problem.domain, problem.particles or 0
    unit = Torus((sympy.Integer(1),) * domain.dimension, names=domain.names)
    torus = domain if isinstance(domain, Torus) else unit
    renamed = dict(zip(domain.coordinates, torus.coordinates, strict=True))
    pair = problem.pairs[0, 0].xreplace(renamed) * sympy.Rational(2, number * (number - 1))
    return ParticleForm(
        problem,
        Potential.of(pair, torus, 1e-14, 1000),
        Potential.of(problem.external[0].xreplace(renamed) / number, torus, 1e-14, 1000, False),
        None if basis is None else Coupling(problem, basis, pinned=False),
    )


@dataclass(frozen=True)
class ParticleDetails:
    """`energies` holds each particle's external energy plus half of that of its pairs."""

    least_distance: float | None
    energies: Floats | None
    periods: Floats | None
    radius: float | None


class ParticleProblem(Discretized):
    relation = Relation.EQUIVALENT

    def __init__(
        self, method: Discretization, form: ParticleForm, finer: tuple[Method, ...]
    ) -> None:
        super().__init__(form.problem.declaration, method, form)
        self._form, self._finer = form, finer

    def lift(self, point: Floats) -> Solution:
        return {self.problem.unknowns[0].name: ParticleSolution(self._form.positions(point))}

    def describe(self) -> str:
        return f"{self._form.number:,} free positions"

    def refined(self) -> tuple[Method, ...]:
        return self._finer

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        particles, distance, energies = self._form, None, None
        if point is not None:
            positions = particles.positions(point)
            distance = float(np.linalg.norm(particles.displacements(positions), axis=1).min())
            energies = self.problem.sign * particles.energies(positions)
        return Findings((ParticleDetails(distance, energies, particles.periods, particles.radius),))
