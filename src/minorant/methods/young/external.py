"""The relaxed problem as a conic program in CVXPY.

Each cell has a probability measure on a list of slopes, whose mean is its gradient. A quadratic V
enters as it is, and any other through a measure on a list of values at each quadrature point.
No finite list is exact for every W, so the lists are graded: dense around a given field, and
ever sparser away from it.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.methods.young.bregman import Bregman


@dataclass(frozen=True)
class MeasureProgram:
    problem: cp.Problem
    values: cp.Variable
    means: list[Any]  #: the constraints whose duals are the stresses
    samples: Any | None  #: the constraint whose duals are the forces, unless V is quadratic


def measure_program(solver: Bregman, values: Floats) -> MeasureProgram:
    form, envelope, potential = solver.form, solver.envelope, solver.form.potential
    steps = 4.0 ** np.arange(-7, 1)
    angles = np.pi / 4 * np.arange(8) if form.dimension == 2 else np.array([0, np.pi])
    units = np.column_stack([np.cos(angles), np.sin(angles)])[:, : form.dimension]
    memory.require(
        3e3 * len(steps) * (len(units) * form.cells.size + 2 * len(form.weights)),
        "the conic program",
        "Use the built-in solver, or reduce cells.",
    )
    slopes = form.slopes(values)
    moves = [0.0, *(solver.slope * step * unit for step in steps for unit in units)]
    atoms = np.hstack([envelope.measures(slopes + move).atoms for move in moves])
    nodal = cp.Variable(len(values), name="values")
    energy, means, constraints = _mixture(atoms, form.density(atoms), form.volumes)
    gradients = [form.gradient_map[k :: form.dimension] @ nodal for k in range(form.dimension)]
    means = [gradient == mean for gradient, mean in zip(gradients, means, strict=True)]
    centres, samples = form.samples(values), None
    if potential.degree in (0, 1, 2):
        change = form.value_map @ nodal - centres
        rates, curvatures = (form.weights * potential.derivative(k, centres, 0.0) for k in (1, 2))
        energy += form.potential_energy(values) + rates @ change
        if potential.degree == 2:
            energy += cp.sum_squares(cp.multiply(np.sqrt(np.maximum(curvatures, 0) / 2), change))
    else:
        lows, highs = form.node_limits
        levels = centres + solver.size * np.concatenate([-steps, [0], steps])[:, None]
        levels = np.clip(levels, lows.min(), highs.max())
        more, (mean,), sums = _mixture(levels.T[:, :, None], potential(levels).T, form.weights)
        samples = form.value_map @ nodal == mean
        energy, constraints = energy + more, [*constraints, *sums, samples]
    if len(fixed := np.flatnonzero(~form.free)):
        constraints.append(nodal[fixed] == form.fixed[fixed])
    for limit, sign in ((form.lower, 1), (form.upper, -1)):
        if len(limited := np.flatnonzero(np.isfinite(limit) & form.free)):
            constraints.append(sign * nodal[limited] >= sign * limit[limited])
    problem = cp.Problem(cp.Minimize(energy + form.offset), [*means, *constraints])
    return MeasureProgram(problem, nodal, means, samples)


def _mixture(atoms: Floats, heights: Floats, sizes: Floats) -> tuple[Any, list[Any], list[Any]]:
    """The energy, the means and the normalization of measures on rows of atoms."""
    owners = np.broadcast_to(np.arange(len(atoms))[:, None], heights.shape)
    rows = np.column_stack([owners.ravel(), heights.ravel(), atoms.reshape(heights.size, -1)])
    rows = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)
    owners, columns = rows[:, 0].astype(int), np.arange(len(rows))
    weights = cp.Variable(len(rows), nonneg=True)

    def summed(factors: Floats) -> Any:
        return sparse.csr_array((factors, (owners, columns)), (len(atoms), len(rows))) @ weights

    energy = (sizes[owners] * rows[:, 1]) @ weights
    return energy, list(map(summed, rows[:, 2:].T)), [summed(np.ones(len(rows))) == 1]
