"""The built-in solver as a CVXPY solver."""

import time
from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from cvxpy.constraints.psd import SvecPSD
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind
from scipy import sparse

from minorant.core.arrays import Floats, groups, ranges
from minorant.core.settings import Settings
from minorant.solvers.interior import Stop
from minorant.solvers.semidefinite import builtin
from minorant.solvers.semidefinite.program import Batch, Program

_STATUSES = {Stop.INFEASIBLE: cp.INFEASIBLE, Stop.UNBOUNDED: cp.UNBOUNDED, Stop.TIME: cp.USER_LIMIT}


@dataclass(frozen=True)
class _Answer:
    status: str
    value: float
    primal: Floats
    dual: Floats
    iterations: int | None
    seconds: float


class BuiltinSolver(ConicSolver):
    """Use it as `problem.solve(solver=BuiltinSolver())`. Options: `time_limit`, `tolerance`.

    As with any CVXPY solver, the objective that it leaves in the problem is not a checked bound.

    Example:
        >>> import cvxpy as cp
        >>> x = cp.Variable()
        >>> problem = cp.Problem(cp.Minimize(x), [cp.bmat([[x, 2], [2, x]]) >> 0])
        >>> round(float(problem.solve(solver=mn.BuiltinSolver())), 6)
        2.0
    """

    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SvecPSD]
    PSD_TRIANGLE_KIND = TriangleKind.UPPER  # by columns, which is our lower triangle by rows
    PSD_SQRT2_SCALING = True

    def name(self) -> str:
        return "MINORANT"

    def import_solver(self) -> None:
        """It is part of this package."""

    def cite(self, data: Any) -> str:
        return "@misc{minorant, title = {Minorant: a modelling language for nonconvex energies}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _Answer:
        start, dims = time.perf_counter(), data[ConicSolver.DIMS]
        rows = sparse.hstack([data["b"][:, None], -data["A"]], format="csr")
        sides = np.array([1] * dims.nonneg + list(dims.psd), dtype=np.int64)
        lengths = sides * (sides + 1) // 2
        firsts = dims.zero + np.cumsum(lengths) - lengths
        batches, batch_rows = [], []
        for same in groups(sides):
            batch_rows.append(ranges(firsts[same], lengths[same]))
            raw = Batch(int(sides[same[0]]), sparse.csr_array(rows[batch_rows[-1]]))
            batches.append(Batch(raw.side, sparse.diags_array(raw.counts**-0.5) @ raw.matrix))
        program = Program(
            np.append(0.0, data["c"]), tuple(batches), sparse.csr_array(rows[: dims.zero])
        )
        settings = Settings(time_limit=solver_opts.get("time_limit"))
        run = builtin.solve(program, settings, solver_opts.get("tolerance", 1e-9))
        best = min(run.snapshots, key=lambda snapshot: snapshot.error)
        found, dual = best.unpack(), np.zeros(rows.shape[0])
        dual[: dims.zero] = found.multipliers
        for batch, own, blocks in zip(batches, batch_rows, found.duals, strict=True):
            dual[own] = batch.weighted(blocks) / np.sqrt(batch.counts)
        status = cp.OPTIMAL_INACCURATE if best.error < 1e-4 else cp.SOLVER_ERROR
        status = cp.OPTIMAL if best.error < 1e-7 else _STATUSES.get(run.stop, status)
        value, seconds = float(program.cost @ found.y), time.perf_counter() - start
        return _Answer(status, value, found.y[1:], dual, run.iterations, seconds)

    def invert(self, answer: _Answer, inverse_data: Any) -> Solution:
        statistics = {"num_iters": answer.iterations, "solve_time": answer.seconds}
        if answer.status not in cp.settings.SOLUTION_PRESENT:
            return failure_solution(answer.status, statistics)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(answer.dual, utilities.extract_dual_value, constraints)
        value = answer.value + inverse_data[cp.settings.OFFSET]
        return Solution(
            answer.status, value, {inverse_data[self.VAR_ID]: answer.primal}, duals, statistics
        )
