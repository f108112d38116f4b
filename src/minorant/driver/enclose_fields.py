"""Enclosing the infimum of an integral energy between the corrected problem and a fine candidate.

Each round relaxes the corrected problem on a mesh, and descends from its minimizer on conforming
elements of a higher degree. The known rate of convergence then tells which mesh to try next. The
numbers here are for the objective turned to be minimized.
"""

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.errors import InputError, NotApplicable, TooLarge
from minorant.core.settings import Settings
from minorant.core.solution import Solution
from minorant.discretize.base import Discretization
from minorant.discretize.elements.problem import ElementProblem
from minorant.driver.enclose_width import Ends, Goal, Solve, amended
from minorant.driver.route import Plan
from minorant.forms.structured import StructuredProblem
from minorant.methods.polish.method import RefinedDetails
from minorant.model.declaration import Declaration
from minorant.numerics.local.descent import descend
from minorant.proof.admissible import attained_by_fields
from minorant.proof.balls import Unprovable, precise
from minorant.proof.cellwise.geometry import ExactMesh
from minorant.reductions.corrected.energy import Energy, TooCoarse, highest_order
from minorant.reductions.corrected.meshes import Resolution, conforming
from minorant.reductions.corrected.method import Corrected, CorrectedProblem
from minorant.report.result import Result, Timings

_MOST_CELLS = {1: 1 << 15, 2: 1 << 16}
_FACTORS = {1: (1.25, 4.0), 2: (1.15, 2.5)}  # the least and the most by which a round refines
_AIM = 0.7  # the share of the wanted width at which the next mesh is aimed
_FIRST_WIDTH = 0.05  # relative, of the first round. It only sets how well that round is solved


@dataclass(frozen=True)
class EnclosureRound:
    """The best ends after a round, either of which may be missing."""

    cells: int
    low: float | None
    high: float | None
    seconds: float


@dataclass(frozen=True)
class CorrectedDetails:
    """`enclosure_limits` are those, declared or proved, that the continuum bound made use of."""

    enclosure_cells: int
    enclosure_relax: str | None
    enclosure_limits: dict[str, tuple[float, float]]
    enclosure_rounds: tuple[EnclosureRound, ...]


@dataclass(frozen=True)
class _Made(Discretization):
    """Hands the driver a problem that is discretized already."""

    name = "corrected"

    discretized: CorrectedProblem

    def discretize(self, problem: Declaration) -> CorrectedProblem:
        return self.discretized


@dataclass(frozen=True, eq=False)
class _Lower:
    end: float
    discretized: CorrectedProblem
    result: Result
    resolution: Resolution


@dataclass(frozen=True, eq=False)
class _Upper:
    """A local minimizer and its `value`. `end` is infinite if it is not shown to be admissible."""

    end: float
    value: float
    discretized: ElementProblem
    point: Floats
    resolution: Resolution


