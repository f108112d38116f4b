"""Terms on the boundary and at single points: boundary integrals, the normal, point values."""

from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from minorant.core.errors import InputError, brief
from minorant.model.domains import Box, Coordinate, Domain, Torus
from minorant.model.expressions import Vector, constant, scalar
from minorant.model.functionals import Functional
from minorant.model.functions import condition
from minorant.model.symbols import Tagged
from minorant.model.unknowns import checked_domain, unknowns_in
from minorant.model.vocabulary import word


class Normal(Tagged):
    """One component of the outward unit normal. It stands only inside a `BoundaryIntegral`."""

    @property
    def domain(self) -> Domain:
        return self.tag[0]

    @property
    def axis(self) -> int:
        return self.tag[1]

    def _sympystr(self, _printer: Any) -> str:
        return "normal" if self.domain.dimension == 1 else f"normal[{self.axis + 1}]"


class BoundaryIntegral(Functional):
    """The integral of `integrand` over the part of the boundary on which `where` holds.

    On an interval it is the sum over the ends. `where` is `sympy.true` for the whole boundary.
    """

    spelling = "boundary_integral"

    @property
    def integrand(self) -> sympy.Expr:
        return self.args[0]

    @property
    def where(self) -> Boolean:
        return self.args[1]

    def _sympystr(self, printer: Any) -> str:
        shown = self.args[:1] if self.where is sympy.true else self.args
        return f"{self.spelling}({', '.join(map(printer.doprint, shown))})"


class PointValue(Functional):
    """The value of `operand`, a field or one of its derivatives, at `position` on an interval."""

    spelling = "at"

    @property
    def operand(self) -> sympy.Expr:
        return self.args[0]

    @property
    def position(self) -> sympy.Expr:
        return self.args[1]

    def _sympystr(self, printer: Any) -> str:
        field, primes = self.operand, 0
        if isinstance(field, sympy.Derivative):
            field, primes = field.expr, int(field.derivative_count)
        return field.name + "'" * primes + f"({printer.doprint(self.position)})"


def _require_boundary(domain: Domain) -> None:
    if isinstance(domain, Torus):
        raise InputError(f"{domain} has no boundary", "Use a domain such as interval(0, 1).")


@word
def normal(domain: Domain) -> Any:
    """The outward unit normal, for use inside `boundary_integral`.

    A problem file writes it as the bare word `normal`.

    Args:
        domain: The problem's domain.

    Returns:
        A vector. On an interval it is a number, -1 at the left end and 1 at the right.

    Example:
        >>> mn.normal(mn.disk(1))
        [normal[1], normal[2]]
    """
    _require_boundary(checked_domain(domain))
    components = [Normal("normal", (domain, axis)) for axis in range(domain.dimension)]
    return components[0] if domain.dimension == 1 else Vector(components)


@word
def boundary_integral(f: Any, where: Any = None) -> Any:
    """The integral over the boundary, or over a part of it. On an interval, the sum over the ends.

    Args:
        f: The integrand, which may hold fields, their derivatives, position and the normal.
        where: A condition on position that picks the part. By default, the whole boundary.

    Returns:
        A term for the objective or a constraint.

    Example:
        >>> u = mn.field("u", mn.disk(1))
        >>> mn.boundary_integral(u**2)
        boundary_integral(u(x, y)**2)
    """
    part = sympy.true if where is None else condition(where)
    if unknowns_in(part) or part.has(Functional, Normal):
        raise InputError(
            f"the condition {brief(part)} depends on more than position",
            "Pick the part of the boundary by its coordinates, as in x == 1.",
        )
    term = BoundaryIntegral(scalar(f, "the integrand"), part)
    for coordinate in term.atoms(Coordinate):
        _require_boundary(coordinate.domain)
    return term


@word
def at(f: Any, position: Any) -> Any:
    """The value of a field, or of any expression in fields, at one point of an interval.

    A problem file may write `u(1/2)` for `at(u, 1/2)`, and `u'(0)` for `at(u', 0)`.

    Args:
        f: An expression in fields, their derivatives and position.
        position: A number in the interval.

    Returns:
        A term for the objective or a constraint.

    Example:
        >>> u = mn.field("u", mn.interval(0, 1))
        >>> mn.at(u**2, 0.5)
        u(1/2)**2
    """
    if isinstance(f, Vector):
        return Vector(at(entry, position) for entry in f)
    return _at(scalar(f), constant(position, "the position of a point value"))


def _at(node: sympy.Basic, position: sympy.Expr) -> sympy.Basic:
    if isinstance(node, Coordinate):
        _check_position(node.domain, position)
        return position
    if isinstance(node, Functional) or not node.has(Coordinate):
        return node
    field = node.expr if isinstance(node, sympy.Derivative) else node
    if isinstance(field, sympy.core.function.AppliedUndef):
        _check_position(field.args[0].domain, position)
        return PointValue(node, position)
    if isinstance(node, sympy.Derivative):
        raise InputError(
            f"cannot take the derivative in {brief(node)}", "Write the derivative out."
        )
    return node.func(*(_at(part, position) for part in node.args))


def _check_position(domain: Domain, position: sympy.Expr) -> None:
    if not (isinstance(domain, Box) and domain.dimension == 1):
        raise InputError(
            f"a value at a point needs an interval, but the domain is {brief(domain)}",
            "Use a weighted mean near the point instead, as in integral(exp(-100*x^2)*u).",
        )
    low, high = domain.sides[0]
    if (position - low).is_negative or (high - position).is_negative:
        raise InputError(
            f"the point {brief(position)} lies outside {domain}",
            f"Give a point from {low} to {high}.",
        )


def stray_normal(node: sympy.Basic) -> bool:
    """Whether the normal stands outside every boundary integral."""
    if isinstance(node, Normal | BoundaryIntegral):
        return isinstance(node, Normal)
    return any(map(stray_normal, node.args))
