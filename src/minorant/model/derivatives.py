"""Derivatives that hold almost everywhere, in a shape that `model.numeric` can evaluate.

`sympy.diff` answers kinks and steps with Dirac deltas and unevaluated derivatives, and knows
nothing of tables. Here a step has the derivative 0, and a kink that of one of its sides.
"""

import functools
from typing import Any

import numpy as np
import sympy

from minorant.model.interpolation import Interpolant, Samples


class TableSlope(sympy.Function):
    """`TableSlope(t, samples)`: the slope of an `Interpolant` just after t."""

    is_real = True

    @staticmethod
    def numeric(t: Any, samples: Samples) -> Any:
        return samples.slopes[np.searchsorted(samples.knots, t, side="right")]


_STEPS = (sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside, TableSlope)


@functools.lru_cache(maxsize=1 << 14)
def derivative(node: sympy.Expr, symbol: sympy.Basic) -> sympy.Expr:
    """The partial derivative with respect to a symbol."""
    if node == symbol:
        return sympy.S.One
    if not node.args or isinstance(node, _STEPS):
        return sympy.S.Zero
    if isinstance(node, sympy.Piecewise):
        return _cases([(derivative(case.expr, symbol), case.cond) for case in node.args])
    inner = [derivative(part, symbol) for part in node.args]
    if isinstance(node, sympy.Min | sympy.Max):
        reached = (sympy.Eq(part, node, evaluate=False) for part in node.args[:-1])
        return _cases(list(zip(inner, [*reached, sympy.true], strict=True)))
    return sympy.Add(*(_outer(node, k) * own for k, own in enumerate(inner) if own != 0))


def _cases(cases: list[tuple[sympy.Expr, Any]]) -> sympy.Expr:
    if len({value for value, _ in cases}) == 1:
        return cases[0][0]
    return sympy.Piecewise(*cases, evaluate=False)


def _outer(node: sympy.Expr, k: int) -> sympy.Expr:
    """The derivative of a node with respect to its argument k."""
    parts = node.args
    if node.is_Add or isinstance(node, sympy.re):
        return sympy.S.One
    if node.is_Mul:
        return sympy.Mul(*parts[:k], *parts[k + 1 :])
    if node.is_Pow:
        return node * sympy.log(node.base) if k else node.exp * node.base ** (node.exp - 1)
    if isinstance(node, sympy.Abs):
        return sympy.sign(parts[0], evaluate=False)
    if isinstance(node, Interpolant):
        return TableSlope(*parts)
    if isinstance(node, sympy.Mod):
        return -sympy.floor(parts[0] / parts[1], evaluate=False) if k else sympy.S.One
    return sympy.S.Zero if isinstance(node, sympy.im) else node.fdiff(k + 1)
