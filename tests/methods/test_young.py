import dataclasses
import itertools

import numpy as np
import pytest

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.gradient import GradientForm
from minorant.methods.young.certificate import YoungCertificate
from minorant.methods.young.paths import best_path

TABLE = "interp(P, [(-2, 3), (-1, 0), (0, 1), (0.5, 0.2), (2, 2)])"
ZERO, RAMP = "boundary u = 0", "boundary u = x/2"


def declared(integrand, rest="", cells=32, relax="relax young", domain=None):
    """P and Q stand for the slopes. With Q or grad the domain is the unit square."""
    flat = "Q" in integrand + rest or "grad" in integrand + rest
    domain = domain or ("(x, y) in rectangle(0, 1, 0, 1)" if flat else "x in interval(0, 1)")
    body = f"minimize integral({integrand})\n{rest}"
    body = body.replace("P", "diff(u, x)").replace("Q", "diff(u, y)")
    mesh = f"discretize lagrange(cells = {min(cells, 6) if flat else cells})"
    return mn.parse(f"domain {domain}\nfield u\n{body}\n{mesh}\n{relax}")


def relaxed_of(problem, cells):
    return mn.young().relax(mn.lagrange(cells=cells).discretize(problem).form(GradientForm))


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("monotone", 0.5054453, "optimal"),
        ("double_well", 1.0240792, "gap"),
        ("triple_well", 0.7107024, "gap"),
        ("tracking", 0.00269805, "optimal"),
        pytest.param("2d", 0.7295681, "gap", marks=pytest.mark.slow),
    ],
)
def test_the_papers_examples(examples, name, value, status):
    result = mn.read(examples / f"bolza_{name}.mnt").solve()
    assert result.value == pytest.approx(value, rel=2e-6)
    assert (result.status, result.continuum_bound) == (status, None)
    assert status == "optimal" or "not convex" in result.reason


@pytest.mark.parametrize(
    ("integrand", "rest", "value"),
    [
        ("(P^2 - 1)^2 + u^2", ZERO, 0),
        ("(P^2 - 1)^2", "boundary u = 2*x", 9),
        ("(P^2 - 1)^2", "boundary u = 1e4*x", (1e8 - 1) ** 2),
        (TABLE, "boundary u = -x/4\nsubject to abs(P) <= 2", 0.1),
        ("-u", f"{ZERO}\nsubject to abs(P) <= 1", -0.25),
        ("1 + u^2", f"{ZERO}\nsubject to P^2 == 1", 1),
        ("P*log(P)", "boundary u = 2*x\nsubject to P >= 0", 2 * np.log(2)),
        ("P^2/50 + sin(u)", "", -1),
        ("P^2 - log(u) + u", "boundary u = 1", 1),
        ("(P + u)^2 - 2*P*u", "boundary u = 0", 0),
        ("(P^2 + Q^2 - 1)^2", "boundary u = 2*y", 9),
        ("(P^2 - 1)^2 + Q^2", "boundary u = x/3 + y", 1),
    ],
)
def test_closed_forms(integrand, rest, value):
    result = declared(integrand, rest).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, rel=1e-8, abs=1e-9)
    assert result.bound <= value + 1e-14 * abs(value)
    assert mn.verify(result).rigor == "proved"


CONVEX = [
    ("P^4 - 2*P^2 - 3*u", ZERO),
    ("abs(P^2 - 1) + abs(u - x^2)", ""),
    ("abs(P) + 30*(u - piecewise((1, x > 0.5), 0))^2", ""),
    (f"{TABLE} + (u - x^2)^2", "subject to -2 <= P <= 2"),
    ("P^2", f"{ZERO}\nsubject to u >= 0.2 - 4*(x - 0.5)^2"),
    ("P^2/2 + cos(5*P) + u^4 - x*u", ZERO),
    ("abs(norm(grad(u)) - 1) + 5*(u - 2*x*y)^2", ZERO),
    ("-u", f"{ZERO}\nsubject to norm(grad(u)) <= 1"),
]


