"""The energy of a convex problem converges at twice the order of the error in its norm."""

import dataclasses

import numpy as np
import pytest

import minorant as mn

PI = np.pi
DOMAINS = {
    1: ("x in interval(0, 1)", "x in torus(2)", "sin(pi*x)"),
    2: ("(x, y) in rectangle(0, 1, 0, 1)", "(x, y) in torus(2, 2)", "sin(pi*x)*sin(pi*y)"),
    3: (
        "(x, y, z) in box(0, 1, 0, 1, 0, 1)",
        "(x, y, z) in torus(2, 2, 2)",
        "sin(pi*x)*sin(pi*y)*sin(pi*z)",
    ),
}
BENDING = "diff(u, x, 2)^2 + 2*diff(diff(u, x), y)^2 + diff(u, y, 2)^2"


def rate(least, text, method, exact, **coarse):
    ((option, first),) = coarse.items()
    settings = (first, first * 2 if option == "cells" else first / 2)
    values = [least(text, dataclasses.replace(method, **{option: s}))[0] for s in settings]
    assert min(values) > exact  # as it must be for conforming elements
    return np.log2((values[0] - exact) / (values[1] - exact))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("dimension", "method", "cells", "expected"),
    [
        (1, mn.lagrange(degree=1), 8, 2),
        (1, mn.lagrange(degree=2), 8, 4),
        (1, mn.hermite(), 12, 6),
        (2, mn.lagrange(degree=1), 12, 2),
        (2, mn.lagrange(degree=2), 8, 4),
        (2, mn.hct(), 8, None),
        (3, mn.lagrange(degree=1), 6, 2),
    ],
    ids=str,
)
def test_second_order_problem(least, periodic, dimension, method, cells, expected):
    bounded, torus, wave = DOMAINS[dimension]
    factor = dimension * PI**2 + 1
    text = f"""
        domain {torus if periodic else bounded}
        field u
        minimize integral(dot(grad(u), grad(u)) + u^2 - 2*({dimension}*pi^2 + 1)*{wave}*u)
        {"" if periodic else "boundary u = 0"}
    """
    found = rate(least, text, method, -factor / (1 if periodic else 2**dimension), cells=cells)
    if expected is None:  # the element holds some cubics, so it starts faster than its order 4
        assert found > 3.8
    else:
        assert found == pytest.approx(expected, abs=0.35)


def test_clamped_beam(least):
    text = """
        domain x in interval(0, 1)
        field u
        minimize integral(diff(u, x, 2)^2 - 2*u)
        boundary u = 0, diff(u, x) = 0
    """
    assert rate(least, text, mn.hermite(), -1 / 720, cells=4) == pytest.approx(4, abs=0.01)


def test_clamped_plate(least):
    text = """
        domain (x, y) in rectangle(0, 1, 0, 1)
        field u
        let w = sin(pi*x)^2*sin(pi*y)^2
        minimize integral(laplacian(u)^2 - 2*laplacian(laplacian(w))*u)
        boundary u = 0, grad(u) = 0
    """
    assert rate(least, text, mn.hct(), -2 * PI**4, cells=12) == pytest.approx(2, abs=0.25)


def test_supported_plate_with_slanted_sides(least):
    text = f"""
        domain (x, y) in polygon([(0, 0), (0.8, 0.6), (0.2, 1.4), (-0.6, 0.8)])
        field u
        minimize integral({BENDING} - 8*pi^4*sin(pi*(0.8*x + 0.6*y))*sin(pi*(0.8*y - 0.6*x))*u)
        boundary u = 0
    """
    assert rate(least, text, mn.hct(), -(PI**4), size=1 / 8) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(("condition", "centre"), [("", 5 / 64), (", grad(u) = 0", 1 / 64)])
def test_circular_plate_is_supported_or_clamped_as_asked(least, condition, centre):
    """With Poisson's ratio 0 the deflections are (1 - r^2)(5 - r^2)/64 and (1 - r^2)^2/64."""
    text = f"""
        domain (x, y) in disk(1)
        field u
        minimize integral({BENDING} - 2*u)
        boundary u = 0{condition}
    """
    errors = [abs(least(text, mn.hct(size=h))[1]["u"](0, 0) / centre - 1) for h in (0.2, 0.1)]
    assert errors[1] < min(0.01, errors[0] / 2.5)


def test_membrane_on_an_ellipse(least):
    text = """
        domain (x, y) in ellipse(2, 1)
        field u
        minimize integral(dot(grad(u), grad(u)) - 2*u)
        boundary u = 0
    """
    assert rate(least, text, mn.lagrange(), -2 * PI / 5, size=0.2) == pytest.approx(2, abs=0.25)
