"""Finding data that a cell's quadrature rule misses: a narrow load, or a jump inside the cell.

A second rule would miss a narrow load too. Interval arithmetic cannot: a piece of a cell is halved
for as long as the datum's range on it is wide, and the sum over the pieces is held against the
rule. This only decides on a warning, so it stops at a budget.
"""

from collections.abc import Iterator

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable
from minorant.discretize.elements.fields import Fields
from minorant.discretize.elements.patches import Patch
from minorant.discretize.elements.quadrature import simplex_rule
from minorant.model.degrees import degree_in
from minorant.model.numeric import evaluate
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk
from minorant.numerics.intervals import Interval

_PIECES = 20_000  # that are looked at for one datum, beyond the cells themselves
_TOLERANCE = 1e-3  # of the integral of the datum's size


def missed_datum(fields: Fields, patch: Patch) -> tuple[sympy.Expr, Floats] | None:
    """A function of position in a patch that its rule integrates badly, and where."""
    if patch.exact or patch.region != "cell" or patch.degree is None:
        return None
    mesh, axes = fields.space.mesh, fields.geometry.axes
    reference, shares = fields.space.quadrature(patch.degree)
    for datum in dict.fromkeys(_data(patch.expression, axes)):
        try:
            sampled = evaluate(datum, fields.coordinates(reference))
            careful, size = _by_halving(fields, datum, sampled)
        except NotApplicable:
            continue
        errors = np.nan_to_num(np.abs(careful - mesh.volumes * (sampled @ shares)))
        if errors.sum() > _TOLERANCE * size:
            return datum, mesh.points[mesh.cells[errors.argmax()]].mean(axis=0)
    return None


def _data(node: sympy.Basic, axes: tuple[sympy.Basic, ...]) -> Iterator[sympy.Expr]:
    """The largest parts that depend on position alone and are not polynomials."""
    if not set() < node.free_symbols <= set(axes) or not isinstance(node, sympy.Expr | sympy.Rel):
        for part in node.args:
            yield from _data(part, axes)
    elif node.is_Relational:
        yield sympy.Piecewise((1, node), (0, True))
    elif degree_in(node, axes) is None:
        yield node


def _by_halving(fields: Fields, datum: sympy.Expr, sampled: Floats) -> tuple[Floats, float]:
    """The datum's integral over each cell, and that of its size over the domain."""
    mesh, coordinates = fields.space.mesh, fields.geometry.coordinates
    inside, shares = simplex_rule(mesh.dimension, 7)
    barycentric = np.column_stack([1 - inside.sum(axis=1), inside])
    first, second = np.triu_indices(mesh.dimension + 1, 1)
    corners, owners, volumes = mesh.points[mesh.cells], np.arange(len(mesh.cells)), mesh.volumes
    integrals, size, budget = np.zeros(len(owners)), 0.0, _PIECES
    mean = np.abs(np.nan_to_num(sampled)).mean()
    for depth in range(40 * mesh.dimension, -1, -1):
        values = np.nan_to_num(evaluate(datum, coordinates(barycentric @ corners)))
        shrunk = corners + 1e-7 * (corners.mean(axis=1, keepdims=True) - corners)
        lows, highs = coordinates(shrunk.min(axis=1)), coordinates(shrunk.max(axis=1))
        bounds = Walk({x: Variation(Interval(lows[x], highs[x])) for x in lows})(datum).value
        with np.errstate(all="ignore"):
            width = np.broadcast_to(bounds.high - bounds.low, len(owners))
            wide = ~(width <= 0.3 * np.maximum(mean, np.abs(values).max(axis=1)))
            wide &= ~(width * volumes <= 1e-3 * _TOLERANCE * mean * mesh.volumes.mean())
        budget -= 2 * wide.sum()
        wide &= depth > 0 and budget >= 0
        integrals += np.bincount(owners, (values @ shares) * volumes * ~wide, len(integrals))
        size += float((np.abs(values) @ shares) @ (volumes * ~wide))
        if not wide.any():
            break
        corners, rows = corners[wide], np.arange(wide.sum())
        longest = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).argmax(axis=1)
        ends, halves = (first[longest], second[longest]), [corners.copy(), corners.copy()]
        for half, end in zip(halves, ends, strict=True):
            half[rows, end] = (corners[rows, ends[0]] + corners[rows, ends[1]]) / 2
        corners, owners = np.concatenate(halves), np.tile(owners[wide], 2)
        volumes = np.tile(volumes[wide] / 2, 2)
    return integrals, size
