"""What a moment relaxation will cost, from its cliques alone."""

import math
from dataclasses import dataclass

import numpy as np

from minorant.core.arrays import Integers
from minorant.forms.polynomial import PolynomialForm

_SHARED_FILL = 2.0  # the factor, relative to the blocks' own Schur complements, on a plane mesh


@dataclass(frozen=True)
class Cost:
    """Bytes to lay out the full blocks; and bytes and flops for each iteration with them."""

    planning: float
    memory: float
    flops: float

    @property
    def seconds(self) -> float:
        """Of a whole solve on a slow core. Budgets count in these, so results are repeatable."""
        return self.flops / 5e8


def estimate(form: PolynomialForm, cliques: Integers, order: int, symmetric: bool) -> Cost:
    limited = bool(form.inequalities) or bool(np.isfinite(form.upper - form.lower).any())
    planning = memory = flops = 0.0
    sizes, counts = np.unique((cliques >= 0).sum(axis=1), return_counts=True)
    for size, count in zip(sizes.tolist(), counts.tolist(), strict=True):
        side, smaller, moments = (
            float(min(math.comb(size + degree, degree), 10**40))
            for degree in (order, order - 1, 2 * order)
        )
        moments /= 1 + symmetric
        terms = side**2 / 2 + limited * size * smaller**2
        fill = _SHARED_FILL if count > 1 else 1.0
        planning += count * terms * 8 * (8 * order + 10)
        memory += count * (terms * 8 * 24 + fill * 8 * moments**2)
        flops += count * (fill * moments**3 / 3 + 8 * terms * side**2)
    return Cost(planning, planning + memory, flops)
