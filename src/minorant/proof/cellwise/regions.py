"""Deciding conditions on position, exactly, and the regions over which a functional is summed.

On a simplex that no jump or kink of the data crosses, the data equal a smooth expression almost
everywhere. `resolved` finds that expression, so that a jump along the cells' edges costs nothing.
"""

from collections.abc import Iterator

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from minorant.core.arrays import Booleans, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.model.boundary import BoundaryIntegral, Normal, PointValue
from minorant.model.domains import Coordinate
from minorant.model.functionals import Functional, Integral
from minorant.model.interpolation import Interpolant
from minorant.model.jets import with_jets
from minorant.model.numeric import evaluate
from minorant.model.parts import MeshPart
from minorant.model.shapes import MeshFile
from minorant.proof.cellwise.bernstein import degree_for, fit, hull
from minorant.proof.cellwise.geometry import ExactMesh, Simplices

Region = tuple[sympy.Basic, Simplices]
_UNDECIDED = 2
_SWITCHES = (sympy.core.relational.Relational, sympy.Abs, sympy.sign, sympy.Max, sympy.Min)


def vanishes_at(expression: sympy.Expr, exact: ExactMesh, vertex: int) -> bool:
    """Whether algebra shows it to be zero at a vertex. A table would be read in floating point."""
    if expression == 0 or expression.has(Interpolant, Normal):
        return bool(expression == 0)
    point = dict(zip(exact.domain.coordinates, exact.exact(int(vertex)), strict=True))
    return bool(sympy.expand(expression.xreplace(point)) == 0)


def signs(expression: sympy.Expr, simplices: Simplices) -> Integers:
    """The sign that a function of position has almost everywhere on each simplex, or 2."""
    degree = max(1, degree_for(expression, simplices.inputs, 6, 2))
    found = fit(expression, simplices.inputs, degree if len(simplices.local) > 1 else 1)
    ordinates = found.ordinates()
    above, below, zero = ordinates > 0, ordinates < 0, ordinates == 0
    if found.degree == 1:  # the ordinates are the values at the vertices
        vertices = simplices.vertices
        for place in zip(*np.nonzero(~(above | below | zero)), strict=True):
            zero[place] = vanishes_at(expression, simplices.exact, vertices[place])
    cases = [zero.all(axis=1), (above | zero).all(axis=1), (below | zero).all(axis=1)]
    return np.select(cases, [0, 1, -1], _UNDECIDED)


def resolved(expression: sympy.Basic, simplices: Simplices) -> Iterator[Region]:
    """Sets of the simplices, each with what the expression or condition is on them."""
    pending: list[tuple[sympy.Basic, Simplices, set[sympy.Basic]]] = [
        (expression, simplices, set())
    ]
    while pending:
        own, where, undecided = pending.pop()
        switches = (node for node in sympy.postorder_traversal(own) if _is_switch(node))
        if (node := next((node for node in switches if node not in undecided), None)) is None:
            yield own, where
            continue
        for sign, part in where.split(_switch_signs(node, where)):
            if sign == _UNDECIDED:
                pending.append((own, part, undecided | {node}))
            else:
                pending.append((own.xreplace({node: _switched(node, sign)}), part, undecided))


def _is_switch(node: sympy.Basic) -> bool:
    if isinstance(node, MeshPart):
        return True
    if not isinstance(node, (*_SWITCHES, sympy.floor)) or not node.free_symbols:
        return False
    return all(isinstance(symbol, Coordinate | Normal) for symbol in node.free_symbols)


def _switch_signs(node: sympy.Basic, simplices: Simplices) -> Integers:
    if isinstance(node, MeshPart):
        centres = simplices.exact.mesh.points[simplices.vertices].mean(axis=1)
        return node.contains(simplices.exact.domain, centres).astype(np.int64)
    if isinstance(node, sympy.floor):
        return _floor_codes(node.args[0], simplices)
    return signs(node.args[0] - (node.args[1] if len(node.args) > 1 else 0), simplices)


def _floor_codes(argument: sympy.Expr, simplices: Simplices) -> Integers:
    """For a floor, the code stands for its value: see `_switched`."""
    middles = hull(fit(argument, simplices.inputs, 0).values).astype(float)
    steps, codes = np.floor(np.nan_to_num(middles)), np.full(len(simplices), _UNDECIDED)
    for step in map(int, np.unique(steps[np.abs(steps) < 1e6])):
        own = np.flatnonzero(steps == step)
        above, below = (signs(argument - k, simplices[own]) for k in (step, step + 1))
        codes[own[np.isin(above, (0, 1)) & (below == -1)]] = 3 + 2 * abs(step) + (step < 0)
    return codes


def _switched(node: sympy.Basic, sign: int) -> sympy.Basic:
    if isinstance(node, MeshPart):
        return sympy.true if sign else sympy.false
    if isinstance(node, sympy.floor):
        size, negative = divmod(sign - 3, 2)
        return sympy.Integer(-size if negative else size)
    if isinstance(node, sympy.Max | sympy.Min):
        first = (sign > 0) == isinstance(node, sympy.Max)
        return node.func(node.args[0 if first else 1], *node.args[2:])
    if isinstance(node, sympy.Abs | sympy.sign):
        return sign * (node.args[0] if isinstance(node, sympy.Abs) else sympy.S.One)
    return node.func(sympy.Integer(sign), sympy.S.Zero)


def boundary_part(where: Boolean, exact: ExactMesh) -> Iterator[Region]:
    """The facets on which a condition may hold, each with what is left of it: true, if it does."""
    for facets in exact.boundary():
        named = _named_by_corners(where, facets)
        if named.any():
            yield sympy.true, facets[named]
        if not named.all():
            yield from (r for r in resolved(where, facets[~named]) if r[0] is not sympy.false)


def _named_by_corners(where: Boolean, facets: Simplices) -> Booleans:
    """A facet of a mesh file belongs to a part if its corners do, to rounding.

    It may be a chord of a curve, such as x^2 + y^2 == 1, that holds only its ends.
    """
    domain, mesh = facets.exact.domain, facets.exact.mesh
    if not isinstance(domain, MeshFile) or where is sympy.true or where.has(MeshPart):
        return np.zeros(len(facets), dtype=bool)
    corners = dict(zip(domain.coordinates, mesh.points[facets.vertices].T, strict=True))
    return evaluate(where, corners, 1e-9 * np.ptp(mesh.points, axis=0).min()).all(axis=0)


def regions(functional: Functional, exact: ExactMesh) -> Iterator[Region]:
    """The functional is the sum over these of the integral of an expression in jets."""
    if functional.atoms(Functional) != {functional}:
        raise NotApplicable(f"{brief(functional)} holds another functional")
    if isinstance(functional, Integral):
        yield from resolved(with_jets(functional.integrand), exact.cells)
    elif isinstance(functional, BoundaryIntegral):
        integrand = with_jets(functional.integrand)
        for holds, facets in boundary_part(functional.where, exact):
            yield from resolved(sympy.Piecewise((integrand, holds), (0, True)), facets)
    elif isinstance(functional, PointValue):
        yield with_jets(functional.operand), exact.vertex_at(functional.position)
    else:
        raise NotApplicable(f"the argument does not cover {brief(functional)}")
