"""The real and imaginary parts of an expression in real unknowns and the imaginary unit.

A complex unknown is `a + I*b` with real a and b. SymPy's own `as_real_imag` does not know that the
derivative of a real field is real, and it multiplies everything out, so this walks the tree.
"""

import itertools
from collections.abc import Callable

import sympy

from minorant.core import limits
from minorant.core.errors import InputError, TooLarge, brief
from minorant.model.expansion import expand

Parts = tuple[sympy.Expr, sympy.Expr]
#: An expression without any of these is real, and has nothing to split.
COMPLEX_NODES = (sympy.I, sympy.re, sympy.im, sympy.conjugate)

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_FUNCTIONS: dict[type, Callable[[sympy.Expr, sympy.Expr], Parts]] = {
    sympy.re: lambda a, b: (a, _ZERO),
    sympy.im: lambda a, b: (b, _ZERO),
    sympy.conjugate: lambda a, b: (a, -b),
    sympy.Abs: lambda a, b: (modulus(a, b), _ZERO),
    sympy.arg: lambda a, b: (sympy.atan2(b, a), _ZERO),
    sympy.exp: lambda a, b: (sympy.exp(a) * sympy.cos(b), sympy.exp(a) * sympy.sin(b)),
    sympy.sin: lambda a, b: (sympy.sin(a) * sympy.cosh(b), sympy.cos(a) * sympy.sinh(b)),
    sympy.cos: lambda a, b: (sympy.cos(a) * sympy.cosh(b), -sympy.sin(a) * sympy.sinh(b)),
    sympy.sinh: lambda a, b: (sympy.sinh(a) * sympy.cos(b), sympy.cosh(a) * sympy.sin(b)),
    sympy.cosh: lambda a, b: (sympy.cosh(a) * sympy.cos(b), sympy.sinh(a) * sympy.sin(b)),
}


def modulus(real: sympy.Expr, imaginary: sympy.Expr) -> sympy.Expr:
    """The absolute value, in a form whose even powers are polynomial in the parts."""
    return sympy.Abs(real) if imaginary == 0 else sympy.sqrt(real**2 + imaginary**2)


def split(expression: sympy.Expr) -> Parts:
    """The two parts. An imaginary part that cancels when it is multiplied out is given as 0."""
    real, imaginary = _split(expression)
    return real, _ZERO if _vanishes(imaginary) else imaginary


def _split(node: sympy.Expr) -> Parts:
    if node is sympy.I:
        return _ZERO, _ONE
    if not node.has(*COMPLEX_NODES):
        return node, _ZERO
    if node.is_Add:
        reals, imaginaries = zip(*map(_split, node.args), strict=True)
        return sympy.Add(*reals), sympy.Add(*imaginaries)
    if node.is_Mul:
        product: Parts = _ONE, _ZERO
        for factor in node.args:
            product = _times(product, _split(factor), node)
        return product
    if node.is_Pow:
        return _power(node)
    if type(node) in _FUNCTIONS:
        return _FUNCTIONS[type(node)](*split(node.args[0]))
    if isinstance(node, sympy.Piecewise):
        cases = [(_split(case.expr), _of_real_arguments(case.cond)) for case in node.args]
        real, imaginary = (sympy.Piecewise(*((p[k], c) for p, c in cases)) for k in (0, 1))
        return real, imaginary
    return _of_real_arguments(node), _ZERO


def _of_real_arguments(node: sympy.Basic) -> sympy.Basic:
    if not node.has(*COMPLEX_NODES):
        return node
    arguments = []
    for argument in node.args:
        if not isinstance(argument, sympy.Expr):
            arguments.append(_of_real_arguments(argument))
            continue
        real, imaginary = split(argument)
        if imaginary != 0:
            raise InputError(
                f"{brief(node)} needs real arguments", "Take re(...), im(...) or abs(...) first."
            )
        arguments.append(real)
    return node.func(*arguments)


def _times(left: Parts, right: Parts, node: sympy.Expr) -> Parts:
    (a, b), (c, d) = left, right
    _require_small(node, 2, *left, *right)
    return a * c - b * d, a * d + b * c


def _require_small(node: sympy.Expr, copies: int, *parts: sympy.Expr) -> None:
    """A complex product holds each part of its factors twice, and a power many times."""
    most = limits.EXPRESSION_NODES // copies
    if list(itertools.islice(sympy.preorder_traversal(sympy.Tuple(*parts)), most, most + 1)):
        raise TooLarge(
            f"the real part of {brief(node)} is too large to write out", "Lower its degree."
        )


def _power(node: sympy.Pow) -> Parts:
    (a, b), (c, d) = split(node.base), split(node.exp)
    if b == 0 and d == 0:
        return a**c, _ZERO
    if b == 0 and a.is_positive:
        return _FUNCTIONS[sympy.exp](c * sympy.log(a), d * sympy.log(a))
    if not (d == 0 and c.is_Integer and abs(c) <= limits.DEGREE):
        raise InputError(
            f"cannot take the complex power {brief(node)}",
            f"Use a whole exponent of at most {limits.DEGREE}, or take abs(...) first.",
        )
    n = abs(int(c))
    _require_small(node, 4 * n, a, b)
    terms = [sympy.binomial(n, k) * (-1) ** (k // 2) * a ** (n - k) * b**k for k in range(n + 1)]
    real, imaginary = sympy.Add(*terms[::2]), sympy.Add(*terms[1::2])
    if c > 0:
        return real, imaginary
    return real / (a**2 + b**2) ** n, -imaginary / (a**2 + b**2) ** n


def _vanishes(expression: sympy.Expr) -> bool:
    """Whether it is zero as a polynomial in those of its parts that are not sums or products."""
    if expression == 0:
        return True
    try:
        terms = expand(expression, list(_leaves(expression)))
    except TooLarge:
        return False
    return all(coefficient.expand() == 0 for coefficient in terms.values())


def _leaves(node: sympy.Expr) -> set[sympy.Expr]:
    if node.is_number:
        return set()
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        return set().union(*map(_leaves, node.args))
    return {node}
