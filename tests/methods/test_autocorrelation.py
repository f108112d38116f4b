import numpy as np
import pytest
from scipy import optimize

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.pair_energy import PairEnergyForm
from minorant.methods.autocorrelation.certificate import CosineCertificate, cleaned
from minorant.methods.autocorrelation.continuum import continuum_bound, interpolate
from minorant.model.numeric import evaluate
from minorant.numerics.fourier_sums import fourier_sum
from minorant.solvers.cosine import builtin


def problem(potential, points):
    names, periods = {1: ("x", "1"), 2: ("(x, y)", "1, 2"), 3: ("(x, y, z)", "1, 2, 1")}[
        len(points)
    ]
    return mn.parse(
        f"domain {names} in torus({periods})\nmeasure rho\nminimize interaction(rho, {potential})\n"
        f"discretize grid(points = ({', '.join(map(str, points))}))"
    )


def form_of(declared):
    return declared.methods[0].discretize(declared).form(PairEnergyForm)


def random_form(shape, seed):
    potential = np.fft.fftn(np.random.default_rng(seed).normal(size=shape)).real
    return PairEnergyForm(potential, potential - 1e-14)


@pytest.mark.parametrize("solver", ["builtin", "highs", "clarabel"])
@pytest.mark.parametrize("shape", [(1,), (2,), (31,), (6, 5), (3, 4, 3)])
def test_the_bound_is_that_of_the_unfolded_program(shape, solver):
    form = random_form(shape, 1)
    places = np.indices(shape).reshape(len(shape), -1)
    cosines = np.cos(2 * np.pi * (places.T / shape) @ places)
    ones = np.ones((1, form.size))
    expected = optimize.linprog(form.potential.ravel() / 2, -cosines, 0 * ones[0], ones, [1]).fun
    relaxed = mn.autocorrelation().relax(form)
    bound = relaxed.check(relaxed.solve(Settings(solver)).certificate).value
    assert expected - 1e-7 <= bound <= expected + 1e-12
    assert relaxed.cvxpy.solve(solver="HIGHS") == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("limits", [{"_SMALL": 0}, {"_SMALL": 0, "_LARGEST_FACTOR": 0}])
def test_restriction_and_splitting_reach_the_same_optimum(limits, monkeypatch, examples):
    declared = mn.read(examples / "multi_scale.mnt", {"n": 120})
    expected = declared.solve().bound
    for name, limit in limits.items():
        monkeypatch.setattr(builtin, name, limit)
    assert declared.solve().bound == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_no_certificate_crosses_a_feasible_value(seed):
    generator, form = np.random.default_rng(seed), random_form((4, 5), seed)
    relaxed = mn.autocorrelation().relax(form)
    outcome = relaxed.solve(Settings())
    least = float((form.potential * outcome.displacements).sum() / 2)
    assert least <= min(form.value(generator.dirichlet([0.1] * 20)) for _ in range(100))
    for size in (0, 1e-9, 1e-3, 1, 1e200, np.nan):
        tampered = outcome.certificate.coefficients + size * generator.normal(size=form.shape)
        assert relaxed.check(CosineCertificate(tampered)).value <= least
    assert relaxed.check(relaxed.solve(Settings(time_limit=1e-9)).certificate).value <= least
    with pytest.raises(mn.InputError):
        relaxed.check(CosineCertificate(np.zeros(20)))


def test_the_decomposition_adds_up_and_is_complementary(examples):
    result = mn.read(examples / "morse.mnt", {"n": 120}).solve()
    parts = result.details.decomposition
    w_plus, k = np.array(parts.w_plus), np.array(parts.k)
    assert w_plus + k + 2 * parts.energy == pytest.approx(result.details.potential)
    assert parts.energy == pytest.approx(result.bound)
    assert w_plus.min() >= 0 and np.fft.fft(k).real.min() > -1e-12
    assert w_plus @ result.details.autocorrelation < 1e-9


ROUGH = [
    ("exp(-9*abs(x)) - exp(-7*abs(x))", (11,)),
    ("abs(abs(x) - 0.237)", (10,)),
    ("abs(abs(x) - 0.237)^0.3", (10,)),
    ("-exp(-((abs(x) - 0.25)/0.002)^2)", (10,)),
    ("piecewise((1, abs(x) <= 0.2), (-1, abs(x) < 0.27), 0)", (10,)),
    ("-x^2 + sin(9*x) + floor(3.3*x)^2", (7,)),
    ("1/abs(abs(x) - 0.123) + 30*x^2", (10,)),
    ("interp(abs(x), [(0, 1), (0.111, -1), (0.112, 0.5), (0.4, 0)])", (12,)),
    ("3*x*y + cos(2*pi*x + pi*y)", (5, 4)),
    ("abs(sqrt(x^2 + y^2) - 0.37) + x*y", (6, 7)),
    ("piecewise((1, x^2 + y^2 < 0.1), 0) - abs(sin(pi*x))^0.5", (6, 6)),
    ("abs(x + y - z) + exp(-4*sqrt(x^2 + y^2 + z^2)) + 2*x*z", (3, 4, 3)),
]


@pytest.mark.parametrize(("potential", "points"), ROUGH)
def test_the_continuum_bound_is_just_below_the_sampled_infimum(potential, points):
    declared = problem(potential, points)
    form, generator = form_of(declared), np.random.default_rng(0)
    shares = generator.uniform(-0.52, 0.52, (100_000, len(points))).clip(-0.5, 0.5)
    shares[0] = 0
    torus, expression = declared.domain, declared.objective.potential
    positions = (shares * np.array(torus.periods, dtype=float)).T
    even = sum(
        evaluate(expression, dict(zip(torus.coordinates, sign * positions, strict=True))) / 2
        for sign in (1, -1)
    )
    cells = np.floor(shares * points).astype(int)
    coefficients = mn.autocorrelation().relax(form).solve(Settings()).certificate.for_continuum
    kernel = interpolate(
        fourier_sum(cleaned(form, coefficients))[0], cells, shares * points - cells
    )
    sampled = (even - kernel).min() / 2
    assert (
        sampled - 0.05 * form.scale - 0.03 <= continuum_bound(form, coefficients).value <= sampled
    )


@pytest.mark.parametrize(("potential", "points"), ROUGH[:-1])
def test_no_finer_grid_beats_the_continuum_bound(potential, points):
    finer = [n * (37 if len(points) == 1 else 3) + 1 for n in points]
    value = problem(potential, finer).solve().value
    assert problem(potential, points).solve().continuum_bound <= value


def test_the_continuum_bound_loses_the_square_of_the_spacing(examples):
    results = [mn.read(examples / "morse.mnt", {"n": n}).solve() for n in (100, 200)]
    coarse, fine = (result.bound - result.continuum_bound for result in results)
    assert 3.5 < coarse / fine < 4.5


def test_a_jump_costs_the_continuum_bound_little():
    result = problem("piecewise((1, abs(x) <= 0.19), 0)", (200,)).solve()
    assert result.value == pytest.approx(1 / 10)  # five atoms, out of each other's reach
    assert result.continuum_bound == pytest.approx(1 / 10, abs=5e-3)


@pytest.mark.parametrize("potential", ["-1/abs(abs(x) - 0.123)", "sqrt(cos(20*pi*x))"])
def test_there_is_no_continuum_bound_past_a_pole_or_a_hole(potential):
    result = problem(potential, (10,)).solve()
    assert result.bound is not None and result.continuum_bound is None
    assert "could not be bounded near x = " in result.details.continuum_reason
