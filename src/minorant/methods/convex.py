"""A relaxation that is stated as any CVXPY problem, with its bound checked from the dual.

CVXPY reduces the problem to: minimize c'x + d subject to G x + h in a product K of cones. For
every y in the dual cone and every feasible x,

    c'x + d  >=  d - h'y + (c - G'y)'x.

So any arrays give a bound: they are moved into the dual cone, and the last term, which an exact
dual would cancel, is minimized over the box that the constraints on single variables make. With
the objective weighted by 0, a positive bound shows that there is no feasible point.

Each of c, d, G and h is taken to be known to a few roundings, and these are paid for together
with the check's own. Where a variable has no box, or a cone is exponential or a power cone, there
is no check, and the objective of a solve that converged is passed on as an estimate.
"""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from minorant.core import memory
from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.box import times
from minorant.methods import checking
from minorant.methods.base import Bound, Certificate, Outcome, Relaxation, Relaxed
from minorant.methods.moment.certificate import semidefinite
from minorant.solvers.cones import ROUNDINGS, ConeProgram, Cones, cone_program
from minorant.solvers.interior import Stop

if TYPE_CHECKING:
    import cvxpy

_NO_BOX = (
    "The dual cannot be checked while a variable of the convex program, or one that CVXPY adds "
    "for a nonlinear function, lacks a lower or an upper limit."
)


class ConvexProgram(Relaxed):
    """`problem` is a convex minimization whose optimum is at most the form's.

    `point` is an affine expression for a first guess at a minimizer. A certificate is the weight
    of the objective, and then one array of duals for each kind and size of cone.
    """

    def __init__(
        self, method: Relaxation, problem: "cvxpy.Problem", point: "cvxpy.Expression | None" = None
    ) -> None:
        import cvxpy as cp  # CVXPY is slow to import

        convex = problem.is_dcp() and not problem.is_mixed_integer()
        if not (convex and isinstance(problem.objective, cp.Minimize)):
            raise InputError(
                f"{method.name} does not give a convex minimization",
                "Use cvxpy.Minimize, CVXPY's rules for convexity, and no integer variable.",
            )
        if point is not None and not point.is_affine():
            raise InputError(f"the point of {method.name} is not affine", "Give an affine one.")
        self.method, self._problem, self._point = method, problem, point

    @property
    def cvxpy(self) -> "cvxpy.Problem":
        return self._problem

    @functools.cached_property
    def _program(self) -> ConeProgram | None:
        return cone_program(self._problem, self._point)

    def describe(self) -> str:
        unknowns = sum(variable.size for variable in self._problem.variables())
        rows = sum(constraint.size for constraint in self._problem.constraints)
        return f"{unknowns:,} variables, {rows:,} scalar constraints"

    def solve(self, settings: Settings) -> Outcome:
        from minorant.solvers import bridge

        solver = "clarabel" if settings.solver == BUILTIN else settings.solver
        program, problem, point = self._program, self._problem, self._point
        if program is not None:
            self.scale = program.scale
            if solver == "clarabel":
                memory.require(program.clarabel_bytes, "Clarabel", "Use smaller blocks, or scs.")
            problem, point, duals = program.stated(bridge.takes_batches(solver))
        report = bridge.solve(problem, solver, settings)
        outcome = Outcome(iterations=report.iterations, trouble=report.stop.trouble)
        found: dict[str, Any] = {}
        infeasible = report.stop is Stop.INFEASIBLE
        if infeasible:
            found["estimate"] = math.inf
        if report.has_iterate and report.stop is not Stop.UNBOUNDED:
            if program is not None:
                found["certificate"] = (np.array([0.0 if infeasible else 1.0]), *duals())
            if point is not None and point.value is not None and not infeasible:
                found["point"] = np.ravel(point.value)
            if report.stop is Stop.CONVERGED:
                found["estimate"] = self._estimate(problem)
        return dataclasses.replace(outcome, **found)

    def _estimate(self, solved: Any) -> float | None:
        """A solver's objective lies on either side of the optimum, by about its tolerance."""
        # Solvers also "converge" on an unbounded program, but only with enormous values.
        if any(np.abs(variable.value).max() > 1e7 for variable in solved.variables()):
            return None
        value = float(solved.objective.value)
        if self._program is not None:
            value = value * self._program.scale + self._program.offset
        return value - 1e-7 * max(abs(value), 1e-1 * self.scale)

    def check(self, certificate: Certificate) -> Bound:
        if (program := self._program) is None:
            return Bound(None, reason="Exponential and power cones cannot be checked.")
        checking.require_weighted(certificate, [(1,), *(cones.shape for cones in program.cones)])
        if not checking.all_below(certificate, 1e140):
            return checking.NOT_FINITE
        lower, upper = program.box()
        if (lower > upper).any():
            return Bound(math.inf)
        (weight,), *arrays = certificate
        duals = [_in_dual_cone(*pair) for pair in zip(program.cones, arrays, strict=True)]
        bound = _lower_bound(program, weight, duals, lower, upper)
        if bound == -math.inf:
            return Bound(None, reason=_NO_BOX)
        if weight == 0:
            return checking.from_ray(bound > 0)
        return Bound(bound)


def _in_dual_cone(cones: Cones, duals: Floats) -> Floats:
    """Nearby duals that lie in the cone beyond any doubt from rounding."""
    if cones.kind == "nonnegative":
        return np.maximum(duals, 0)
    if cones.kind == "semidefinite":
        return semidefinite(duals)
    if cones.kind == "second-order":
        norms = np.hypot.reduce(duals[:, 1:], axis=1, initial=0.0)
        heads = np.maximum(duals[:, 0], norms * (1 + (duals.shape[1] + 2) * EPSILON))
        return np.column_stack([heads, duals[:, 1:]])
    return duals


def _lower_bound(
    program: ConeProgram, weight: float, duals: list[Floats], lower: Floats, upper: Floats
) -> float:
    residual, magnitude = weight * program.cost, weight * np.abs(program.cost)
    terms, constants = np.ones(len(residual)), [np.array([weight * program.offset])]
    for cones, dual in zip(program.cones, duals, strict=True):
        residual = residual - dual.ravel() @ cones.matrix
        magnitude = magnitude + np.abs(dual.ravel()) @ abs(cones.matrix)
        terms += np.bincount(cones.matrix.indices, minlength=len(terms))
        constants.append(-dual.ravel() * cones.constant)
    doubt = EPSILON * (ROUNDINGS + terms) * magnitude
    corners = [times(residual + sign * doubt, end) for sign in (1, -1) for end in (lower, upper)]
    pieces = np.concatenate([*constants, np.min(corners, axis=0)])
    if not np.isfinite(pieces).all():
        return -math.inf
    return math.fsum(pieces) - (ROUNDINGS + 4) * EPSILON * float(np.abs(pieces).sum())
