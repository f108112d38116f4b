"""Sums and families of constraints over plain variables, as arrays over their indices.

Each value of the indices is one region with one site. SymPy sees the term only once.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers
from minorant.discretize.algebra import functional_terms
from minorant.forms.structured import LinearForm, Sums, Terms
from minorant.forms.structured.expansion import expanded
from minorant.model.constraints import Constraint
from minorant.model.declaration import Declaration
from minorant.model.indexed import Sum
from minorant.model.numeric import evaluate
from minorant.model.rounding import rounded_number
from minorant.model.splitting import Splitter
from minorant.model.stencils import Stencil

_WHOLE = 2.0**53  # up to here, every whole number is a double


@functional_terms(Sum)
def sum_terms(discretized: Any, term: Sum) -> Sums:
    """One row."""
    stencil = Stencil(discretized.problem, [term.term], term.ranges)
    return _assembled(stencil, discretized.size, np.zeros((stencil.count, 1), dtype=np.int64))


def family_terms(problem: Declaration, family: Constraint) -> Sums:
    """The entries of each member in turn."""
    stencil = Stencil(problem, family.entries, family.ranges)
    rows = np.arange(stencil.count * len(family.entries)).reshape(stencil.count, -1)
    return _assembled(stencil, len(problem.variables), rows)


def value(term: Sum, problem: Declaration, variables: Floats) -> float:
    """A sum as it was written, with nothing expanded."""
    stencil = Stencil(problem, [term.term], term.ranges)
    values = {symbol: variables[numbers] for symbol, numbers in stencil.unknowns.items()}
    values |= {symbol: exact.astype(float) for symbol, exact in stencil.data.items()}
    return float(evaluate(stencil.expressions[0], values).sum())


def _assembled(stencil: Stencil, size: int, rows: Integers) -> Sums:
    """Expression k at site s adds to `rows[s, k]`.

    Monomials are collected at once, so that a limit such as u[i] >= 0 joins the box. Other terms
    stay as they were written, which keeps their digits.
    """
    data = {symbol: _rounded(exact) for symbol, exact in stencil.data.items()}
    splitter, monomials, others = Splitter(stencil.unknowns), [], []

    def terms(expression: sympy.Expr, k: int) -> Terms:
        used = [symbol for symbol in stencil.unknowns if expression.has(symbol)]
        unknowns = np.array([stencil.unknowns[s] for s in used], np.int64).reshape(
            -1, stencil.count
        )
        own = {symbol: pair for symbol, pair in data.items() if expression.has(symbol)}
        return Terms(
            expression,
            "index",
            unknowns.T,
            {symbol: LinearForm.unit(column) for column, symbol in enumerate(used)},
            {symbol: values for symbol, (values, _) in own.items()},
            np.ones((1, 1)),
            rows[:, k, None],
            data_radii={symbol: radii for symbol, (_, radii) in own.items()},
        )

    for k, expression in enumerate(stencil.expressions):
        for coefficient in _coefficients(expression, splitter):
            finite = np.isfinite(evaluate(coefficient, {s: pair[0] for s, pair in data.items()}))
            if not finite.all():
                raise stencil.undefined(coefficient, int(np.argmin(finite)))
        polynomial, rest = splitter.split(expression)
        plain = [
            term for term in polynomial if not any(map(splitter.unknowns, term.atoms(sympy.Add)))
        ]
        rest.append(sympy.Add(*(term for term in polynomial if term not in plain)))
        monomials.append(terms(sympy.Add(*plain), k))
        others += [terms(part, k) for part in rest if part != 0]
    return Sums(expanded(monomials, size, int(rows.max()) + 1), tuple(others))


def _coefficients(node: sympy.Basic, splitter: Splitter) -> Iterator[sympy.Expr]:
    """The largest parts that hold no unknown."""
    if isinstance(node, sympy.Expr) and not splitter.unknowns(node):
        yield from () if node.is_Atom else (node,)
    elif not isinstance(node, sympy.Piecewise):
        for part in node.args:
            yield from _coefficients(part, splitter)


def _rounded(exact: np.ndarray) -> tuple[Floats, Floats]:
    """Doubles and their radii, each (sites, 1)."""
    if all(isinstance(number, int) and abs(number) <= _WHOLE for number in exact):
        return exact.astype(float)[:, None], np.zeros((len(exact), 1))
    known = {number: rounded_number(sympy.S(number)) for number in set(exact)}
    pairs = np.array([known[number] for number in exact])
    return pairs[:, :1], pairs[:, 1:]
