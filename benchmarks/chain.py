"""Chains in N parabolas: minimum cuts against HiGHS and the paper's quasiparticle algorithm.

Each time is a whole solve: compiling, solving, checking the certificate and recovering the chain.
The potentials are planted as in the paper (golden mean, curvature 0.6), so the fractions are known.
"""

import numpy as np
import sympy
from harness import EXAMPLES, isolated, print_machine, print_table, timed

import minorant as mn
from minorant.forms.chain.coupling import Coupling
from minorant.model.expressions import fraction

GOLDEN = (sympy.sqrt(5) - 1) / 2
CURVATURE = 0.6
CAP = 40.0


def planted(count):
    """A problem whose phases are random kinks, with forces inside the jumps; and its fractions."""
    random, w = np.random.default_rng(count), float(GOLDEN)
    multiples = np.append(0, random.integers(-60, 61, count - 1))
    phases = np.sort(multiples * w % 1)
    first, second = np.triu_indices(count, 1)
    apart, slope = phases[second] - phases[first], Coupling(CURVATURE, fraction(GOLDEN)).slope
    low, high = slope.interval(apart - 1e-12)[0], slope.interval(apart + 1e-12)[1]
    forces = random.uniform(np.where(apart > 0, low, high - 0.2), high) / count**2
    loads = np.bincount(second, forces, count) - np.bincount(first, forces, count)
    x = mn.chain("x", GOLDEN)
    wells = mn.parabolas(x, CURVATURE, np.arange(count) / count, np.cumsum(loads) - loads)
    problem = mn.minimize(mn.per_particle((mn.next(x) - x) ** 2 / 2 + wells))
    return problem, np.diff(phases, prepend=phases[-1] - 1)


def run(count, solver):
    planted(5)[0].solve(solver=solver)  # imports and compiled kernels are not timed
    problem, fractions = planted(count)
    repeats = 5 if solver == "builtin" and count <= 200 else 1
    seconds, result = timed(lambda: problem.solve(solver=solver), repeats)
    return seconds, result.gap, float(np.abs(result.details.fractions - fractions).max())


def run_smooth(pieces):
    problem = mn.read(EXAMPLES / "standard_chain.mnt", {"n": pieces})
    planted(5)[0].solve()
    seconds, result = timed(problem.solve)
    return seconds, result.gap


def planted_rows():
    for count, peers in ((20, 2), (50, 2), (200, 2), (1000, 0)):
        own = isolated(run, count, "builtin")
        yield count, "builtin", own.value[0], 1, round(own.peak / 1e6), *own.value[1:]
        for solver in ("quasiparticle", "highs")[:peers]:
            peer = isolated(run, count, solver, cap=CAP + 10)  # starting up takes less than 10 s
            if peer.value is None:
                yield count, solver, f"over {CAP:g}", f"over {CAP / own.value[0]:.0f}", "", "", ""
            else:
                seconds, *errors = peer.value
                ratio = f"{seconds / own.value[0]:.1f}"
                yield count, solver, seconds, ratio, round(peer.peak / 1e6), *errors


def smooth_rows():
    for pieces in (200, 1000):
        own = isolated(run_smooth, pieces)
        yield pieces, own.value[0], round(own.peak / 1e6), own.value[1]


if __name__ == "__main__":
    print_machine()
    header = "N", "solver", "seconds", "times builtin", "peak MB", "gap", "error in fractions"
    print_table(header, planted_rows())
    print_table(("pieces below a cosine", "seconds", "peak MB", "gap"), smooth_rows())
