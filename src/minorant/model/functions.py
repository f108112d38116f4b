"""Elementary functions and vector calculus."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from minorant.core import limits
from minorant.core.errors import InputError, brief
from minorant.model.domains import Coordinate
from minorant.model.expressions import Vector, constant, scalar, sequence
from minorant.model.unknowns import Variable
from minorant.model.vocabulary import word


def _elementary(name: str, function: Callable[[sympy.Expr], sympy.Expr]) -> None:
    def apply(t: Any) -> sympy.Expr:
        return function(scalar(t, f"the argument of {name}"))

    apply.__name__ = name
    word(apply)


for _name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor", "sinh", "cosh", "tanh"):
    _elementary(_name, getattr(sympy, _name))
for _name in ("asin", "acos", "atan", "erf"):
    _elementary(_name, getattr(sympy, _name))
_elementary("abs", sympy.Abs)


@word
def atan2(y: Any, x: Any) -> sympy.Expr:
    """The angle of the point (x, y), in (-pi, pi]."""
    return sympy.atan2(scalar(y), scalar(x))


@word
def min_(first: Any, second: Any, *others: Any) -> sympy.Expr:
    return sympy.Min(*map(scalar, (first, second, *others)))


@word
def max_(first: Any, second: Any, *others: Any) -> sympy.Expr:
    return sympy.Max(*map(scalar, (first, second, *others)))


def condition(value: Any) -> Boolean:
    """A comparison, or several joined by `and` and `or`."""
    if not isinstance(value, Boolean) or isinstance(value, sympy.Symbol):
        raise InputError(
            f"{brief(value)} is not a condition",
            "Write a comparison such as x > 0 (in Python, an equality is Eq(x, 0)).",
        )
    exact = value.xreplace({f: scalar(f) for f in value.atoms(sympy.Float)})
    plain = (r for r in exact.atoms(sympy.Rel) if r.lhs.is_number and r.rhs.is_number)
    return exact.xreplace({relation: relation.func(*relation.args) for relation in plain})


@word
def piecewise(*branches: Any) -> sympy.Expr:
    """`piecewise((value, condition), ..., otherwise)`: the first branch that holds."""
    cases = branches[:-1]
    if not cases or isinstance(branches[-1], tuple):
        raise InputError(
            "piecewise needs its cases and then a value for everywhere else",
            "Write piecewise((value, condition), ..., otherwise).",
        )
    for case in cases:
        if not isinstance(case, tuple) or len(case) != 2:
            raise InputError(f"{brief(case)} is not a case", "Write it as (value, condition).")
    exact = [(scalar(value), condition(holds)) for value, holds in cases]
    return sympy.Piecewise(*exact, (scalar(branches[-1]), True))


@word
def diff(f: Any, x: Any, n: Any = 1) -> Any:
    """The n-th derivative along the coordinate x. `diff(f, x, y)` is the mixed one."""
    if isinstance(n, Coordinate):
        return diff(diff(f, x), n)
    if isinstance(f, Vector):
        return Vector(diff(entry, x, n) for entry in f)
    if not isinstance(x, Coordinate | Variable):
        raise InputError(
            f"cannot differentiate with respect to {brief(x)}", "Name a coordinate of the domain."
        )
    order = constant(n, "the order of a derivative")
    if not (order.is_Integer and 0 <= order <= limits.DERIVATIVE_ORDER):
        raise InputError(
            f"the order of a derivative cannot be {brief(order)}",
            f"Give a whole number from 0 to the limit of {limits.DERIVATIVE_ORDER}.",
        )
    result = scalar(f)
    for _ in range(order):
        # The product rule can square an expression's size, so look before each step.
        if sum(1 for _ in sympy.preorder_traversal(result)) > limits.DIFFERENTIATED_NODES:
            raise InputError("this derivative is too large to expand", "Simplify the expression.")
        result = result.diff(x)
    return result


def coordinates_of(f: sympy.Expr) -> tuple[Coordinate, ...]:
    domains = {coordinate.domain for coordinate in f.atoms(Coordinate)}
    if len(domains) != 1:
        raise InputError(
            f"{brief(f)} is not a function on one domain", "Apply this to a field or a position."
        )
    return domains.pop().coordinates


@word
def grad(f: Any) -> Vector:
    """The gradient."""
    return Vector(diff(f, x) for x in coordinates_of(scalar(f)))


@word
def laplacian(f: Any) -> sympy.Expr:
    """The sum of the second derivatives along the axes."""
    return sympy.Add(*(diff(f, x, 2) for x in coordinates_of(scalar(f))))


@word
def dot(a: Any, b: Any) -> sympy.Expr:
    """The scalar product of two vectors."""
    both = Vector(sequence(a, "an argument of dot")).beside(b)
    return sympy.Add(*(scalar(p) * scalar(q) for p, q in both))


@word
def norm(a: Any) -> sympy.Expr:
    """The Euclidean length of a vector, or the absolute value of a scalar."""
    return sympy.Abs(scalar(a)) if isinstance(a, sympy.Expr) else sympy.sqrt(dot(a, a))
