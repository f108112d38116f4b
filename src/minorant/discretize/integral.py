"""Linear elements to the integral form: the declared problem, with exact coefficients.

Whatever is written into the form must hold for the mesh's candidates too, although they meet
pointwise constraints and boundary values at the nodes only. So a constraint with curvature is
loosened by its interpolation error, and boundary values carry theirs.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.core.errors import NotApplicable, brief
from minorant.discretize import first_order
from minorant.discretize.elements.problem import ElementProblem
from minorant.forms.form import conversion
from minorant.forms.gradient import GradientForm
from minorant.forms.integral import (
    IntegralConstraint,
    IntegralForm,
    Limits,
    Polynomial,
    Side,
    Trace,
)
from minorant.forms.structured import StructuredProblem
from minorant.model.constraints import Equality, Inequality
from minorant.model.domains import Box
from minorant.model.expansion import expand
from minorant.model.expressions import fraction
from minorant.model.jets import jet
from minorant.model.ranges.gradients import enclosure
from minorant.model.ranges.walk import of_number
from minorant.numerics.intervals import Interval, exactly

_PARTS = 8  # of a boundary edge, on each of which the interpolation error is enclosed


@conversion(ElementProblem, IntegralForm)
def integral_form(discretized: ElementProblem) -> IntegralForm:
    problem, domain = discretized.problem, discretized.problem.domain
    first_order.require_linear_elements(discretized)
    if not isinstance(domain, Box):
        raise NotApplicable("it works on intervals and rectangles only")
    slopes = [slope for field in problem.fields for slope in first_order.slopes_of(field)]
    variables = (*domain.coordinates, *map(jet, problem.fields), *slopes)
    integrand, offset = first_order.with_boundary_terms(domain, problem.sign * problem.objective)
    objective = _polynomial(integrand, variables)
    limits: list[Limits] = [(fraction(low), fraction(high)) for low, high in domain.sides]
    limits += [(None, None)] * (len(variables) - domain.dimension)
    constraints, integrals, unused, curved = [], [], [], False
    for constraint in problem.constraints:
        if isinstance(constraint, Inequality) and constraint.side > 1:
            unused.append("A matrix inequality")
        elif not constraint.pointwise:
            inner, rest = first_order.with_boundary_terms(domain, constraint.entries[0])
            equality = isinstance(constraint, Equality)
            integrals.append(IntegralConstraint(_polynomial(inner, variables), rest, equality))
        else:
            for entry in first_order.nonnegative_parts(constraint):
                valid = None
                if isinstance(constraint, Inequality) or entry.free_symbols <= set(slopes):
                    valid = _everywhere(entry, variables, discretized, limits)
                if valid is None:
                    unused.append(f"The constraint {brief(entry)} >= 0")
                elif not _tighten(limits, valid, domain.dimension):
                    constraints.append(valid)
                    curved |= any(sum(powers[: domain.dimension]) > 1 for powers in valid)
    sides = _sides(discretized, domain, unused)
    remarks = [f"{what} was left out of the bound, which may weaken it." for what in unused]
    traces = [side.trace for side in sides if side.trace]
    if unused or curved or any(t.errors.max() > 1e-11 * np.abs(t.values).max() for t in traces):
        remarks.append(
            "The candidate may meet the boundary values or a constraint at the nodes only, so its "
            "value may lie beyond the true optimum. The continuum bound holds regardless."
        )
    mesh = _mesh_form(discretized)
    return IntegralForm(
        dimension=domain.dimension,
        fields=len(problem.fields),
        integrand=objective,
        offset=offset,
        box=tuple(domain.sides),
        limits=tuple(limits),
        constraints=tuple(constraints),
        integrals=tuple(integrals),
        sides=sides,
        enclose_sides=lambda: _sides(discretized, domain, []),
        remarks=tuple(remarks),
        mesh=mesh,
        starts=functools.partial(_starts, discretized, mesh),
    )


def _mesh_form(discretized: ElementProblem) -> GradientForm | StructuredProblem:
    with contextlib.suppress(NotApplicable):
        return discretized.form(GradientForm)
    return discretized.form(StructuredProblem)


def _polynomial(expression: sympy.Expr, variables: tuple[sympy.Symbol, ...]) -> Polynomial:
    try:
        terms = expand(expression, variables)
    except NotApplicable as error:
        raise NotApplicable(
            "a polynomial in position, the fields and their gradients is needed, but found "
            f"{brief(error.about)}",
            "Replace it by a polynomial.",
            about=error.about,
        ) from None
    coefficients = {tuple(map(m.count, range(len(variables)))): c for m, c in terms.items()}
    for powers, factor in list(coefficients.items()):
        if of_number(factor).touches_zero:  # rounding must not turn a zero into a term
            if sympy.expand(factor) != 0:
                raise NotApplicable(
                    f"it cannot be told whether {brief(factor)} is zero", "Simplify it."
                )
            del coefficients[powers]
    return coefficients


def _everywhere(
    entry: sympy.Expr,
    variables: tuple[sympy.Symbol, ...],
    discretized: ElementProblem,
    limits: list[Limits],
) -> Polynomial | None:
    """A polynomial that is nonnegative throughout a cell if `entry` is at its nodes, or None."""
    try:
        terms = _polynomial(entry, variables)
    except NotApplicable:
        return None
    mesh = discretized.space.mesh
    first_field, first_slope = mesh.dimension, mesh.dimension + len(discretized.problem.fields)
    farthest = max(abs(end) for side in limits[:first_field] for end in side if end is not None)
    curvature = Fraction(0)
    for powers, factor in terms.items():
        degree = sum(powers[:first_slope])
        if degree > 1 and not any(powers[first_field:]):
            curvature += abs(fraction(factor)) * degree * (degree - 1) * farthest ** (degree - 2)
        elif degree > 1 and not (factor < 0 and max(powers) == sum(powers) == 2):
            return None  # neither affine nor concave along a cell
    square = float((np.ptp(mesh.points[mesh.cells], axis=1) ** 2).sum(axis=1).max())
    origin = (0,) * len(variables)
    return terms | {
        origin: terms.get(origin, 0) + sympy.Rational(curvature * Fraction(1.001 * square / 8))
    }


def _tighten(limits: list[Limits], terms: Polynomial, first: int) -> bool:
    """Take the limits that a linear or ellipsoidal constraint implies. True if it says no more."""
    used = [k for k in range(len(limits)) if any(powers[k] for powers in terms)]
    if not used or used[0] < first or any(not sum(p) == max(p) <= 2 for p in terms):
        return False

    def factor(k: int, power: int) -> sympy.Expr:
        return terms.get(tuple(power * (j == k) for j in range(len(limits))), sympy.S.Zero)

    found: dict[int, Limits] = {}
    if len(used) == 1 and not factor(used[0], 2):
        low, high = _rational_ends(-factor(0, 0) / factor(used[0], 1))
        found[used[0]] = (low, None) if factor(used[0], 1) > 0 else (None, high)
    elif all(factor(k, 2) < 0 for k in used):
        peak = factor(0, 0) - sum(factor(k, 1) ** 2 / (4 * factor(k, 2)) for k in used)
        for k in used:
            low, high = _rational_ends(-factor(k, 1) / (2 * factor(k, 2)))
            square = max(_rational_ends(-peak / factor(k, 2))[1], Fraction(0))
            radius = Fraction(math.sqrt(square) * (1 + 1e-14))
            found[k] = low - radius, high + radius
    for k, ends in found.items():
        lows, highs = (
            [e for e in pair if e is not None] for pair in zip(limits[k], ends, strict=True)
        )
        limits[k] = max(lows, default=None), min(highs, default=None)
    return len(found) == 1


def _rational_ends(number: sympy.Expr) -> tuple[Fraction, Fraction]:
    if number.is_Rational:
        return fraction(number), fraction(number)
    enclosed = of_number(number)
    return Fraction(float(enclosed.low)), Fraction(float(enclosed.high))


def _sides(discretized: ElementProblem, domain: Box, unused: list[str]) -> tuple[Side, ...]:
    return tuple(
        Side(axis, end, _trace(discretized, domain, axis, end, unused))
        for axis in range(domain.dimension)
        for end in (0, 1)
    )


def _trace(
    discretized: ElementProblem, domain: Box, axis: int, end: int, unused: list[str]
) -> Trace | None:
    """The boundary values on a side, if every field has them along all of it."""
    across, place = domain.coordinates[axis], domain.sides[axis][end]
    points = discretized.space.dof_points
    nodes = np.flatnonzero(
        points[:, axis] == (points[:, axis].max() if end else points[:, axis].min())
    )
    along, knots = None, np.array([0.0, 1.0])
    if domain.dimension == 2:
        along, nodes = domain.coordinates[1 - axis], nodes[np.argsort(points[nodes, 1 - axis])]
        knots = points[nodes, 1 - axis]
    values = discretized.fixed[:, np.resize(nodes, len(knots))].T
    declared: dict[sympy.Basic, sympy.Expr | None] = {}
    for condition in discretized.problem.boundary:
        holds = first_order.holds_on_side(condition.where, domain, axis, end)
        for symbol, value in condition.values if holds is not False else ():
            declared[symbol.field] = value.subs(across, place) if holds else None
    wanted = [declared.get(field) for field in discretized.problem.fields]
    if None not in wanted and np.isfinite(values).all():
        errors = [_error(g, along, knots, row) for g, row in zip(wanted, values.T, strict=True)]
        if np.isfinite(errors).all():
            return Trace(knots, values, np.transpose(errors))
    if declared:
        unused.append(f"The boundary condition on part of the side {across} = {place}")
    return None


def _error(
    declared: sympy.Expr, along: sympy.Symbol | None, knots: Floats, values: Floats
) -> Floats:
    """For each edge, a bound on the distance from the declared values to their interpolant."""
    if along is None:
        return (enclosure(declared, {})[0] - exactly(values[:1])).magnitude
    marks = np.linspace(knots[:-1], knots[1:], _PARTS + 1, axis=1)
    margin = 8 * np.spacing(np.abs(knots).max())  # within which the exact nodes lie
    boxes = Interval(marks[:, :-1].ravel() - margin, marks[:, 1:].ravel() + margin)
    starts, heights = (exactly(array[:-1].repeat(_PARTS)) for array in (knots, values))
    rates = (exactly(values[1:]) - values[:-1]) / (exactly(knots[1:]) - knots[:-1])
    rate = rates[np.arange(len(knots) - 1).repeat(_PARTS)]
    centres = exactly((boxes.low + boxes.high) / 2)
    with np.errstate(all="ignore"):
        ranges, slopes = enclosure(declared, {along: boxes}, (along,))
        middle = enclosure(declared, {along: centres})[0] - (heights + rate * (centres - starts))
        smooth = middle + (slopes[0] - rate) * (boxes - centres)
        rough = ranges - (heights + rate * (boxes - starts))
    return np.fmin(smooth.magnitude, rough.magnitude).reshape(-1, _PARTS).max(axis=1)


def _starts(
    discretized: ElementProblem,
    form: GradientForm | StructuredProblem,
    generator: np.random.Generator,
) -> Iterator[Floats]:
    """The boundary values carried inward, plus bumps of both signs, and then plus random waves."""
    assert isinstance(form, StructuredProblem)
    points, free = discretized.space.dof_points, discretized.dof_unknowns >= 0
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    base = np.zeros(free.shape)
    for row, loose in enumerate(free):
        if not loose.all():
            known = np.flatnonzero(~loose)
            known = known[:: 1 + len(known) // 64]
            nearness = 1 / (np.abs(unit[loose, None] - unit[known]).sum(axis=2) + 1e-12)
            base[row, loose] = nearness @ discretized.fixed[row, known] / nearness.sum(axis=1)
    widths = (form.upper - form.lower)[: discretized.free_count]
    size = widths.max() / 2 if np.isfinite(widths).all() and len(widths) else 1.0
    bump = np.sin(np.pi * unit).prod(axis=1)
    shapes = [0.05 * bump, bump, -bump]
    for _ in range(6):
        waves = generator.normal(size=(points.shape[1], len(free))) * 6
        shapes.append(bump * np.cos(unit @ waves + generator.uniform(0, 7, len(free))).T)
    for shape in shapes:
        yield np.append((base + size * shape)[free], np.zeros(form.size - discretized.free_count))
