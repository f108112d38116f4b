"""A quadratic energy below a convex one, which needs no limits on the fields.

Let N(x, u) be the terms that are not quadratic, with a second derivative of at least m everywhere.
For any function w,

    N(x, u) >= N(x, w) + N'(x, w) (u - w) + m (u - w)^2 / 2.

If w is near the minimizer and the right side leaves the energy convex, next to nothing is lost. For
several fields, m is a diagonal entry of the Hessian less the sizes of the others in its row.
"""

import copy
import math

import numpy as np
import sympy

from minorant.core.arrays import Floats
from minorant.model.jets import Jet
from minorant.model.ranges.gradients import enclosure
from minorant.numerics.intervals import WHOLE, Interval, exactly
from minorant.proof import balls
from minorant.proof.cellwise.bernstein import Net
from minorant.reductions.corrected.energy import Energy, Part, Term

_ENTIRE = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.tanh, sympy.atan)
_SIZES = np.ldexp(1 + np.arange(32) / 32, np.c_[-40:40]).ravel()
_CUTS = np.concatenate([[-np.inf], -_SIZES[::-1], [0], _SIZES, [np.inf]])


def tangent_energy(energy: Energy, about: Floats) -> tuple[Energy, bool] | None:
    """The quadratic energy, and whether it is plainly strictly convex. None if there is none.

    `about` holds w at the vertices of the mesh, (fields, vertices).
    """
    if any(factor.order for factor in energy.nonlinear_factors()):
        return None
    jets = [energy.jet(energy.lower_factors(field)[0]) for field in energy.fields]
    points = {jet: sympy.Dummy(real=True) for jet in jets}
    held = {trace.factor.field for trace in energy.traces if trace.sure and not trace.factor.order}
    found, convex = copy.copy(energy), True
    found.parts = []
    for part in energy.parts:
        if (least := _curvatures(energy, part, jets)) is None:
            return None
        nonlinear = sympy.Add(*(energy.written(t) for t in part.terms if not t.quadratic))
        integrand = sympy.Add(*(energy.written(t) for t in part.terms if t.quadratic))
        integrand += nonlinear.xreplace(points)
        inputs, quadratic = dict(part.simplices.inputs), _curvatures(energy, part, jets, True)
        for field, (jet, point) in enumerate(points.items()):
            integrand += nonlinear.diff(jet).xreplace(points) * (jet - point)
            integrand += sympy.Rational(least[field]) * (jet - point) ** 2 / 2
            ordinates = balls.balls(about[field, part.simplices.vertices])
            inputs[point] = Net(len(part.simplices.local), 1, ordinates)
            total = least[field] + (quadratic[field] if quadratic else -math.inf)
            convex &= total > 0 or (total >= 0 and (field in held or not part.simplices.whole))
        orders = (
            {factor.order for factor in t.monomial} for t in part.terms if len(t.monomial) == 2
        )
        convex &= all(own in ({0}, {energy.order}) for own in orders)
        found.parts.append(energy.part(integrand, part.simplices, inputs))
    return found, convex


def _curvatures(
    energy: Energy, part: Part, jets: list[Jet], quadratic: bool = False
) -> list[float] | None:
    """The number m for each field, of the terms that are quadratic or of those that are not."""
    ranges = part.ranges()
    names = {coefficient: sympy.Dummy(real=True) for coefficient in ranges}
    terms: list[Term] = [term for term in part.terms if term.quadratic == quadratic]
    total = sympy.Add(*(energy.written(term, names[term.coefficient]) for term in terms))
    if not _smooth(total):
        return None
    boxes = {names[c]: own for c, own in ranges.items()} | dict.fromkeys(jets, WHOLE)
    found = []
    for jet in jets:
        pieces = boxes | {jet: Interval(_CUTS[:-1], _CUTS[1:])}
        least = exactly(enclosure(_nested(total.diff(jet, 2), jet), pieces)[0].low.min())
        for other in (other for other in jets if other != jet):
            least -= enclosure(total.diff(jet, other), boxes)[0].magnitude.max()
        found.append(float(least.low))
    return found if np.isfinite(found).all() else None


def _smooth(node: sympy.Basic) -> bool:
    """Whether an expression is twice differentiable for all values of the fields."""
    if isinstance(node, Jet) or not node.has(Jet):
        return True
    if node.is_Pow:
        own = (node.exp.is_Integer and node.exp > 0) or node.base.is_positive
    elif isinstance(node, sympy.log):
        own = node.args[0].is_positive
    else:
        own = node.is_Add or node.is_Mul or isinstance(node, _ENTIRE)
    return bool(own) and all(map(_smooth, node.args))


def _nested(expression: sympy.Expr, jet: Jet) -> sympy.Expr:
    """With its polynomial terms in Horner's form, in which intervals see the leading one win."""
    terms = sympy.Add.make_args(expression)
    polynomial = sympy.Add(*(term for term in terms if term.is_polynomial(jet)))
    nested = sympy.S.Zero
    for coefficient in sympy.Poly(polynomial, jet).all_coeffs():
        nested = nested * jet + coefficient
    return nested + (expression - polynomial)
