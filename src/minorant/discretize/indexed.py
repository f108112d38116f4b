"""Sums and families of constraints over plain variables, as arrays over their indices."""

import sympy

from minorant.core.arrays import Floats
from minorant.model.declaration import Declaration
from minorant.model.indexed import Sum
from minorant.model.numeric import evaluate
from minorant.model.stencils import Stencil


def _rounded(stencil: Stencil) -> dict[sympy.Basic, Floats]:
    return {symbol: exact.astype(float) for symbol, exact in stencil.data.items()}


def value(term: Sum, problem: Declaration, variables: Floats) -> float:
    """A sum as it was written, with nothing expanded."""
    stencil = Stencil(problem, [term.term], term.ranges)
    entries = {symbol: variables[numbers] for symbol, numbers in stencil.unknowns.items()}
    return float(evaluate(stencil.expressions[0], entries | _rounded(stencil)).sum())
