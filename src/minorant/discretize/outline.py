"""The objective and the constraints that are not pointwise, taken apart symbolically.

They are expressions in the variables and the functionals. Where a functional occurs linearly, its
own terms are put in its place. One that occurs in any other way, as in a product or a quotient,
gets an auxiliary unknown and an equality, which keeps the terms local. Nothing here is rounded,
so the floating-point assembly and the exact one start from the same outline.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Integers
from minorant.core.errors import NotApplicable, brief
from minorant.model.constraints import side_of
from minorant.model.declaration import Declaration
from minorant.model.expansion import Expander
from minorant.model.functionals import Functional
from minorant.model.splitting import Splitter, whole_power

#: The remedy for a functional where none may stand.
NAME_FUNCTIONAL = 'Name it with a variable, as in "subject to m == integral(u)".'


def functionals_in(expressions: Sequence[sympy.Expr]) -> list[Functional]:
    """The functionals in some expressions, in a fixed order."""
    found = sorted(sympy.Tuple(*expressions).atoms(Functional), key=sympy.default_sort_key)
    for functional in found:
        if inner := sympy.Tuple(*functional.args).atoms(Functional):
            raise NotApplicable(
                f"{brief(min(inner, key=str))} stands inside another functional",
                NAME_FUNCTIONAL,
                about=min(inner, key=str),
            )
    return found


@dataclass(frozen=True, eq=False)
class LikeTerms:
    """Terms of one shape. Term j is `weights[j]` times the expression, and adds to `rows[j]`.

    In it, `symbols[k]` stands for the unknown `unknowns[j, k]`.
    """

    expression: sympy.Expr
    symbols: tuple[sympy.Symbol, ...]
    unknowns: Integers
    weights: tuple[sympy.Expr, ...]
    rows: Integers


@dataclass(frozen=True, eq=False)
class Outline:
    """Row 0 is the objective, to be minimized. Then come the entries of the constraints, and last
    the equalities that define the `auxiliary` unknowns.

    `sides` has each row's side: -1 for the objective, and 0 for an equality. A row is the sum of
    its `monomials` (row, unknowns, coefficient), its `multiples` of functionals (row, position in
    `functionals`, coefficient), and its `terms`.
    """

    sides: Integers
    auxiliary: range
    functionals: list[Functional]
    monomials: list[tuple[int, tuple[int, ...], sympy.Expr]]
    multiples: list[tuple[int, int, sympy.Expr]]
    terms: list[LikeTerms]


def outline(problem: Declaration, size: int, *, as_written: bool) -> Outline:
    """For `size` unknowns, the last of which are the problem's variables.

    With `as_written`, the polynomial terms of a constraint in plain variables are not multiplied
    out, since (x - 1000)^6 would then lose every digit near x = 1000.
    """
    overall = [constraint for constraint in problem.constraints if not constraint.pointwise]
    expressions = [problem.sign * problem.objective, *(e for c in overall for e in c.entries)]
    sides = [-1, *(side_of(c) for c in overall for _ in c.entries)]
    functionals, first = functionals_in(expressions), len(problem.variables)
    symbols = [*problem.variables, *functionals]
    number = {symbol: k for k, symbol in enumerate(symbols)}
    splitter, expander = Splitter(symbols), Expander(symbols)
    expansions, kept = [], []
    for row, expression in enumerate(expressions):
        polynomial, others = splitter.split(expression)
        if row and as_written:
            plain = [_is_monomial(term, splitter) or term.has(Functional) for term in polynomial]
            others += [term for term, own in zip(polynomial, plain, strict=True) if not own]
            polynomial = list(itertools.compress(polynomial, plain))
        expansions.append(expander.expand(sympy.Add(*polynomial) if others else expression))
        kept += [
            (row, term, sorted(map(number.__getitem__, splitter.unknowns(term)))) for term in others
        ]
    nonlinear = [*(m for e in expansions for m in e if len(m) > 1), *(used for *_, used in kept)]
    named = sorted({s for used in nonlinear for s in used if s >= first})
    index = dict(zip([*range(first), *named], range(size - first, size + len(named)), strict=True))

    monomials, multiples = [], []
    for row, expansion in enumerate(expansions):
        for monomial, coefficient in expansion.items():
            if len(monomial) == 1 and monomial[0] >= first:
                multiples.append((row, monomial[0] - first, coefficient))
            else:
                monomials.append((row, tuple(index[s] for s in monomial), coefficient))
    for row, s in enumerate(named, start=len(expressions)):
        multiples.append((row, s - first, sympy.S.One))
        monomials.append((row, (index[s],), sympy.S.NegativeOne))

    terms = _like_terms(kept, sides, symbols, index)
    auxiliary, sides = range(size, size + len(named)), sides + [0] * len(named)
    return Outline(np.array(sides), auxiliary, functionals, monomials, multiples, terms)


def _like_terms(
    terms: list[tuple[int, sympy.Expr, list[int]]],
    sides: list[int],
    symbols: list[sympy.Expr],
    index: dict[int, int],
) -> list[LikeTerms]:
    """Group terms (row, expression, positions in `symbols`) that differ only in their unknowns."""
    stand_ins = [sympy.Dummy(real=True) for _ in range(max((len(t[2]) for t in terms), default=0))]
    alike, names = defaultdict(list), dict[Any, Any]()
    for row, term, used in terms:
        weight, rest = term.as_coeff_Mul()
        shape = rest.xreplace(dict(zip((symbols[s] for s in used), stand_ins, strict=False)))
        alike[sides[row], shape].append((row, weight, [index[s] for s in used]))
        names.setdefault((sides[row], shape), (rest, [symbols[s] for s in used]))
    found = []
    for key, members in alike.items():
        # The first term lends its names to all, so that a message can quote it.
        example, own = names[key]
        plain = {s: s if s.is_Symbol else sympy.Symbol(str(s), real=True) for s in own}
        rows, weights, unknowns = zip(*members, strict=True)
        named = example.xreplace(plain), tuple(plain.values())
        found.append(LikeTerms(*named, np.array(unknowns), weights, np.array(rows)))
    return found


def _is_monomial(node: sympy.Expr, splitter: Splitter) -> bool:
    if node.is_Mul:
        return all(_is_monomial(factor, splitter) for factor in node.args)
    base = power[0] if (power := whole_power(node)) else node
    return base.is_Symbol or not splitter.unknowns(base)
