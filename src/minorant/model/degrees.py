"""The degree of an expression as it is written. Nothing is expanded, so no term cancels."""

import math

import sympy


def degree_in(node: sympy.Basic, symbols: tuple[sympy.Basic, ...]) -> int | None:
    """The total degree, or None for what is no polynomial."""
    degree, others = partial_degree(node, symbols)
    return None if others else degree


def partial_degree(
    node: sympy.Basic, symbols: tuple[sympy.Basic, ...], highest: float = math.inf
) -> tuple[int, bool]:
    """The total degree of the polynomial factors, and whether there are others.

    A power above `highest` counts among the others.
    """
    if not node.has(*symbols):
        return 0, False
    if node in symbols:
        return 1, False
    if node.is_Add or node.is_Mul:
        parts = (partial_degree(part, symbols, highest) for part in node.args)
        degrees, others = zip(*parts, strict=True)
        return max(degrees) if node.is_Add else sum(degrees), any(others)
    if node.is_Pow and node.exp.is_Integer and 0 < int(node.exp) <= highest:
        degree, other = partial_degree(node.base, symbols, highest)
        return int(node.exp) * degree, other
    return 0, True
