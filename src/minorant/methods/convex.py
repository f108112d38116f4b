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
`prove_program` repeats the argument in ball arithmetic, for all data within those roundings.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb
from scipy import sparse

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.core.settings import BUILTIN, Settings
from minorant.methods import checking
from minorant.methods.base import Bound, Certificate, Outcome, Relaxation, Relaxed
from minorant.proof import balls, gram
from minorant.solvers import duals
from minorant.solvers.cones import ROUNDINGS, ConeProgram, Kind, cone_program
from minorant.solvers.interior import Stop

if TYPE_CHECKING:
    import cvxpy

_NO_BOX = (
    "The dual cannot be checked while a variable of the convex program, or one that CVXPY adds "
    "for a nonlinear function, lacks a lower or an upper limit."
)


class ConvexProgram(Relaxed):
    """A relaxation that is stated as a convex CVXPY problem, whose bound is checked for you.

    A certificate is the weight of the objective, and then one array of duals for each kind and
    size of cone.

    Args:
        method: The relaxation that states the problem.
        problem: A convex minimization whose optimum is at most the form's.
        point: An affine expression for a first guess at a minimizer.

    Example:
        >>> import cvxpy as cp
        >>> from minorant.extend import ConvexProgram, Settings
        >>> x = cp.Variable(bounds=[1, 2])
        >>> relaxed = ConvexProgram(mn.moment(), cp.Problem(cp.Minimize(3 * x)))
        >>> round(relaxed.check(relaxed.solve(Settings()).certificate).value, 6)
        3.0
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
            problem, point, found_duals = program.stated(bridge.takes_batches(solver))
        report = bridge.solve(problem, solver, settings)
        outcome = Outcome(iterations=report.iterations, trouble=report.stop.trouble)
        found: dict[str, Any] = {}
        infeasible = report.stop is Stop.INFEASIBLE
        if infeasible:
            found["estimate"] = math.inf
        if report.has_iterate and report.stop is not Stop.UNBOUNDED:
            if program is not None:
                found["certificate"] = (np.array([0.0 if infeasible else 1.0]), *found_duals())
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
        return self._bound(certificate, _in_floating_point)

    def prove_program(self, certificate: Certificate) -> float | None:
        return self._bound(certificate, _in_ball_arithmetic).value

    def _bound(self, certificate: Certificate, lower_bound: Callable[..., float]) -> Bound:
        if (program := self._program) is None:
            return Bound(None, reason="Exponential and power cones cannot be checked.")
        checking.require_weighted(certificate, [(1,), *(cones.shape for cones in program.cones)])
        if not checking.all_below(certificate, 1e140):
            return checking.NOT_FINITE
        lower, upper = program.box()
        if (lower > upper).any():
            return Bound(math.inf)
        # With the constant 1 as variable 0, the objective and the constraints are linear.
        (weight,), *arrays = certificate
        cost = weight * np.append(program.offset, program.cost)
        rows = [
            (
                cones.kind,
                dual,
                sparse.hstack(
                    [sparse.csr_array(cones.constant[:, None]), cones.matrix], format="csr"
                ),
            )
            for cones, dual in zip(program.cones, arrays, strict=True)
        ]
        bound = lower_bound(cost, rows, np.append(1.0, lower), np.append(1.0, upper))
        if bound == -math.inf:
            return Bound(None, reason=_NO_BOX)
        return Bound(bound) if weight else checking.from_ray(bound > 0)


#: For each group of cones: its kind, its duals, and the matrix of its constraints.
_Constraints = list[tuple[Kind, Floats, sparse.csr_array]]
_INTO_DUAL_CONE: dict[Kind, Callable[[Floats], Floats]] = {
    "zero": lambda dual: dual,
    "nonnegative": lambda dual: np.maximum(dual, 0),
    "second-order": duals.second_order,
    "semidefinite": duals.semidefinite,
}


def _in_floating_point(cost: Floats, rows: _Constraints, lower: Floats, upper: Floats) -> float:
    terms = (duals.Rows(_INTO_DUAL_CONE[kind](dual).ravel(), matrix) for kind, dual, matrix in rows)
    return duals.sum_below(duals.residual(cost, terms, ROUNDINGS).least(lower, upper))


@balls.precise
def _in_ball_arithmetic(cost: Floats, rows: _Constraints, lower: Floats, upper: Floats) -> float:
    residual = balls.around(cost, ROUNDINGS)
    for kind, dual, matrix in rows:
        if kind == "semidefinite":
            inside = gram.nearest_semidefinite((dual + dual.mT) / 2)
        else:
            inside = balls.balls(np.maximum(dual, 0) if kind == "nonnegative" else dual)
        for row in inside if kind == "second-order" else ():
            norm = sum((entry * entry for entry in row[1:]), arb(0)).upper().sqrt().upper()
            row[0] = max(row[0], norm)
        entries = matrix.tocoo()
        terms = inside.ravel()[entries.row] * balls.around(entries.data, ROUNDINGS)
        np.subtract.at(residual, entries.col, terms)
    total = arb(0)
    for entry, low, high in zip(map(arb, residual), lower, upper, strict=True):
        ends = [low] if entry >= 0 else [high] if entry <= 0 else [low, high]
        if entry == 0:
            continue
        if not np.isfinite(ends).all():
            return -math.inf
        total += min((entry * end).lower() for end in ends)
    return math.nextafter(float(total.lower()), -math.inf)
