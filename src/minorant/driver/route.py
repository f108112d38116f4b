"""The route from a discretized problem to a convex program, and the way back along it.

The conversions that lead to the relaxation's form are walked in order. At each form on the way,
the reductions that take it are applied by increasing rank.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError, NotApplicable
from minorant.core.registry import registered
from minorant.discretize.base import Discretization, Discretized
from minorant.forms.form import Form, Relation, conversions
from minorant.forms.structured import StructuredProblem
from minorant.methods.base import Relaxation, Relaxed
from minorant.methods.recovery import Recovery
from minorant.reductions.base import Context, Reduced, Reduction


@dataclass(frozen=True)
class Plan:
    """The methods that were asked for. The compiler chooses the others."""

    discretize: Discretization | None = None
    relax: Relaxation | None = None
    recover: Recovery | None = None
    reduce: tuple[Reduction, ...] = ()
    strengthen: bool = True  #: whether reductions that are not essential may come unasked

    @property
    def open_stages(self) -> tuple[str, ...]:
        return tuple(stage for stage, method in vars(self).items() if method is None)

    @functools.cached_property
    def reductions(self) -> list[Reduction]:
        """Those that were named, and those that come unasked.

        People compare relaxations by name, so one that was named keeps its optimal value.
        """
        automatic = (
            self.strengthen
            and (self.relax is None or self.relax.automatic)
            and (self.recover is None or self.recover.follows_reductions)
        )
        named = {type(method) for method in self.reduce}
        unasked = [
            kind()
            for kind in registered("reduce")
            if kind.rank is not None and (automatic or kind.essential) and kind not in named
        ]
        return sorted([*self.reduce, *unasked], key=lambda m: (m.rank is None, m.rank))


@dataclass(frozen=True, eq=False)
class Path:
    """From a discretized problem to a `form`. Candidates are judged and stored on `base`."""

    discretized: Discretized
    base: Any
    steps: tuple[Reduced, ...]
    form: Any

    def back(self, point: Floats) -> Floats:
        """A point of `form` as one of `base`, without the entries that conversions appended."""
        for step in reversed(self.steps):
            point = step.back(point[: step.form.size])
        return point if self.base is self.form else point[: self.base.size]

    def points(self, point: Floats | None) -> list[Floats | None]:
        """A point of `base` as one of each step's source, and then of `form`, where it is known."""
        found = [point]
        for step in self.steps:
            found.append(_forward(step, found[-1]))
        if self.base is not self.form and found[-1] is not None:
            found[-1] = found[-1] if len(found[-1]) == self.form.size else None
        return found

    @property
    def ceiling(self) -> float:
        """No bound may be higher, since points above it may have been cut off."""
        return min((step.ceiling for step in self.steps), default=math.inf)

    @property
    def restrictions(self) -> list[Reduced]:
        return [step for step in self.steps if step.relation is Relation.RESTRICTION]

    @property
    def limited(self) -> Any:
        """The base form within its restrictions."""
        own = (
            step.form for step in reversed(self.restrictions) if step.form.size == self.base.size
        )
        return next(own, self.base)

    def rounding(self, point: Floats | None) -> float:
        """About how far rounding may have moved the objective at a point of the base form."""
        if point is None or not isinstance(self.base, StructuredProblem):
            return 0.0
        return float(np.nan_to_num(2 * EPSILON * self.base.objective.magnitudes(point)[0]))

    @property
    def inexact(self) -> bool:
        """Whether the polynomial form only stands in for functions, and is dearer to search."""
        return any(step.loss for step in self.steps) or self.has_functions_on_mesh

    @property
    def has_functions_on_mesh(self) -> bool:
        structured = isinstance(self.base, StructuredProblem)
        return structured and self.base.elements is not None and not self.base.polynomial

    @property
    def discretization(self) -> Discretization:
        """With any restriction that its own options can express."""
        method = self.discretized.method
        for step in self.restrictions:
            method = step.as_option(method)
        return method

    def obstacle(self, point: Floats | None, infeasible: bool) -> str:
        """Why a restriction that the user did not choose forbids every claim, if one does."""
        pairs = zip(self.steps, self.points(point), strict=False)
        return " ".join(filter(None, (step.obstacle(own, infeasible) for step, own in pairs)))


@dataclass(frozen=True, eq=False)
class Route(Path):
    """A path, and the convex program at its end. `seconds` were spent making that program."""

    relaxed: Relaxed
    seconds: float = 0.0

    @classmethod
    def ending(cls, path: Path, relaxed: Relaxed, seconds: float = 0.0) -> "Route":
        return cls(path.discretized, path.base, path.steps, path.form, relaxed, seconds)


