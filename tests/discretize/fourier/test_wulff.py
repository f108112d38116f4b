import itertools
import pickle

import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.core.settings import Settings

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
slow = pytest.mark.slow


def ratio_of(points, turns=1):
    sigma = mn.field("sigma", mn.torus(2 * sympy.pi / turns))
    return mn.minimize(mn.anisoperimetric_ratio(sigma, mn.polygon(points)))


def coefficients(result):
    return np.array(result.details.fourier_coefficients.sigma) @ [1, 1j]


def star(seed):
    generator = np.random.default_rng(seed)
    angles = (np.arange(9) + generator.uniform(0, 0.9, 9)) * 2 * np.pi / 9
    return generator.uniform(0.4, 1.5, 9) * np.exp(1j * angles)


def pairs(z):
    return np.column_stack([z.real, z.imag])


@pytest.mark.parametrize(
    ("modes", "area", "published"),
    [
        (10, 4.1055561, None),
        (25, 4.1408740, 4.14087),
        (50, 4.1451928, 4.14519),
        (100, 4.1459675, 4.14597),
        (200, 4.1461834, None),
        pytest.param(300, 4.1462496, None, marks=slow),
        pytest.param(350, 4.1462582, None, marks=slow),
    ],
)
def test_the_papers_table_for_its_test_curve(examples, modes, area, published):
    result = mn.read(examples / "wulff.mnt", {"N": modes}).solve()
    assert (result.status, result.rigor) == ("optimal", "checked")
    assert result.details.exactness_condition and not result.warnings
    assert result.details.wulff_area == pytest.approx(area, abs=1e-6)
    assert published in (None, round(result.details.wulff_area, 5))
    assert result.continuum_bound == pytest.approx(2.3040123, abs=1e-6)


def test_the_test_curves_surface_energy(examples):
    result = mn.read(examples / "wulff.mnt").solve()
    details = result.details
    assert (details.length, details.area) == pytest.approx((9.1669664, 2.1991004), abs=1e-6)
    expected = [1.31939, 0, 0.22495 + 0.09174j, -0.00655 - 0.00112j]
    assert coefficients(result)[:4] == pytest.approx(expected, abs=1e-4)
    assert details.dominant_symmetry == 2 and details.length_spectrum[1] == [0, 0]


@pytest.mark.parametrize(
    ("modes", "area", "published", "norms"),
    [
        (10, 4.3304472, 0.057060, (1.39371, 1.50321, 2.01641)),
        (25, 4.4736787, 0.023216, (1.44669, 1.57009, 2.64166)),
        (50, 4.5197323, 0.012790, (1.46337, 1.59097, 3.26299)),
        (100, 4.5466957, 0.006784, (1.47294, 1.60291, 4.20367)),
        pytest.param(150, 4.5562936, 0.004665, (1.47630, 1.60709, 4.93752), marks=slow),
        pytest.param(200, 4.5612751, 0.003567, (1.47802, 1.60923, 5.56164), marks=slow),
        pytest.param(250, 4.5643410, 0.002894, (1.47908, 1.61054, 6.11449), marks=slow),
    ],
)
def test_the_papers_table_for_the_capsule(examples, modes, area, published, norms):
    result = mn.read(examples / "wulff_capsule.mnt", {"N": modes}).solve()
    assert result.details.wulff_area == pytest.approx(area, abs=1e-6)
    assert result.value - 1 == pytest.approx(published, abs=5e-5)
    k, squares = np.arange(modes), np.abs(coefficients(result)) ** 2
    found = [np.sqrt(weights @ squares) for weights in (k**0, 1 + k**2, 1 + k**4)]
    assert found == pytest.approx(norms, abs=1e-4)


@pytest.mark.parametrize(
    ("modes", "area"), [(1, np.pi), (4, np.pi), (5, 3.4862061), (10, 3.6345951), (25, 3.8320316)]
)
def test_the_square(modes, area):
    result = ratio_of(SQUARE).solve(mn.fourier(modes=modes))
    assert result.details.wulff_area == pytest.approx(area, abs=1e-6)
    assert result.details.dominant_symmetry == (4 if modes > 4 else None)
    assert 1 - 1e-12 <= result.continuum_bound <= 1


def test_the_spelled_out_program_gets_the_same_results(examples):
    result = mn.read(examples / "wulff_general.mnt").solve()
    assert result.value == pytest.approx(3.8320316, abs=1e-6)
    assert result.details.anisoperimetric_ratio == pytest.approx(1.3917770, abs=1e-6)
    assert 4 <= result.continuum_bound <= 4 + 1e-10


@pytest.mark.parametrize(
    "change",
    [
        (", sigma + diff(sigma, v, 2) >= 0", ""),
        ("/2)", "/2 + sigma)"),
        ("== length", "== 2*length"),
    ],
)
def test_another_program_does_not_get_minkowskis_bound(examples, change):
    text = (examples / "wulff_general.mnt").read_text().replace(*change)
    assert mn.parse(text, {"N": 6}).solve().continuum_bound is None


