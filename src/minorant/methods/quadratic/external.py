"""The relaxation in CVXPY, and its solution by other solvers."""

from typing import Any

import cvxpy as cp
import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats, Integers
from minorant.core.settings import Settings
from minorant.forms import trigonometric
from minorant.methods.quadratic.program import Answer, Program
from minorant.solvers import bridge
from minorant.solvers.interior import Stop


class Model:
    """`problem` lifts only what stands in a product, and nothing if the problem is convex."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._moments: cp.Variable | None = None
        constraints = []
        if program.needs_lifting:
            side = 1 + int(program.curved.sum())
            self._moments = cp.Variable((side, side), symmetric=True, name="moments")
            self._z = cp.Variable(max(1, int((~program.curved).sum())), name="linear")
            constraints += [self._moments >> 0, self._moments[0, 0] == 1]
            objective = self._values(np.zeros(1, dtype=int))[0]
        else:
            self._z = cp.Variable(max(1, len(program.curved)), name="unknowns")
            objective = self._convex_objective()
        #: Each constraint that has multipliers, with its rows and the sign of CVXPY's dual.
        self._priced: list[tuple[Integers, Any, int]] = []
        if len(remaining := program.subspace.remaining):
            self._priced.append((remaining, self._values(remaining) == 0, -1))
        for cone in program.cones:
            square = (cone.side, cone.side)
            if cone.kind == "scalar":
                self._priced.append((cone.indices, self._values(cone.indices) >= 0, 1))
            elif cone.kind == "gram":
                gram = cp.Variable(square, symmetric=True, name="gram")
                sums = trigonometric.gram_map(cone.side) @ cp.vec(gram, order="C")
                constraints.append(gram >> 0)
                self._priced.append((cone.indices, self._values(cone.indices) - sums == 0, -1))
            else:
                for own in cone.indices.reshape(-1, cone.side**2):
                    matrix = cp.reshape(self._values(own), square, order="C")
                    self._priced.append((own, matrix >> 0, 1))
        constraints += [constraint for _, constraint, _ in self._priced]
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def _linear(self, matrix: Any) -> Any:
        return matrix @ self._z if matrix.shape[1] else np.zeros((matrix.shape[0], 1)) @ self._z

    def _values(self, rows: Integers) -> Any:
        if self._moments is None:
            affine = self._program.affine[rows]
            return self._linear(affine[:, 1:]) + affine[:, [0]].toarray().ravel()
        squares, flat = self._program.lifted
        return squares[rows] @ cp.vec(self._moments, order="C") + self._linear(flat[rows])

    def _convex_objective(self) -> Any:
        matrix = self._program.objective
        linear = matrix[0, 0] + self._linear(2 * matrix[:1, 1:])[0]
        if not matrix[1:, 1:].any():
            return linear
        hessian = (matrix[1:, 1:] + matrix[1:, 1:].T) / 2
        return linear + cp.quad_form(self._z, hessian, assume_PSD=True)

    def answer(self, report: bridge.Report) -> Answer:
        if not report.has_iterate or report.stop is Stop.UNBOUNDED:
            return Answer(report.stop, report.iterations)
        program, multipliers = self._program, np.zeros(self._program.rows.count)
        for rows, constraint, sign in self._priced:
            if constraint.dual_value is not None:
                multipliers[rows] = sign * np.ravel(constraint.dual_value)
        z: Floats = np.zeros(self._z.size) if self._z.value is None else self._z.value
        covariance = None
        if self._moments is None:
            z = z[: len(program.curved)]
        else:
            z, covariance = program.unlifted(self._moments.value, z[: (~program.curved).sum()])
        value = float(self.problem.objective.value)
        return Answer(report.stop, report.iterations, (multipliers,), z, covariance, value)


def solve(program: Program, settings: Settings) -> Answer:
    if settings.solver == "clarabel":
        sides = [cone.side for cone in program.cones]
        sides += [1 + int(program.curved.sum())] if program.needs_lifting else []
        memory.require(
            40.0 * sum((side**2 / 2) ** 2 for side in sides),
            "Clarabel, which stores a dense square for each block,",
            "Use the built-in solver.",
        )
    model = Model(program)
    return model.answer(bridge.solve(model.problem, settings.solver, settings))
