"""The method `autocorrelation`.

The energy of masses r is (1/2) w.f, where f is the distribution of the displacement between two
draws from r. Such an f is even, and neither it nor any of its cosine coefficients is negative.
Minimizing over all f with these properties is a linear program. Its dual splits the potential as
w = W+ + K + 2E, where W+ >= 0, K has no negative cosine coefficient, and E is the bound.

This module holds that program, for one measure on a torus. `general` holds its extension to every
other setting. `certificate` says what K's coefficients prove.

Source: M. Bandegi and D. Shirokoff, Approximate global minimizers to pairwise interaction problems
via convex relaxation, arXiv:1511.03354.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from minorant.core import memory
from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.registry import register
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.pair_energy import PairEnergyForm, PairForm
from minorant.methods.autocorrelation.certificate import (
    CosineCertificate,
    cleaned,
    grid_bound,
)
from minorant.methods.autocorrelation.continuum import (
    ContinuumBound,
    continuum_bound,
    lowered_potential,
)
from minorant.methods.autocorrelation.general import HarmonicRelaxed, UnrelaxedParticles
from minorant.methods.base import Bound, Outcome, Relaxation, Relaxed
from minorant.numerics.fourier_sums import fourier_sum
from minorant.solvers.cosine import builtin

if TYPE_CHECKING:
    from cvxpy import Problem

_NOTABLE_LOSS = 0.01


@register
@dataclass(frozen=True)
class Autocorrelation(Relaxation):
    """A convex program over the distributions of displacements, for every interaction energy.

    Example:
        >>> print(mn.autocorrelation())
        autocorrelation
    """

    name = "autocorrelation"
    rank = 10
    form = PairForm
    certificate = CosineCertificate

    def relax(self, form: Any) -> Relaxed:
        if isinstance(form, PairEnergyForm):
            return AutocorrelationRelaxed(self, form)
        return UnrelaxedParticles(self) if form.coupling is None else HarmonicRelaxed(self, form)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairOutcome(Outcome):
    """`displacements` is the relaxed autocorrelation f, in the grid's shape."""

    displacements: Floats | None = None


@dataclass(frozen=True)
class Decomposition:
    """w = w_plus + k + 2 energy at each displacement, for the minimization."""

    w_plus: Floats
    k: Floats
    energy: float
    k_coefficients: Floats


@dataclass(frozen=True)
class AutocorrelationDetails:
    decomposition: Decomposition
    autocorrelation: Floats | None
    continuum_reason: str | None


class AutocorrelationRelaxed(Relaxed):
    allows_rescue = False  # no other relaxation gives the continuum bound or the decomposition

    def __init__(self, method: Relaxation, form: PairEnergyForm) -> None:
        self.method, self.form, self.scale = method, form, form.scale
        self._reason: str | None = None

    @functools.cached_property
    def cvxpy(self) -> "Problem":
        return self._program(self.form.potential / 2)

    def _program(self, costs: Floats) -> "Problem":
        import cvxpy as cp

        orbits = self.form.orbits
        memory.require(
            250.0 * len(orbits) ** 2,
            "this linear program as a dense matrix",
            "Use the built-in solver, or fewer points.",
        )
        masses = cp.Variable(len(orbits), nonneg=True, name="displacements")
        constraints = [orbits.matrix() @ masses >= 0, cp.sum(masses) == 1]
        return cp.Problem(cp.Minimize(orbits.means(costs) @ masses), constraints)

    def solve(self, settings: Settings) -> PairOutcome:
        form, outcome = self.form, self._solve(self.form.potential, settings)
        if form.declared is None or not settings.remaining:
            return outcome
        first, under = outcome.certificate.coefficients, lowered_potential(form)
        bound = grid_bound(form, first)
        notable = _NOTABLE_LOSS * max(form.uniform_energy - bound, _NOTABLE_LOSS * self.scale)
        if bound - float((under - fourier_sum(first)[0]).min()) / 2 <= notable:
            return outcome
        if (continuum := self._continuum(first).value) is None or bound - continuum <= notable:
            return outcome
        # Next to a jump or a cusp, K should have been fitted under what lies between the points.
        second = self._solve(under, settings).certificate.coefficients
        if (improved := self._continuum(second).value) is None or improved <= continuum:
            return outcome
        return dataclasses.replace(outcome, certificate=CosineCertificate(first, (second,)))

    def _solve(self, potential: Floats, settings: Settings) -> PairOutcome:
        orbits, centred = self.form.orbits, potential - potential.mean()
        scale = max(self.scale, float(np.abs(centred).max()))
        costs = centred / scale
        if settings.solver == BUILTIN:
            best, stop = builtin.solve(orbits, orbits.means(costs), settings)
            masses, multipliers, iterations = best.masses, best.multipliers, best.iterations
        else:
            from minorant.solvers import bridge

            program = self._program(costs)
            report = bridge.solve(program, settings.solver, settings)
            stop, iterations = report.stop, report.iterations or 0
            multipliers = program.constraints[0].dual_value
            if not report.has_iterate or multipliers is None:
                return PairOutcome(
                    certificate=CosineCertificate(np.zeros(orbits.shape)), trouble=stop.trouble
                )
            masses = np.maximum(program.variables()[0].value, 0)
        return PairOutcome(
            certificate=CosineCertificate(cleaned(self.form, scale * orbits.spread(multipliers))),
            displacements=orbits.spread(masses),
            iterations=iterations,
            trouble=stop.trouble,
        )

    def check(self, certificate: CosineCertificate) -> Bound:
        found = self._continuum(certificate.for_continuum)
        self._reason = found.reason
        return Bound(grid_bound(self.form, certificate.coefficients), continuum=found.value)

    def _continuum(self, coefficients: Floats) -> ContinuumBound:
        return continuum_bound(self.form, cleaned(self.form, coefficients))

    def examine(self, outcome: Outcome, point: Floats | None) -> Findings:
        if not isinstance(outcome, PairOutcome) or outcome.certificate is None:
            return Findings()
        coefficients = cleaned(self.form, outcome.certificate.coefficients)
        kernel = fourier_sum(coefficients)[0].ravel()
        rest = self.form.potential.ravel() - kernel
        parts = Decomposition(
            rest - rest.min(), kernel, float(rest.min() / 2), coefficients.ravel()
        )
        relaxed = None if outcome.displacements is None else outcome.displacements.ravel()
        reason = self._reason
        warnings = (f"There is no continuum bound. {reason}",) if reason else ()
        return Findings((AutocorrelationDetails(parts, relaxed, reason),), warnings)

    def describe(self) -> str:
        count = len(self.form.orbits)
        return f"linear program in {count:,} unknowns, with {count - 1:,} cosine constraints"

    def memory(self) -> float:
        return builtin.memory(self.form.orbits)


autocorrelation = Autocorrelation
