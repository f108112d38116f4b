"""Expressions in indices: entries of arrays and tables, sums and products, and their values.

An `Index` is free and knows its range. A sum binds it: the index becomes a `BoundIndex`, and its
range an argument of the sum. Bound indices are numbered by the depth of the sums inside, so that
no substitution can capture one, and like sums are equal however they were built.
"""

import functools
import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core import limits
from minorant.core.arrays import Integers
from minorant.core.errors import InputError, TooLarge, brief
from minorant.model.domains import Coordinate
from minorant.model.expressions import TOO_LARGE, Element, bits, checked_power, still_real
from minorant.model.functionals import Functional
from minorant.model.groups import Member, entry_latex, entry_name
from minorant.model.symbols import Tagged
from minorant.model.unknowns import Stem, scalar_unknown

#: Each is `Tuple(index, first, last)`. A later range may depend on an earlier index.
Ranges = tuple[sympy.Tuple, ...]
#: Powers of indices up to this one are taken in whole numbers.
SMALL_POWER = 8


class Index(Tagged):
    """An index that no sum has bound yet. It runs from `first` to `last`, both included."""

    @property
    def first(self) -> sympy.Expr:
        return self.tag[0]

    @property
    def last(self) -> sympy.Expr:
        return self.tag[1]


class BoundIndex(Tagged):
    """The index of a sum, a product or a family of constraints. Its tag is its depth."""


class Entry(sympy.Function):
    """`Entry(stem, *indices)`: an entry of an array of variables, at indices not yet known."""

    is_real = True
    is_number = False

    @property
    def stem(self) -> Stem:
        return self.args[0]

    @property
    def indices(self) -> tuple[sympy.Expr, ...]:
        return self.args[1:]

    @classmethod
    def eval(cls, stem: Stem, *indices: sympy.Expr) -> sympy.Expr | None:
        if not all(index.is_number for index in indices):
            return None
        stem.check(indices)
        return scalar_unknown(Member(stem.group, tuple(map(int, indices)), stem.part))

    def _sympystr(self, printer: Any) -> str:
        return entry_name(self.stem.name, list(map(printer.doprint, self.indices)), self.stem.part)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = entry_latex(self.stem.name, list(map(printer._print, self.indices)), self.stem.part)
        return text if exp is None else f"{text}^{{{exp}}}"

    def _eval_evalf(self, _precision: int) -> None:
        return None


class Repeated(Functional):
    """A `term` that is combined over `ranges`."""

    combine: Any

    @property
    def term(self) -> sympy.Expr:
        return self.args[0]

    @property
    def ranges(self) -> Ranges:
        return self.args[1:]

    def _sympystr(self, printer: Any) -> str:
        return f"{self.spelling}({printer.doprint(self.term)}, {spelled(self.ranges, printer)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        sign = r"\sum" if self.spelling == "sum" else r"\prod"
        ends = (map(printer._print, each) for each in self.ranges)
        signs = "".join(f"{sign}_{{{i} = {first}}}^{{{last}}} " for i, first, last in ends)
        return self._typeset(signs + self._operand(printer, self.term), exp)


class Sum(Repeated):
    """A sum. In a declaration, its term holds variables, entries and indices alone."""

    spelling = "sum"
    combine = sympy.Add

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        if isinstance(symbol, Coordinate):
            return Sum(self.term.diff(symbol), *self.ranges)
        return super()._eval_derivative(symbol)


class Product(Repeated):
    """A product. It is written out as soon as its ranges are known."""

    spelling = "product"
    combine = sympy.Mul


def spelled(ranges: Ranges, printer: Any) -> str:
    return ", ".join("{} in {}..{}".format(*map(printer.doprint, each)) for each in ranges)


