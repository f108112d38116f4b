"""Tighter limits, from the constraints and from the best value that is known.

A point whose objective is above that value is no minimizer, so `objective <= level` joins the
constraints, for a level just above it. They are propagated, and each unknown is minimized and
maximized over their linear envelopes. The optimum stays, but no bound may pass the level.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.registry import register
from minorant.core.settings import Settings
from minorant.forms.form import Relation
from minorant.forms.polynomial import PolynomialForm
from minorant.numerics.polynomials import incidence
from minorant.proof.balls import Unprovable
from minorant.proof.matching import enclosing_form, with_limits
from minorant.proof.polynomials import ExactProblem
from minorant.reductions.base import Context, Reduced, Reduction
from minorant.reductions.narrowing.envelopes import Envelopes
from minorant.reductions.narrowing.linear_program import LinearProgram
from minorant.reductions.narrowing.steps import Step, finite, read_box, read_extended
from minorant.reductions.narrowing.system import Box, System, contains, shrinkage, widened

_MOST_UNKNOWNS = 2000
_MOST_ON_A_MESH = 40  # beyond this, the best value says too little of any one node
_MOST_COLUMNS = 1500  # for the linear programs
_STEPS = 12
_WORTHWHILE = 0.3  # the share of some range that must go, to be worth another solve


@register
@dataclass(frozen=True)
class Tighten(Reduction):
    """Narrows the limits by the constraints and by the best value so far.

    Example:
        >>> print(mn.tighten())
        tighten
    """

    name = "tighten"
    rank = 60
    form = PolynomialForm

    def reduce(self, form: PolynomialForm, context: Context) -> Reduced:
        telling = np.ones(form.size, dtype=bool)
        if form.elements is not None and form.size > _MOST_ON_A_MESH and not context.asked:
            cells = incidence(form.elements, form.size).sum(axis=0)
            telling = (cells == 0) | (2 * cells > len(form.elements))  # the plain variables
        if not (context.round or context.asked) or form.size > _MOST_UNKNOWNS or not telling.any():
            raise NotApplicable("limits are tightened once a small problem is left with a gap")
        level = math.inf
        if context.value is not None:
            level = context.value + 10 * max(context.tolerance or 0, 1e-7 * abs(context.value))
        previous = context.previous
        known = previous if isinstance(previous, Tightened) and previous.source is form else None
        if known and not level < known.ceiling - (context.tolerance or 0):
            return known
        anchor = np.zeros(form.size) if context.point is None else context.point
        steps, box = _narrowed(form, anchor, level, context.settings.share(0.2))
        if box is None and level == math.inf:
            return Tightened(self, form, level, steps, None)
        before = known.form if known else form
        if box is not None:
            box = _padded(form, box)
            if shrinkage((before.lower, before.upper), box)[telling].max() > _WORTHWHILE:
                return Tightened(self, form, level, steps, box)
        if known:
            return known
        raise NotApplicable("no limit can be tightened by much")

    def replay(self, form: PolynomialForm, record: Mapping[str, Any]) -> Reduced:
        steps = [Step.read(step, form.size) for step in record["steps"]]
        box = None if record["box"] is None else read_box(record["box"], form.size)
        reduced = Tightened(self, form, float(read_extended(record["level"])), steps, box)
        if not reduced.follows(System(form)):
            raise ValueError("the tightened limits do not follow from the constraints")
        return reduced


class Tightened(Reduced):
    """Without a `box`, no point is feasible, and the new limits contradict one another."""

    def __init__(
        self,
        method: Reduction,
        source: PolynomialForm,
        level: float,
        steps: Sequence[Step],
        box: Box | None,
    ) -> None:
        self.ceiling, self._steps, self._box = level, steps, box
        self._limits = box or (np.ones(source.size), -np.ones(source.size))
        super().__init__(method, source, source.within(*self._limits), Relation.EQUIVALENT)

    def follows(self, system: System) -> bool:
        """Whether the steps lead from the system's own limits to the new ones."""
        box: Box | None = system.propagated(system.box, self.ceiling)
        for step in self._steps:
            if box is not None and contains(step.box, box):
                box = step.repeated(system, self.ceiling)[0]
        if box is None or self._box is None:
            return box is None
        lower, upper = system.box
        return contains(self._box, (np.maximum(box[0], lower), np.minimum(box[1], upper)))

    def record(self) -> dict[str, Any]:
        return {
            "level": finite(self.ceiling),
            "steps": [step.stored() for step in self._steps],
            "box": None if self._box is None else finite(np.array(self._box)),
        }

    def prove(self, exact: ExactProblem) -> ExactProblem:
        if not self.follows(System(self.source, enclosing_form(exact, self.source))):
            raise Unprovable("the tightened limits do not follow from the exact constraints")
        return with_limits(exact, *self._limits)

    def describe(self) -> str:
        if self._box is None:
            return "the constraints leave no point within the limits"
        count = (
            (self.form.lower > self.source.lower) | (self.form.upper < self.source.upper)
        ).sum()
        cause = "" if self.ceiling == math.inf else " and the best value"
        return (
            f"the limits of {count} of {self.form.size} unknowns follow from the constraints{cause}"
        )


def _narrowed(
    form: PolynomialForm, anchor: Floats, level: float, settings: Settings
) -> tuple[list[Step], Box | None]:
    system, steps = System(form, searching=True), []
    box = system.propagated(system.box, level)
    for _ in range(_STEPS if len(system.left) <= _MOST_COLUMNS and form.size <= 100 else 0):
        if box is None or not settings.remaining:
            break
        before = widened(box)
        envelopes = Envelopes(system, before, anchor)
        found = LinearProgram(envelopes, level).extremes(np.arange(form.size), None, settings)
        if not found:
            break
        steps.append(Step(before, anchor, tuple(found)))
        box = envelopes.narrowed(found, level)
        if box is not None and shrinkage(before, box).max() < 0.1:
            break
    return steps, box


def _padded(form: PolynomialForm, box: Box) -> Box:
    """A little wider, since a relaxation needs an interior. A symmetric range stays so."""
    sizes = np.abs(box)
    margin = 1e-3 * sizes + 1e-3 * np.nan_to_num(box[1] - box[0], posinf=0)
    lower, upper = box[0] - margin[0], box[1] + margin[1]
    reach = np.maximum(-lower, upper)
    symmetric = (form.lower == -form.upper) & (np.minimum(-lower, upper) > 0.5 * reach)
    lower, upper = np.where(symmetric, -reach, lower), np.where(symmetric, reach, upper)
    # Where a limit does not move, the exact problem's may lie a last digit further out.
    outer = widened((form.lower, form.upper))
    return np.maximum(lower, outer[0]), np.minimum(upper, outer[1])


tighten = Tighten