@pytest.mark.parametrize(("integrand", "rest"), CONVEX)
def test_the_conic_program_agrees(integrand, rest):
    problem = declared(integrand, rest, 12)
    own, other = problem.solve(), problem.solve(solver="clarabel")
    assert own.status == "optimal"
    assert other.bound <= own.value + 1e-12 and own.bound <= other.value + 1e-12
    assert other.bound == pytest.approx(own.bound, rel=1e-3)
    assert problem.compile().cvxpy.solve(solver="CLARABEL") == pytest.approx(own.value, rel=1e-4)


@pytest.mark.parametrize(("integrand", "rest"), [*CONVEX, ("(P^2 - 1)^2 + (u^2 - 1)^2", ZERO)])
def test_no_certificate_crosses_the_minimum(integrand, rest):
    problem, generator = declared(integrand, rest), np.random.default_rng(0)
    relaxed = relaxed_of(problem, 4)
    outcome, form = relaxed.solve(Settings()), relaxed.form
    least = form.value(outcome.point)
    good = dataclasses.astuple(outcome.certificate)
    for size in (1e-9, 1e-4, 1.0):
        noisy = tuple(array + size * generator.normal(size=array.shape) for array in good)
        for arrays in (noisy, (*good[:2], *noisy[2:]), noisy[:1]):
            bound = relaxed.check(YoungCertificate.of(arrays)).value
            assert bound is None or bound <= least + 1e-12
    with pytest.raises(mn.InputError):
        relaxed.check(YoungCertificate.of([np.zeros(3)]))


@pytest.mark.parametrize(
    "integrand",
    [
        "P^2 - 3*exp(-1e16*(P - 0.37)^2) + u^2",  # a well between the samples
        "min(P^2, (P - 4e9)^2 - 3) + u^2",  # a well beyond them
        "P^2 + u^2 - 3*exp(-1e16*(u - 0.37)^2)",  # V looks convex at every sample
    ],
)
def test_wells_that_sampling_misses_are_paid_for(integrand):
    result = declared(integrand, cells=4).solve()
    hidden = {"3*exp": -2.8, "4e9": -1e-10}
    assert result.bound is None or result.bound < min(
        v for k, v in hidden.items() if k in integrand
    )


def test_a_plane_energy_with_tilted_wells():
    wells = "min((P - 1)^2 + (Q - 0.5)^2, (P + 1)^2 + (Q + 0.5)^2)"
    result = declared(wells, "boundary u = 0.3*x + 0.4*y", 3).solve()
    distance = (0.3 * 0.5 - 0.4) ** 2 / 1.25  # from the segment between the wells, squared
    assert result.bound <= distance <= result.value + 1e-12 <= distance + 1e-6
    assert result.gap < 1e-6
    assert len(result.details.microstructure) == 18


def test_the_measure_and_where_it_oscillates(examples):
    result = mn.read(examples / "bolza_double_well.mnt").solve()
    ((start, end),), measure = result.details.microstructure, result.details.young_measure
    assert (start, end) == pytest.approx((-0.0529, 0.0529), abs=0.005)
    middle = np.abs(np.ravel(measure.centres)).argmin()
    assert np.ravel(measure.atoms[middle]) == pytest.approx([-1, 1], abs=1e-6)
    assert measure.weights[middle] == pytest.approx([0.5, 0.5], abs=0.01)
    means = (np.array(measure.atoms)[:, :, 0] * measure.weights).sum(axis=1)
    assert means == pytest.approx(np.diff(result["u"].values) * 128, abs=1e-10)
    assert result.details.hamiltonian_spread < 1e-3


def test_a_corner_is_no_microstructure(examples):
    assert mn.read(examples / "bolza_monotone.mnt").solve().details.microstructure == []


def test_dynamic_programming_finds_the_deeper_distant_well():
    problem = declared("P^2/400 + min(u^2, (u - 3)^2 - 1)", ZERO, 64)
    relaxed = relaxed_of(problem, 64)
    assert best_path(relaxed.form, relaxed.envelope, -1, 4)[32] == pytest.approx(3, abs=0.02)
    assert problem.solve().value < -0.3


