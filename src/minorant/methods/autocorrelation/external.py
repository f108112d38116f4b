"""The program of `forms.pair_program` in CVXPY, with a dense matrix for the harmonic transform."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms.pair_program import PairProgram, Solution
from minorant.solvers import bridge


@dataclass(frozen=True, eq=False)
class Modelled:
    """The objective leaves out the costs' means, and is in units of `unit`."""

    objective: Any
    unit: float
    masses: list[Any]
    cones: list[Any]
    entropies: dict[tuple[int, int], Any]
    others: list[Any]
    ceilings: list[Any]

    @property
    def constraints(self) -> list[Any]:
        return [*self.cones, *self.entropies.values(), *self.others, *self.ceilings]


def _modelled(program: PairProgram) -> Modelled:
    coupling, unit = program.coupling, float(program.sizes.sum())
    memory.require(
        400.0 * coupling.basis.modes * program.volumes.size,
        "this program as a dense matrix",
        "Use the built-in solver, or fewer points.",
    )
    transform, side = coupling.basis.matrix()[1:], coupling.side
    real: dict[tuple[int, int], Any] = {(side - 1, side - 1): np.ones(len(transform))}
    imaginary: dict[tuple[int, int], Any] = dict.fromkeys(
        np.ndindex(side, side), np.zeros(len(transform))
    )
    disorder = cp.Variable(coupling.species, name="entropy")
    objective, masses, entropies, others = 0, [], {}, []
    for e, (a, b) in enumerate(coupling.entries):
        on = program.allowed[e]
        own, volumes = (
            cp.Variable(int(on.sum()), nonneg=True, name=f"f_{a}_{b}"),
            program.volumes[e, on],
        )
        masses.append(own)
        objective += (program.costs[e, on] - program.means[e]) / unit @ own
        real[a, b] = real[b, a] = transform.real[:, on] @ own + coupling.self_weight
        if a != b and np.iscomplexobj(transform):
            imaginary[a, b] = transform.imag[:, on] @ own
            imaginary[b, a] = -imaginary[a, b]
        others += [cp.sum(own) == 1] + (
            [own <= program.caps[e] * volumes] if program.caps[e] < math.inf else []
        )
        integral = cp.sum(cp.rel_entr(own, volumes / volumes.sum())) - math.log(volumes.sum())
        for first, second in {(a, b), (b, a)}:
            spent = first < coupling.species and coupling.entropy[first]
            if spent and (coupling.shares_entropy or coupling.first_shares[first, second]):
                entropies[first, second] = integral <= disorder[first]
    ceilings = []
    if (limits := coupling.mode_limits) is not None:
        square = cp.Variable(name="strongest")
        ceilings = [real[0, 0] <= square / limits.damping[1:]]
        others.append(square <= limits.largest_square)
        if coupling.entropy[0]:  # tangents stand in for the convex function h
            squares, values, slopes = (column[::4] for column in limits.table)
            entropies[0, 1] = values - slopes * squares + slopes * square <= disorder[0]
    for a in np.flatnonzero(coupling.entropy).tolist():
        objective += coupling.entropy[a] / unit * disorder[a]
    return Modelled(
        objective, unit, masses, _cones(real, imaginary, side), entropies, others, ceilings
    )


def _cones(
    real: dict[tuple[int, int], Any], imaginary: dict[tuple[int, int], Any], side: int
) -> list[Any]:
    if side == 1:
        return [real[0, 0] >= 0]
    if side == 2:
        rows = [real[0, 0] - real[1, 1], 2 * real[0, 1], 2 * imaginary[0, 1]]
        return [cp.SOC(real[0, 0] + real[1, 1], cp.vstack(rows))]
    # A + iB is semidefinite exactly when [[A, -B], [B, A]] is.
    blocks = {(0, 0): (1, real), (0, 1): (-1, imaginary), (1, 0): (1, imaginary), (1, 1): (1, real)}
    rows = [blocks[p, q][0] * blocks[p, q][1][a, b] for p, a, q, b in np.ndindex(2, side, 2, side)]
    entries = cp.Variable((len(rows), rows[0].shape[0]), name="coefficients")
    matrices = [
        cp.reshape(entries[:, k], (2 * side, 2 * side), order="C") for k in range(entries.shape[1])
    ]
    return [*(matrix >> 0 for matrix in matrices), entries == cp.vstack(rows)]


def _dual_matrices(cones: list[Any], side: int) -> Floats:
    """(side, side, modes), without mode 0."""
    if side == 1:
        return np.reshape(cones[0].dual_value, (1, 1, -1)) + 0j
    if side == 2:
        mean, rest = np.ravel(cones[0].dual_value[0]), np.reshape(cones[0].dual_value[1], (3, -1))
        cross = rest[1] + 1j * rest[2]
        return np.array([[mean + rest[0], cross], [cross.conj(), mean - rest[0]]])
    duals = np.stack([cone.dual_value for cone in cones[:-1]], axis=-1)
    top, bottom = duals[:side], duals[side:]
    return top[:, :side] + bottom[:, side:] + 1j * (bottom[:, :side] - top[:, side:])


def problem(program: PairProgram) -> cp.Problem:
    """Its optimal value is the program's, in the objective's own units."""
    model = _modelled(program)
    offset = float(program.coupling.problem.constant) + float(program.means.sum())
    return cp.Problem(cp.Minimize(model.unit * model.objective + offset), model.constraints)


def solve(program: PairProgram, solver: str, settings: Settings) -> Solution:
    coupling, model = program.coupling, _modelled(program)
    report = bridge.solve(
        cp.Problem(cp.Minimize(model.objective), model.constraints), solver, settings
    )
    matrices = np.zeros((coupling.side, coupling.side, coupling.basis.modes), dtype=complex)
    shares, distributions = coupling.first_shares, None
    if report.has_iterate and all(each.dual_value is not None for each in model.constraints):
        matrices[..., 1:] = model.unit * _dual_matrices(model.cones, coupling.side)
        for ceiling in model.ceilings:
            matrices[..., 1:] -= model.unit * ceiling.dual_value
        for key, constraint in model.entropies.items():
            shares[key] = max(float(np.sum(constraint.dual_value)), 1e-300)
        shares = shares / shares.sum(axis=1, keepdims=True)
        distributions = np.zeros(program.costs.shape)
        distributions[program.allowed] = np.concatenate([own.value for own in model.masses]).clip(0)
    if program.dual_value(matrices, shares) < program.dual_value(0 * matrices, shares):
        matrices[:] = 0  # a solver that was stopped early may do worse than no kernel
    return Solution(
        coupling.dual(matrices, shares), distributions, report.iterations or 0, report.stop.trouble
    )
