"""One Young-measure relaxation: solved, and checked."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.gradient import GradientForm
from minorant.methods import checking
from minorant.methods.base import Bound, Outcome, Relaxation, Relaxed
from minorant.methods.young import duals
from minorant.methods.young.bound import DualBound
from minorant.methods.young.certificate import YoungCertificate
from minorant.methods.young.envelope import Envelope
from minorant.methods.young.search import Found, feasible_point, search, wells
from minorant.model.degrees import degree_in
from minorant.solvers.interior import Stop

if TYPE_CHECKING:
    import cvxpy

#: For a V that is not convex, each sample's line costs a global search.
_MOST_SEARCHED_SAMPLES = 6000
_NOT_CONVEX = "V is not convex in the field, so relaxing W alone leaves the problem nonconvex."
_OCCUPATION = 'For a polynomial integrand, "relax occupation" gives a stronger bound.'


@dataclass(frozen=True, eq=False, kw_only=True)
class YoungOutcome(Outcome):
    """It carries the relaxed minimizer, so that recovery has only to describe it."""

    found: Found


class YoungRelaxed(Relaxed):
    def __init__(self, method: Relaxation, form: GradientForm, envelope: Envelope) -> None:
        self.method, self.form, self.envelope = method, form, envelope
        with np.errstate(all="ignore"):
            self.scale = self._typical_energy()
            self.bounds = DualBound(form, form.enclose(), self.scale)

    def _typical_energy(self) -> float:
        form, steps = self.form, np.linspace(-1, 1, 9)[:, None]
        levels, size = wells(form)
        slopes = steps * (self.envelope.scale or 1.0) * np.ones(form.dimension)
        values = levels[:1].sum() + steps * (size or 1.0) / 2
        indices = np.linspace(0, len(form.weights) - 1, 16).astype(int)
        parts = (np.abs(form.density(slopes)), np.abs(form.potential(values, indices)))
        sizes = [np.median(part[np.isfinite(part)]) for part in parts if np.isfinite(part).any()]
        return float(min(sum(sizes), 1.0) * form.volumes.sum()) or 1.0

    def describe(self) -> str:
        shape = "convex" if self.bounds.convex else "not shown to be convex"
        return f"the convex envelope of W in each of {len(self.form.cells):,} cells; V is {shape}"

    def memory(self) -> float:
        band = len(self.form.fixed) ** (1 - 1 / self.form.dimension)
        return 250.0 * len(self.form.weights) + (2e3 + 16 * min(band, 100)) * len(self.form.fixed)

    def check(self, certificate: YoungCertificate) -> Bound:
        return certificate.bound(self.bounds)

    def advice(self) -> str:
        if self.bounds.convex:
            return "Limits on the field and on its gradient help the planes to support W and V."
        return f"{_NOT_CONVEX} {_OCCUPATION}"

    @functools.cached_property
    def cvxpy(self) -> "cvxpy.Problem":
        from minorant.methods.young.external import measure_program  # CVXPY is slow to import

        found = self._convex_search(Settings())
        return measure_program(found.solver, found.state.values).problem

    def _convex_search(self, settings: Settings) -> Found:
        """The minimizer, around which a conic program places its atoms."""
        found = search(self.form, self.envelope, self.bounds.convex, settings)
        if found.point is None and settings.remaining:
            raise InputError(f"there is no convex program to give. {found.trouble}")
        if not self._looks_supported(found):
            raise InputError(
                "V is not convex in the field, so the relaxed problem is no convex program",
                'Use the built-in solver, or "relax occupation".',
            )
        return found

    def solve(self, settings: Settings) -> Outcome:
        if self.bounds.contradictory:
            return Outcome(certificate=YoungCertificate.of(()))
        if settings.solver != BUILTIN:
            return self._solve_externally(settings)
        found = search(self.form, self.envelope, self.bounds.convex, settings)
        if found.point is None and not found.state.ran_away:
            stresses = found.state.stresses
            ray = YoungCertificate.of([stresses / (np.abs(stresses).max() or 1.0)])
            if self.check(ray).value == math.inf:
                return Outcome(certificate=ray, iterations=found.state.iterations)
        return self._outcome(found, _forces(found), found.trouble)

    def _looks_supported(self, found: Found) -> bool:
        """Whether V seems to lie above its tangents at the candidate, as a convex one does."""
        if self.bounds.convex:
            return True
        form, limits = self.form, self.bounds.field_range
        indices = np.linspace(0, len(form.weights) - 1, 400).astype(int)
        samples, sizes = (
            form.samples(found.state.values)[indices],
            2 ** np.arange(-6, 8, 0.125),
        )
        levels = samples + found.solver.size * np.append(sizes, -sizes)[:, None]
        levels = np.clip(levels, limits.low, limits.high)
        with np.errstate(all="ignore"):
            here = form.potential(samples, indices)
            tangents = here + _forces(found)[indices] * (levels - samples)
            dips = np.fmax(tangents - form.potential(levels, indices), 0).max(axis=0)
        return bool(dips.mean() <= 1e-6 * (np.abs(here).mean() + self.scale / form.volumes.sum()))

    def _outcome(self, found: Found, forces: Floats, trouble: str) -> Outcome:
        state, certificate = found.state, None
        progress.report("checking the supporting planes")
        with np.errstate(all="ignore"):
            finite = np.isfinite(state.stresses).all() and np.isfinite(forces).all()
            if finite and not state.ran_away and self._looks_supported(found):
                offers = duals.certificates(found.solver, state.values, state.stresses, forces)
                certificate = self._best(offers, found)
            elif found.point is not None:
                certificate = self._of_convexified(found)
                if certificate is None:
                    trouble = f"{self.advice()} {trouble}".strip()
        return YoungOutcome(
            certificate=certificate,
            point=found.point,
            iterations=state.iterations,
            trouble=trouble,
            found=found,
        )

    def _best(self, offers: Iterable[YoungCertificate], found: Found) -> YoungCertificate | None:
        """They grow more cautious, so the search ends when one is good or no better."""
        value = math.inf if found.point is None else found.solver.form.value(found.point)
        if found.state.converged and self._is_large_and_coercive:
            return next(iter(offers))
        best, chosen = -math.inf, None
        for offer in offers:
            bound = checking.proved(self, offer)
            if -math.inf < bound <= best:
                break
            if chosen is None or bound > best:
                best, chosen = bound, offer
            enough = value - bound <= 1e-3 * max(abs(value), self.scale)
            if bound > -math.inf and (enough or not found.solver.settings.remaining):
                break
        return chosen

    @property
    def _is_large_and_coercive(self) -> bool:
        """Whether a check is costly, and W and V outgrow every plane, so that no retreat helps."""
        density = self.form.density
        if len(self.form.weights) < _MOST_SEARCHED_SAMPLES or density.constraints:
            return False
        degrees = degree_in(density.expression, density.variables), self.form.potential.degree
        if not all(degree is not None and degree > 1 for degree in degrees):
            return False
        forces = [self.form.potential.derivative(1, self.form.weights * 0 + s, 0) for s in (-1, 1)]
        return self.bounds.convex and bool((forces[0] < forces[1]).all())

    def _of_convexified(self, found: Found) -> YoungCertificate | None:
        """A certificate for about the bound that convexifying V too would give."""
        settings = found.solver.settings
        if len(self.form.weights) > _MOST_SEARCHED_SAMPLES or not settings.remaining:
            autonomous = self.form.potential.autonomous
            return duals.level_planes(self.form, found.state.values) if autonomous else None
        convex = search(duals.convexified(self.bounds), self.envelope, True, settings, 1e-6)
        if convex.state.ran_away:
            return duals.level_planes(self.form, found.state.values)
        state = convex.state
        offers = duals.certificates(convex.solver, state.values, state.stresses, _forces(convex))
        return self._best(offers, convex)

    def _solve_externally(self, settings: Settings) -> Outcome:
        from minorant.methods.young.external import measure_program
        from minorant.solvers import bridge

        form, found = self.form, self._convex_search(settings)
        program = measure_program(found.solver, found.state.values)
        report = bridge.solve(program.problem, settings.solver, settings)
        trouble = report.stop.trouble
        if not report.has_iterate or report.stop in (Stop.INFEASIBLE, Stop.UNBOUNDED):
            return self._outcome(found, _forces(found), trouble)
        values = np.where(form.free, program.values.value, form.fixed)
        stresses = np.column_stack([mean.dual_value for mean in program.means])
        state = dataclasses.replace(
            found.state,
            values=values,
            stresses=stresses / form.volumes[:, None],
            iterations=report.iterations or 0,
        )
        point = feasible_point(form, found.solver.envelope, values)
        found = dataclasses.replace(
            found, state=state, point=found.point if point is None else point
        )
        if program.samples is None:
            return self._outcome(found, _forces(found), trouble)
        return self._outcome(found, program.samples.dual_value / form.weights, trouble)


def _forces(found: Found) -> Floats:
    """The derivative of V at the samples."""
    form = found.solver.form
    return form.potential.derivative(1, form.samples(found.state.values), found.state.width)