def test_no_grid_point_beats_the_candidate():
    relaxed = relaxed_of(declared("(P^2 - 4)^2/50 + cos(7*u) + x*u", ZERO), 3)
    form, least = relaxed.form, np.inf
    for inner in itertools.product(np.linspace(-1.5, 1.5, 31), repeat=2):
        values = np.array([0, *inner, 0])
        elastic = np.maximum(form.slopes(values) ** 2 - 4, 0) ** 2 / 50
        least = min(least, elastic.mean() + form.potential_energy(values))
    assert form.value(relaxed.solve(Settings()).point) <= least


def test_a_torus_and_a_maximum():
    text = "domain x in torus(1)\nfield u\nmaximize 3 - 2*integral((diff(u, x)^2 - 1)^2 + {})"
    result = mn.parse(text.format("(u - sin(2*pi*x)/10)^2")).solve()
    assert result.methods.relax == "young"
    assert result.value == pytest.approx(3, abs=1e-7) and result.bound >= result.value - 1e-12


@pytest.mark.parametrize(
    ("integrand", "method"),
    [("(P^2 - 1)^2 + u^2", "young"), ("sqrt(1 + P^2) + u^2", "young"), ("P^4 + u^4", "moment")],
)
def test_the_automatic_choice(integrand, method):
    assert declared(integrand, RAMP, 4, "").compile().inspect().methods.relax.startswith(method)


@pytest.mark.parametrize(
    ("integrand", "rest", "status"),
    [
        ("P^2 + u^2", "boundary u = 2*x\nsubject to P <= 1", "infeasible"),
        ("P^2 + u^2", "boundary u = 2*x\nsubject to u <= 1", "infeasible"),
        ("P^2 - 20*u^2", ZERO, "no_bound"),
    ],
)
def test_problems_without_a_minimum(integrand, rest, status):
    result = declared(integrand, rest).solve()
    assert (result.status, result.value) == (status, None)


@pytest.mark.parametrize(
    ("integrand", "rest", "words"),
    [
        ("u^2*P^2", "", "does not split.*relax moment"),
        ("u^2 - P^2", "", "no convex minorant"),
        ("u^2 - log(1 + P^2)", "", "no convex minorant"),
        ("P*Q + u^2", "", "no convex minorant"),
        ("P^2", "subject to integral(u) == 1", "pointwise"),
        ("P^2", "subject to P >= u", "neither"),
        ("P^2", "subject to P >= 1, P <= 0", "no slope"),
    ],
)
def test_refusals(integrand, rest, words):
    with pytest.raises(mn.NotApplicable, match=words):
        declared(integrand, rest, 4).solve()


def test_a_vector_field_is_refused():
    text = "domain (x, y) in rectangle(0, 1, 0, 1)\nfield u, v\nminimize integral({})\nrelax young"
    with pytest.raises(mn.NotApplicable, match=r"quasiconvex.*relax moment"):
        mn.parse(text.format("(diff(u, x)^2 - 1)^2 + diff(v, y)^2")).solve()


def test_a_stopped_solve_keeps_a_valid_bound():
    problem = declared("(P^2 - 1)^2 + (u - x^2)^2")
    stopped = problem.solve(time_limit=1e-6)
    assert stopped.bound is None or stopped.bound <= problem.solve().value


def test_a_stored_result_verifies_and_draws(examples, tmp_path):
    problems = mn.read(examples / "bolza_random.mnt"), declared("(P^2 + Q^2 - 1)^2 + u^2", RAMP)
    for problem in problems:
        problem.solve().save(tmp_path / "result.json")
        assert mn.verify(tmp_path / "result.json").passed
        assert len(mn.load_result(tmp_path / "result.json").plot().axes) >= 3


def test_no_limit_is_put_on_the_field_when_young_is_chosen():
    result = declared("(P^2 - 1)^2 + u^2", ZERO, relax="").solve()
    assert result.methods.relax == "young"
    assert result.details.limit is None
    assert not result.warnings
