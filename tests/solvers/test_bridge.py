"""Other solvers. MOSEK needs a licence to optimize, so that one call has a stand-in here."""

import math

import cvxpy as cp
import numpy as np
import pytest

import minorant as mn
from minorant.extend import ConvexProgram, Settings

WELLS = """variable a, b, c
minimize (a^2 - 1)^2 + (b^2 - 1)^2 + a*b + c^2 + a/4
subject to a + b + c == 0, -2 <= [a, b, c] <= 2
relax moment(order = 2)"""


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_program_without_constraints(solver):
    x = cp.Variable(2)
    for objective, least in ((cp.sum(0 * x) + 3, 3), (x[0], None)):
        relaxed = ConvexProgram(mn.moment(), cp.Problem(cp.Minimize(objective)))
        assert relaxed.solve(Settings(solver)).estimate == pytest.approx(least, abs=1e-5)
    bowl = mn.parse("variable a, b\nminimize (a - 1)^2 + (b - 2)^2 + 1")
    assert bowl.solve(solver=solver).bound == pytest.approx(1, abs=1e-4)


def solved_task(task, mosek, infeasible):
    """Solves MOSEK's own record of max c'x + <C, X>, A x + <A, X> = b, by Clarabel."""
    x = cp.Variable(task.getnumvar() + 1)
    bars = [cp.Variable((task.getdimbarvarj(j),) * 2, PSD=True) for j in range(task.getnumbarvar())]
    rows = [0 * x[-1] for _ in range(task.getnumcon())]
    for i, j, value in zip(*task.getatrip(), strict=True):
        rows[i] += value * x[j]
    _, *entries = task.getbarablocktriplet()
    for i, j, k, m, value in zip(*entries, strict=True):
        rows[i] += value * (1 + (k != m)) * bars[j][k, m]
    objective = np.append(task.getc(), 0) @ x
    _, *entries = task.getbarcblocktriplet()
    for j, k, m, value in zip(*entries, strict=True):
        objective += value * (1 + (k != m)) * bars[j][k, m]
    right = np.array([task.getconbound(i)[1] for i in range(len(rows))])
    signed = [j for j in range(x.size - 1) if task.getvarbound(j)[0] == mosek.boundkey.lo]
    constraints = [cp.hstack(rows) == (0 * right if infeasible else right), x[-1] == 0]
    constraints += [x[signed] >= 0] * bool(signed) + [objective <= 1] * infeasible
    cp.Problem(cp.Maximize(objective), constraints).solve(solver="CLARABEL")
    triangles = [bar.value[np.triu_indices(bar.shape[0])] for bar in bars]
    return x.value[:-1], triangles, constraints[0].dual_value


@pytest.fixture
def mosek_ends(monkeypatch):
    """Call it with the statuses of the problem and the solution that `optimize` is to leave."""
    mosek = pytest.importorskip("mosek")

    def install(problem_status, solution_status):
        def optimize(task):
            if solution_status:
                x, triangles, y = solved_task(task, mosek, problem_status == "dual_infeas")
                task.putxx(mosek.soltype.itr, x)
                task.puty(mosek.soltype.itr, y)
                for j, triangle in enumerate(triangles):
                    task.putbarxj(mosek.soltype.itr, j, triangle)
            return mosek.rescode.ok

        monkeypatch.setattr(mosek.Task, "optimize", optimize)
        # A solution that is put in has the status "unknown", and MOSEK has no way to set another.
        if solution_status not in (None, "unknown"):
            prosta, solsta = (
                getattr(mosek.prosta, problem_status),
                getattr(mosek.solsta, solution_status),
            )
            monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: prosta)
            monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: solsta)

    return install


@pytest.mark.parametrize("statuses", [("prim_and_dual_feas", "optimal"), ("unknown", "unknown")])
def test_mosek_gives_a_checked_bound_even_if_it_stalls(mosek_ends, statuses):
    mosek_ends(*statuses)
    ours, theirs = (mn.parse(WELLS).solve(solver=name) for name in ("builtin", "mosek"))
    assert (theirs.rigor, theirs.bound) == ("checked", pytest.approx(ours.bound, abs=1e-5))


def test_mosek_without_an_iterate_gives_no_bound(mosek_ends):
    mosek_ends(None, None)
    assert mn.parse(WELLS).solve(solver="mosek").bound is None


def test_moseks_ray_certifies_infeasibility(mosek_ends):
    mosek_ends("dual_infeas", "dual_infeas_cer")
    x = cp.Variable(2, bounds=[0, 1])
    relaxed = ConvexProgram(mn.moment(), cp.Problem(cp.Minimize(x[0]), [cp.sum(x) >= 2.5]))
    assert relaxed.check(relaxed.solve(Settings("mosek")).certificate).value == math.inf
