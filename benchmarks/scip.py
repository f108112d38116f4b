"""Minorant beside SCIP, on finite-element energies and on small polynomial programs.

Both get the same polynomial problem, the same relative gap and the same time limit. The seconds are
CPU time, after a first solve has loaded the kernels.

    python benchmarks/scip.py [SECONDS]
"""

import math
import sys
import time

import numpy as np
import pyscipopt

import minorant as mn
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import Polynomials

GAP = 1e-5

WELLS = """domain x in interval(0, 1)
field u
minimize integral(0.01*u'^2 + (u^2 - 1)^2 + u/10)
boundary u = 0
discretize lagrange(cells = {cells}, bound = 2)"""

PROBLEMS = {
    **{f"double well, {cells} cells": WELLS.format(cells=cells) for cells in (4, 10, 40)},
    "two wells in the plane": """domain (x, y) in rectangle(0, 1, 0, 1)
field u
minimize integral(0.01*norm(grad(u))^2 + (u^2 - 1)^2 + u/10)
boundary u = 0
discretize lagrange(cells = 4, bound = 2)""",
    "quadratic on a box": """variable z[1..12]
minimize sum(sin(3*i*j + i)*z[i]*z[j], i in 1..12, j in 1..i) + sum(cos(5*i)*z[i], i in 1..12)
subject to 0 <= z[i] <= 1 for i in 1..12""",
    "concave on a polytope": """variable z[1..10]
minimize -sum((1 + i/10)*(z[i] - 1)^2, i in 1..10)
subject to sum((2 + sin(i*k))*z[i], i in 1..10) <= 20 + k for k in 1..5
subject to z[i] >= 0 for i in 1..10""",
    "blending two streams": """variable a, b, p, q, c
minimize 7*a + 15*b - 10*p - 17*q
subject to a + b == p + q, c*(p + q) == 4*a + b, c*p <= 3*p, c*q <= 1.7*q
subject to 0 <= [a, b] <= 200, 0 <= p <= 120, 0 <= q <= 90, 1 <= c <= 4""",
    "spins on a ring": """variable s[1..12] in {-1, 1}
minimize sum(sin(i*j)*s[i]*s[j], i in 1..12, j in 1..i - 1)""",
}


def with_scip(form: PolynomialForm, limit: float) -> tuple[float, float]:
    """The best value, and the bound."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": GAP, "timing/clocktype": 1})
    ends = (np.where(np.isfinite(end), end, None) for end in (form.lower, form.upper))
    unknowns = [model.addVar(lb=low, ub=high) for low, high in zip(*ends, strict=True)]

    def expressions(polynomials: Polynomials) -> list[pyscipopt.Expr]:
        rows = [pyscipopt.Expr() for _ in range(len(polynomials))]
        for row, monomial, coefficient in zip(*polynomials.terms, strict=True):
            rows[row] += float(coefficient) * math.prod(unknowns[k] for k in monomial if k >= 0)
        return rows

    height = model.addVar(lb=None)  # SCIP takes only a linear objective
    model.addCons(expressions(form.objective)[0] <= height)
    for row in expressions(form.equalities):
        model.addCons(row == 0)
    for part in form.inequalities:
        for row in expressions(part.entries):
            model.addCons(row >= 0)
    model.setObjective(height)
    model.optimize()
    return model.getPrimalbound(), model.getDualbound()


def main(limit: float) -> None:
    mn.parse(PROBLEMS["blending two streams"]).solve(mn.branch())
    mn.parse(WELLS.format(cells=4)).solve()
    print("| Problem | Unknowns | Value | Minorant: gap | seconds | SCIP: gap | seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, text in PROBLEMS.items():
        problem = mn.parse(text)
        form = problem.compile(mn.moment(order=2))._route.form
        began = time.process_time()
        ours = problem.solve(time_limit=limit, gap=GAP)
        between = time.process_time()
        value, bound = with_scip(form, limit)
        print(
            f"| {name} | {form.size} | {ours.value:.6g} | {ours.gap:.1e} | {between - began:.2f} "
            f"| {value - bound:.1e} | {time.process_time() - between:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 30.0)
