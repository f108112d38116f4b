"""Solving a CVXPY problem by a named solver, and keeping its last iterate whatever happens.

CVXPY drops the vectors of a solve that stalls, and fills in an objective that is no bound when
one runs out of time. A certificate needs the opposite: the vectors, and never the objective.
"""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.psd import SvecPSD
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers import defines

from minorant.core import progress
from minorant.core.errors import InputError, Location, did_you_mean
from minorant.core.settings import BUILTIN, Settings
from minorant.solvers.interior import Stop

_STOPS = {
    cp.OPTIMAL: Stop.CONVERGED,
    cp.INFEASIBLE: Stop.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Stop.INFEASIBLE,
    cp.UNBOUNDED: Stop.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Stop.UNBOUNDED,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
    "MOSEK": {"accept_unknown": True},  # so that a stalled solve keeps its iterate
}
_TIME_LIMITS = {"SCS": "time_limit_secs", "GUROBI": "TimeLimit"}
_TIME_LIMITS |= dict.fromkeys(("CLARABEL", "HIGHS", "OSQP"), "time_limit")
_NO_MOSEK = 'Install it with: pip install mosek, and put its licence in "~/mosek/mosek.lic".'


@dataclass(frozen=True)
class Report:
    """How a solve ended. If `has_iterate`, the variables and the duals hold finite values.

    After `Stop.INFEASIBLE` the duals are the solver's ray, where it gives one.
    """

    stop: Stop
    has_iterate: bool
    iterations: int | None


def _refusal(cause: str, remedy: str) -> InputError:
    """The fault is in the choice of solver, not at any place in the problem."""
    return InputError(cause, remedy, Location("<solver>"))


def installed() -> list[str]:
    return [name.lower() for name in defines.INSTALLED_CONIC_SOLVERS]


def require_solver(name: str, own: Sequence[str] = (BUILTIN,)) -> None:
    """Refuse a name that is neither one of `own` nor an installed CVXPY solver."""
    known = [*own, *(solver.lower() for solver in cp.installed_solvers())]
    if name in known:
        return
    if name == "mosek":
        raise _refusal("MOSEK is not installed", _NO_MOSEK)
    fault = "is not installed" if name.upper() in defines.SOLVER_MAP_CONIC else "is unknown here"
    remedy = f"{did_you_mean(name, known)}Choose from {', '.join(known)}."
    raise _refusal(f'the solver "{name}" {fault}', remedy)


def takes_batches(name: str) -> bool:
    """Whether a solver may be given a (count, side, side) semidefinite constraint.

    The others misread one, and call a feasible problem infeasible.
    """
    solver = defines.SOLVER_MAP_CONIC.get(name.upper())
    return solver is not None and SvecPSD in solver.SUPPORTED_CONSTRAINTS


def solve(
    problem: cp.Problem, solver: str, settings: Settings, options: Mapping[str, Any] | None = None
) -> Report:
    """Solve with the named CVXPY solver, within the time that is left."""
    require_solver(solver, ())
    name = solver.upper()
    progress.report(f"solving with {name}")
    chosen = _DEFAULTS.get(name, {}) | dict(options or {})
    if not problem.constraints:  # SCS needs one
        problem = cp.Problem(problem.objective, [0 * cp.sum(problem.variables()[0]) <= 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they speak of accuracy, which the certificate decides
        try:
            data, chain, inverse = problem.get_problem_data(
                name, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=chosen
            )
        except cp.SolverError:
            raise _refusal(
                f"the solver {name} cannot take this kind of convex program",
                "Use builtin, clarabel or scs.",
            ) from None
        raw = _call(chain, problem, data, chosen | _time_options(name, settings))
        if raw is None:
            return Report(Stop.STALLED, False, None)
        solution, full = _inverted(
            name, chain.solver, raw, inverse[-1], data[cp.settings.PARAM_PROB].x.size
        )
        stop = _STOPS.get(solution.status, Stop.STALLED if settings.remaining else Stop.TIME)
        if not full.primal_vars:
            return Report(stop, False, solution.attr.get("num_iters"))
        for reduction, record in zip(chain.reductions[-2::-1], inverse[-2::-1], strict=True):
            full = reduction.invert(full, record)
    vectors = [*full.primal_vars.values(), *full.dual_vars.values()]
    usable = bool(full.primal_vars) and all(v is None or np.isfinite(v).all() for v in vectors)
    if usable:
        problem.unpack(full)
    return Report(stop, usable, solution.attr.get("num_iters"))


def _time_options(name: str, settings: Settings) -> dict[str, Any]:
    if math.isinf(settings.remaining):
        return {}
    seconds = max(settings.remaining, 1e-3)
    if name == "MOSEK":
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}}
    if name not in _TIME_LIMITS:
        raise _refusal(f"the solver {name} takes no time limit", "Leave the limit out.")
    return {_TIME_LIMITS[name]: seconds}


def _call(chain: Any, problem: cp.Problem, data: Any, options: dict[str, Any]) -> Any:
    try:
        return chain.solve_via_data(problem, data, False, False, options)
    except (KeyboardInterrupt, MemoryError, SystemExit):
        raise
    except BaseException as error:  # Clarabel's panics do not derive from Exception
        if _from_mosek(error) and "licen" in str(error).lower():
            raise _refusal(
                "MOSEK has no valid licence",
                'Put one in "~/mosek/mosek.lic", or leave --solver out to use the built-in solver.',
            ) from None
        if isinstance(error, cp.SolverError | ArithmeticError) or not isinstance(error, Exception):
            return None
        raise


def _inverted(
    name: str, solver: Any, raw: Any, record: Any, unknowns: int
) -> tuple[Solution, Solution]:
    """The solver's answer as it is, and with its vectors whatever its status.

    CVXPY frees MOSEK's task as it reads the answer, so that can be done only once.
    """
    try:
        solution = solver.invert(raw, record)
    except Exception as error:
        if not _from_mosek(error):
            raise
        solution = Solution(cp.SOLVER_ERROR, None, {}, {}, {})  # it stopped before any iterate
    if name in ("CLARABEL", "SCS"):
        return solution, solver.invert(_as_solved(name, raw), record)
    if name == "MOSEK" and (ray := (solution.attr.get(cp.settings.EXTRA_STATS) or {}).get("IIS")):
        origin = {record["x_id"]: np.zeros(unknowns)}
        return solution, Solution(cp.OPTIMAL_INACCURATE, 0.0, origin, ray, {})
    return solution, solution


def _from_mosek(error: BaseException) -> bool:
    return type(error).__module__.startswith("mosek")


def _as_solved(name: str, raw: Any) -> Any:
    """The answer of Clarabel or SCS, with a status for which CVXPY passes the vectors on."""
    if name == "CLARABEL":
        kept = ("x", "z", "s", "obj_val", "solve_time", "iterations")
        return SimpleNamespace(status="AlmostSolved", **{key: getattr(raw, key) for key in kept})
    if raw["info"]["status"] == "interrupted":
        raise KeyboardInterrupt
    solved = copy.copy(raw)
    solved["info"] = raw["info"] | {"status_val": 2}
    return solved | {key: np.nan_to_num(raw[key], posinf=0, neginf=0) for key in ("x", "y", "s")}