class FieldEnclosure:
    """Making one raises `NotApplicable` if the form of the problem breaks a hypothesis."""

    def __init__(self, problem: Declaration, plan: Plan, settings: Settings, solve: Solve) -> None:
        self.problem, self.plan, self.settings, self.solve = problem, plan, settings, solve
        self.order, self.resolution = (
            highest_order(problem),
            Resolution.first(problem, plan.discretize),
        )
        exact = precise(ExactMesh)(problem.domain, self.resolution.mesh())
        self.dimension = exact.dimension
        precise(Energy)(problem, exact)
        self.lower: _Lower | None = None
        self.upper: _Upper | None = None
        #: Why each end is missing.
        self._reasons: dict[str, InputError] = {}
        self._timings, self._rounds = Timings(), list[EnclosureRound]()

    @property
    def ends(self) -> Ends:
        if self.lower is None or self.upper is None or self.upper.end == math.inf:
            return None
        return self._declared(self.lower.end, self.upper.end)

    def _declared(self, low: Any, high: Any) -> Any:
        ends = (None if e in (None, math.inf) else self.problem.sign * e + 0.0 for e in (low, high))
        return tuple(ends)[:: self.problem.sign]

    def run(self, first: Result) -> Result:
        """`first` is the ordinary result, to which the enclosure is added."""
        goal, stop = Goal(self.settings, first), ""
        if first.status == "infeasible" or goal.met(first.enclosure):
            return first
        with np.errstate(all="ignore"):
            try:
                self._descend(self._start(first))
                stop = self._refine(goal, first)
            except (NotApplicable, TooLarge) as error:
                self._reasons["lower"], stop = error, error.cause
        return self._result(first, goal, stop)

    def _refine(self, goal: Goal, first: Result) -> str:
        """Returns why it ended, if the enclosure is still too wide."""
        size = self.upper.value if self.upper else first.value or 0.0
        expected, started = max(_FIRST_WIDTH * abs(size), goal.width(size)), time.monotonic()
        while True:
            latest = self._relax(expected)
            self._descend(self._start(latest))
            cells = len(self.resolution.mesh().cells)
            ends = self._declared(self.lower and self.lower.end, self.upper and self.upper.end)
            self._rounds.append(EnclosureRound(cells, *ends, time.monotonic() - started))
            if goal.met(self.ends) or (stop := goal.stop(self._estimate())):
                return "" if goal.met(self.ends) else stop
            if self.ends is None and goal.met(self._estimate()):
                return "the candidate is not shown to be admissible"
            factor, expected = self._next(goal, latest, expected)
            if factor == 1 and expected is None:
                return f"{latest.methods.relax} leaves a gap on the corrected problem"
            self._make_finer(factor)

    def _estimate(self) -> Ends:
        """The ends, or what they would be if the candidate were admissible."""
        if self.ends or self.lower is None or self.upper is None:
            return self.ends
        return self._declared(self.lower.end, self.upper.value)  # type: ignore[no-any-return]

    def _next(self, goal: Goal, latest: Result, expected: float) -> tuple[float, Any]:
        """By what factor to refine, and the width to expect of that. None: nothing will help."""
        ends, (least, most) = self._estimate(), _FACTORS[self.dimension]
        if ends is None or latest.gap is None or self.upper is None:
            return 2.0, expected
        # The share of the width that the mesh is to blame for, and not the relaxation.
        wanted, rate = goal.width(self.upper.value), 2 * self.order
        blame = min(self.upper.end, self.upper.value + ends[1] - ends[0])
        blame -= self.problem.sign * (latest.value or 0.0)
        if blame <= _AIM * wanted or not wanted:
            return (1.0, wanted if expected > wanted else None) if wanted else (2.0, expected)
        factor = min(max((blame / (_AIM * wanted)) ** (1 / rate), least), most)
        return factor, max(wanted, min(blame / factor**rate, _FIRST_WIDTH * abs(self.upper.value)))

    def _make_finer(self, factor: float) -> None:
        cells, most = len(self.resolution.mesh().cells), _MOST_CELLS[self.dimension]
        factor = min(factor, (most / cells) ** (1 / self.dimension))
        if (factor != 1 and factor < _FACTORS[self.dimension][0]) or cells >= most:
            raise TooLarge(f"the next mesh would have more than {most:,} cells")
        self.resolution = self.resolution.finer(factor)

    def _relax(self, expected: float) -> Result:
        """Solve the corrected problem, on the first mesh from here on that is fine enough."""
        value = self.upper.value if self.upper else None
        level = None if value is None else value + 0.01 * abs(value) + expected
        while True:
            if not self.settings.remaining:
                raise TooLarge("the time limit was reached")
            method, begun = (
                Corrected(self.resolution.mesh(), level, expected / 8),
                time.perf_counter(),
            )
            progress.report(f"correcting the problem on {len(method.mesh.cells):,} cells")
            try:
                discretized = method.discretize(self.problem)
                break
            except TooCoarse as refusal:
                if len(method.mesh.cells) * 4**self.dimension > _MOST_CELLS[self.dimension]:
                    raise refusal from None
                self.resolution = self.resolution.finer(2)
        self._timings += Timings(discretize=time.perf_counter() - begun)
        settings = dataclasses.replace(
            self.settings.share(0.85), enclose=None, gap=0.0, absolute_gap=expected / 8 or None
        )
        plan = Plan(_Made(discretized), self.plan.relax, None, self.plan.reduce)
        result = self.solve(self.problem, plan, settings)
        self._timings += result.timings
        if result.continuum_bound is None or result.rigor == "estimate":
            self._reasons["lower"] = InputError(
                f"the corrected problem has no bound. {result.reason}"
            )
        elif (end := self.problem.sign * result.continuum_bound) > (
            self.lower.end if self.lower else -math.inf
        ):
            self.lower = _Lower(end, discretized, result, self.resolution)
        return result

    def _start(self, result: Result) -> Solution:
        return self.problem.scalars(result.solution)

    def _descend(self, start: Solution) -> None:
        """From this start and from the best so far. Linear elements keep limits best."""
        resolution, begun = self.resolution.finer(self.order), time.perf_counter()
        starts = [start, *([self.upper.discretized.lift(self.upper.point)] if self.upper else [])]
        for degree in (3,) if self.order == 2 else (2, 1):
            if self.upper and not self.settings.remaining:
                break
            discretized = conforming(self.problem, resolution.mesh(), degree)
            progress.report(f"descending on {discretized.describe()}")
            form = discretized.form(StructuredProblem)
            points = (form.completed(discretized.interpolated(values)) for values in starts)
            reached = (descend(form, own, deadline=self.settings.deadline) for own in points)
            if (
                point := min((p for p in reached if p is not None), key=form.value, default=None)
            ) is None:
                self._reasons["upper"] = InputError("descent found no feasible point")
                continue
            found = _Upper(
                self._attained(discretized, point),
                form.value(point),
                discretized,
                point,
                resolution,
            )
            self.upper = min(self.upper or found, found, key=lambda one: (one.end, one.value))
            if not self.problem.constraints and found.end < math.inf:
                break
        self._timings += Timings(recover=time.perf_counter() - begun)

    def _attained(self, discretized: ElementProblem, point: Floats) -> float:
        try:
            return self.problem.sign * attained_by_fields(discretized, discretized.dofs(point))
        except NotApplicable as error:
            self._reasons["upper"] = error
        except Unprovable as error:
            self._reasons["upper"] = InputError(str(error))
        return math.inf

    def _result(self, first: Result, goal: Goal, stop: str) -> Result:
        result = dataclasses.replace(first, timings=first.timings + self._timings)
        lower, upper, ends = self.lower, self.upper, self.ends
        if lower is None:
            return amended(result, reason=self._reasons.get("lower"))
        if upper and lower.end > upper.end:
            return amended(result, reason=InputError("its ends cross. Please report this fault"))
        method, inner = lower.discretized.method, lower.result
        assert isinstance(method, Corrected)
        stored = {
            "mesh": lower.resolution.stored(method.mesh),
            "level": method.level,
            "accuracy": method.accuracy,
            "relax": inner.methods.relax,
            "route": inner._evidence["route"],
            "certificate": inner._evidence["certificate"],
        }
        limits = lower.discretized.ranges
        cells = len(method.mesh.cells)
        records: list[object] = [
            CorrectedDetails(cells, inner.methods.relax, limits, tuple(self._rounds))
        ]
        if upper is not None and ends is not None:
            fine, space = upper.discretized, upper.discretized.space
            stored["candidate"] = {
                "mesh": upper.resolution.stored(space.mesh),
                "degree": space.degree,
                "values": fine.dofs(upper.point),
            }
            value, solution = (
                self.problem.sign * upper.value,
                self.problem.grouped(fine.lift(upper.point)),
            )
            if RefinedDetails.__name__ not in first._records:
                records.append(RefinedDetails(value, (value,), len(space.mesh.cells), solution))
        result = dataclasses.replace(
            result,
            continuum_bound=inner.continuum_bound,
            enclosure=ends,
            rigor=first.rigor or "checked",
            _evidence={**first._evidence, "continuum": stored},
        )
        warnings = goal.warnings(ends, stop)
        return amended(
            result, records=records, warnings=warnings, reason=self._reasons.get("upper")
        )
