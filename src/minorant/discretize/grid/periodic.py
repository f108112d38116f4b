"""One measure with a finite potential on a torus: masses at the points j T / n."""

from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.solution import MeasureSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.grid import phases
from minorant.forms.form import Form
from minorant.forms.pair_energy import PairEnergyForm
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus


@dataclass(frozen=True)
class GridDetails:
    """docs/methods/pairwise.md defines each. Arrays follow the order of the measure's points."""

    uniform_energy: float
    alpha: float | None
    phase: str | None
    first_order_residual: float | None
    convex_on_support: bool | None
    grid: tuple[int, ...]
    periods: tuple[float, ...]
    potential: Floats


class GridProblem(Discretized):
    """A point holds the masses, with the last axis running fastest."""

    def __init__(
        self,
        problem: Declaration,
        method: Discretization,
        form: PairEnergyForm,
        warnings: list[str],
        finer: tuple[Method, ...],
    ) -> None:
        super().__init__(problem, method, form)
        self._energy, self._warnings, self._finer = form, tuple(warnings), finer
        assert isinstance(problem.domain, Torus)
        self._periods = tuple(map(float, problem.domain.periods))

    def lift(self, point: Floats) -> Solution:
        shape = self._energy.shape
        points = np.indices(shape).reshape(len(shape), -1).T * self._periods / shape
        return {self.problem.unknowns[0].name: MeasureSolution(points, point[: len(points)])}

    def describe(self) -> str:
        return f"{' by '.join(f'{side:,}' for side in self._energy.shape)} points"

    def value(self, form: Form, point: Floats) -> float:
        return self.declared(self._energy.value(point))

    def refined(self) -> tuple[Method, ...]:
        return self._finer

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        energy, warnings = self._energy, self._warnings
        alpha = phase = residual = convex = None
        if point is not None:
            masses = point[: energy.size]
            phase, convex = (
                phases.phase(masses.reshape(energy.shape)),
                phases.convex_on_support(energy, masses),
            )
            field = energy.field(masses)
            residual = max(0.0, float(masses @ field - field.min()))
            alpha = None if bound is None else phases.guarantee(energy, masses, bound)
            if phase != "atom" and (better := phases.lattice_off_grid(energy, masses)):
                sides = better.grid[0] if len(set(better.grid)) == 1 else better.grid
                warnings += (
                    f"A lattice of {better.size} points does better, with energy "
                    f"{self.declared(better.energy):.9g}, but does not fit this grid. It fits "
                    f"grid(points = {sides}).",
                )
        details = GridDetails(
            self.declared(energy.uniform_energy) + 0.0,
            alpha,
            phase,
            residual,
            convex,
            energy.shape,
            self._periods,
            self.problem.sign * energy.potential.ravel(),
        )
        return Findings((details,), warnings)
