"""Taking an expression apart as it is written: polynomial terms, other terms, and steps."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import sympy

from minorant.model.parts import MeshPart

_DISCONTINUOUS = (sympy.Rel, sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside, sympy.Mod)


class Splitter:
    """Separates sums into polynomials in some unknowns and the rest, expanding nothing.

    Any subexpression, such as an integral, may act as an unknown. "Polynomial" means exactly
    what `model.expansion` can expand.
    """

    def __init__(self, unknowns: Collection[sympy.Basic]) -> None:
        self._unknowns = {unknown: frozenset([unknown]) for unknown in unknowns}
        self._polynomial = dict.fromkeys(unknowns, True)

    def unknowns(self, node: sympy.Basic) -> frozenset[sympy.Basic]:
        if node not in self._unknowns:
            self._unknowns[node] = frozenset().union(*map(self.unknowns, node.args))
        return self._unknowns[node]

    def is_polynomial(self, node: sympy.Basic) -> bool:
        if node not in self._polynomial:
            self._polynomial[node] = self._judge(node)
        return self._polynomial[node]

    def _judge(self, node: sympy.Basic) -> bool:
        if node.is_Add or node.is_Mul:
            return all(map(self.is_polynomial, node.args))
        if power := whole_power(node):
            return self.is_polynomial(power[0])
        if isinstance(node, sympy.Piecewise) and not self._switches_on_unknowns(node):
            return all(self.is_polynomial(case.expr) for case in node.args)
        return not self.unknowns(node)

    def _switches_on_unknowns(self, node: sympy.Piecewise) -> bool:
        return any(self.unknowns(case.cond) for case in node.args)

    def split(self, expression: sympy.Expr) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
        """The polynomial summands, and the others added up by the unknowns that they hold."""
        polynomial, others = [], defaultdict(list)
        for summand in self._summands(expression):
            if self.is_polynomial(summand):
                polynomial.append(summand)
            else:
                others[self.unknowns(summand)].append(summand)
        return polynomial, [sympy.Add(*alike) for alike in others.values()]

    def _summands(self, node: sympy.Expr) -> list[sympy.Expr]:
        """A polynomial factor is distributed over a sum that is not polynomial."""
        if node.is_Add:
            return [summand for part in node.args for summand in self._summands(part)]
        if node.is_Mul:
            others = [factor for factor in node.args if not self.is_polynomial(factor)]
            if len(others) == 1 and others[0].is_Add:
                rest = sympy.Mul(*(factor for factor in node.args if factor is not others[0]))
                return [rest * summand for summand in self._summands(others[0])]
        return [node]


def whole_power(node: sympy.Basic) -> tuple[sympy.Expr, int] | None:
    """The base and the exponent of a positive whole power. An even one sheds an absolute value."""
    if not (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        return None
    shed = isinstance(node.base, sympy.Abs) and node.exp.is_even
    return node.base.args[0] if shed else node.base, int(node.exp)


class Step(NamedTuple):
    """`symbol` stands for `kind`, which is `sign` or `floor`, of `inner`.

    For a part of a mesh, it is 1 on the part and 0 elsewhere. A `loose` step is the sign in an
    equality that need hold only to some digits.
    """

    symbol: sympy.Symbol
    kind: Any
    inner: Any
    loose: bool = False


def without_steps(
    expression: sympy.Basic, axes: Collection[sympy.Basic], *, loose_equalities: bool = False
) -> tuple[sympy.Basic, list[Step]]:
    """Name each discontinuous function of position alone, so that it can be decided exactly.

    A comparison becomes one of the sign of its two sides' difference with 0. The steps come inner
    ones first, and each may hold the symbols of earlier ones.
    """
    steps: dict[sympy.Symbol, Step] = {}

    def named(kind: Any, inner: sympy.Basic, loose: bool = False) -> sympy.Symbol:
        symbol = sympy.Symbol(f"{'rough ' * loose}{kind.__name__}({inner})", real=True)
        return steps.setdefault(symbol, Step(symbol, kind, inner, loose)).symbol

    def is_step(node: sympy.Basic) -> bool:
        known = isinstance(node, _DISCONTINUOUS) and set() < node.free_symbols <= {*axes, *steps}
        return known or isinstance(node, MeshPart)

    def replaced(node: sympy.Basic) -> sympy.Basic:
        if isinstance(node, MeshPart):
            return sympy.Gt(named(sympy.sign, node), 0, evaluate=False)
        first = node.args[0]
        if node.is_Relational:
            loose = loose_equalities and node.rel_op in ("==", "!=")
            return node.func(named(sympy.sign, node.lhs - node.rhs, loose), 0, evaluate=False)
        if isinstance(node, sympy.Mod):
            return first - node.args[1] * named(sympy.floor, first / node.args[1])
        if isinstance(node, sympy.Heaviside):
            return (1 + named(sympy.sign, first)) / 2
        if isinstance(node, sympy.ceiling):
            return -named(sympy.floor, -first)
        return named(type(node), first)

    return expression.replace(is_step, replaced), list(steps.values())
