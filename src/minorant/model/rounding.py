"""Values of an expression in floating point, with a bound on how far each may be off."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import EPSILON, Floats
from minorant.core.errors import InputError, NotApplicable, brief
from minorant.model.numeric import evaluate, evaluate_finite
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk
from minorant.numerics.intervals import Interval
from minorant.numerics.radii import UNIT_ROUNDOFF, without_noise

Values = Mapping[sympy.Basic, Any]


def deviations(expression: sympy.Expr, values: Values, radii: Values) -> tuple[Floats, ...]:
    """The computed values, and how far below and above them the exact ones may lie.

    Each exact argument lies within `radii` of its entry in `values`, or is that entry.
    """
    found = evaluate(expression, values)
    known = {
        symbol: Interval(value - radii.get(symbol, 0.0), value + radii.get(symbol, 0.0))
        for symbol, value in ((s, np.asarray(v, dtype=float)) for s, v in values.items())
    }
    few_digits = 16 * EPSILON * np.abs(found)  # for a function that has no interval extension
    try:
        bounds = Walk({symbol: Variation(box) for symbol, box in known.items()})(expression).value
    except NotApplicable:
        return found, few_digits, few_digits
    with np.errstate(invalid="ignore"):
        sides = found - bounds.low, bounds.high - found
    return found, *(np.where(np.isnan(side), few_digits, np.maximum(side, 0)) for side in sides)


def rounded(expression: sympy.Expr, values: Values, radii: Values) -> tuple[Floats, Floats]:
    """Finite values and their radii. A value that lies within its radius of zero is zero.

    Raises `InputError` where the expression is not finite, or has a pole within rounding.
    """
    if expression.is_Rational:
        value, radius = rounded_number(expression)
        return np.array(value), np.array(radius)
    found, below, above = deviations(expression, values, radii)
    if not np.isfinite(found).all():
        evaluate_finite(expression, values)
    if not np.isfinite(errors := np.maximum(below, above)).all():
        raise InputError(
            f"{brief(expression)} is not finite: it has a pole within rounding of a point at "
            "which it is needed",
            "Regularize it, or keep the domain away from that point.",
            about=expression,
        )
    return without_noise(found, errors)


def rounded_number(number: sympy.Expr) -> tuple[float, float]:
    """The double for a constant expression, and its radius."""
    if not number.is_Rational:
        value, radius = map(float, rounded(number, {}, {}))
        if radius > 2 * EPSILON * abs(value) and number.is_number:
            # SymPy raises its precision until cancellation is overcome, or says that it is not.
            try:
                precise = number.evalf(25, strict=True)
            except ArithmeticError:
                return value, radius
            if precise.is_Float and abs(float(precise) - value) <= radius:
                return float(precise), 1.01 * UNIT_ROUNDOFF * abs(float(precise))
        return value, radius
    value = float(number)
    exact = not np.isfinite(value) or Fraction(value) == Fraction(number.p, number.q)
    return value, 0.0 if exact else max(UNIT_ROUNDOFF * abs(value), 5e-324)
