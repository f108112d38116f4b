"""Reading a declaration as one integral of a field and its gradient, with pointwise limits."""

import sympy

from minorant.core.errors import NotApplicable, brief
from minorant.discretize import algebra
from minorant.discretize.elements.lagrange import Lagrange
from minorant.discretize.elements.problem import ElementProblem
from minorant.model.constraints import Constraint, Equality, Inequality
from minorant.model.degrees import degree_in
from minorant.model.expansion import expand
from minorant.model.jets import Jet, jet, with_jets
from minorant.model.unknowns import Field


def require_linear_elements(discretized: ElementProblem) -> None:
    method = discretized.method
    if not isinstance(method, Lagrange) or method.degree != 1:
        raise NotApplicable('it takes linear elements only, as in "discretize lagrange"')
    if method.ball is not None or any(discretized.ties):
        raise NotApplicable("it takes no ball, and only values as boundary conditions")
    if variables := discretized.problem.variables:
        raise NotApplicable(f"it takes fields only, and {variables[0].name} is a variable")
    if discretized.space.mesh.dimension > 2:
        raise NotApplicable("it works in one and two dimensions only")


def slopes_of(field: Field) -> tuple[Jet, ...]:
    axes = range(len(field.args))
    return tuple(jet(field, tuple(int(k == axis) for k in axes)) for axis in axes)


def as_integral(
    discretized: ElementProblem, expression: sympy.Expr
) -> tuple[sympy.Expr, sympy.Expr]:
    """The integrand, in jets, and the constant of a sum of multiples of integrals."""
    terms = algebra.functionals_in([expression])
    if degree_in(expression, tuple(terms)) not in (0, 1):
        raise NotApplicable(
            f"{brief(expression)} is not a sum of multiples of integrals", about=expression
        )
    parts = expand(expression, terms)
    integrand = sympy.Add(
        *(
            factor * term
            for monomial, factor in parts.items()
            if monomial
            for term in sympy.Add.make_args(discretized.integrand(terms[monomial[0]]))
        )
    )
    return integrand, parts.get((), sympy.S.Zero)


def nonnegative_parts(constraint: Constraint) -> list[sympy.Expr]:
    """A pointwise constraint as expressions in jets that must not be negative."""
    if isinstance(constraint, Inequality) and constraint.side > 1:
        raise NotApplicable("it takes no matrix inequality", about=constraint.entries[0])
    if terms := algebra.functionals_in(constraint.entries):
        raise NotApplicable("a pointwise constraint cannot hold an integral", about=terms[0])
    entry = with_jets(constraint.entries[0])
    return [entry, -entry] if isinstance(constraint, Equality) else _without_absolute(entry)


def _without_absolute(entry: sympy.Expr) -> list[sympy.Expr]:
    """a - |b| >= 0 as a - b >= 0 and a + b >= 0; likewise a - max(b, c) and a + min(b, c)."""
    for term in sympy.Add.make_args(entry):
        factor, inner = term.as_coeff_Mul()
        if not inner.has(Jet):
            continue
        if isinstance(inner, sympy.Abs) and factor < 0:
            cases = (inner.args[0], -inner.args[0])
        elif isinstance(inner, sympy.Max if factor < 0 else sympy.Min):
            cases = inner.args
        else:
            continue
        return [part for c in cases for part in _without_absolute(entry - term + factor * c)]
    return [entry]


def limits_from(entry: sympy.Expr, symbol: Jet) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The ends of the interval to which entry >= 0 confines a symbol, if that is all it says."""
    if entry.atoms(Jet) != {symbol} or degree_in(entry, (symbol,)) not in (1, 2):
        return None
    parts = expand(entry, [symbol])
    c, b, a = (parts.get((0,) * k, sympy.S.Zero) for k in range(3))
    if a == 0 and b.is_number and b != 0:
        return (-c / b, sympy.oo) if b > 0 else (-sympy.oo, -c / b)
    if a.is_number and a < 0 and (square := b**2 - 4 * a * c).is_nonnegative:
        return (-b + sympy.sqrt(square)) / (2 * a), (-b - sympy.sqrt(square)) / (2 * a)
    return None