@dataclass(frozen=True, eq=False)
class Sites:
    """All values that some indices take together, with the last index varying fastest."""

    count: int
    values: Mapping[sympy.Basic, Integers]

    def __iter__(self) -> Iterator[dict[sympy.Basic, sympy.Expr]]:
        return map(self.at, range(self.count))

    def at(self, site: int) -> dict[sympy.Basic, sympy.Expr]:
        return {index: sympy.Integer(int(own[site])) for index, own in self.values.items()}

    def exact(self, node: sympy.Expr) -> np.ndarray:
        """An expression in the indices at each site, as Python's integers or SymPy's numbers."""
        if node in self.values:
            return self.values[node].astype(object)
        if node.is_number:
            return np.full(self.count, int(node) if node.is_Integer else node, dtype=object)
        if node.is_Add or node.is_Mul:
            combine = operator.add if node.is_Add else operator.mul
            return functools.reduce(combine, map(self.exact, node.args))
        if isinstance(node, sympy.Mod) and node.args[1].is_Integer:
            return self.exact(node.args[0]) % int(node.args[1])
        if node.is_Pow and node.exp.is_Integer and 0 < node.exp <= SMALL_POWER:
            return self.exact(node.base) ** int(node.exp)
        if node.is_Pow and node.base == -1 and all(type(n) is int for n in self.exact(node.exp)):
            return 1 - 2 * (self.exact(node.exp) % 2)
        # Anything else is left to SymPy, once for each value of the indices that it holds.
        used = [own for index, own in self.values.items() if node.has(index)]
        keys = np.column_stack([np.zeros(self.count, int), *used])
        _, firsts, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        found = np.empty(len(firsts), dtype=object)
        found[:] = [self._number(node, site) for site in firsts]
        return found[inverse.ravel()]

    def _number(self, node: sympy.Expr, site: int) -> int | sympy.Expr:
        number = written_out(node, self.at(site))
        if not is_moderate(number):
            raise self.undefined(node, site)
        return int(number) if number.is_Integer else number

    def undefined(self, node: sympy.Basic, site: int) -> InputError:
        return InputError(
            f"{brief(node)} is not a finite real number{self.naming(site, node)}",
            f"Narrow the range of the index. The limit on a number is {limits.MAGNITUDE:g}.",
        )

    def whole(self, node: sympy.Expr, what: str) -> Integers:
        """An expression in the indices that must be a whole number at each site."""
        values = self.exact(node)
        for site, value in enumerate(values):
            if not (isinstance(value, int | sympy.Integer) and abs(value) <= limits.INDEX):
                raise InputError(
                    f"{what} {brief(node)} is {brief(value)}{self.naming(site, node)}",
                    f"It must be a whole number, of size at most {limits.INDEX:,}.",
                )
        return values.astype(np.int64)

    def naming(self, site: int, node: sympy.Basic) -> str:
        """Words such as " at i = 3", for the indices in `node`."""
        given = ", ".join(f"{i} = {value}" for i, value in self.at(site).items() if node.has(i))
        return f" at {given}" if given else ""


def is_moderate(number: int | sympy.Expr) -> bool:
    try:
        return abs(float(number)) <= limits.MAGNITUDE
    except (TypeError, OverflowError):
        return False


def sites(ranges: Sequence[sympy.Tuple]) -> Sites:
    """The values of the indices. Each range is counted before it is built."""
    return _sites(tuple(ranges))


@functools.lru_cache(maxsize=8)
def _sites(ranges: Ranges) -> Sites:
    if not ranges:
        return Sites(1, {})
    outer, (index, *ends) = _sites(ranges[:-1]), ranges[-1]
    first, last = (outer.whole(end, "the end of a range") for end in ends)
    lengths = np.maximum(last - first + 1, 0)
    if (count := int(lengths.sum())) > limits.TERMS:
        raise TooLarge(
            f"these ranges give {count:,} terms, above the limit of {limits.TERMS:,}",
            "Shorten them.",
        )
    values = {key: np.repeat(own, lengths) for key, own in outer.values.items()}
    starts = np.cumsum(lengths) - lengths
    return Sites(count, values | {index: np.arange(count) + np.repeat(first - starts, lengths)})


