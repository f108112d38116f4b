"""Limits on the degrees of freedom of a field, where the user gave none.

The moment hierarchy needs a compact feasible set, the check of its bound needs a box, and a
polynomial minorant needs a range. A relaxation is only as good as that box, so each kind of degree
of freedom gets its own limit, from the best local minimizers that a search without limits finds.
The step is a restriction: the bound holds within the limits, until they are proved.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.core.findings import Findings
from minorant.core.registry import register
from minorant.core.stored_arrays import numbers
from minorant.discretize.base import Discretization
from minorant.forms.box import enclose
from minorant.forms.form import Relation, converted
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.structured import StructuredProblem
from minorant.numerics.local.explore import Exploration, explore
from minorant.proof import balls
from minorant.proof.polynomials import Exact, ExactProblem, limits
from minorant.reductions.base import Context, Reduced, Reduction

_WIDENINGS = 4
_TINY = 1 / 64  # a solution below this size gets a limit of its own size, and not 1
_SHARE_OF_TIME = 0.2


@dataclass(frozen=True)
class LimitDetails:
    """`limits` has one for each kind of degree of freedom, and `limit` is the largest."""

    limit: float
    limits: tuple[float, ...]
    limit_chosen: bool
    limit_touched: bool


@register
@dataclass(frozen=True)
class Restrict(Reduction):
    """Limits each kind of degree of freedom, from the best local minimizers."""

    name = "restrict"
    rank = 10
    form = StructuredProblem
    essential = True

    def reduce(self, form: StructuredProblem, context: Context) -> Reduced:
        if isinstance(context.previous, Restricted):
            return context.previous.widened(context)
        free = slice(form.limitable)
        if context.round or np.isfinite(form.upper - form.lower)[free].all():
            raise NotApplicable("no degree of freedom needs a limit")
        if (box := _implied_box(form)) is not None:
            # The relaxation cannot see a box that only an integral implies.
            sizes = _by_kind(form, np.maximum(*np.abs(box)))
            return Restricted(self, form, _power_above(np.where(sizes > 0, sizes, 1)), implied=True)
        deadline = context.settings.share(_SHARE_OF_TIME).deadline
        seen = explore(form, context.starts, deadline=deadline)
        return Restricted(self, form, _around(form, seen), seen)

    def replay(self, form: StructuredProblem, record: Mapping[str, Any]) -> Reduced:
        sizes = numbers(record["limits"], len(np.unique(_kinds(form))))
        if not (sizes > 0).all():
            raise ValueError("a limit is not positive")
        return Restricted(self, form, sizes)


class Restricted(Reduced):
    """`sizes` has the limit of each kind. If the constraints imply them, nothing is cut off."""

    def __init__(
        self,
        method: Reduction,
        source: StructuredProblem,
        sizes: Floats,
        seen: Exploration | None = None,
        widenings: int = 0,
        implied: bool = False,
    ) -> None:
        self.sizes, self.widenings, self.implied = sizes, widenings, implied
        self.seen = seen or Exploration([], False)
        self.ends = np.full(source.size, np.inf)
        self.ends[: source.limitable] = sizes[_kinds(source)]
        form = dataclasses.replace(source.within(-self.ends, self.ends), limitable=0)
        super().__init__(method, source, form, Relation.RESTRICTION)
        self.starts = tuple(self.seen.minimizers[:1])

    def _touched(self, point: Floats | None) -> Any:
        """For each kind, whether the point reaches its limit."""
        if point is None or self.implied:
            return np.zeros(len(self.sizes), dtype=bool)
        return _by_kind(self.source, np.abs(point)) >= (1 - 1e-6) * self.sizes

    def widened(self, context: Context) -> "Restricted":
        touched = self._touched(context.point)
        if context.point is None and context.bound == math.inf:
            if self.widenings >= 2 or self.implied:
                raise NotApplicable("only the problem without limits can be called infeasible")
            sizes = 64 * self.sizes
        elif touched.any() and self.widenings < _WIDENINGS and not self.seen.runs_away:
            sizes = np.where(touched, 4, 1) * self.sizes
        else:
            return self
        return Restricted(self.method, self.source, sizes, self.seen, self.widenings + 1)

    def obstacle(self, point: Floats | None, infeasible: bool) -> str:
        if infeasible and point is None:
            return (
                f"No point is feasible within the chosen limit {self.sizes.max():g}, but one may "
                "lie beyond it. Give a larger bound = ... to the discretization."
            )
        if not (self.seen.runs_away or self._touched(point).any()):
            return ""
        return (
            "The objective keeps improving as the field grows, so the problem may be unbounded. "
            "To bound it within a limit, give bound = ... to the discretization."
        )

    def harmless(self, level: float, exact: ExactProblem | None = None) -> bool:
        return self.implied

    def explain(self, point: Floats, gap: float) -> str:
        reach = _by_kind(self.source, np.abs(point))
        if self.implied or not (reach.max() > 0 and 16 * reach.max() < self.sizes.max()):
            return ""
        return (
            f"The limit {self.sizes.max():g} is far wider than the candidate, which weakens the "
            f"relaxation. Give the discretization bound = {2 * reach.max():.2g}."
        )

    def as_option(self, method: Discretization) -> Discretization:
        if np.ptp(self.sizes) or "bound" not in method.options():
            return method
        return dataclasses.replace(method, bound=float(self.sizes[0]))  # type: ignore[call-arg]

    def record(self) -> dict[str, Any]:
        return {"limits": self.sizes}

    def prove(self, exact: ExactProblem) -> ExactProblem:
        free = np.arange(self.source.limitable)
        ends = balls.rationals(self.ends[free])
        rows = Exact.stack([exact.constraints[1], *(limits(free, s, -s * ends) for s in (1, -1))])
        return dataclasses.replace(exact, constraints={**exact.constraints, 1: rows})

    def describe(self) -> str:
        if not np.ptp(self.sizes):
            return f"each degree of freedom is limited to {self.sizes[0]:g} in size"
        sizes = ", ".join(f"{size:g}" for size in self.sizes)
        return f"the degrees of freedom are limited in size to {sizes}, kind by kind"

    def examine(self, point: Floats | None) -> Findings:
        sizes, touched = self.sizes.tolist(), bool(self._touched(point).any())
        return Findings((LimitDetails(max(sizes), tuple(sizes), True, touched),))


def _kinds(form: StructuredProblem) -> Any:
    """The kind of each unknown that may be limited, numbered from 0."""
    kinds = np.zeros(form.size) if form.kinds is None else form.kinds
    return np.unique(kinds[: form.limitable], return_inverse=True)[1]


def _by_kind(form: StructuredProblem, sizes: Floats) -> Floats:
    kinds = _kinds(form)
    largest = np.zeros(kinds.max(initial=0) + 1)
    np.maximum.at(largest, kinds, sizes[: form.limitable])
    return largest


def _implied_box(form: StructuredProblem) -> tuple[Floats, Floats] | None:
    """A box that the constraints imply. Raises `NotApplicable` if they contradict one another."""
    if not form.constrained:
        return None
    try:
        polynomial = converted(form, PolynomialForm)
    except NotApplicable:
        return None
    lower, upper = enclose(polynomial)
    if (lower > upper).any() or polynomial.has_false_constant():
        raise NotApplicable("no point is feasible")
    return (lower, upper) if np.isfinite(upper - lower)[: form.limitable].all() else None


def _around(form: StructuredProblem, seen: Exploration) -> Floats:
    """Powers of two with a margin around the best minimizers, and around any declared limit."""
    values = np.array([form.value(point) for point in seen.minimizers])
    near = values <= values[:1] + 0.05 * np.abs(values[:1])
    sizes = [np.maximum(form.lower, -form.upper).clip(0)]
    sizes += [np.abs(point) for point, good in zip(seen.minimizers, near, strict=True) if good]
    reach = _by_kind(form, np.max(sizes, axis=0))
    small = 1e-25 < reach.max() < _TINY and len(values) and _beats_zero(form, seen.minimizers[0])
    # A kind that vanishes at the minimizer has no scale of its own, and borrows the largest.
    floor = 2 * reach.max() if small else 0.5
    own = (reach > 1e-4 * reach.max()) & (small or reach.max() >= _TINY)
    return _power_above(1.5 * np.where(own & (reach < _TINY), 2 * reach, np.maximum(reach, floor)))


def _beats_zero(form: StructuredProblem, point: Floats) -> bool:
    """Descent towards the zero field ends anywhere near it, which says nothing of a scale."""
    origin, noise = np.zeros(form.size), 1e-12 * form.objective.magnitudes(point)[0]
    return not form.feasible(origin) or form.value(point) < form.value(origin) - noise


def _power_above(sizes: Floats) -> Floats:
    return 2.0 ** np.ceil(np.log2(sizes))
