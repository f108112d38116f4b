"""Which parts of an expression can be lifted, and which cases can be taken apart."""

import sympy

from minorant.reductions.nonpolynomial.sites import Sites

_HIGHEST_ROOT = 6


def even_power_of_abs(node: sympy.Pow) -> bool:
    return isinstance(node.base, sympy.Abs) and bool(node.exp.is_even)


def liftable(node: sympy.Basic) -> bool:
    if node.is_Pow:
        whole = node.exp.is_Integer and node.exp > 0
        return bool(node.exp.is_Rational and node.exp.q <= _HIGHEST_ROOT and not whole)
    return isinstance(node, sympy.Abs | sympy.Min | sympy.Max)


def algebraic(node: sympy.Basic, symbol: sympy.Basic) -> bool:
    """Whether lifting alone makes it a polynomial."""
    if node == symbol or not node.has(symbol):
        return True
    polynomial = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
    return (polynomial or liftable(node)) and all(algebraic(part, symbol) for part in node.args)


def separable(node: sympy.Piecewise, sites: Sites) -> bool:
    """Whether position decides the case, and each case is defined also where it does not hold."""
    total = (
        sympy.sin,
        sympy.cos,
        sympy.exp,
        sympy.tanh,
        sympy.atan,
        sympy.Abs,
        sympy.Min,
        sympy.Max,
    )
    parts = (p for case in node.args for p in case.expr.atoms(sympy.Function, sympy.Pow))
    return not any(case.cond.has(*sites.arguments) for case in node.args) and all(
        isinstance(part, total) or (part.is_Pow and part.exp.is_Integer and part.exp > 0)
        for part in parts
        if part.has(*sites.arguments)
    )


def weighted_cases(node: sympy.Piecewise) -> sympy.Expr:
    """Cases in position, as a sum with coefficients that are 0 or 1."""
    return sympy.Add(
        *(
            case.expr * sympy.Piecewise(*((int(own is case), own.cond) for own in node.args))
            for case in node.args
        )
    )