def positions(entry: Entry, where: Sites) -> tuple[Integers, ...]:
    """The entry's place along each axis of its array, counted from 0, at each site."""
    group = entry.stem.group
    indices = [where.whole(index, "the index") for index in entry.indices]
    for own, (first, last) in zip(indices, group.ranges, strict=True):
        if (outside := np.flatnonzero((own < first) | (own > last))).size:
            site = outside[0]
            asked = entry_name(group.name, [str(axis[site]) for axis in indices], "")
            raise InputError(
                f"the array is {group.declaration()}, but this asks for {asked}"
                + where.naming(site, entry),
                "Narrow the range of the index, or wrap it around with mod.",
                about=entry,
            )
    return tuple(own - first for own, (first, _) in zip(indices, group.ranges, strict=True))


def check_entries(node: sympy.Basic, where: Sites) -> None:
    """Refuse an index that leaves its array or its list at one of the sites."""
    for entry in sorted(node.atoms(Entry, Element), key=lambda e: len(e.atoms(Element))):
        if isinstance(entry, Entry):
            positions(entry, where)
            continue
        for position in np.unique(where.whole(entry.position, "the index")):
            entry.pick(sympy.Integer(int(position)))


def count_written_out(node: sympy.Basic, ranges: Ranges = ()) -> int:
    """About how many nodes `written_out` gives, with `node` taken at each site of `ranges`."""
    if isinstance(node, Repeated):
        return count_written_out(node.term, ranges + node.ranges)
    parts = () if isinstance(node, Entry | Element) else node.args
    return sum(count_written_out(part, ranges) for part in parts) or sites(ranges).count


def require_writable(node: sympy.Basic, ranges: Ranges = ()) -> None:
    if (count := count_written_out(node, ranges)) > limits.EXPRESSION_NODES:
        raise TooLarge(
            f"this must be written out, and would have {count:,} terms, above the limit of "
            f"{limits.EXPRESSION_NODES:,}",
            "Shorten the ranges, or name each inner sum with an entry of an array and an equality.",
        )


def written_out(node: sympy.Basic, values: Mapping[sympy.Basic, sympy.Expr]) -> Any:
    """The expression at given values of its indices, with every sum and product term by term."""
    if not node.args:
        return values.get(node, node)
    if isinstance(node, Repeated):
        terms = (written_out(node.term, own) for own in _each(node.ranges, values))
        return _combined(node.combine, terms)
    if isinstance(node, Element):
        return written_out(node.pick(written_out(node.position, values)), values)
    if isinstance(node, sympy.Piecewise):
        return sympy.Piecewise(*_reached(node, values))
    parts = [written_out(part, values) for part in node.args]
    if all(map(operator.is_, parts, node.args)):
        return node
    try:
        return checked_power(*parts) if node.is_Pow else still_real(node.func(*parts), *parts)
    except InputError as error:
        error.about = node
        raise
    except (ZeroDivisionError, TypeError, ValueError):
        given = ", ".join(f"{index} = {value}" for index, value in values.items())
        raise InputError(f"{brief(node)} is undefined at {given}", "Narrow the range.") from None


def _combined(combine: Any, terms: Iterator[sympy.Expr]) -> sympy.Expr:
    """In doubling batches, since an exact number such as the sum of the 1/i can grow too long."""
    total, count = combine(), 1
    while batch := list(itertools.islice(terms, count)):
        total, count = combine(total, *batch), 2 * count
        if any(bits(number) > limits.NUMBER_BITS for number in total.atoms(sympy.Rational)):
            raise TooLarge("this gives a number that is too large or too long", TOO_LARGE)
    return total


def _each(
    ranges: Ranges, values: Mapping[sympy.Basic, sympy.Expr]
) -> Iterator[dict[sympy.Basic, sympy.Expr]]:
    own = [sympy.Tuple(i, *(written_out(end, values) for end in ends)) for i, *ends in ranges[:1]]
    for site in sites(own):
        yield from _each(ranges[1:], {**values, **site}) if ranges[1:] else [{**values, **site}]


def _reached(node: sympy.Piecewise, values: Mapping[sympy.Basic, sympy.Expr]) -> Iterator[Any]:
    """The cases that may hold. An index may be out of range in the others."""
    for value, condition in node.args:
        if (holds := written_out(condition, values)) is not sympy.false:
            yield written_out(value, values), holds
        if holds is sympy.true:
            return
