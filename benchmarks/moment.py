"""The built-in moment solver beside SDPA, Clarabel and SCS, on the same programs and threads.

    python benchmarks/moment.py [TEXT]     # only the problems whose name contains TEXT

SDPA needs `pip install sdpa-python`. Each peer is tried in several forms and settings, and the
quickest whose checked bound is within 1e-5, or else the most accurate, is reported. The error is
the distance of the checked bound from the best that any solver proved, or from the value of a
candidate where the relaxation is tight.
"""

import importlib.util
import math
import statistics
import sys

import numpy as np
from harness import isolated, print_machine, print_table, timed
from moment_problems import PROBLEMS
from scipy import sparse

from minorant.core.settings import Settings
from minorant.solvers import bridge
from minorant.solvers.interior import Stop
from minorant.solvers.semidefinite import builtin, external
from minorant.solvers.semidefinite.program import Iterate, Run, Snapshot
from minorant.solvers.team import cores

SCS_SECONDS = 10
CAP = 120
ACCURATE = 1e-5


def run_builtin(program):
    builtin.solve(program, Settings(time_limit=1e-3))  # loads the kernels
    return timed(lambda: builtin.solve(program, Settings()), repeats=3)


def run_cvxpy(program, solver, options):
    """Only the solver's own call is timed, not CVXPY's reductions."""
    seconds, call = [], bridge._call

    def timed_call(*arguments):
        elapsed, raw = timed(lambda: call(*arguments))
        seconds.append(elapsed)
        return raw

    bridge._call = timed_call
    run = external.solve(program, Settings(solver), options)
    return seconds[0], run


def run_sdpa(program, start):
    """SDPA's standard form is the sum-of-squares side, on which it uses the Schur complement."""
    import sdpap

    scale = np.abs(program.cost[1:]).max()
    columns = sparse.vstack([b.matrix[b.full_rows.ravel()] for b in program.batches]).tocsc()
    matrix, constant = sparse.csc_matrix(columns[:, 1:].T), sparse.csc_matrix(columns[:, [0]])
    cone = sdpap.SymCone(s=tuple(b.side for b in program.batches for _ in range(len(b))))
    right = sparse.csc_matrix(program.cost[1:, None] / scale)
    accuracy = {"epsilonStar": 1e-9, "epsilonDash": 1e-9, "lowerBound": -1e12, "upperBound": 1e12}
    options = sdpap.param({"print": "no", "numThreads": cores(), "lambdaStar": start, **accuracy})
    seconds, (x, y, _, info) = timed(
        lambda: sdpap.sdpacall.solve_sdpa(matrix, right, constant, cone, options)
    )
    ends = np.cumsum([b.full_rows.size for b in program.batches])
    blocks = np.split(scale * x.toarray().ravel(), ends[:-1])
    duals = tuple(
        x.reshape(-1, b.side, b.side) for x, b in zip(blocks, program.batches, strict=True)
    )
    found = Iterate(np.append(1, -y.toarray().ravel()), duals, np.zeros(0))
    return seconds, Run(Stop.CONVERGED, info["iteration"], (Snapshot(0, 0, lambda: found),))


SOLVERS = {
    "built-in": [(run_builtin,)],
    "SDPA": [(run_sdpa, start) for start in (1.0, 100.0)],
    "Clarabel": [
        (run_cvxpy, "clarabel", {"direct_solve_method": method, "max_threads": cores()})
        for method in ("faer", "qdldl")
    ],
    "SCS": [(run_cvxpy, "scs", {"time_limit_secs": SCS_SECONDS})],
}


def measure(name, runner, *options):
    relaxed = PROBLEMS[name]()._route.relaxed
    seconds, run = runner(relaxed.program, *options)
    certificate = relaxed.outcome(run).certificate
    bound = None if certificate is None else relaxed.check(certificate).value
    return seconds, run.iterations, -math.inf if bound is None else bound


def candidate_value(name):
    return PROBLEMS[name]().solve().value


def rows(name, ratios):
    trials = {}
    for solver, variants in SOLVERS.items():
        trials[solver], cap = [], CAP
        for variant in variants:
            trial = isolated(measure, name, *variant, cap=cap)
            if trial.value:
                trials[solver].append(trial)
                cap = min(CAP, 10 + 1.5 * trial.value[0])  # a slower variant cannot be chosen
    best = max(trial.value[2] for each in trials.values() for trial in each)
    value = isolated(candidate_value, name).value
    reference = value if value - best < ACCURATE * abs(value) else best

    def error(trial):
        return (reference - trial.value[2]) / abs(reference)

    own = trials["built-in"][0].value[0]
    for solver, each in trials.items():
        if not each:
            ratios[solver].append(CAP / own)
            yield name, solver, f"over {CAP}", f"over {CAP / own:.0f}", "", "", ""
            continue
        trial = min(each, key=lambda t: (max(error(t), ACCURATE), t.value[0]))
        seconds, iterations, _ = trial.value
        ratios[solver].append(seconds / own)
        label = name if solver == "built-in" else ""
        yield (
            label,
            solver,
            seconds,
            seconds / own,
            round(trial.peak / 1e6),
            iterations,
            f"{error(trial):.0e}",
        )


def main():
    if importlib.util.find_spec("sdpap") is None:
        print("SDPA is left out: pip install sdpa-python")
        del SOLVERS["SDPA"]
    print_machine()
    ratios = {solver: [] for solver in SOLVERS}
    names = [name for name in PROBLEMS if all(text in name for text in sys.argv[1:])]
    header = [
        "problem",
        "solver",
        "seconds",
        "ratio",
        "peak MB",
        "iterations",
        "error of the bound",
    ]
    print_table(header, (row for name in names for row in rows(name, ratios)))
    peers = [solver for solver in ("SDPA", "Clarabel") if solver in ratios]
    print_table(
        ["peer", "geometric mean of the ratios", "least ratio"],
        ((peer, statistics.geometric_mean(ratios[peer]), min(ratios[peer])) for peer in peers),
    )


if __name__ == "__main__":
    main()