@pytest.mark.parametrize("seed", range(3))
def test_moving_scaling_turning_and_reversing_the_curve(seed):
    z, modes = star(seed), mn.fourier(modes=16)
    first = ratio_of(pairs(z)).solve(modes)
    for scale, angle, shift, step in ((1, 0, 1e3 - 7j, 1), (1e-9, 0, 0, -1), (1e6, 0.7, 3, 1)):
        other = ratio_of(pairs(scale * np.exp(1j * angle) * z + shift)[::step]).solve(modes)
        assert other.status == "optimal"
        assert other.value == pytest.approx(first.value, rel=1e-8)
        assert other.continuum_bound == pytest.approx(first.continuum_bound, rel=1e-9)
        turned = coefficients(first) * np.exp(-1j * angle * np.arange(16))
        assert coefficients(other) == pytest.approx(turned, abs=1e-5)


def test_more_modes_approach_the_continuum_bound_from_above():
    results = [ratio_of(pairs(star(5))).solve(mn.fourier(modes=n)) for n in (8, 16, 32, 64, 128)]
    excess = [result.bound - result.continuum_bound for result in results]
    assert all(0 < later < 0.7 * earlier for earlier, later in itertools.pairwise(excess))


def test_a_shorter_period_imposes_symmetry():
    symmetric = ratio_of(SQUARE, turns=4).solve(mn.fourier(modes=7))
    assert symmetric.details.wulff_area == pytest.approx(3.8320316, abs=1e-6)
    assert symmetric.details.dominant_symmetry == 4
    forced = ratio_of(SQUARE, turns=3).solve(mn.fourier(modes=80))
    assert 1.2 < forced.continuum_bound < forced.value < forced.continuum_bound + 3e-3


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_agree(solver):
    result = ratio_of(SQUARE).solve(mn.fourier(modes=10), solver=solver)
    assert (result.status, result.rigor) == ("optimal", "checked")
    assert result.details.wulff_area == pytest.approx(3.6345951, abs=5e-6)


def test_the_cvxpy_problem_and_moments_give_the_ratio():
    problem = ratio_of(SQUARE)
    compiled = problem.compile(mn.fourier(modes=5), mn.enhanced_sdp())
    assert compiled.cvxpy.solve("CLARABEL") == pytest.approx(4 / 3.4862061, abs=1e-5)
    moments = problem.solve(mn.fourier(modes=5), mn.moment(order=1))
    assert moments.bound == pytest.approx(4 / 3.4862061, abs=1e-6)
    assert problem.solve(mn.fourier(modes=5), mn.shor(), mn.first_moments()).bound is None


def test_a_further_constraint_brings_back_the_sign_condition(examples):
    text = (examples / "wulff_general.mnt").read_text()
    result = mn.parse(text + "subject to integral(sigma*cos(v)) == 4", {"N": 10}).solve()
    # The square's Wulff shape cannot move that far and still hold the origin.
    assert result.status == "optimal" and result.value < 3.6
    assert result["sigma"].values.min() == pytest.approx(0, abs=1e-4)
    moved = mn.parse(text + "subject to integral(sigma*cos(v)) == 1", {"N": 10}).solve()
    assert moved.value == pytest.approx(3.6345951, abs=1e-6) and moved.rigor == "checked"


@pytest.mark.parametrize("steps", [0, 1, 3, 6])
def test_a_stopped_solver_gives_a_valid_bound(examples, monkeypatch, steps):
    clock = itertools.chain([1.0] * steps, itertools.repeat(0.0))
    monkeypatch.setattr(Settings, "remaining", property(lambda _: next(clock)))
    result = mn.read(examples / "wulff.mnt").solve()
    assert result.rigor == "checked" and result.bound <= 2.3046316 <= result.value


def test_a_coarse_curve_is_warned_of():
    result = mn.parse(
        "curve c = parametric(cos(s), sin(s), s in interval(0, 2*pi), points = 20)\n"
        "domain v in torus(2*pi)\nfield sigma\nminimize anisoperimetric_ratio(sigma, c)"
    ).solve()
    assert result.continuum_bound == pytest.approx(0.9755, abs=1e-4)
    assert "central rule" in result.warnings[0]


def test_a_problem_with_a_curve_can_be_sent_to_another_process(examples):
    problem = mn.read(examples / "wulff_general.mnt")
    assert pickle.loads(pickle.dumps(problem)).constraints == problem.constraints


@pytest.mark.parametrize(
    ("domain", "objective", "message"),
    [
        ("torus(1)", "minimize anisoperimetric_ratio(s, c)", r"2:13.*torus\(2\*pi\)"),
        ("interval(0, 2*pi)", "minimize anisoperimetric_ratio(s, c)", r"torus\(2\*pi\)"),
        ("torus(2*pi)", "maximize anisoperimetric_ratio(s, c)", "Minimize"),
        ("torus(2*pi)", "minimize anisoperimetric_ratio(s, c)^2", "only be the objective"),
        ("torus(2*pi)", "minimize anisoperimetric_ratio(c, s)", "must be a field"),
        ("torus(2*pi)", "minimize along(s, c)", "not a curve"),
    ],
)
def test_refusals(domain, objective, message):
    with pytest.raises(mn.InputError, match=message):
        mn.parse(f"curve c = polygon({SQUARE})\ndomain v in {domain}\nfield s\n{objective}").solve()


def test_a_limit_on_curvature_agrees_with_the_lifted_program(examples):
    text = (examples / "wulff.mnt").read_text() + "subject to integral(sigma''^2) <= 2"
    compiled = mn.parse(text, {"N": 10}).compile()
    result = compiled.solve()
    assert (result.status, result.rigor) == ("optimal", "checked") and result.value > 2.4
    assert compiled.cvxpy.solve("CLARABEL") == pytest.approx(result.bound, abs=1e-6)