def _forward(step: Reduced, point: Floats | None) -> Floats | None:
    return None if point is None or len(point) != step.source.size else step.forward(point)


class PathFinder:
    """Makes the paths of one discretized problem, round after round, and repeats no work.

    Within a round, a reduction meets each form once. A conversion does so once and for all, so a
    round in which no reduction has anything new gives the very same form as the one before.
    """

    def __init__(self, discretized: Discretized, plan: Plan, context: Context) -> None:
        self.discretized, self.plan, self._context = discretized, plan, context
        self._previous: dict[Reduction, Reduced] = {}
        self._converted: dict[tuple[int, type], tuple[object, Form]] = {}
        self._reduced: dict[tuple[int, Reduction], Reduced | NotApplicable] = {}
        #: What says more than a relaxation's refusal: why an essential reduction could not help.
        self.refusals: list[InputError] = []

    def next_round(self, last: Path, context: Context) -> "PathFinder":
        """`context.point` is a point of the base form."""
        finder = PathFinder(self.discretized, self.plan, context)
        finder._previous = {self._asked(step): step for step in last.steps}
        sources = {id(last.base), *(id(step.form) for step in last.steps)}
        for key, made in self._converted.items():  # in order, so that a chain of them is kept
            if key[0] in sources:
                finder._converted[key] = made
                sources.add(id(made[1]))
        return finder

    def _asked(self, step: Reduced) -> Reduction:
        return next(m for m in self.plan.reductions if type(m) is type(step.method))

    def path(self, kind: type[Form]) -> Path:
        """Raises `NotApplicable` if the problem cannot be made into this kind of form."""
        degree = self.plan.relax.max_degree if self.plan.relax else None
        context, steps = dataclasses.replace(self._context, degree=degree), []
        current, chain = _start(self.discretized, kind, self.plan.reductions)
        base = current
        while True:
            for method in self.plan.reductions:
                if isinstance(current, method.form) and (
                    step := self._reduce(method, current, context)
                ):
                    context = dataclasses.replace(context, point=_forward(step, context.point))
                    current = step.form
                    steps.append(step)
            if not chain:
                return _path(self.discretized, base, steps, current)
            (made, convert), *chain = chain
            if (id(current), made) not in self._converted:
                self._converted[id(current), made] = current, convert(current)
            current = self._converted[id(current), made][1]

    def _reduce(self, method: Reduction, form: Form, context: Context) -> Reduced | None:
        if (id(form), method) not in self._reduced:
            previous, asked = self._previous.get(method), method in self.plan.reduce
            own = dataclasses.replace(context, previous=previous, asked=asked)
            try:
                self._reduced[id(form), method] = method.reduce(form, own)
            except NotApplicable as error:
                self._reduced[id(form), method] = error
                if method.essential and error.remedy:
                    self.refusals.append(error)
        step = self._reduced[id(form), method]
        return None if isinstance(step, NotApplicable) else step


def replayed(
    discretized: Discretized, kind: type[Form], records: Sequence[tuple[Reduction, Any]]
) -> Path:
    """The path that a stored result took. Raises ValueError."""
    current, chain = _start(discretized, kind, [method for method, _ in records])
    base, steps = current, []
    for method, record in records:
        while not isinstance(current, method.form):
            if not chain:
                raise ValueError(f"the reduction {method.name} does not lie on this route")
            current, chain = chain[0][1](current), chain[1:]
        steps.append(method.replay(current, record))
        current = steps[-1].form
    for _, convert in chain:
        current = convert(current)
    return _path(discretized, base, steps, current)


def _start(
    discretized: Discretized, kind: type[Form], reductions: Sequence[Reduction]
) -> tuple[Any, list[Any]]:
    """The first form that is structured or can be reduced, and the conversions that remain."""
    reducible: tuple[type[Form], ...] = (StructuredProblem, *(method.form for method in reductions))
    if isinstance(discretized.source, reducible):
        first = type(discretized.source)
    else:
        kinds = (made for made, _ in conversions(type(discretized.source), kind) or ())
        first = next((made for made in kinds if issubclass(made, reducible)), kind)
    if (chain := conversions(first, kind)) is None:
        first, chain = kind, []
    return discretized.form(first), chain


def _path(discretized: Discretized, first: Form, steps: list[Reduced], form: Form) -> Path:
    """The structured problem holds the constraints as they were written, so it is the judge."""
    if not isinstance(first, StructuredProblem):
        first = steps[0].source if steps else form
    return Path(discretized, first, tuple(steps), form)
