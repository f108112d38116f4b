"""Limits on variables that stand inside a function, proved from a value that is attained.

A polynomial can follow sin(x) only on a bounded range. In x^2 + 10 sin(x) the sine is at least -1,
so a point below a level L has x^2 <= L + 10, and only those points matter. In general each function
is replaced by its range, and the limits are those of the polynomial problem that remains.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.registry import register
from minorant.core.stored_arrays import numbers
from minorant.forms.box import enclose
from minorant.forms.form import Relation
from minorant.forms.structured import StructuredProblem
from minorant.numerics.local.explore import explore
from minorant.proof.balls import Unprovable
from minorant.proof.box import declared_limits, enclosure
from minorant.proof.polynomials import ExactProblem
from minorant.reductions.base import Context, Reduced, Reduction
from minorant.reductions.nonpolynomial.problem import Split, boxed, rough_form, rough_problem


@register
@dataclass(frozen=True)
class Confine(Reduction):
    """Proves limits on unknowns inside functions, from the best value that a search finds."""

    name = "confine"
    rank = 15
    form = StructuredProblem
    essential = True

    def reduce(self, form: StructuredProblem, context: Context) -> Reduced:
        if context.previous is not None and context.previous.source is form:
            return context.previous
        if form.polynomial or np.isfinite(form.upper - form.lower).all():
            raise NotApplicable("no unknown inside a function lacks limits")
        box = Split.floating(form).box
        inside = [t.unknowns for part in form.sums() for t in part.terms if not t.polynomial]
        wanted = np.setdiff1d(np.concatenate([own.ravel() for own in inside]), -1)
        if np.isfinite(box.high - box.low)[wanted].all():
            raise NotApplicable("the constraints give limits")
        try:
            rough = rough_form(form)
        except NotApplicable as error:
            raise NotApplicable(error.cause) from None
        seen = explore(form, context.starts, deadline=context.settings.share(0.2).deadline)
        if not seen.minimizers or seen.runs_away:
            raise NotApplicable("no value is known")
        value = form.value(best := seen.minimizers[0])
        level = value + 1e-3 * (abs(value) + form.objective.magnitudes(best)[0]) + 1e-30
        lower, upper = enclose(rough, level)
        if not np.isfinite(upper - lower)[wanted].all() or (lower > upper).any():
            raise NotApplicable("the objective does not confine the unknowns")
        margin = np.where(np.isfinite(upper - lower), 0.02 * (upper - lower), np.inf)
        step = Confined(self, form, lower - margin, upper + margin, level)
        step.starts = (best,)
        return step

    def replay(self, form: StructuredProblem, record: Mapping[str, Any]) -> Reduced:
        ends = np.array([record["lower"], record["upper"]], dtype=float).reshape(2, form.size)
        lower, upper = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
        level = float(numbers(record["level"]))
        low, high = enclose(rough_form(form), level)
        if not ((lower <= low) & (high <= upper)).all():
            raise ValueError("the stored limits do not follow from the stored level")
        return Confined(self, form, lower, upper, level)


class Confined(Reduced):
    def __init__(
        self,
        method: Reduction,
        source: StructuredProblem,
        lower: Floats,
        upper: Floats,
        level: float,
    ) -> None:
        form = dataclasses.replace(source.within(lower, upper), limitable=0)
        super().__init__(method, source, form, Relation.EQUIVALENT)
        self.lower, self.upper, self.ceiling = lower, upper, level

    def record(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper, "level": self.ceiling}

    def prove(self, exact: ExactProblem) -> ExactProblem:
        rough = rough_problem(exact)
        box = enclosure(rough, declared_limits(rough), self.ceiling)
        if not ((self.lower <= box.lower) & (box.upper <= self.upper)).all():
            raise Unprovable("exact arithmetic finds wider limits than floating point")
        return boxed(exact, self.lower, self.upper)

    def describe(self) -> str:
        return f"limits that hold wherever the objective is below {self.ceiling:.6g}"
