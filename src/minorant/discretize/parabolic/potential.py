"""A periodic potential as parabolas, in a coordinate that counts periods."""

from dataclasses import dataclass
from fractions import Fraction

import sympy

from minorant.core.errors import NotApplicable, brief
from minorant.discretize.parabolic.energy import SHAPE
from minorant.model.chains import Parabolas
from minorant.model.expressions import fraction
from minorant.model.unknowns import Chain


@dataclass(frozen=True)
class Potential:
    """The least of `curvature`/2 (x/`period` - centre - m)^2 + height, over all whole m.

    It lies below the declared potential, by at most `error`.
    """

    period: sympy.Expr
    curvature: Fraction
    centres: tuple[Fraction, ...]
    heights: tuple[Fraction, ...]
    error: float = 0.0


def declared_parabolas(potential: sympy.Expr, chain: Chain) -> Potential:
    """The potential s * parabolas(a x + b, ...), for s > 0."""
    found = potential.atoms(Parabolas)
    call = min(found, key=sympy.default_sort_key)
    share = sympy.collect(potential, call).coeff(call)
    if len(found) > 1 or share.free_symbols or sympy.expand(potential / call - share) != 0:
        raise NotApplicable(
            f"the potential {brief(potential)} is not a multiple of one parabolas(...)",
            "List all wells in one call, and add nothing to it but springs and constants.",
        )
    if not fraction(share) > 0:
        raise NotApplicable(
            "with its factor, the curvature of the parabolas has the wrong sign", SHAPE
        )
    argument, wells = call.args
    if not (line := affine(argument, chain)):
        raise NotApplicable(
            f"the argument of parabolas is {brief(argument)}, which is not linear in {chain.name}",
            f"Write {chain.name}, or {chain.name}/L for the period L.",
        )
    rate, shift = line
    side, start, factor = (1 if fraction(rate) > 0 else -1), fraction(shift), fraction(share)
    return Potential(
        side / rate,
        factor * fraction(wells.curvature),
        tuple(side * (centre - start) for centre in wells.centres),
        tuple(factor * height for height in wells.heights),
    )


def affine(expression: sympy.Expr, chain: Chain) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The a and b of an expression a x + b, where a is not 0."""
    shift, rest = sympy.expand_mul(expression).as_independent(chain, as_Add=True)
    rate = sympy.expand_mul(rest / chain)
    return None if rate.free_symbols or not fraction(rate) else (rate, shift)
