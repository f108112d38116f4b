"""Measures on a grid, beyond one with a finite potential on a torus."""

from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import Method
from minorant.core.solution import MeasureSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.grid import phases
from minorant.discretize.grid.sampling import uncertainty
from minorant.forms.form import Form
from minorant.forms.mixture import MixtureForm


@dataclass(frozen=True)
class MixtureDetails:
    """docs/methods/pairwise.md defines each. Mappings go by the measures' names."""

    phase: str | None
    phases: dict[str, str] | None
    first_order_residual: float | None
    effective_potential: dict[str, Floats] | None
    grid: tuple[int, ...]
    spacing: tuple[float, ...]
    diffuse: bool


class MixtureProblem(Discretized):
    def __init__(
        self,
        method: Discretization,
        form: MixtureForm,
        warnings: list[str],
        finer: tuple[Method, ...],
    ) -> None:
        super().__init__(form.problem.declaration, method, form)
        self._form, self._warnings, self._finer = form, warnings, finer

    def lift(self, point: Floats) -> Solution:
        form = self._form
        species = zip(form.problem.species, form.masses(point), strict=True)
        return {each.name: MeasureSolution(form.layout.points, masses) for each, masses in species}

    def describe(self) -> str:
        layout = self._form.layout
        return f"{len(layout.sites):,} {'cells' if layout.diffuse else 'points'}"

    def value(self, form: Form, point: Floats) -> float:
        return self.declared(self._form.value(point))

    def refined(self) -> tuple[Method, ...]:
        return self._finer

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        mixture, layout, warnings = self._form, self._form.layout, list(self._warnings)
        phase = kinds = residual = potentials = None
        if point is not None:
            masses, names = mixture.masses(point), [each.name for each in mixture.problem.species]
            kinds = {
                name: phases.phase_in(layout, own) for name, own in zip(names, masses, strict=True)
            }
            phase = "+".join(kinds.values())
            residual = max(0.0, mixture.energy.residual(masses))
            fields = mixture.energy.interaction(masses) + mixture.energy.external
            potentials = dict(zip(names, fields - fields.min(axis=1, keepdims=True), strict=True))
            warnings += uncertainty(mixture, masses) + self._escape(masses)
        spacing = tuple(map(float, layout.spacing))
        counts = tuple((np.ptp(layout.sites, axis=0) + 1).tolist())
        details = MixtureDetails(
            phase, kinds, residual, potentials, counts, spacing, layout.diffuse
        )
        return Findings((details,), tuple(warnings))

    def _escape(self, masses: Floats) -> list[str]:
        layout = self._form.layout
        sites, occupied = layout.sites, (masses > 1e-4 * masses.max()).any(axis=0)
        low, high = (
            sites[occupied].min(axis=0) == 0,
            sites[occupied].max(axis=0) == sites.max(axis=0),
        )
        if not (
            layout.free and (low | high if self._form.problem.has_external else low & high).any()
        ):
            return []
        return [
            f"The candidate reaches the edge of the grid, of width {float(layout.sides[0]):g}. "
            "Mass may escape to infinity, and then there is no optimum. Add a confining potential, "
            "or widen the window with grid(width = ...)."
        ]
