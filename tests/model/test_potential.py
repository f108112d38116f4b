"""Enclosures against mpmath, finite differences and closed-form sums."""

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Abs, Max, Min, Rational, cos, cosh, exp, floor, log, pi, sin, sqrt, tan, tanh

import minorant as mn
from minorant.model.numeric import evaluate
from minorant.model.potential import Potential
from minorant.model.ranges import decay

LINE, PLANE = mn.torus(1), mn.torus(1, Rational(3, 2))
(t,), (x, y) = LINE.coordinates, PLANE.coordinates
third = Rational(1, 3)
TABLE = [(0, 1), (0.13, -0.4), (0.2, 0.3), (0.21, 0.35), (0.6, 0)]
EXPRESSIONS = [
    exp(-5 * Abs(x)) * cos(7 * y) + x * y,
    sqrt(x**2 + y**2) - Abs(x - third) ** third,
    Abs(Abs(sin(9 * x)) - third) - Max(x, y**2, third - y) + Min(cos(5 * x * y), third + x),
    tanh(20 * (x**2 + y**2 - third)) / cosh(3 * y) + sympy.sinh(x) * sympy.atan(9 * y),
    log(x**2 + third**5) * tan(y) + (1 + x**2) ** y + 2 ** (-x) + sympy.acos(x),
    mn.piecewise((x, x**2 + y**2 < third / 2), (-y, (x > 0) & (y < third)), 1) + floor(7 * x),
    mn.interp(Abs(x) + y / 2, TABLE) * exp(y) - mn.interp(sqrt(x**2 + y**2), TABLE) ** 2,
    -1 / ((x - third) ** 2 + y**2) + tanh(1 / (y - third)) - 1 / (x + third) ** 2,
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_boxes_enclose_values_and_difference_quotients(expression):
    generator, unit = np.random.default_rng(0), 100_000
    width = (10 ** generator.uniform(2, 4.3, (3000, 2))).astype(int)
    low = generator.integers(-unit // 2, unit // 2 - width)
    found = Potential.of(expression, PLANE, 0, 1).on(low, low + width, unit)

    def even(shares):
        at = [{x: s * shares[:, 0], y: s * 1.5 * shares[:, 1]} for s in (1, -1)]
        return (evaluate(expression, at[0]) + evaluate(expression, at[1])) / 2

    for axis, (slope, curvature) in [*found.along.items()] * 5:
        middle = (low + width * generator.uniform(0.25, 0.75, low.shape)) / unit
        step = width[:, axis] / unit / 4
        before, here, after = (
            even(middle + np.outer(k * step, np.eye(2)[axis])) for k in (-1, 0, 1)
        )
        noise = 1e-12 * (1 + np.abs(here))
        for enclosure, sample, slack in (
            (found.value, here, noise),
            (slope, (after - here) / step, noise / step),
            (curvature, (after - 2 * here + before) / step**2, noise / step**2),
        ):
            assert not ((sample < enclosure.low - slack) | (sample > enclosure.high + slack)).any()
            assert np.isfinite(enclosure.magnitude).mean() > 0.5


def test_points_are_enclosed_tightly_and_truly():
    expression = exp(-Abs(t) / third) * sin(40 * t) ** 2 + (t**2 + third) ** -pi + log(cosh(t))
    indices = np.arange(-18, 19)
    found = Potential.of(expression, LINE, 0, 1).at(indices[:, None], 37)
    for j, low, high in zip(indices, found.low, found.high, strict=True):
        assert low <= expression.subs(t, Rational(j, 37)).evalf(40) <= high < low + 1e-11


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (mn.piecewise((1, Abs(t) < 0.3), 0), [1, 1, 1, 0, 0]),
        (mn.piecewise((1, Abs(t) <= 0.3), 0), [1, 1, 1, 1, 0]),
        (mn.periodize(mn.piecewise((1, t**2 <= 0.49), 0)), [1, 1, 1, 2, 2]),
        (floor(10 * Abs(t)), [0, 1, 2, 3, 4]),
    ],
)
def test_a_jump_on_a_grid_point_is_decided_exactly(expression, expected):
    found = Potential.of(expression, LINE, 1e-15, 100).at(np.arange(5)[:, None], 10)
    assert np.allclose([found.low, found.high], expected, rtol=0, atol=1e-13)


def test_the_seam_takes_the_mean_of_both_sides():
    found = Potential.of(x * y + exp(x), PLANE, 0, 1).at(np.array([[2, 1]]), 4)
    assert found.middle == pytest.approx(np.cosh(0.5))


@pytest.mark.parametrize("most", [3, 30, 30_000])
@pytest.mark.parametrize(
    ("summand", "exact"),
    [
        (exp(-2 * Abs(t)), lambda s: mpmath.cosh(1 - 2 * s) / mpmath.sinh(1)),
        (1 / (1 + t**2), lambda s: (mpmath.pi * mpmath.cot(mpmath.pi * (s - 1j))).imag),
        (-exp(-(t**2)), lambda s: -mpmath.nsum(lambda m: mpmath.exp(-((s + m) ** 2)), [-30, 30])),
        (cosh(t) ** -2, lambda s: mpmath.nsum(lambda m: mpmath.sech(s + m) ** 2, [-40, 40])),
    ],
)
def test_a_periodized_sum_is_enclosed_however_early_it_is_cut(summand, exact, most):
    found = Potential.of(mn.periodize(summand), LINE, 1e-15, most).at(np.arange(5)[:, None], 8)
    with mpmath.workdps(30):
        for j in range(5):
            assert found.low[j] <= exact(mpmath.mpf(j) / 8) <= found.high[j]
    assert most < 30_000 or (found.high - found.low).max() < 1e-7


@pytest.mark.parametrize(
    "summand",
    [
        (1 + x**2 + x * y + y**2) ** -2,
        x**2 * cos(3 * y) * exp(-sqrt(x**2 + y**2)),
        exp(-(x**2)) * exp(-Abs(y)) - Max(4 - x**2 - y**2, 0),
    ],
)
def test_the_tail_in_the_plane_covers_a_direct_sum(summand):
    m, n = np.mgrid[-150:151, -150:151]
    far = np.maximum(abs(m), abs(n)) > 5
    tail = decay.tail(summand, PLANE, 5)
    for a, b in [(0, 0), (0.5, 0.75), (-0.5, 0.2)]:
        assert tail.low <= evaluate(summand, {x: a + m, y: b + 1.5 * n})[far].sum() <= tail.high


@pytest.mark.parametrize(
    "summand", [cos(t), exp(-t), 1 / (1 + Abs(t)), exp(-(t**2)) + 1e-9, mn.interp(t, TABLE)]
)
def test_what_does_not_decay_is_refused(summand):
    with pytest.raises(mn.InputError, match="does not decay"):
        Potential.of(mn.periodize(summand), LINE, 1e-15, 1000)


def test_decay_along_one_axis_is_not_enough():
    with pytest.raises(mn.InputError, match="does not decay"):
        Potential.of(mn.periodize(exp(-(x**2))), PLANE, 1e-15, 1000)
