"""Constraints on a norm or an absolute value, rewritten as equivalent polynomial ones."""

import sympy

from minorant.model.jets import with_jets
from minorant.model.unknowns import unknowns_in


def without_norms(entry: sympy.Expr, equality: bool) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """What must be zero, and what nonnegative, for `entry` to be zero or to be nonnegative.

    The entry is left as it is unless it is rest + weight * r, with a number as the weight and one
    square root or absolute value r of the unknowns.
    """
    unchanged = ([entry], []) if equality else ([], [entry])
    terms = sympy.Add.make_args(entry)
    found = [(t, factor) for t in terms for factor in sympy.Mul.make_args(t) if _is_root(factor)]
    if len(found) != 1:
        return unchanged
    term, root = found[0]
    if not (weight := term / root).is_comparable:
        return unchanged
    level = (term - entry) / weight
    inner = root.args[0]
    square = inner**2 if isinstance(root, sympy.Abs) else inner
    if equality:
        return [square - level**2], _undecided([level])
    if weight < 0 and isinstance(root, sympy.Abs):
        return [], [level - inner, level + inner]
    if weight < 0:
        return [], [level**2 - square, *_undecided([level, square])]
    if unknowns_in(level):
        return unchanged
    return [], [square - sympy.Max(level, 0) ** 2]


def _is_root(node: sympy.Basic) -> bool:
    root = isinstance(node, sympy.Abs) or (isinstance(node, sympy.Pow) and 2 * node.exp == 1)
    return root and bool(unknowns_in(node))


def _undecided(entries: list[sympy.Expr]) -> list[sympy.Expr]:
    return [entry for entry in entries if not with_jets(entry).is_nonnegative]
