"""The degree of an expression as it is written. Nothing is expanded, so no term cancels."""

import functools
import math
from collections.abc import Iterable, Mapping

import sympy

from minorant.model.splitting import Splitter, whole_power

_EXACT_POWER = 100  # the highest power that a quadrature is made exact for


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


#: For the terms with a given number of unknown factors, and a given degree in those: the degree of
#: their coefficients' polynomial factors, and whether the coefficients have other factors too.
_Classes = dict[tuple[int, int], tuple[int, bool]]


class WrittenDegrees:
    """The degree of the Gauss rule for an integrand, from the degrees of its symbols on a cell.

    A factor that varies on the cell and is no polynomial adds `for_data` if it holds a known symbol
    that varies, and `for_unknowns` if it holds such an unknown; the larger one if both.
    """

    def __init__(
        self,
        unknowns: Mapping[sympy.Basic, int],
        known: Mapping[sympy.Basic, int],
        for_data: int,
        for_unknowns: int,
    ) -> None:
        self.splitter, self._unknowns, self._known = Splitter(unknowns), unknowns, known
        self._for_data, self._for_unknowns = for_data, for_unknowns

    def of(self, expression: sympy.Expr) -> tuple[int, bool]:
        """The degree, and whether a rule of that degree is exact."""
        classes, extra = self._classes(expression), 0
        if not self.splitter.is_polynomial(expression):
            extra = self._for_unknowns
        data = self._for_data if self._varies(expression, self._known) else 0
        degrees = (
            degree + own + other * max(extra, data) for (_, degree), (own, other) in classes.items()
        )
        return max(degrees), not any(other for _, other in classes.values())

    @staticmethod
    def _varies(node: sympy.Basic, degrees: Mapping[sympy.Basic, int]) -> bool:
        return any(degrees.get(symbol) for symbol in node.free_symbols)

    def _classes(self, node: sympy.Basic) -> _Classes:
        if node in self._unknowns:
            return {(1, self._unknowns[node]): (0, False)}
        if node in self._known:
            return {(0, 0): (self._known[node], False)}
        if node.is_Add:
            return _merged(item for part in node.args for item in self._classes(part).items())
        if node.is_Mul:
            return functools.reduce(_product, map(self._classes, node.args))
        if (power := whole_power(node)) and power[1] <= _EXACT_POWER:
            return functools.reduce(_product, [self._classes(power[0])] * power[1])
        other = self._varies(node, self._known)
        if isinstance(node, sympy.Piecewise) and self.splitter.is_polynomial(node):
            cases = (item for case in node.args for item in self._classes(case.expr).items())
            return _merged((key, (0, True) if other else own) for key, own in cases)
        return {(0, 0): (0, other or self._varies(node, self._unknowns))}


def _merged(items: Iterable[tuple[tuple[int, int], tuple[int, bool]]]) -> _Classes:
    classes: _Classes = {}
    for key, (degree, other) in items:
        before = classes.get(key, (0, False))
        classes[key] = max(degree, before[0]), other or before[1]
    return classes


def _product(first: _Classes, second: _Classes) -> _Classes:
    # Factors beyond any degree that can be expanded count alike, which keeps nested powers quick.
    return _merged(
        ((min(j + k, _EXACT_POWER), min(m + n, 3 * _EXACT_POWER)), (a + b, p or q))
        for (j, m), (a, p) in first.items()
        for (k, n), (b, q) in second.items()
    )
