"""Keeping what a file builds within the limits, before SymPy spends time on it."""

import math
from typing import Any

import sympy

from minorant.core import limits
from minorant.core.errors import TooLarge, brief
from minorant.model.arrays import Array
from minorant.model.expressions import TOO_LARGE, Vector, bits, not_a_number


def number(text: str) -> sympy.Rational:
    """A decimal literal as an exact rational."""
    digits, _, exponent = text.lower().partition("e")
    if len(digits) > 1000 or len(exponent) > 5 or abs(int(exponent or 0)) > 1000:
        raise TooLarge(f"the number {brief(text)} is too large or too long", TOO_LARGE)
    whole, _, fraction = digits.partition(".")
    return int(whole + fraction) * sympy.Integer(10) ** (int(exponent or 0) - len(fraction))


class Sizes:
    """Measures expressions as trees, in time that is linear in their shared structure."""

    def __init__(self) -> None:
        self._seen: dict[Any, tuple[int, int]] = {}

    def check(self, value: Any) -> None:
        if isinstance(value, sympy.Basic | Vector | tuple):
            self._measure(value)

    def _measure(self, node: Any) -> tuple[int, int]:
        """The number of nodes, and the depth."""
        if isinstance(node, Array):
            return 1, 1
        if (known := self._seen.get(node)) is not None:
            return known
        parts = node if isinstance(node, Vector | tuple) else getattr(node, "args", ())
        below = [self._measure(part) for part in parts]
        size = 1 + sum(nodes for nodes, _ in below)
        depth = 1 + max((levels for _, levels in below), default=0)
        if size > limits.EXPRESSION_NODES or depth > limits.NESTING:
            raise TooLarge(
                "with its abbreviations written out, this expression is too large or too deep",
                f"The limits are {limits.EXPRESSION_NODES:,} terms and {limits.NESTING} levels.",
            )
        if isinstance(node, sympy.Expr) and (node.is_number or node is sympy.nan):
            _check_number(node, size)
        self._seen[node] = size, depth
        return size, depth


def _check_number(value: sympy.Expr, size: int) -> None:
    if (value.is_Rational and bits(value) > limits.NUMBER_BITS) or size > limits.CONSTANT_NODES:
        raise TooLarge("this number is too large or too long", TOO_LARGE)
    try:
        approximate = abs(complex(value)) if value.has(sympy.I) else float(value)
    except TypeError:
        approximate = math.nan
    except OverflowError:
        approximate = math.inf
    if math.isnan(approximate):
        raise not_a_number()
    if abs(approximate) > limits.MAGNITUDE:
        raise TooLarge("this number is too large", TOO_LARGE)
