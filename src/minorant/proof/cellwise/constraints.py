"""The two kinds of constraint that both ends of an enclosure can handle: limits and masses."""

from dataclasses import dataclass

import sympy

from minorant.model.constraints import Constraint, Equality
from minorant.model.domains import Coordinate
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import Jet, with_jets


@dataclass(frozen=True)
class Limit:
    """sign * (jet - end) >= 0 at every point. `end` may depend on position, as an obstacle does."""

    jet: Jet
    sign: int
    end: sympy.Expr


@dataclass(frozen=True)
class Mass:
    """sign * (integral(jet) - total) >= 0, or with a sign of 0 an equality."""

    jet: Jet
    sign: int
    total: sympy.Expr


def _solved_for(entry: sympy.Expr, unknown: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The constant slope and the root of an entry that is affine in the unknown."""
    offset, term = sympy.expand_mul(entry, deep=False).as_independent(unknown, as_Add=True)
    slope = sympy.Add(*(part / unknown for part in sympy.Add.make_args(term)))
    if not (slope.is_number and (slope.is_positive or slope.is_negative)):
        return None
    return slope, -offset / slope


def limit_of(constraint: Constraint) -> Limit | None:
    if isinstance(constraint, Equality) or len(constraint.entries) > 1:
        return None
    if constraint.entries[0].has(Functional):
        return None
    entry = with_jets(constraint.entries[0])
    unknowns = [symbol for symbol in entry.free_symbols if not isinstance(symbol, Coordinate)]
    if len(unknowns) != 1 or not isinstance(unknowns[0], Jet):
        return None
    if (solved := _solved_for(entry, unknowns[0])) is None:
        return None
    return Limit(unknowns[0], 1 if solved[0].is_positive else -1, solved[1])


def mass_of(constraint: Constraint) -> Mass | None:
    terms = list(constraint.entries[0].atoms(Functional))
    if len(constraint.entries) > 1 or len(terms) != 1 or not isinstance(terms[0], Integral):
        return None
    factor, jet = with_jets(terms[0].integrand).as_independent(Jet, as_Add=False)
    if not (isinstance(jet, Jet) and jet.order == 0 and factor.is_number):
        return None
    mass = sympy.Dummy()
    solved = _solved_for(constraint.entries[0].xreplace({terms[0]: factor * mass}), mass)
    if solved is None or not solved[1].is_number:
        return None
    sign = 0 if isinstance(constraint, Equality) else 1 if solved[0].is_positive else -1
    return Mass(jet, sign, solved[1])
