"""The words `sum` and `product`, and the rule for which sums stay symbolic."""

import itertools
from collections.abc import Sequence
from typing import Any

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.expressions import Element, linearly, scalar
from minorant.model.functionals import Functional
from minorant.model.indexed import (
    BoundIndex,
    Index,
    Product,
    Ranges,
    Repeated,
    Sum,
    check_entries,
    require_writable,
    sites,
    written_out,
)
from minorant.model.symbols import Tagged, checked_name
from minorant.model.unknowns import Stem, Variable
from minorant.model.vocabulary import word

_serials = itertools.count()


def index(name: str, first: Any, last: Any) -> Index:
    """An index for `sum`, `product` and `for_all`. A problem file writes `i in first..last`.

    Args:
        name: The name under which it is printed.
        first: Its first value: a whole number, or an expression in earlier indices.
        last: Its last value, which is included. If it is below `first`, the range is empty.

    Returns:
        A symbol.

    Example:
        >>> i = mn.index("i", 1, 9)
        >>> mn.variable("u", range(1, 11))[i + 1]
        u[i + 1]
    """
    ends = [checked_index(end, "the end of a range") for end in (first, last)]
    return Index(checked_name(name), (*ends, next(_serials)))


def checked_index(value: Any, what: str = "an index") -> sympy.Expr:
    """A whole number, or an expression in indices."""
    number = scalar(value, what)
    others = [s for s in number.atoms(Tagged) if not isinstance(s, Index | BoundIndex)]
    if others or (number.is_number and not number.is_Integer):
        raise InputError(
            f"{what} cannot be {brief(number)}",
            "Give a whole number, or an expression in parameters and indices.",
        )
    return number


def bind(parts: Sequence[sympy.Basic], indices: Sequence[Any]) -> tuple[list[Any], Ranges]:
    """The parts with the indices bound, and the ranges of those."""
    if not indices or not all(isinstance(i, Index) for i in indices):
        raise InputError(
            "this needs the ranges of its indices",
            'Write sum(u[i]^2, i in 1..N), or in Python sum(u[i]**2, i) with i = index("i", 1, N).',
        )
    if len({i.name for i in indices}) < len(indices):
        raise InputError("two indices have one name", "Rename one.")
    for k, i in enumerate(indices):
        if later := [j for j in indices[k:] if i.first.has(j) or i.last.has(j)]:
            raise InputError(
                f"the range of {i} depends on {later[0]}, which comes later",
                f"Give the range of {later[0]} first.",
            )
    whole = sympy.Tuple(*parts, *(end for i in indices for end in (i.first, i.last)))
    depth = 1 + max((inner.tag for inner in whole.atoms(BoundIndex)), default=0)
    bound = {i: BoundIndex(i.name, depth) for i in indices}
    ranges = tuple(sympy.Tuple(i, i.first, i.last).xreplace(bound) for i in indices)
    return [part.xreplace(bound) for part in parts], ranges


def is_vectorizable(term: sympy.Basic) -> bool:
    """Whether the term can be assembled as arrays over its indices.

    It must be one fixed expression in variables, entries of arrays, and numbers that depend on the
    indices. It is not if it holds a field, another sum, or a choice among unknowns by the index.
    """
    if any(not isinstance(s, Variable | Stem | BoundIndex) for s in term.atoms(Tagged)):
        return False
    choices = [*term.atoms(Element), *(p for p in term.atoms(sympy.Piecewise) if p.has(BoundIndex))]
    guarded = any(isinstance(c, sympy.Piecewise) and c.has(Element) for c in choices)
    return not (term.has(Functional) or guarded or any(c.has(Variable, Stem) for c in choices))


def _closed(node: Repeated) -> sympy.Expr:
    """A sum or product that may stay symbolic, or else its terms, once no index is free."""
    if node.has(Index):
        return node
    if isinstance(node, Sum) and node.term.has(Stem, Variable) and is_vectorizable(node.term):
        where = sites(node.ranges)
        check_entries(node.term, where)
        return node if where.count else sympy.S.Zero
    # An inner sum that does not depend on the outer indices, such as a mean, stays one term.
    kept = {inner: sympy.Dummy(real=True) for inner in node.term.atoms(Sum) if _stands_alone(inner)}
    require_writable(node := node.xreplace(kept))
    return written_out(node, {}).xreplace({blank: inner for inner, blank in kept.items()})


def _stands_alone(node: Sum) -> bool:
    own = {i for i, *_ in node.ranges}
    return node.atoms(BoundIndex) <= own and node.has(Stem, Variable) and is_vectorizable(node.term)


def _sum(term: sympy.Expr, ranges: Ranges) -> Sum:
    """With the indices numbered as `bind` would number them, and no two of one name."""
    inner = {
        i for repeated in sympy.Tuple(term, *ranges).atoms(Repeated) for i, *_ in repeated.ranges
    }
    depth = 1 + max((i.tag for i in inner), default=0)
    renamed: dict[sympy.Basic, BoundIndex] = {}
    for i, *_ in ranges:
        taken = {other.name for other in renamed.values()}
        name = next(n for k in itertools.count() if (n := i.name + "_" * k) not in taken)
        renamed[i] = BoundIndex(name, depth)
    return Sum(term, *ranges).xreplace(renamed)


def _summed(term: sympy.Expr, indices: Sequence[Index]) -> sympy.Expr:
    (bound,), ranges = bind([term], indices)
    # A sum that stands linearly in another joins its ranges to the other's.
    plain, joined = [], []
    for part in sympy.Add.make_args(bound):
        factors = sympy.Mul.make_args(part)
        inner = [f for f in factors if isinstance(f, Sum) and f.has(*(i for i, *_ in ranges))]
        if len(inner) == 1 and not (rest := part / inner[0]).has(Repeated):
            joined.append(_sum(rest * inner[0].term, ranges + inner[0].ranges))
        else:
            plain.append(part)
    if sympy.Add(*plain) != 0:
        joined.append(_sum(sympy.Add(*plain), ranges))
    return sympy.Add(*map(_closed, joined))


@word
def sum(term: Any, *indices: Index) -> Any:
    """The sum of a term over indices. The term is expanded once, however long the ranges are.

    Args:
        term: An expression in the indices. It may be complex, or a vector.
        *indices: Made by `index`. The range of each may depend on those before it.

    Returns:
        The sum, which is 0 if the ranges are empty.

    Example:
        >>> u, i = mn.variable("u", range(1, 11)), mn.index("i", 1, 9)
        >>> mn.sum(u[i] * u[i + 1], i)
        sum(u[i]*u[i + 1], i in 1..9)
    """
    bind([], indices)
    return linearly(lambda real: _summed(real, indices), term, "the term of a sum")


@word
def product(term: Any, *indices: Index) -> sympy.Expr:
    """The product of a term over indices, written out factor by factor.

    Args:
        term: A scalar expression in the indices.
        *indices: Made by `index`. The range of each may depend on those before it.

    Returns:
        The product, which is 1 if the ranges are empty.

    Example:
        >>> i = mn.index("i", 1, 3)
        >>> mn.product(mn.variable("a") - i, i)
        (a - 3)*(a - 2)*(a - 1)
    """
    (bound,), ranges = bind([scalar(term, "the term of a product", real=False)], indices)
    return _closed(Product(bound, *ranges))


def without_sums(expression: sympy.Basic) -> Any:
    """The expression with every sum written out."""
    if not expression.has(Repeated):
        return expression
    require_writable(expression)
    return written_out(expression, {})
