"""The linear program in CVXPY, as the minimum-cost flow that is dual to the least of E(zeta).

A pair's slope starts at B(0+) and climbs each jump by a bounded variable, at the cost of the
kink's place. Unbounded forces between neighbours keep the phases in order. There is one equation
for each parabola, and its multiplier is the phase.
"""

import dataclasses
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms.chain.form import ChainForm
from minorant.solvers import bridge
from minorant.solvers.chain.grid import Run
from minorant.solvers.interior import Stop

# Smaller jumps are below any general solver's tolerance, and would only make the program larger.
_RESOLUTION = 1e-12
_BYTES_PER_VARIABLE = 1500
# Presolve spends many times the solve's time on the parallel columns of each pair.
_OPTIONS: dict[str, dict[str, Any]] = {
    "highs": {
        "presolve": "off",
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
}


class LinearProgram:
    """Forces are in units of `unit`, which makes the load on a phase about 1."""

    def __init__(self, form: ChainForm) -> None:
        self.form, count = form, form.size
        coupling = dataclasses.replace(form.coupling, resolution=_RESOLUTION)
        pairs, (first, second) = len(form.weights), form.pairs
        memory.require(
            _BYTES_PER_VARIABLE * pairs * coupling.terms,
            f"the linear program for {count:,} parabolas",
            "Use the built-in solver, which never builds it.",
        )
        self.unit, self.floor = coupling.strength / count, coupling.slope.slopes[1]
        ends = np.concatenate([second, first]), np.tile(np.arange(pairs), 2)
        signed = np.concatenate([form.weights, -form.weights])
        spread = scipy.sparse.csr_array((signed, ends), shape=(count, pairs))
        # `cores[j]` pushes the phases j - 1 and j apart. The first one wraps around, at cost 1.
        self.cores = cp.Variable(count, nonneg=True)
        loads = self.floor / self.unit * spread.sum(axis=1) - self.cores
        loads = loads + self.cores[(np.arange(count) + 1) % count]
        cost, self.climbs = self.cores[0], None
        if pairs and len(jumps := coupling.jumps):
            limits = np.tile(jumps / coupling.strength, pairs)
            self.climbs = cp.Variable(len(limits), bounds=[np.zeros(len(limits)), limits])
            loads += scipy.sparse.kron(count * spread, np.ones((1, len(jumps)))) @ self.climbs
            cost += np.kron(count * form.weights, coupling.slope.kinks[1:-1]) @ self.climbs
        self.balance = loads == form.pulls / self.unit
        self.cost = cost
        base = coupling.at_zero / 2 + form.capped_heights[0]
        self.energy = form.offset + form.stiffness * (base - self.unit * cost)

    @property
    def problem(self) -> cp.Problem:
        """With the least energy as its optimal value."""
        return cp.Problem(cp.Maximize(self.energy), [self.balance])

    def solve(self, settings: Settings) -> Run | Stop:
        """Solve for the bare cost, so that a solver's tolerances do not depend on the units."""
        problem = cp.Problem(cp.Minimize(self.cost), [self.balance])
        report = bridge.solve(problem, settings.solver, settings, _OPTIONS.get(settings.solver))
        # Every chain has a ground state, so any other verdict is the solver's failure.
        stop = report.stop if report.stop in (Stop.CONVERGED, Stop.TIME) else Stop.STALLED
        if not report.has_iterate or self.balance.dual_value is None:
            return stop
        multipliers = np.atleast_1d(self.balance.dual_value)
        return Run(multipliers[0] - multipliers, self._subgradient(), report.iterations, stop)

    def _subgradient(self) -> Floats:
        form, (first, second) = self.form, self.form.pairs
        slopes, cores = np.full(len(first), self.floor), self.unit * self.cores.value
        if self.climbs is not None:
            slopes += form.coupling.strength * self.climbs.value.reshape(len(first), -1).sum(axis=1)
        neighbours, around = second == first + 1, second - first == form.size - 1
        slopes[neighbours] -= cores[1:] / form.weights[neighbours]
        slopes[around] += cores[0] / form.weights[around]
        return slopes
