"""The inverse Wulff problem: Minorant against the paper's relaxation, taken literally, in SCS.

Run it with `python benchmarks/wulff.py`. Times are for a whole solve from the declared problem:
discretization, solver, certificate check and candidate. For SCS they are the solver's own.
"""

import numpy as np
from harness import EXAMPLES, isolated, print_machine, print_table, timed

import minorant as mn

AREAS = {25: 4.1408740, 50: 4.1451928, 100: 4.1459675, 350: 4.1462582}
SCS_CAP = 90  # seconds
SHORT = "minimize anisoperimetric_ratio(sigma, gamma)"
SPELLED_OUT = """maximize integral((sigma^2 - diff(sigma, v)^2)/2)
subject to along(gamma, sigma) == length(gamma), sigma >= 0, sigma + diff(sigma, v, 2) >= 0"""


def ours(modes, spelled_out):
    text = (EXAMPLES / "wulff.mnt").read_text(encoding="utf-8")
    text = text.replace(SHORT, SPELLED_OUT) if spelled_out else text
    mn.parse(text, {"N": 3}).solve()  # imports
    problem = mn.parse(text, {"N": modes})
    seconds, result = timed(problem.solve, repeats=5 if modes <= 100 else 1)
    assert result.status == "optimal"
    return seconds, result.details.wulff_area


def literal(modes):
    """One lifted matrix over all coefficients, B X = b x', and two Hermitian Gram matrices."""
    import cvxpy as cp

    details = mn.read(EXAMPLES / "wulff.mnt", {"N": modes}).solve().details
    spectrum, k = np.array(details.length_spectrum), np.arange(modes)
    counts = np.where(k > 0, 2, 1)
    system = np.vstack([(counts * spectrum.T).ravel(), np.eye(2 * modes)[modes]])
    right = np.array([details.length, 0])
    lifted = cp.Variable((2 * modes + 1,) * 2, PSD=True)
    x, products = lifted[-1, :-1], lifted[:-1, :-1]
    constraints = [lifted[-1, -1] == 1, system @ x == right]
    constraints.append(system @ products == cp.outer(right, x))
    for factors in (np.ones(modes), 1 - k**2):
        gram = cp.Variable((modes, modes), hermitian=True)
        sums = cp.hstack([cp.sum(cp.diag(gram, -j)) for j in range(modes)])
        constraints += [gram >> 0, sums == cp.multiply(factors, x[:modes] + 1j * x[modes:])]
    weights = np.tile(np.pi * counts * (1 - k**2), 2)
    problem = cp.Problem(cp.Maximize(weights @ cp.diag(products)), constraints)
    problem.solve(cp.SCS, eps_abs=1e-7, eps_rel=1e-7, time_limit_secs=SCS_CAP)
    stats = problem.solver_stats
    return stats.solve_time + stats.setup_time, problem.value, problem.status


def rows():
    for modes, area in AREAS.items():
        short, general = (isolated(ours, modes, spelled_out) for spelled_out in (False, True))
        seconds, found = short.value
        row = [modes, seconds, general.value[0], round(short.peak / 1e6), abs(found - area)]
        if modes > 50:
            yield [*row, "not run", "", ""]
            continue
        theirs, value, status = isolated(literal, modes).value
        yield [*row, f"{theirs:.3g} ({status})", abs(value - area), round(theirs / seconds)]


if __name__ == "__main__":
    print_machine()
    print(f"SCS runs at tolerance 1e-7, for at most {SCS_CAP} s. Reference areas have 8 digits.")
    own = ["modes", "short form, s", "spelled out, s", "peak MB", "error"]
    print_table([*own, "literal SCS, s", "its error", "speed-up"], rows())
