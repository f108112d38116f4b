"""Expanding an expression into a polynomial in chosen symbols.

`sympy.Poly` stores an exponent for every generator in every term, which is quadratic in a
problem with thousands of variables, and it cannot be stopped when an expansion explodes.
"""

from collections import defaultdict
from collections.abc import Sequence

import sympy

from minorant.core import limits
from minorant.core.errors import NotApplicable, TooLarge, brief

#: A monomial is the sorted positions of its factors among the symbols: x^2 y is (0, 0, 1).
#: Coefficients are exact and free of the symbols. They may depend on position.
Expansion = dict[tuple[int, ...], sympy.Expr]


def expand(expression: sympy.Expr, symbols: Sequence[sympy.Basic]) -> Expansion:
    """The terms of a polynomial. Any subexpression, such as an integral, may act as a symbol."""
    return Expander(symbols).expand(expression)


class Expander:
    """Expands many expressions in the same symbols, sharing the work."""

    def __init__(self, symbols: Sequence[sympy.Basic]) -> None:
        self._done: dict[sympy.Basic, Expansion] = {
            symbol: {(position,): sympy.S.One} for position, symbol in enumerate(symbols)
        }
        self._depends: dict[sympy.Basic, bool] = dict.fromkeys(symbols, True)
        self._products = 0

    def expand(self, node: sympy.Expr) -> Expansion:
        if node not in self._done:
            self._done[node] = self._expand(node)
        return self._done[node]

    def _is_unknown(self, node: sympy.Basic) -> bool:
        if node not in self._depends:
            self._depends[node] = any(map(self._is_unknown, node.args))
        return self._depends[node]

    def _expand(self, node: sympy.Expr) -> Expansion:
        if not self._is_unknown(node):
            return {} if node is sympy.S.Zero else {(): node}
        if node.is_Add:
            sums = defaultdict(list)
            for part in node.args:
                for monomial, coefficient in self.expand(part).items():
                    sums[monomial].append(coefficient)
            return _collected(sums)
        if node.is_Mul:
            return self._product([self.expand(factor) for factor in node.args], node)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            base = node.base
            base = base.args[0] if isinstance(base, sympy.Abs) and node.exp.is_even else base
            return self._product([self.expand(base)] * min(node.exp, limits.DEGREE + 1), node)
        if isinstance(node, sympy.Piecewise) and not any(
            self._is_unknown(case.cond) for case in node.args
        ):
            cases = [(self.expand(case.expr), case.cond) for case in node.args]
            return {
                monomial: sympy.Piecewise(*((t.get(monomial, 0), holds) for t, holds in cases))
                for terms, _ in cases
                for monomial in terms
            }
        raise NotApplicable(
            f"a polynomial in the unknowns is needed, but found {brief(node)}",
            _remedy(node),
            about=node,
        )

    def _product(self, factors: list[Expansion], node: sympy.Expr) -> Expansion:
        degree = sum(max(map(len, factor), default=0) for factor in factors)
        if max(degree, len(factors) if node.is_Pow else 0) > limits.DEGREE:
            raise TooLarge(
                f"the degree of {brief(node)} is above the limit of {limits.DEGREE}",
                "Lower the degree.",
                about=node,
            )
        result = factors[0]
        for factor in factors[1:]:
            self._products += len(result) * len(factor)
            if self._products > limits.EXPANSION_PRODUCTS:
                raise TooLarge(
                    f"{brief(node)} is too large to expand",
                    "Lower the degree, or name a long sum with a variable and an equality.",
                    about=node,
                )
            sums = defaultdict(list)
            for left, a in result.items():
                for right, b in factor.items():
                    sums[tuple(sorted(left + right))].append(a if b is sympy.S.One else a * b)
            result = _collected(sums)
        return result


def _remedy(node: sympy.Expr) -> str:
    if node.is_Pow and node.exp.is_Integer:
        return "Fix the denominator by a constraint, or name the quotient with a variable."
    if isinstance(node, sympy.Abs) or (node.is_Pow and node.exp.is_Rational):
        return "Name it with an unknown t, and constrain t >= 0 and a power of t."
    return "Replace it by a polynomial, such as its series."


def _collected(sums: dict[tuple[int, ...], list[sympy.Expr]]) -> Expansion:
    totals = ((m, parts[0] if len(parts) == 1 else sympy.Add(*parts)) for m, parts in sums.items())
    return {monomial: total for monomial, total in totals if total is not sympy.S.Zero}
