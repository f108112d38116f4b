"""Sums and families of constraints over plain variables, in exact arithmetic.

Only the symbolic stencil and its whole numbers are shared with `discretize.indexed`.
"""

import numpy as np
import sympy

from minorant.core.arrays import Integers
from minorant.discretize.variables import VariableProblem
from minorant.model.constraints import Constraint
from minorant.model.expansion import expand
from minorant.model.indexed import Sum
from minorant.model.splitting import Splitter
from minorant.model.stencils import Stencil
from minorant.proof import balls
from minorant.proof.algebra import ExactSums, exact_family, exact_functional
from minorant.proof.balls import ONE, Numbers
from minorant.proof.polynomials import Exact, ExactTerms


@exact_functional(Sum)
def _sum(discretized: VariableProblem, term: Sum) -> ExactSums:
    stencil = Stencil(discretized.problem, [term.term], term.ranges)
    return _assembled(stencil, np.zeros((stencil.count, 1), dtype=np.int64))


@exact_family
def _family(discretized: VariableProblem, family: Constraint) -> ExactSums:
    stencil = Stencil(discretized.problem, family.entries, family.ranges)
    rows = np.arange(stencil.count * len(family.entries)).reshape(stencil.count, -1)
    return _assembled(stencil, rows)


def _assembled(stencil: Stencil, rows: Integers) -> ExactSums:
    """Expression k at site s adds to `rows[s, k]`."""
    data = {symbol: _enclosed(exact) for symbol, exact in stencil.data.items()}
    symbols, count, sites = list(stencil.unknowns), int(rows.max()) + 1, stencil.count
    # The last column stands for the constant 1.
    numbers = np.column_stack([*stencil.unknowns.values(), np.full(sites, -1)])
    ones, splitter, parts, terms = np.full(sites, ONE), Splitter(symbols), [], []
    for expression, own in zip(stencil.expressions, rows.T, strict=True):
        polynomial, others = splitter.split(expression)
        for monomial, coefficient in expand(sympy.Add(*polynomial), symbols).items():
            coefficients = np.broadcast_to(balls.enclose(coefficient, data), sites)
            parts.append(Exact.of(count, own, numbers[:, list(monomial) or [-1]], coefficients))
        for other in others:
            arguments = {
                symbol: Exact.of(sites, np.arange(sites), numbers[:, [column]], ones)
                for column, symbol in enumerate(symbols)
                if other.has(symbol)
            }
            used = {symbol: column[:, None] for symbol, column in data.items() if other.has(symbol)}
            constant = frozenset(arguments)
            terms.append(
                ExactTerms(other, arguments, used, ones[:, None], own[:, None], constant=constant)
            )
    return ExactSums(Exact.sum(count, ((np.arange(count), p) for p in parts)), tuple(terms))


def _enclosed(exact: np.ndarray) -> Numbers:
    known = {number: balls.constant(sympy.S(number)) for number in set(exact)}
    return np.array([known[number] for number in exact], dtype=object)
