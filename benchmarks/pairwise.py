"""The autocorrelation relaxation against general solvers on the same folded program.

A peer's time starts once the dense matrix is built, and it gives no continuum bound. So ours is
the time to fold, solve and check, and that of the continuum bound stands apart. A peer is stopped
at `CAP` times ours, or after `LONGEST` seconds. Run it as: python benchmarks/pairwise.py
"""

import dataclasses

import numpy as np
from harness import EXAMPLES, isolated, print_machine, print_table, timed

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.pair_energy import PairEnergyForm

CAP, LONGEST, START_UP = 100, 30.0, 15.0
CASES = {
    "Morse, 800": ("morse", 800),
    "Morse, 4,096": ("morse", 4096),
    "patch, 128 by 128": ("swarm_2d", 128),
    "atoms, 128 by 128": ("swarm_2d_atoms", 128),
}


def read(name, points):
    return mn.read(EXAMPLES / f"{name}.mnt", {"n": points})


def ours(name, points):
    read(name, 10).solve()  # loads the compiled kernels
    problem = read(name, points)
    result = problem.solve()
    form = mn.grid(points=points).discretize(problem).form(PairEnergyForm)

    def relax(declared):
        relaxed = mn.autocorrelation().relax(dataclasses.replace(form, declared=declared))
        return relaxed.check(relaxed.solve(Settings()).certificate)

    on_grid, whole = (timed(lambda d=d: relax(d), 3)[0] for d in (None, form.declared))
    return on_grid, whole, result.timings.recover, result.bound, result.details.alpha


def peer(name, points, solver, seconds):
    """The seconds and the optimum, which is None if the solver did not finish."""
    import cvxpy as cp

    problem = read(name, points)
    form = mn.grid(points=points).discretize(problem).form(PairEnergyForm)
    program = mn.autocorrelation().relax(form).cvxpy
    options = {"time_limit": seconds}
    data, chain, inverse = program.get_problem_data(solver, solver_opts=options)
    taken, raw = timed(lambda: chain.solve_via_data(program, data, False, False, options))
    solution = chain.invert(raw, inverse)
    return taken, solution.opt_val if solution.status == cp.OPTIMAL else None


def row(label, name, points):
    measured = isolated(ours, name, points)
    relaxing, whole, recovering, bound, alpha = measured.value
    cap, cells, times = min(CAP * relaxing, LONGEST), [], []
    for solver in ("HIGHS", "CLARABEL"):
        found = isolated(peer, name, points, solver, cap, cap=cap + START_UP).value
        taken, optimum = found or (cap, None)
        if optimum is None:
            times.append((min(taken, cap), "over "))
        else:
            assert np.isclose(optimum, bound, rtol=0, atol=1e-6), (solver, optimum, bound)
            times.append((taken, ""))
        cells.append(f"{times[-1][1]}{times[-1][0]:.3g}")
    best, over = min(times)
    ratio = f"{over}{best / relaxing:.0f}"
    rest = whole, recovering, f"{alpha:.6f}", f"{measured.peak / 1e6:.0f}"
    return label, relaxing, *cells, ratio, *rest


if __name__ == "__main__":
    print_machine()
    print(f"Peers are stopped at {CAP} times the built-in time, or {LONGEST:.0f} s.")
    header = ("case", "relaxation, s", "HiGHS, s", "Clarabel, s", "speed-up")
    header += ("with the continuum bound, s", "recovery, s", "alpha", "peak MB")
    print_table(header, (row(label, *case) for label, case in CASES.items()))
