"""The interval arithmetic against Arb's, at 2,200 bits, in which sums of floats are exact."""

import contextlib
import operator

import numpy as np
import pytest
from flint import arb, ctx

from minorant.numerics import elementary, intervals
from minorant.numerics.intervals import WHOLE, ZERO, Interval, exactly

COUNT = 600
SPECIAL = [0.0, 1.0, 0.5, 2.0, np.pi / 2, np.pi, 1 - 2**-53, 5e-324, 1e-308, 1e-162, 709.8, 1.7e308]


@pytest.fixture(autouse=True, params=[contextlib.nullcontext, elementary.proved])
def precise(request):
    with ctx.workprec(2200), request.param():
        yield


def sample(seed):
    """Intervals of every size and sign, half of them points, and a float in each."""
    generator = np.random.default_rng(seed)
    shape = (2, COUNT)
    ends = 10 ** np.where(
        generator.random(shape) < 0.7,
        generator.uniform(-2, 1.5, shape),
        generator.uniform(-323, 308, shape),
    )
    ends = np.where(generator.random(shape) < 0.25, generator.choice(SPECIAL, shape), ends)
    ends *= generator.choice([-1, 1], shape)
    ends[1, ::2] = ends[0, ::2]
    low, high = np.sort(ends, axis=0)
    share = generator.choice([0, 1, 0.3, 0.5, 0.9], COUNT)
    return Interval(low, high), np.clip((1 - share) * low + share * high, low, high)


def check(found, exact, points):
    """Where Arb has a value it lies inside, and an ordinary point gets a narrow interval."""
    defined = 0
    for low, high, value, is_point in zip(found.low, found.high, exact, points, strict=True):
        if value.is_finite():
            defined += 1
            assert low <= high and not value < arb(low) and not value > arb(high)
            if is_point and 1e-290 < abs(value) < 1e290:
                assert high - low <= 1e-13 * abs(float(value))
    assert defined > COUNT / 5


@pytest.mark.parametrize(
    "name",
    [
        "exp",
        "log",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "acos",
        "atan",
        "erf",
    ],
)
def test_functions(name):
    t, inside = sample(0)
    with ctx.workprec(200):
        exact = [getattr(arb(x), name)() for x in inside]
    # Near a pole of tan, or beyond 1e6 for a wave, the interval is rightly wide.
    ordinary = (t.low == t.high) & (t.magnitude < 1e6) & (np.abs(np.cos(inside)) > 1e-9)
    check(getattr(intervals, name)(t), exact, ordinary)


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "atan2"])
def test_binary_operations(name):
    (a, x), (b, y) = sample(1), sample(2)
    ours = intervals.atan2 if name == "atan2" else getattr(operator, name)
    theirs = arb.atan2 if name == "atan2" else ours
    exact = [theirs(arb(p), arb(q)) for p, q in zip(x, y, strict=True)]
    ordinary = (a.low == a.high) & (b.low == b.high) & (np.abs(y) > 1e-300) & (np.abs(y) < 1e290)
    check(ours(a, b), exact, ordinary)


@pytest.mark.parametrize("exponent", [-4, -3, -1, 2, 3, 6, 31, 1.5, -0.25])
def test_powers(exponent):
    t, inside = sample(3)
    whole = isinstance(exponent, int)
    found = intervals.whole_power(t, exponent) if whole else intervals.power(t, exactly(exponent))
    check(found, [arb(x) ** exponent for x in inside], t.low == t.high)


def test_totals():
    terms = np.random.default_rng(4).normal(size=(50, 40)) * 10.0 ** np.arange(-20, 20)
    found = exactly(terms).total(40)[:, 0]
    for low, high, row in zip(found.low, found.high, terms, strict=True):
        assert arb(low) <= sum(map(arb, row)) <= arb(high)


def test_zero_is_exact_but_an_underflow_is_not_zero():
    tiny = exactly(1e-200)
    for found in (ZERO * WHOLE, tiny - tiny, intervals.sin(ZERO), intervals.log(exactly(1))):
        assert found.low == found.high == 0
    for found in (tiny * tiny, intervals.whole_power(tiny, 3), intervals.exp(exactly(-1e4))):
        assert found.low == 0 < found.high


def test_what_is_undefined_stays_so():
    undefined = intervals.log(exactly(-1))
    for found in (undefined * ZERO, undefined + 1, abs(undefined), intervals.sin(undefined)):
        assert found.unknown
