import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.model.numeric import evaluate
from minorant.model.ranges.gradients import enclosure
from minorant.model.ranges.growth import affine_below, growth
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk
from minorant.numerics.intervals import Interval, exactly

p, q = sympy.symbols("p q", real=True)
EXPRESSIONS = [
    (p**2 - 1) ** 2 + q**2,
    p**4 - 3 * p**3 * q + q**6,
    abs(sympy.sqrt(p**2 + q**2) - 1),
    sympy.Min((p - 1) ** 2, (p + 1) ** 2 + q) + sympy.Max(p, -2 * q, 1),
    sympy.sin(3 * p) * q + sympy.cos(p * q) + sympy.tan(q),
    sympy.exp(p) - p**2 + sympy.cosh(q) - sympy.sinh(p / 2) + sympy.tanh(q),
    p * sympy.log(p) - sympy.log(1 + q**2),
    1 / p + q / (1 + p**2) + abs(q) ** sympy.Rational(3, 2) + 2**p,
    sympy.Piecewise((p**2, (p < 1) & (q > 0)), (3 - p, p > 2), (q**3, True)) + sympy.floor(q),
    mn.interp(p + q, [(-2, 3), (-1, 0), (0, 1), (0.5, 0.2), (2, 2)]) * q,
    sympy.asin(p / 9) + sympy.acos(q / 9) * sympy.atan(p * q) + sympy.atan2(q, p),
    sympy.sign(p) * q + sympy.ceiling(p) + abs(p) ** q,
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_ranges_hold_values_and_differences(expression):
    generator = np.random.default_rng(0)
    centres = 2 * generator.normal(size=(2, 3000))
    radii = 10 ** generator.uniform(-4, 0.5, centres.shape)
    boxes = {s: Interval(c - r, c + r) for s, c, r in zip((p, q), centres, radii, strict=True)}
    values, gradient = enclosure(expression, boxes, (p, q))
    a, b = centres + radii * generator.uniform(-1, 1, (2, *centres.shape))
    first, second = (evaluate(expression, {p: point[0], q: point[1]}) for point in (a, b))
    assert not ((first < values.low) | (first > values.high)).any()
    with np.errstate(all="ignore"):
        steps = gradient * exactly(b - a)
    slack = 1e-12 * (1 + np.abs(first))
    assert not (second - first < steps.low.sum(axis=0) - slack).any()
    assert not (second - first > steps.high.sum(axis=0) + slack).any()
    assert np.median((values.high - values.low)[(radii < 1e-3).all(axis=0) & (a[0] > 0)]) < 0.5


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
@pytest.mark.parametrize("radius", [1.0, 16.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_growth_holds_far_out(expression, radius, sign):
    generator = np.random.default_rng(1)
    low = generator.integers(-8, 8, (2, 2000)) / 8
    directions = {s: Interval(end, end + 1 / 8) for s, end in zip((p, q), low, strict=True)}
    rate, floor = affine_below(growth(sign * expression, directions, {}, radius).below, radius)
    t = radius * 10 ** generator.uniform(0, 4, 2000)
    t[::3] = radius
    points = t * (low + generator.uniform(0, 1 / 8, low.shape))
    values = evaluate(sign * expression, {p: points[0], q: points[1]})
    assert not (values < rate * t + floor).any()


def test_a_quartic_outgrows_its_lower_terms():
    below = growth(p**4 - 50 * p**2, {p: exactly(np.array([-1.0, 1.0]))}, {}, 16.0).below
    assert (affine_below(below, 16.0)[0] > 3000).all()


@pytest.mark.parametrize(
    "expression",
    [f(p * q / 9) for f in (sympy.asin, sympy.acos, sympy.atan, sympy.erf, sympy.tan, sympy.tanh)]
    + [sympy.atan2(p**2 * q, p - q), p * sympy.log(p) * q, p**q, sympy.sqrt(p) / (p + q) ** 3],
    ids=str,
)
def test_curvatures_agree_with_symbolic_derivatives(expression):
    for a, b in np.random.default_rng(2).uniform(0.5, 2.5, (3, 2)):
        known = {p: Variation(exactly(a), {0: (exactly(1), exactly(0))}), q: Variation(exactly(b))}
        found = Walk(known)(expression)
        for order, part in enumerate([found.value, *found.along[0]]):
            exact = expression.diff(p, order).evalf(
                40, {p: sympy.Rational(a), q: sympy.Rational(b)}
            )
            assert float(part.low) <= exact <= float(part.high) < part.low + 1e-11


def test_zero_over_zero_is_not_called_zero():
    for expression in (sympy.sin(p) / p, sympy.sin(p) ** 2 / p**2):
        assert enclosure(expression, {p: exactly(0)})[0].high == np.inf
    assert enclosure(sympy.exp(-1 / p**2), {p: exactly(0)})[0].high < 1e-300
