"""The method `grid`: masses at the points j T / n of a torus.

A measure on the grid is a measure on the torus, so a candidate's value is a true energy. A bound
on the form holds for the measures on the grid alone.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import sympy

from minorant.core import limits, memory
from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable, TooLarge, brief
from minorant.core.findings import Findings
from minorant.core.registry import counts, option, per_axis, register
from minorant.core.solution import MeasureSolution, Solution
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.grid import phases
from minorant.discretize.grid.sampling import Sampled, sample
from minorant.forms.form import Form
from minorant.model.declaration import Declaration
from minorant.model.domains import Torus
from minorant.model.interaction import Interaction
from minorant.model.unknowns import Measure

# For a cube of each dimension. They have many divisors, so that many lattices fit.
_DEFAULT_POINTS = {1: 720, 2: 60, 3: 24}
_BYTES_PER_POINT = 1000


@register
@dataclass(frozen=True)
class Grid(Discretization):
    """Masses at evenly spaced points of a torus, for interaction energies.

    `points` is the count along each axis: one number, or one for each.
    """

    name = "grid"
    rank = 20

    points: int | tuple[int, ...] | None = option(None, counts)

    def discretize(self, problem: Declaration) -> Discretized:
        if not any(isinstance(unknown, Measure) for unknown in problem.unknowns):
            raise NotApplicable("grid needs a measure, and the problem has none")
        potential, torus = _whole_potential(problem), problem.domain
        assert isinstance(torus, Torus)
        points = self.points or _default_points(torus)
        shape = per_axis(points, torus.dimension, "points")
        if (size := math.prod(shape)) > limits.CELLS:
            cause = f"a grid of {size:,} points exceeds the limit of {limits.CELLS:,}"
            raise TooLarge(cause, "Use fewer points.")
        memory.require(size * _BYTES_PER_POINT, "this grid", "Use fewer points.")
        sampled = sample(potential, torus, shape, problem)
        return GridProblem(problem, dataclasses.replace(self, points=points), sampled)


def _default_points(torus: Torus) -> int | tuple[int, ...]:
    periods = np.array(torus.periods, dtype=float)
    shares = np.clip(periods / np.exp(np.log(periods).mean()), 1 / 8, 8)
    sides = 12 * np.maximum(1, np.round(shares * _DEFAULT_POINTS[torus.dimension] / 12))
    return int(sides[0]) if len(set(sides)) == 1 else tuple(map(int, sides))


def _whole_potential(problem: Declaration) -> sympy.Expr:
    """The one potential whose interaction energy is the objective, as a minimization."""
    objective, measure = problem.objective, problem.unknowns
    if len(measure) > 1:
        raise NotApplicable(
            f"grid takes one measure and no other unknown, but the problem has "
            f"{', '.join(unknown.name for unknown in measure)}",
            "Keep one measure, and make the numbers parameters.",
            about=objective,
        )
    if problem.constraints:
        entries = problem.constraints[0].entries
        raise NotApplicable(
            "an interaction energy cannot take constraints",
            "Remove them: a measure has total mass 1 and no negative mass already. To penalize "
            "another interaction, add a multiple of it to the objective.",
            about=problem.constraints[0] if problem.origin else entries[0],
        )
    terms = sorted(objective.atoms(Interaction), key=sympy.default_sort_key)
    blanks = [sympy.Dummy(real=True) for _ in terms]
    linear = objective.xreplace(dict(zip(terms, blanks, strict=True)))
    if terms and linear.free_symbols <= set(blanks) and linear.is_polynomial(*blanks):
        weights = [linear.diff(blank) for blank in blanks]
        offset = linear.xreplace(dict.fromkeys(blanks, sympy.Integer(0)))
        if all(part.is_number for part in (*weights, offset)):
            parts = (w * term.potential for w, term in zip(weights, terms, strict=True))
            return problem.sign * sympy.Add(*parts, 2 * offset)
    raise NotApplicable(
        f"{brief(objective)} is not an interaction energy",
        f"Write a sum of multiples of interaction({measure[0]}, W), plus any constant.",
        about=objective,
    )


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

    def __init__(self, problem: Declaration, method: Grid, sampled: Sampled) -> None:
        super().__init__(problem, method, sampled.form)
        self._sampled, self._energy = sampled, sampled.form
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

    def examine(self, form: Form, point: Floats | None, bound: float | None) -> Findings:
        energy, warnings = self._energy, self._sampled.warnings
        alpha = phase = residual = convex = None
        if point is not None:
            masses = point[: energy.size]
            phase, convex = phases.phase(energy, masses), phases.convex_on_support(energy, masses)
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


grid = Grid
