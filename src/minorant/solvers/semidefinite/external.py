"""A block semidefinite program in CVXPY, and its solution by other solvers."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.solvers import bridge
from minorant.solvers.interior import Stop
from minorant.solvers.semidefinite.program import Batch, Iterate, Program, Run, Snapshot


@dataclass(frozen=True)
class MomentForm:
    """The program as it stands. `cones` has each batch's constraints."""

    problem: cp.Problem
    y: cp.Variable
    cones: list[list[Any]]
    equalities: list[Any]

    def iterate(self, program: Program) -> Iterate:
        duals = tuple(
            np.reshape([cone.dual_value for cone in cones], (-1, batch.side, batch.side))
            for batch, cones in zip(program.batches, self.cones, strict=True)
        )
        multipliers = np.ravel([-equality.dual_value for equality in self.equalities])
        return Iterate(np.append(1.0, self.y.value)[: len(program.cost)], duals, multipliers)


def _cones(batch: Batch, entries: Any, batched: bool) -> list[Any]:
    """Constraints on an expression that holds the blocks in full, one after another."""
    if batch.side == 1:
        return [entries >= 0]
    square = (batch.side, batch.side)
    if batched and len(batch) > 1:  # exactly one batch axis: two would permute the duals
        return [cp.reshape(entries, (len(batch), *square), order="C") >> 0]
    starts = range(0, entries.size, batch.side**2)
    return [cp.reshape(entries[k : k + batch.side**2], square, order="C") >> 0 for k in starts]


def moment_form(program: Program, batched: bool = True) -> MomentForm:
    y = cp.Variable(max(len(program.cost) - 1, 1), name="moments")

    def image(matrix: sparse.csr_array) -> Any:
        linear = matrix[:, 1:] if matrix.shape[1] > 1 else sparse.csr_array((matrix.shape[0], 1))
        return linear @ y + matrix[:, [0]].toarray().ravel()

    cones = [_cones(b, image(b.matrix[b.full_rows.ravel()]), batched) for b in program.batches]
    equalities = [image(program.equalities) == 0] if program.equalities.shape[0] else []
    objective = cp.Minimize(image(sparse.csr_array(program.cost[None]))[0])
    constraints = [*equalities, *(cone for group in cones for cone in group)]
    return MomentForm(cp.Problem(objective, constraints), y, cones, equalities)


@dataclass(frozen=True)
class SquaresForm:
    """The dual, which for a moment relaxation is the sum-of-squares program."""

    problem: cp.Problem
    triangles: list[cp.Variable]
    multipliers: list[cp.Variable]
    identity: Any

    def iterate(self, program: Program) -> Iterate:
        duals = tuple(
            (variable.value / np.sqrt(batch.counts))[batch.full_rows]
            for batch, variable in zip(program.batches, self.triangles, strict=True)
        )
        multipliers = np.ravel([variable.value for variable in self.multipliers])
        return Iterate(np.append(1.0, self.identity.dual_value), duals, multipliers)


def squares_form(program: Program) -> SquaresForm:
    triangles = [cp.Variable(batch.matrix.shape[0]) for batch in program.batches]
    multipliers = [cp.Variable(count)] if (count := program.equalities.shape[0]) else []
    cones, maps = [], []
    for batch, variable in zip(program.batches, triangles, strict=True):
        roots: Floats = np.sqrt(batch.counts)
        spread = sparse.diags_array(1 / roots, format="csr")[batch.full_rows.ravel()]
        cones += _cones(batch, spread @ variable, batched=True)
        maps.append((sparse.diags_array(roots) @ batch.matrix).T.tocsr())
    pairs = list(
        zip([*maps, program.equalities.T.tocsr()], [*triangles, *multipliers], strict=False)
    )
    identity = sum(matrix[1:] @ variable for matrix, variable in pairs) == program.cost[1:]
    spent = sum((matrix[[0]] @ variable)[0] for matrix, variable in pairs)
    return SquaresForm(
        cp.Problem(cp.Minimize(spent), [identity, *cones]), triangles, multipliers, identity
    )


def solve(program: Program, settings: Settings, options: dict[str, Any] | None = None) -> Run:
    """Solve with the CVXPY solver that the settings name, in the form that suits it."""
    name, scale = settings.solver, float(np.abs(program.cost[1:]).max(initial=0)) or 1.0
    scaled = Program(program.cost / scale, program.batches, program.equalities)
    sides = [batch.side for batch in program.batches]
    form: MomentForm | SquaresForm
    # Clarabel ends in numerical errors on the moment form of stiff problems.
    if name == "clarabel" and program.batches and len(program.cost) > 1:
        memory.require(
            40.0 * sum(len(batch) * (batch.side**2 / 2) ** 2 for batch in program.batches),
            "Clarabel, which stores a dense square for each block,",
            "Use the built-in solver, or lower the order.",
        )
        linear = "faer" if max(sides) > 15 or _widely_shared(program) else "qdldl"
        options = {"direct_solve_method": linear, "chordal_decomposition_enable": False} | (
            options or {}
        )
        form = squares_form(scaled)
    else:
        form = moment_form(scaled, bridge.takes_batches(name))
    report = bridge.solve(form.problem, name, settings, options)
    stop = report.stop
    if isinstance(form, SquaresForm):
        stop = {Stop.INFEASIBLE: Stop.UNBOUNDED, Stop.UNBOUNDED: Stop.INFEASIBLE}.get(stop, stop)
    if not report.has_iterate or stop is Stop.UNBOUNDED:
        return Run(stop, report.iterations, ())
    found = form.iterate(scaled)
    duals = tuple(scale * (block + block.mT) / 2 for block in found.duals)
    iterate = Iterate(found.y, duals, scale * found.multipliers)
    error = 1e-8 if stop is Stop.CONVERGED else np.inf
    return Run(stop, report.iterations, (Snapshot(error, np.inf, lambda: iterate),))


def _widely_shared(program: Program) -> bool:
    """Whether unknowns lie in more of the largest blocks than on a line, so fill is high."""
    batch = max(program.batches, key=lambda b: (b.side, len(b)))
    terms = batch.matrix.tocoo()
    blocks = terms.row // (batch.matrix.shape[0] // len(batch))
    pairs = np.unique(terms.col.astype(np.int64) * len(batch) + blocks)
    return bool(np.bincount(pairs // len(batch))[1:].max(initial=0) > 3)
