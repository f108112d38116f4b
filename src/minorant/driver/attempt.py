"""One pass from a convex program to a checked bound and a candidate."""

import dataclasses
import math
import time
from dataclasses import dataclass

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, MinorantError
from minorant.core.settings import Settings
from minorant.driver.choices import Route
from minorant.methods.base import Bound, Outcome, Relaxed, require_solver
from minorant.methods.recovery import Candidate, Recovery, Solved, gap_closed
from minorant.report.result import Timings


@dataclass(frozen=True)
class Attempt:
    """`value` is the declared objective at the candidate; `bound` is on the form's objective.

    `route` gave the bound. `latest` is the last relaxation that was tried, perhaps in vain.
    """

    route: Route
    latest: Relaxed
    recovery: Recovery
    outcome: Outcome
    bound: Bound
    candidate: Candidate
    value: float | None
    timings: Timings

    @property
    def point(self) -> Floats | None:
        return self.candidate.point

    @property
    def infeasible(self) -> bool:
        return self.bound.value == math.inf

    @property
    def settled(self) -> bool:
        """Whether a stronger relaxation could tell nothing new."""
        if self.infeasible or self.bound.value is None or self.value is None:
            return self.infeasible
        bound = self.route.discretized.declared(self.bound.value)
        return gap_closed(self.value, bound, self.route.relaxed.scale)

    def after(self, earlier: "Attempt") -> "Attempt":
        """This attempt, charged with the time of an earlier one."""
        return dataclasses.replace(self, timings=self.timings + earlier.timings)

    def improving(self, earlier: "Attempt") -> "Attempt":
        """The better bound and the better candidate of two attempts on one form."""
        sign = self.route.discretized.problem.sign

        def strength(one: Attempt) -> tuple[bool, bool, bool, float]:
            known = one.bound.value is not None
            return known, one.settled, one.bound.rigor != "estimate", one.bound.value or 0.0

        def merit(one: Attempt) -> float:
            if one.value is None:
                return math.inf
            # A tie goes to the later attempt, whose recovery knew more.
            return sign * one.value - (1e-9 * abs(one.value) if one is self else 0)

        lower = min((self, earlier), key=merit)
        both = (
            dataclasses.replace(a, candidate=lower.candidate, value=lower.value)
            for a in (self, earlier)
        )
        timings = self.timings + earlier.timings
        return dataclasses.replace(max(both, key=strength), latest=self.latest, timings=timings)


def attempt(route: Route, recovery: Recovery, settings: Settings, compiling: float) -> Attempt:
    """Solve, check and recover. `compiling` is the time that making the route took."""
    relaxed, start = route.relaxed, time.perf_counter()
    require_solver(relaxed, settings.solver)
    progress.report(f"solving {relaxed.method}")
    outcome = relaxed.solve(settings)
    bound = _checked(relaxed, outcome)
    solved_at = time.perf_counter()
    candidate, value = Candidate(None), None
    if bound.value != math.inf or bound.rigor == "estimate":
        progress.report("recovering a candidate")
        known = None if bound.value == math.inf else bound.value
        solved = Solved(route.discretized, route.form, relaxed, outcome, known, settings)
        candidate, value = _recovered(recovery, solved)
    timings = Timings(
        compiling - route.seconds, route.seconds, solved_at - start, time.perf_counter() - solved_at
    )
    return Attempt(route, relaxed, recovery, outcome, bound, candidate, value, timings)


def _checked(relaxed: Relaxed, outcome: Outcome) -> Bound:
    bound = Bound(None) if outcome.certificate is None else relaxed.check(outcome.certificate)
    if bound.value is not None and not bound.value > -math.inf:
        bound = dataclasses.replace(bound, value=None)
    if bound.value is None and outcome.estimate is not None:
        return Bound(outcome.estimate, "estimate", reason=bound.reason)
    return bound


def _recovered(recovery: Recovery, solved: Solved) -> tuple[Candidate, float | None]:
    """A feasible candidate and its fresh value. A failure here must not lose the bound."""
    try:
        candidate = recovery.recover(solved)
        if candidate.point is None:
            return candidate, None
        if solved.form.feasible(candidate.point):
            value = solved.discretized.value(solved.form, candidate.point)
            if math.isfinite(value):
                return candidate, value
        reason = f"The point that {recovery.name} found is not feasible."
    except Exception as error:
        known = isinstance(error, MinorantError)
        cause = error.cause if isinstance(error, InputError) else error
        reason = f"{recovery.name} failed: {cause if known else repr(error)}."
    return Candidate(None, reason=reason), None
