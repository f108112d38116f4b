"""The driver: discretize, relax, solve, check, recover. It knows no method by name."""

import dataclasses
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from minorant.core import progress
from minorant.core.settings import BUILTIN, Settings
from minorant.discretize.base import Discretization
from minorant.driver.attempt import Attempt, attempt
from minorant.driver.choices import Route, choose_recovery, choose_route
from minorant.driver.verdict import conclude
from minorant.methods.base import Relaxation
from minorant.methods.recovery import Recovery
from minorant.model.declaration import Declaration
from minorant.model.origin import pointing_into
from minorant.report.inspection import Inspection
from minorant.report.result import Methods, Result

if TYPE_CHECKING:
    import cvxpy


@dataclass(frozen=True)
class Plan:
    """The methods that were asked for. The compiler chooses the others."""

    discretize: Discretization | None = None
    relax: Relaxation | None = None
    recover: Recovery | None = None

    @property
    def open_stages(self) -> tuple[str, ...]:
        return tuple(stage for stage, method in vars(self).items() if method is None)


@dataclass(frozen=True)
class Compiled:
    """A problem that is discretized and relaxed, and ready to solve."""

    _plan: Plan
    _route: Route
    _recovery: Recovery
    _seconds: float

    @property
    def cvxpy(self) -> "cvxpy.Problem":
        """The relaxation as an ordinary CVXPY problem, whose optimal value is the bound."""
        return self._route.discretized.declared_program(self._route.relaxed.cvxpy)

    def solve(
        self, *, solver: str = BUILTIN, seed: int = 0, time_limit: float | None = None
    ) -> Result:
        """Solve the relaxation, check its bound and recover a candidate."""
        settings = Settings(solver, seed, time_limit)
        problem = self._route.discretized.problem
        with pointing_into(problem.origin, self._plan.relax, problem.objective):
            best = attempt(self._route, self._recovery, settings, self._seconds)
            while settings.remaining and (following := self._follow(best, settings)):
                best = following
        return conclude(best, settings, self._plan.open_stages)

    def inspect(self) -> Inspection:
        """The stages, their sizes and the memory that a solve would need."""
        discretized, form, relaxed = self._route.discretized, self._route.form, self._route.relaxed
        names = str(discretized.method), str(relaxed.method), str(self._recovery)
        methods = Methods(*names, solver=BUILTIN, chosen=self._plan.open_stages)
        sizes = discretized.describe(), form.describe(), relaxed.describe()
        return Inspection(methods, *sizes, relaxed.memory())

    def _follow(self, last: Attempt, settings: Settings) -> Attempt | None:
        """Widen a limit that is in the way, or else strengthen a relaxation that left a gap."""
        route, start = last.route, time.perf_counter()
        if wider := route.discretized.widened(last.point, last.infeasible):
            progress.report("widening the limit")
            relaxation = self._plan.relax or type(route.relaxed.method)()
            form = wider.form(relaxation.form)
            route = Route(wider, form, relaxation.relax(form), 0.0)
            return attempt(route, self._recovery, settings, time.perf_counter() - start).after(last)
        # With no bound from two relaxations, the problem is most likely unbounded.
        hopeless = last.bound.value is None and last.latest is not self._route.relaxed
        if hopeless or last.settled or not (stronger := last.latest.stronger(settings)):
            return None
        route = dataclasses.replace(route, relaxed=stronger, seconds=time.perf_counter() - start)
        return attempt(route, self._recovery, settings, route.seconds).improving(last)


def compile_problem(problem: Declaration, plan: Plan) -> Compiled:
    progress.report("compiling the problem")
    start = time.perf_counter()
    with pointing_into(problem.origin, plan.discretize, plan.relax, problem.objective):
        route = choose_route(problem, plan.discretize, plan.relax, plan.recover)
    with pointing_into(problem.origin, plan.recover, problem.objective):
        recovery = choose_recovery(route, plan.recover)
    return Compiled(plan, route, recovery, time.perf_counter() - start)
