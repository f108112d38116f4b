"""Local descent beside Ipopt, on random quadratically constrained problems in two sets of units.

Needs `pip install casadi`, which ships Ipopt. Both get the same starts, and Ipopt's answers are
projected onto the constraints as ours are. Ipopt gets compiled derivatives, whose making is not
timed.
"""

import time

import casadi
import numpy as np

from minorant.forms.polynomial import Inequalities, PolynomialForm, from_dictionaries
from minorant.numerics.local.descent import descend, project

PROBLEMS, STARTS, SIZE = 40, 4, 10


def problem(seed, decades):
    """Sparse quadratics that a hidden point satisfies. Also returns the units of x and of f."""
    generator = np.random.default_rng(seed)
    hidden = generator.uniform(0, 1, SIZE)
    units = 10 ** (decades * generator.uniform(-1, 1, SIZE))
    weights = 10 ** (decades * generator.uniform(-1, 1, 8))
    rows = []
    for weight in weights:
        monomials = [tuple(sorted(generator.integers(SIZE, size=k))) for k in (1, 1, 1, 2, 2, 2)]
        row = {monomial: generator.normal() for monomial in monomials}
        row[()] = -sum(c * hidden[list(monomial)].prod() for monomial, c in row.items())
        rows.append({m: weight * c / units[list(m)].prod() for m, c in row.items()})
    objective, equalities, inequalities = (
        from_dictionaries(SIZE, part) for part in (rows[:1], rows[1:5], rows[5:])
    )
    form = PolynomialForm(objective, equalities, (Inequalities(1, inequalities),), 0 * units, units)
    return form, rows, weights[0]


def ipopt(form, rows):
    x = casadi.SX.sym("x", SIZE)
    f, *g = (sum(c * np.prod([x[int(k)] for k in m]) for m, c in row.items()) for row in rows)
    options = {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": casadi.vertcat(*g)}, options)
    limits = {"lbx": form.lower, "ubx": form.upper, "lbg": 0, "ubg": [0] * 4 + [np.inf] * 3}
    return lambda start: project(form, np.ravel(solver(x0=start, **limits)["x"]))


def main():
    descend(problem(0, 0)[0], np.ones(SIZE))  # compile
    print("| Units | Solver | Feasible | At the best value of either | CPU seconds |")
    print("|---|---|---|---|---|")
    for decades in (0, 6):
        values, seconds = np.full((2, PROBLEMS, STARTS), np.inf), np.zeros(2)
        for seed in range(PROBLEMS):
            form, rows, weight = problem(seed, decades)
            starts = form.upper * np.random.default_rng(seed + 1).random((STARTS, SIZE))
            for k, solve in enumerate((lambda x, form=form: descend(form, x), ipopt(form, rows))):
                began = time.process_time()
                points = list(map(solve, starts))
                seconds[k] += time.process_time() - began
                values[k, seed] = [np.inf if x is None else form.value(x) / weight for x in points]
        best = values <= values.min(axis=(0, 2), keepdims=True) + 1e-6
        for k, name in enumerate(("Minorant", "Ipopt")):
            feasible = np.isfinite(values[k])
            counts = f"{feasible.sum()} of {feasible.size} | {(best[k] & feasible).sum()}"
            print(f"| up to 1e±{decades} | {name} | {counts} | {seconds[k]:.1f} |")


if __name__ == "__main__":
    main()
