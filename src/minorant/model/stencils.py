"""The term of a sum, or the entries of a family, as one expression with arrays over the indices."""

from collections.abc import Sequence

import numpy as np
import sympy

from minorant.core.arrays import Integers
from minorant.core.errors import InputError, brief
from minorant.model.declaration import Declaration
from minorant.model.indexed import (
    SMALL_POWER,
    BoundIndex,
    Entry,
    Ranges,
    is_moderate,
    positions,
    sites,
)
from minorant.model.symbols import Tagged
from minorant.model.unknowns import Stem, Variable, members

#: What may be evaluated in rounded arithmetic. Other functions may jump, or end, at a whole index.
_SMOOTH: tuple[type, ...] = (
    sympy.Add,
    sympy.Mul,
    sympy.sin,
    sympy.cos,
    sympy.exp,
    sympy.log,
    sympy.Abs,
)
_SMOOTH += (sympy.sinh, sympy.cosh, sympy.tanh, sympy.atan, sympy.erf)


class _Local(Tagged):
    def _sympystr(self, _printer: object) -> str:
        return self.tag


class Stencil:
    """`expressions` are in the keys of `unknowns` and `data`, which have one entry for each site.

    `unknowns` holds numbers of the problem's variables. Two symbols may stand for the same one at
    a site, as u[i] and u[j] do where i = j. `data` holds exact numbers, as Python's integers or as
    SymPy expressions: polynomials in the indices, entries of tables, and the like.
    """

    def __init__(self, problem: Declaration, entries: Sequence[sympy.Expr], ranges: Ranges) -> None:
        self._problem, self._sites = problem, sites(ranges)
        self._symbols: dict[sympy.Basic, sympy.Symbol] = {}
        self.count = self._sites.count
        self.unknowns: dict[sympy.Symbol, Integers] = {}
        self.data: dict[sympy.Symbol, np.ndarray] = {}
        self.expressions = tuple(map(self._local, entries))

    def declared(self, node: sympy.Basic) -> sympy.Basic:
        """An expression in this stencil's symbols, as the user wrote it."""
        return node.xreplace({symbol: meant for meant, symbol in self._symbols.items()})

    def undefined(self, node: sympy.Basic, site: int) -> InputError:
        """The refusal of a coefficient that is not a finite real number at a site."""
        return self._sites.undefined(self.declared(node), site)

    def _local(self, node: sympy.Basic) -> sympy.Basic:
        if isinstance(node, Entry | Variable):
            return self._unknown(node)
        if not node.has(BoundIndex, Stem, Variable):
            return node
        if not node.has(Stem, Variable):
            if _is_rational_polynomial(node):
                # With a whole numerator, sqrt(1 - i/N) is exactly 0 at i = N.
                numerator, denominator = node.as_numer_denom()
                return self._datum(numerator) / denominator
            if not (isinstance(node, _SMOOTH) or (node.is_Pow and node.exp.is_number)):
                return self._datum(node)
        return node.func(*map(self._local, node.args))

    def _symbol(self, node: sympy.Basic) -> sympy.Symbol:
        """It prints as what it stands for. Two of those may print alike, so it has a number."""
        if node not in self._symbols:
            self._symbols[node] = _Local(f"s{len(self._symbols)}", brief(node, 30))
        return self._symbols[node]

    def _datum(self, node: sympy.Expr) -> sympy.Symbol:
        if (symbol := self._symbol(node)) not in self.data:
            self.data[symbol] = exact = self._sites.exact(node)
            if unfit := {number for number in set(exact) if not is_moderate(number)}:
                raise self.undefined(symbol, next(k for k, n in enumerate(exact) if n in unfit))
        return symbol

    def _unknown(self, node: Entry | Variable) -> sympy.Symbol:
        if (symbol := self._symbol(node)) in self.unknowns:
            return symbol
        if isinstance(node, Variable):
            self.unknowns[symbol] = np.full(self.count, self._problem.numbers[node.name])
            return symbol
        group = node.stem.group
        part = group.parts.index(node.stem.part)
        numbers = np.array([self._problem.numbers[member.name] for member in members(group, None)])
        self.unknowns[symbol] = numbers.reshape(*group.shape, -1)[
            *positions(node, self._sites), part
        ]
        return symbol


def _is_rational_polynomial(node: sympy.Basic) -> bool:
    if node.is_Add or node.is_Mul:
        return all(map(_is_rational_polynomial, node.args))
    if node.is_Pow:
        return (
            node.exp.is_Integer
            and 0 < node.exp <= SMALL_POWER
            and _is_rational_polynomial(node.base)
        )
    return isinstance(node, BoundIndex) or node.is_Rational
