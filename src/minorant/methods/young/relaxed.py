"""One Young-measure relaxation: solved, and checked."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import InputError
from minorant.core.settings import BUILTIN, Settings
from minorant.forms.gradient import GradientForm
from minorant.methods import checking
from minorant.methods.base import Bound, Certificate, Outcome
from minorant.methods.young import certificate, duals
from minorant.methods.young.envelope import Envelope
from minorant.methods.young.search import Found, feasible_point, search, wells
from minorant.solvers.interior import Stop

if TYPE_CHECKING:
    import cvxpy

    from minorant.methods.young.method import Young

_NOT_CONVEX = (
    "V is not convex in the field, so relaxing W alone gives no bound (for a polynomial "
    'integrand, "relax occupation" gives one).'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class YoungOutcome(Outcome):
    found: Found


class YoungRelaxed(checking.CheckedOnce):
    """A certificate is (stresses, forces, one atom for each cell, the field's samples).

    Stresses alone are a proof of infeasibility.
    """

    def __init__(self, method: "Young", form: GradientForm, envelope: Envelope) -> None:
        self.method, self.form, self.envelope = method, form, envelope
        limits = form.lower, form.upper
        self._contradictory = bool(
            (np.fmax(limits[0], form.fixed) > np.fmin(limits[1], form.fixed)).any()
        )
        with np.errstate(all="ignore"):
            self.convex = certificate.has_convex_potential(form)
            self.scale = self._typical_energy()

    def _typical_energy(self) -> float:
        form, steps = self.form, np.linspace(-1, 1, 9)[:, None]
        levels, size = wells(form)
        slopes = steps * (self.envelope.scale or 1.0) * np.ones(form.dimension)
        values = levels[:1].sum() + steps * (size or 1.0) / 2
        places = np.linspace(0, len(form.weights) - 1, 16).astype(int)
        parts = (np.abs(form.density(slopes)), np.abs(form.potential(values, places)))
        sizes = [np.median(part[np.isfinite(part)]) for part in parts if np.isfinite(part).any()]
        return float(min(sum(sizes), 1.0) * form.volumes.sum()) or 1.0

    def describe(self) -> str:
        shape = "convex" if self.convex else "not shown to be convex"
        return f"the convex envelope of W in each of {len(self.form.cells):,} cells; V is {shape}"

    def memory(self) -> float:
        band = len(self.form.fixed) ** (1 - 1 / self.form.dimension)
        return 250.0 * len(self.form.weights) + (2e3 + 16 * min(band, 100)) * len(self.form.fixed)

    @functools.cached_property
    def cvxpy(self) -> "cvxpy.Problem":
        from minorant.methods.young.external import measure_program  # CVXPY is slow to import

        found = self._convex_search(Settings())
        return measure_program(found.solver, found.state.values).problem

    def _convex_search(self, settings: Settings) -> Found:
        found = search(self.form, self.envelope, self.convex, settings)
        if found.point is None and settings.remaining:
            raise InputError(f"there is no convex program to give. {found.trouble}")
        if not (self.convex or self._looks_supported(found)):
            raise InputError(
                "V is not convex in the field, so the relaxed problem is no convex program",
                'Use the built-in solver, or "relax occupation".',
            )
        return found

    def solve(self, settings: Settings) -> Outcome:
        form = self.form
        if self._contradictory:
            return Outcome(certificate=())
        if settings.solver != BUILTIN:
            return self._solve_externally(settings)
        found = search(form, self.envelope, self.convex, settings)
        if found.point is None and not found.state.ran_away:
            ray = (found.state.stresses / (np.abs(found.state.stresses).max() or 1.0),)
            if self.check(ray).value == math.inf:
                return Outcome(certificate=ray, iterations=found.state.iterations)
        return self._outcome(found, self._forces(found), found.trouble)

    def _forces(self, found: Found) -> Floats:
        samples = self.form.value_map @ found.state.values
        return self.form.potential.derivative(1, samples, found.state.width)

    def _looks_supported(self, found: Found) -> bool:
        """Whether V seems to lie above its tangents at the candidate, so a check is worth it."""
        form = self.form
        places = np.linspace(0, len(form.weights) - 1, 400).astype(int)
        samples = (form.value_map @ found.state.values)[places]
        limits, sizes = certificate.field_range(form), np.exp2(np.arange(-6, 8, 1 / 8))
        levels = samples + found.solver.size * np.append(sizes, -sizes)[:, None]
        levels = np.clip(levels, limits.low, limits.high)
        with np.errstate(all="ignore"):
            here = form.potential(samples, places)
            tangents = here + self._forces(found)[places] * (levels - samples)
            dips = np.fmax(tangents - form.potential(levels, places), 0).max(axis=0)
        return bool(dips.mean() <= 1e-6 * (np.abs(here).mean() + self.scale / form.volumes.sum()))

    def _outcome(self, found: Found, forces: Floats, trouble: str) -> Outcome:
        state, best, chosen = found.state, -math.inf, None
        if not state.ran_away and (self.convex or self._looks_supported(found)):
            progress.report("checking the supporting planes")
            value = math.inf if found.point is None else self.form.value(found.point)
            with np.errstate(all="ignore"):
                for arrays in duals.certificates(
                    found.solver, state.values, state.stresses, forces
                ):
                    bound = self.check(arrays).value
                    if chosen is None or (bound is not None and bound > best):
                        chosen = self._checked
                    if bound is not None and (
                        bound <= best or value - bound <= 1e-3 * max(abs(value), self.scale)
                    ):
                        break
                    best = best if bound is None else bound
            self._checked = chosen
        elif found.point is not None:
            trouble = f"{_NOT_CONVEX} {trouble}".strip()
        return YoungOutcome(
            certificate=chosen[0] if chosen else None,
            point=found.point,
            iterations=state.iterations,
            trouble=trouble,
            found=found,
        )

    def _solve_externally(self, settings: Settings) -> Outcome:
        from minorant.methods.young.external import measure_program
        from minorant.solvers import bridge

        form, found = self.form, self._convex_search(settings)
        program = measure_program(found.solver, found.state.values)
        report = bridge.solve(program.problem, settings.solver, settings)
        trouble = report.stop.trouble
        if not report.has_iterate or report.stop in (Stop.INFEASIBLE, Stop.UNBOUNDED):
            return self._outcome(found, self._forces(found), trouble)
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
            return self._outcome(found, self._forces(found), trouble)
        return self._outcome(found, program.samples.dual_value / form.weights, trouble)

    def _check(self, arrays: Certificate) -> Bound:
        form = self.form
        if self._contradictory:
            return Bound(math.inf)
        wanted = [(len(form.cells), form.dimension), form.weights.shape] * 2
        if checking.shapes(arrays) not in (wanted, wanted[:1]):
            raise checking.misfit()
        if not checking.all_below(arrays, 1e100):
            return checking.NOT_FINITE
        with np.errstate(all="ignore"):
            if len(arrays) == 1:
                return checking.from_ray(certificate.proves_infeasible(form, arrays[0]))
            bound = certificate.lower_bound(form, self.convex, self.scale, *arrays)
        if bound > -math.inf:
            return Bound(bound)
        return Bound(
            None,
            reason="No planes could be shown to support W and V at all allowed slopes and values. "
            "Limits on the field and on its gradient would make that possible.",
        )
