"""Where the time of a moment solve goes, and how it grows with the mesh.

    python benchmarks/moment_scaling.py

The comparison with CHOLMOD needs `pip install cvxopt`.
"""

import importlib.util
import subprocess
import sys
import tracemalloc

import numpy as np
from harness import EXAMPLES, isolated, print_machine, print_table, timed
from moment_problems import PROBLEMS, swift_hohenberg, two_wells
from scipy import sparse

from minorant.core.settings import Settings
from minorant.solvers.cholesky.factor import Factor
from minorant.solvers.cholesky.tree import flops
from minorant.solvers.semidefinite import builtin
from minorant.solvers.semidefinite.layout import Layout


def stages(name):
    """Seconds to compile, solve, check and recover."""
    PROBLEMS[name]().solve()  # loads the kernels
    compiled = PROBLEMS[name]()
    relaxed = compiled._route.relaxed
    solving, run = timed(lambda: builtin.solve(relaxed.program, Settings()), 3)
    checking, _ = timed(lambda: relaxed.outcome(run))
    timings = compiled.solve().timings
    others = timings.discretize + timings.relax, checking, timings.recover
    return name, solving, *others, sum(others) / solving


def growth(cells):
    """Seconds for each iteration, and the peak of the bytes that arrays take."""
    program = swift_hohenberg(cells, 2, beta=4)._route.relaxed.program
    seconds, run = timed(lambda: builtin.solve(program, Settings()), 3)
    tracemalloc.start()
    relaxed = swift_hohenberg(cells, 2, beta=4)._route.relaxed
    relaxed.solve(Settings())
    return seconds / run.iterations, tracemalloc.get_traced_memory()[1]


def factorization(name):
    """The factorization's rate beside that of a dense product, and CHOLMOD's time for it."""
    program, calls, eliminate = PROBLEMS[name]()._route.relaxed.program, [], Factor.eliminate

    def recording(factor, shift):
        seconds, done = timed(lambda: eliminate(factor, shift))
        calls.append((seconds, flops(factor.tree).sum()))
        return done

    Factor.eliminate = recording
    builtin.solve(program, Settings())
    seconds, work = np.median(calls, axis=0)
    square = np.ones((2000, 2000))
    dense = 2 * 2000**3 / timed(lambda: square @ square, 5)[0]
    share = f"{work / seconds / dense:.0%}"
    return name, 1e3 * seconds, work / seconds / 1e9, dense / 1e9, share, cholmod(program, seconds)


def cholmod(program, own):
    if importlib.util.find_spec("cvxopt") is None:
        return "not installed"
    import cvxopt.cholmod

    members = Layout(program).incidence()
    lower = sparse.tril(members.T @ members + sparse.eye_array(members.shape[1]), format="coo")
    matrix = cvxopt.spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())
    factor = cvxopt.cholmod.symbolic(matrix)
    return timed(lambda: cvxopt.cholmod.numeric(matrix, factor), 3)[0] / own


def fine_square():
    return two_wells(50).solve().timings.solve


def main():
    print_machine()
    header = ["problem", "solve", "compile", "check", "recover", "the three, over the solve"]
    print_table(header, (isolated(stages, name).value for name in PROBLEMS))
    header = ["problem", "ms", "Gflop/s", "dense product, Gflop/s", "share", "CHOLMOD, ratio"]
    names = [name for name in PROBLEMS if "order 3" in name or "two wells" in name]
    print_table(header, (isolated(factorization, name).value for name in names))
    coarse, fine = (isolated(growth, cells).value for cells in (200, 2000))
    square = isolated(fine_square)
    command = [sys.executable, "-m", "minorant", "solve", EXAMPLES / "three_minimizers.mnt"]
    start_up, _ = timed(lambda: subprocess.run(command, capture_output=True, check=True), 3)
    rows = [
        ("2,000 cells over 200: time for each iteration", fine[0] / coarse[0]),
        ("2,000 cells over 200: memory", fine[1] / coarse[1]),
        ("two wells, 50 by 50: seconds", square.value),
        ("two wells, 50 by 50: peak MB", round(square.peak / 1e6)),
        ("a small problem from the command line: seconds", start_up),
    ]
    print_table(["quantity", "figure"], rows)


if __name__ == "__main__":
    main()
