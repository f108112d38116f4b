"""`enclose` against closed forms, and the reasons that it gives for no enclosure."""

from math import cosh, e, log, pi, sinh, sqrt, tan

import pytest

import minorant as mn

LINE = "domain x in interval(0, 1)\nfield u\n"
SQUARE = "domain (x, y) in rectangle(0, 1, 0, 1)\nfield u\n"
COARSE = "\ndiscretize lagrange(cells = 4)"

KNOWN = {
    "a load": (
        LINE + "minimize integral(u'^2/2 - sin(pi*x)*u)\nboundary u = 0",
        -1 / (4 * pi**2),
        1e-5,
    ),
    "a varying stiffness": (
        LINE + "minimize integral((1 + x)*u'^2)\nboundary u = x",
        1 / log(2),
        1e-5,
    ),
    "a jump in the stiffness": (
        LINE + "minimize integral(piecewise((1, x < 0.3), 5)*u'^2)\nboundary u = x",
        1 / (0.3 + 0.7 / 5),
        1e-7,
    ),
    "boundary terms and a point load": (
        LINE + "minimize integral(u'^2/2 + u^2/2) + boundary_integral(u^2/2) - u(1/3)",
        -1 / 4,
        1e-5,
    ),
    "a clamped beam": (
        LINE + "minimize integral(u''^2/2 - u)\nboundary u = 0, u' = 0",
        -1 / 1440,
        1e-5,
    ),
    "an obstacle": (
        LINE + "minimize integral(u'^2/2 + 8*u)\nboundary u = 0\nsubject to u >= -1/4",
        -4 / 3,
        1e-3,
    ),
    "a curved obstacle": (
        LINE + "minimize integral(u'^2/2 + 8*u)\nboundary u = 0\nsubject to u >= -x*(1 - x)",
        1 / 6 - 4 / 3,
        1e-3,
    ),
    "a mass": (
        LINE + "minimize integral(u'^2)\nboundary u = 0\nsubject to integral(u) == 1",
        12,
        1e-3,
    ),
    "a maximum": (
        LINE + "maximize 3 - integral(u'^2 + u^2)\nboundary u = x",
        3 - cosh(1) / sinh(1),
        1e-5,
    ),
    "a circle": (
        "domain x in torus(2*pi)\nfield u\nminimize integral(u'^2/2 + u^2/2 - cos(x)*u)",
        -pi / 4,
        1e-3,
    ),
    "a load that the first mesh does not resolve": (
        "domain x in torus(2*pi)\nfield u\nmaximize integral(2*cos(8*x)*u - u'^2 - u^2)\n"
        "discretize lagrange(cells = 2)",
        pi / 65,
        5e-2,
    ),
    "a kink": (
        "domain x in interval(-1, 1)\nfield u\nminimize integral(u'^2/20 + 5*(1 - u^2)^2/2)\n"
        "boundary u = x",
        2 * sqrt(2) / 3,
        1e-2,
    ),
    "two coupled fields": (
        "domain x in interval(0, 1)\nfield u, w\n"
        "minimize integral(u'^2 + u'*w' + w'^2 - u)\nboundary u = 0, w = 0",
        -1 / 36,
        1e-3,
    ),
    "a convex exponential": (  # the minimizer is -2 log(cos(x))
        LINE + "minimize integral(u'^2/2 + 2*exp(u))\nboundary u = -2*log(cos(x))",
        4 * tan(1) - 2,
        1e-3,
    ),
    "harmonic data": (
        SQUARE + "minimize integral(norm(grad(u))^2)\nboundary u = exp(x)*sin(y)" + COARSE,
        (e * e - 1) / 2,
        2e-2,
    ),
    "Robin's condition": (
        SQUARE
        + "minimize integral(norm(grad(u))^2/2) + boundary_integral(u^2/2 - (x + normal[1])*u)"
        + COARSE,
        -4 / 3,
        1e-6,
    ),
    "a torus": (
        "domain (x, y) in torus(1, 1)\nfield u\n"
        "minimize integral(norm(grad(u))^2/2 + u^2/2 - cos(2*pi*x)*u)" + COARSE,
        -1 / (4 + 16 * pi**2),
        0.2,
    ),
    "torsion of a triangle": (
        "domain (x, y) in polygon([(0, 0), (1, 0), (1/2, sqrt(3)/2)])\nfield u\n"
        "minimize integral(norm(grad(u))^2/2 - u)\nboundary u = 0\ndiscretize lagrange(size = 0.2)",
        -sqrt(3) / 640,
        0.1,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_closed_form_is_enclosed(name):
    text, optimum, share = KNOWN[name]
    result = mn.parse(text).solve(enclose=share, gap=0.5)
    low, high = result.enclosure
    assert low <= optimum <= high
    assert high - low <= share * max(abs(low), abs(high))
    assert not any("enclosure" in warning for warning in result.warnings)


def test_a_mesh_file_with_a_named_part(tmp_path):
    nodes = "1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0"
    cells = "1 1 2 7 1 4 1\n2 2 2 8 1 1 2 3\n3 2 2 8 1 1 3 4"
    (tmp_path / "square.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "wall"\n$EndPhysicalNames\n'
        f"$Nodes\n4\n{nodes}\n$EndNodes\n$Elements\n3\n{cells}\n$EndElements\n",
        encoding="utf-8",
    )
    (tmp_path / "p.mnt").write_text(
        'domain (x, y) in mesh("square.msh")\nfield u\n'
        'minimize integral(norm(grad(u))^2/2 - u)\nboundary u = 0 where part("wall")\n',
        encoding="utf-8",
    )
    result = mn.read(tmp_path / "p.mnt").solve(enclose=2e-2)
    assert -1 / 6 * 1.02 <= result.enclosure[0] <= -1 / 6 <= result.enclosure[1] <= -1 / 6 + 1e-9
    assert mn.verify(result).passed


REFUSED = {
    "not quadratic in": LINE + "minimize integral((u^3 - x)^2*u'^6)\nboundary u = x",
    "coefficient of diff(u, x)^2": LINE + "minimize integral(x*u'^2 + u^2)\nboundary u = 1",
    "curved boundary": "domain (x, y) in disk(1)\nfield u\nminimize integral(norm(grad(u))^2 - u)\n"
    "boundary u = 0\ndiscretize lagrange(size = 0.7)",
    "neither a limit": LINE
    + "minimize integral(u'^2)\nsubject to integral(u^2) == 1\nboundary u = 0",
    "No limits on u": SQUARE + "minimize integral(norm(grad(u))^2 + u*diff(u, x) + (u^2 - 1)^2)\n"
    "discretize lagrange(cells = 2)",
    "not a sum of integrals": LINE + "minimize integral(u'^2)^2 - integral(u)\nboundary u = 0",
    "no other unknowns": LINE + "variable a\nminimize integral(u'^2 + (u - a)^2)\nboundary u = x",
    "not shown to be continuous": SQUARE + "minimize integral(norm(grad(u))^2)\n"
    "boundary u = 0 where x == 0\nboundary u = 1 where y == 0",
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_hypothesis_that_fails_is_named(reason):
    text = REFUSED[reason] + COARSE * ("discretize" not in REFUSED[reason])
    result = mn.parse(text).solve(mn.moment(), enclose=0.5, gap=0.5)
    assert result.enclosure is None
    assert reason in result.details.enclosure_reason
    assert any(reason in warning for warning in result.warnings)


def test_a_width_that_cannot_be_reached_is_said_to_be_missed():
    result = mn.parse(LINE + "minimize integral(u'^2)\nboundary u = x" + COARSE).solve(enclose=0)
    assert result.enclosure[0] <= 1 <= result.enclosure[1]
    assert any("relative width" in warning for warning in result.warnings)


def test_microstructure_takes_occupation_measures():
    problem = mn.parse(
        LINE + "minimize integral((u'^2 - 1)^2 + (u - 1)^2 + 1)\nboundary u = 1\n"
        "subject to 0 <= u <= 2, -2 <= u' <= 2\ndiscretize lagrange(cells = 8)"
    )
    result = problem.solve(enclose=1e-2)
    assert result.methods.relax.startswith("occupation")
    assert 0.99 <= result.enclosure[0] <= 1 <= result.enclosure[1] <= 1.01


def test_a_chain_is_refined_through_its_discretization():
    problem = mn.parse(
        "chain x with spacing 1\nminimize per_particle((next(x) - x)^2/2 + (1 - cos(2*pi*x))/20)\n"
        "discretize parabolic(pieces = 3)"
    )
    low, high = problem.solve(enclose=1e-4).enclosure
    assert low <= 0.5 <= high <= low + 1e-4


@pytest.mark.slow
def test_swift_hohenberg():
    problem = mn.parse(
        "domain x in interval(-32, 32)\nfield u\n"
        "minimize integral((u'' + u)^2 - 0.3*u^2 - 1.2*u^3 + u^4/2)\n"
        "subject to -3 <= u <= 3, -3 <= u' <= 3\nboundary u = 0, u' = 0"
    )
    found = mn.verify(problem.solve(enclose=1e-4))
    assert found.continuum_rigor == "proved"
    assert -35.3265 <= found.enclosure[0] <= -35.32283 < -35.32281 <= found.enclosure[1] <= -35.319
