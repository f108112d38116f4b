import dataclasses

import numpy as np
import pytest

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.integral import IntegralForm
from minorant.methods.certificate import Subject
from minorant.proof.balls import precise

LINE, SQUARE = "x in interval(0, 1)", "(x, y) in rectangle(0, 1, 0, 1)"
LIMITS = "subject to -2 <= u <= 2, -4 <= P <= 4"


def declared(integrand, rest, domain=LINE, fields="u"):
    body = f"minimize integral({integrand})\n{rest}"
    body = body.replace("P", "diff(u, x)").replace("Q", "diff(u, y)")
    return mn.parse(f"domain {domain}\nfield {fields}\n{body}")


def test_the_double_well_is_enclosed(examples):
    result = mn.read(examples / "bolza_enclosed.mnt").solve()
    assert 1.024 < result.continuum_bound <= 1.0240785 <= result.value < 1.02408
    assert (result.bound, result.rigor) == (result.continuum_bound, "checked")
    assert result.enclosure == pytest.approx((result.bound, result.value), rel=1e-11)
    assert mn.verify(result).continuum_rigor == "proved"


# The integrand, its conditions, its domain, the true infimum, and how close the bound must come.
KNOWN = [
    ("P^2 + u^2", "boundary u = x", LINE, 1 / np.tanh(1), 1e-5),
    ("P^2 + u^2", f"boundary u = 1 where x == 0\n{LIMITS}", LINE, np.tanh(1), 1e-5),
    ("P^2 - pi*u", "boundary u = 0 where x == 0", LINE, -(np.pi**2) / 12, 1e-5),
    ("(P - 1)^2 + u^2", LIMITS, LINE, 1 - 2 * np.tanh(0.5), 1e-5),
    ("(1 + u^2)*P^2", f"boundary u = x\n{LIMITS}", LINE, (2**0.5 + np.arcsinh(1)) ** 2 / 4, 1e-5),
    ("(P^2 - 1)^2 + u^2", "boundary u = x/2\nsubject to P >= 0", LINE, 0.50544515, 1e-4),
    ("P^2", "boundary u = 0\nsubject to integral(u) == 1", LINE, 12, 1e-3),
    ("P^2", "boundary u = 0\nsubject to integral(u) >= 1", LINE, 12, 1e-3),
    ("P^2", "boundary u = 0\nsubject to integral(u) <= 1", LINE, 0, 1e-5),
    ("P^2", "boundary u = x\nsubject to abs(u) <= pi", "x in interval(1, pi)", np.pi - 1, 1e-5),
    ("P^2 + Q^2", "boundary u = x/3", "(x, y) in rectangle(0, pi, 0, 0.1)", np.pi / 90, 1e-5),
    ("P^2 + Q^2", "boundary u = x*y", SQUARE, 2 / 3, 1e-5),
    ("P^2 + Q^2", "boundary u = x^2 - y^2\nsubject to abs(u) <= 1", SQUARE, 8 / 3, 0.05),
    ("P^2 + Q^2 + u^2", "boundary u = 1 where x == 0", SQUARE, np.tanh(1), 1e-4),
]


@pytest.mark.parametrize(("integrand", "rest", "domain", "infimum", "within"), KNOWN)
def test_known_infima(integrand, rest, domain, infimum, within):
    result = declared(integrand, rest, domain).solve(mn.lagrange(cells=16), mn.occupation())
    assert infimum - within <= result.continuum_bound <= infimum
    assert result.continuum_bound <= result.value
    assert result.enclosure is None or infimum <= result.enclosure[1]
    assert mn.verify(result).continuum_rigor == "proved"


@pytest.mark.parametrize(("integrand", "rest", "domain", "infimum", "within"), KNOWN[1::2])
def test_no_certificate_crosses_the_infimum(integrand, rest, domain, infimum, within):
    space = mn.lagrange(cells=4).discretize(declared(integrand, rest, domain))
    subject = Subject(space, space.form(IntegralForm), mn.occupation(4, 2), infimum, None)
    found, generator = subject.relaxed.solve(Settings()).certificate, np.random.default_rng(0)
    for size in 10.0 ** np.arange(-12, 1, 3):
        noisy = found.mapped(lambda a, size=size: a + size * generator.normal(size=a.shape))
        for weight in (found.weight, 0 * found.weight):
            tampered = dataclasses.replace(noisy, weight=weight)
            for bound in (tampered.check(subject), precise(tampered.prove)(subject)):
                assert bound.value is None or bound.value <= infimum
    with pytest.raises(mn.InputError):
        dataclasses.replace(found, grams=found.grams[1:]).check(subject)


@pytest.mark.parametrize(
    ("integrand", "rest", "domain"),
    [
        ("P^2", f"boundary u = 0\n{LIMITS}, u >= 0.2 - 4*(x - 0.5)^2", LINE),
        ("P^2 + Q^2", "boundary u = x^2 - y^2\nsubject to abs(u) <= 1", SQUARE),
    ],
)
def test_a_mesh_that_cheats_between_nodes_does_not_cross_the_bound(integrand, rest, domain):
    result = declared(integrand, rest, domain).solve(mn.lagrange(cells=3), mn.occupation())
    assert result.continuum_bound <= result.value
    assert any("nodes only" in warning for warning in result.warnings)


def test_two_fields():
    problem = declared("P^2 + diff(v, x)^2 + (u - v)^2", "boundary u = x, v = -x", fields="u, v")
    result, infimum = problem.solve(mn.occupation(degree=6)), 2**1.5 / np.tanh(2**0.5)
    assert infimum - 1e-4 < result.continuum_bound <= infimum <= result.value < infimum + 1e-3


def test_other_solvers_agree():
    problem, method = declared("P^2 + u^2", f"boundary u = x\n{LIMITS}"), mn.occupation(3, 2)
    own = problem.solve(method).bound
    assert problem.solve(method, solver="clarabel").bound == pytest.approx(own, abs=1e-5)
    direct = problem.compile(method).cvxpy.solve(solver="CLARABEL", canon_backend="SCIPY")
    assert direct == pytest.approx(own, abs=1e-5)


def test_infeasible_and_unbounded():
    steep = declared("P^2", "boundary u = 2*x\nsubject to abs(P) <= 1, abs(u) <= 3")
    verified = mn.verify(steep.solve(mn.occupation()))
    assert (verified.infeasible, verified.rigor) == (True, "proved")
    assert declared("P^2 - 20*u^2", "boundary u = 0").solve(mn.occupation()).bound is None


@pytest.mark.parametrize(
    ("integrand", "options", "words"),
    [
        ("sin(x)*P^2", {}, "polynomial"),
        ("P^3 + u^2", {}, "limits"),
        ("P^2 + u^2", {"pieces": (2, 2)}, "without limits"),
        ("P^2 + u^2", {"pieces": (2, 1, 1)}, "entries"),
        ("P^2 + u^2", {"pieces": 10**6}, "limit of"),
    ],
)
def test_refusals(integrand, options, words):
    with pytest.raises(mn.InputError, match=words):
        declared(integrand, "").solve(mn.occupation(**options))
