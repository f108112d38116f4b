"""`interaction(u, W)` for a field, in the exact problem.

The rule is that of `discretize.field_interaction`. The basis, the volumes and the boundary values
come from the exact assembly, and the potential's elementary functions from Arb.
"""

from typing import Any

import numpy as np
from flint import arb

from minorant.core.errors import brief
from minorant.discretize.elements.problem import ElementProblem
from minorant.discretize.field_interaction import on_elements, on_modes, pair_rule
from minorant.discretize.fourier.problem import FourierProblem
from minorant.model.interaction import Interaction
from minorant.numerics.intervals import Interval
from minorant.proof import balls, bezier
from minorant.proof.algebra import exact_functional
from minorant.proof.balls import ONE, Numbers, Unprovable
from minorant.proof.elements import Cells
from minorant.proof.polynomials import Exact


@exact_functional(Interaction)
def _exact(discretized: Any, term: Interaction) -> Exact:
    if isinstance(discretized, FourierProblem):
        monomials, weights = on_modes(discretized, term, proved=True)
    elif isinstance(discretized, ElementProblem):
        monomials, weights = on_elements(discretized, term, *_basis(discretized, term), True)
    else:
        raise Unprovable(f"{brief(term)} cannot be rebuilt in ball arithmetic")
    numbers = balls.each(lambda low, high: arb(low).union(arb(high)), weights.low, weights.high)
    return Exact.of(1, 0, monomials, numbers)


def _basis(problem: ElementProblem, term: Interaction) -> tuple[list[Interval], Interval]:
    cells, space, tables = Cells(problem), problem.space, []
    row, dimension = problem.problem.fields.index(term.sources[0]), space.mesh.dimension
    volumes, shapes = bezier.volumes(cells.models), np.arange(len(cells.models))
    for reference in pair_rule(problem, term)[:2]:
        later = balls.rationals(reference)
        points = np.column_stack([1 - later.sum(axis=1), later])
        table = cells._table(row, (0,) * dimension, shapes, points) * volumes[:, None]
        tables.append(_intervals(np.moveaxis(table, 0, 2))[cells.shapes])
    factors = np.full(space.size, ONE)
    factors[space.cell_dofs] = cells.prescribed(row)
    return tables, _intervals(factors)


def _intervals(numbers: Numbers) -> Interval:
    low = balls.each(lambda number: balls.below(balls.ends(number)[0]), numbers)
    high = balls.each(lambda number: balls.above(balls.ends(number)[1]), numbers)
    return Interval(low.astype(float), high.astype(float))
