"""Establishing that V is convex in u, by rules of composition and by interval arithmetic."""

from collections.abc import Mapping

import numpy as np
import sympy

from minorant.model.degrees import degree_in
from minorant.model.interpolation import Interpolant
from minorant.model.ranges.gradients import enclosure
from minorant.numerics.intervals import Interval

_ROUGH = (
    sympy.Mod,
    sympy.atan2,
    sympy.Abs,
    sympy.Max,
    sympy.Min,
    sympy.Piecewise,
    sympy.floor,
    sympy.ceiling,
    sympy.sign,
)


def is_convex(node: sympy.Expr, u: sympy.Symbol, boxes: Mapping[sympy.Basic, Interval]) -> bool:
    """True only if it is convex on the range of u, for all data in their ranges."""

    def convex(part: sympy.Expr) -> bool:
        return is_convex(part, u, boxes)

    def nonnegative(part: sympy.Expr) -> bool:
        return bool((enclosure(part, boxes)[0].low >= 0).all())

    if degree_in(node, (u,)) in (0, 1):
        return True
    if (node.is_Add or isinstance(node, sympy.Max)) and all(map(convex, node.args)):
        return True
    factor, rest = node.as_independent(u, as_Add=False)
    if factor != 1 and nonnegative(factor):
        return convex(rest)
    if isinstance(node, sympy.Abs):
        return degree_in(node.args[0], (u,)) == 1
    if node.is_Pow and node.exp.is_number and node.exp >= 1:
        if node.exp.is_even and degree_in(node.base, (u,)) == 1:
            return True
        if nonnegative(node.base) and convex(node.base):
            return True
    if isinstance(node, sympy.exp) and convex(node.args[0]):
        return True
    if any(part.has(u) for part in node.atoms(*_ROUGH, Interpolant)):
        return False
    # A bounded first derivative on bounded ranges rules out poles and hidden kinks.
    bounded = Interval(np.maximum(boxes[u].low, -1e30), np.minimum(boxes[u].high, 1e30))
    near = {**boxes, u: bounded}
    smooth = degree_in(node, (u,)) is not None or (
        not any(_may_be_singular(part, u, boxes) for part in sympy.preorder_traversal(node))
        and np.isfinite(enclosure(node, near, (u,))[1].magnitude).all()
    )
    return bool(smooth) and nonnegative(node.diff(u, 2))


def _may_be_singular(
    node: sympy.Basic, u: sympy.Symbol, boxes: Mapping[sympy.Basic, Interval]
) -> bool:
    if not node.has(u) or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        return False
    if node.is_Pow or isinstance(node, sympy.log):
        return not (enclosure(node.args[0], boxes)[0].low > 0).all()
    return isinstance(node, sympy.tan | sympy.asin | sympy.acos)
