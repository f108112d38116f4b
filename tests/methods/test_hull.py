"""Ground states against brute force, planted solutions, closed forms and each other."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.core.settings import Settings
from minorant.driver.choices import choose_route
from minorant.methods.hull.certificate import HullCertificate

GOLDEN = (sympy.sqrt(5) - 1) / 2
THREE = 0.6, [0, 0.3, 0.65], [0, 0.004, -0.003]
OWN = ["builtin", "quasiparticle"]


def chain(spacing, curvature, centres, heights):
    x = mn.chain("x", spacing)
    wells = mn.parabolas(x, curvature, centres, heights)
    return mn.minimize(mn.per_particle((mn.next(x) - x) ** 2 / 2 + wells))


def energy(positions, curvature, centres, heights):
    """The mean over a list of particles, the last of which only ends a spring."""
    away = (positions[..., :-1, None] - np.array(centres) + 0.5) % 1 - 0.5
    potential = (curvature / 2 * away**2 + heights).min(axis=-1)
    return (np.diff(positions) ** 2 / 2 + potential).mean(axis=-1)


def brute_force(spacing, curvature, centres, heights):
    """Every choice of wells near the even chain, ordered or not, each relaxed to its balance."""
    p, q = spacing.as_integer_ratio()
    near = [
        [t + math.floor(n * spacing) + m for t in centres for m in (-1, 0, 1)] for n in range(q)
    ]
    loads = curvature * np.array(list(itertools.product(centres, *near[1:])))
    loads[:, 0] -= p
    loads[:, -1] += p
    ring = np.roll(np.eye(q), 1, axis=0)
    positions = np.linalg.solve((2 + curvature) * np.eye(q) - ring - ring.T, loads.T).T
    closed = np.column_stack([positions, positions[:, 0] + p])
    return energy(closed, curvature, centres, heights).min()


def random_wells(random, count):
    curvature = float(np.exp(random.uniform(-3, 3)))
    spread = min(curvature, 2) * random.choice([0.1, 0.01, 0.001])
    return curvature, random.random(count), spread * random.normal(size=count)


def planted(random, count, curvature, largest):
    """The paper's inverse strategy: choose phases and forces, and derive the heights from them."""
    w, r = float(GOLDEN), 1 / (1 + curvature / 2 + math.sqrt(curvature + curvature**2 / 4))
    multiples = np.append(0, random.integers(-largest, largest + 1, count - 1))
    multiples = multiples[np.argsort(multiples * w % 1, kind="stable")]
    phases, orders = multiples * w % 1, np.arange(-200, 201)
    jumps = curvature * (1 - r) / (1 + r) * r ** np.abs(orders)
    loads = np.zeros(count)
    for j, k in itertools.combinations(range(count), 2):
        apart = multiples[k] - multiples[j]
        whole = np.floor((apart + orders) * w) - np.floor(apart * w)
        slope = jumps @ whole - random.uniform(0.05, 0.95) * jumps[200 + apart]
        loads[k] += slope / count**2
        loads[j] -= slope / count**2
    heights = np.append(0, np.cumsum(loads[:-1]))
    return (
        [Fraction(j, count) for j in range(count)],
        heights,
        np.diff(phases, prepend=phases[-1] - 1),
    )


@pytest.mark.parametrize("solver", [*OWN, "highs"])
def test_small_rational_chains_match_brute_force(solver):
    random, unvisited = np.random.default_rng(1), 0
    for _ in range(40):
        spacing = Fraction(int(random.integers(-6, 12)), int(random.integers(1, 6)))
        wells = random_wells(random, int(random.integers(1, 5)))
        least, result = brute_force(spacing, *wells), chain(spacing, *wells).solve(solver=solver)
        assert result.bound <= least
        assert result.value == pytest.approx(least, rel=1e-13, abs=1e-13)
        assert result.gap < 1e-11
        positions = result["x"].positions
        assert len(positions) == spacing.denominator + 1 == result.details.period + 1
        assert positions[-1] - positions[0] == pytest.approx(spacing.numerator)
        assert energy(positions, *wells) == pytest.approx(least, rel=1e-13, abs=1e-13)
        unvisited += min(result.details.fractions) == 0
    assert unvisited > 10


def test_one_parabola_by_hand():
    # The particles sit at -1/5 and 1/5 from one well: springs of 2/5 and 3/5, shifted by a period.
    result = chain(Fraction(1, 2), 1, [0], [0]).solve()
    assert result.value == pytest.approx((0.4**2 + 0.6**2) / 4 + 0.2**2 / 2, abs=1e-15)
    assert result.details.fractions == [1]


@pytest.mark.parametrize("solver", OWN)
@pytest.mark.parametrize(("count", "curvature"), [(5, 1.0), (12, 0.1), (25, 0.5), (40, 0.6)])
def test_planted_solutions_are_found(count, curvature, solver):
    centres, heights, fractions = planted(np.random.default_rng(count), count, curvature, 8)
    result = chain(GOLDEN, curvature, centres, heights).solve(solver=solver)
    assert result.gap < 1e-13
    assert result.details.fractions == pytest.approx(fractions, abs=1e-13)


@pytest.mark.parametrize("solver", OWN)
def test_the_papers_largest_planted_solution(solver):
    centres, heights, fractions = planted(np.random.default_rng(0), 200, 0.6, 60)
    result = chain(GOLDEN, 0.6, centres, heights).solve(solver=solver)
    assert result.gap < 1e-13
    assert result.details.fractions == pytest.approx(fractions, abs=1e-13)


def test_fibonacci_ratios_converge_to_the_golden_mean():
    limit, errors, (p, q) = chain(GOLDEN, *THREE).solve(), [], (8, 13)
    while q < 10**6:
        errors.append(chain(Fraction(p, q), *THREE).solve().value - limit.value)
        p, q = q, p + q
    # The energy is differentiable at an irrational spacing, so it converges as the ratios do.
    assert np.divide(errors[8:-4], errors[9:-3]) == pytest.approx(-1 / float(GOLDEN) ** 2, rel=1e-2)
    assert abs(errors[-1]) < 1e-12
    assert limit.details.period is None
    w = float(GOLDEN)
    assert limit.details.fractions == pytest.approx([1 - w, 2 * w - 1, 1 - w], abs=1e-15)


@pytest.mark.parametrize(
    "spacing",
    [GOLDEN, -sympy.sqrt(2), sympy.pi / 10**9, 0.1 + 0.2, Fraction(144, 233), 1 - sympy.exp(-80)],
    ids=str,
)
def test_all_routes_agree(spacing):
    random = np.random.default_rng(2)
    for count in (1, 2, 4, 7):
        problem = chain(spacing, *random_wells(random, count))
        exact = problem.solve()
        assert exact.gap < 1e-12
        for solver, tolerance in (("quasiparticle", 1e-12), ("highs", 1e-8), ("clarabel", 1e-7)):
            other = problem.solve(solver=solver)
            assert other.bound <= exact.value and exact.bound <= other.value
            assert other.gap < tolerance, solver
        assert problem.compile().cvxpy.solve("CLARABEL") == pytest.approx(exact.value, abs=1e-7)


@pytest.mark.parametrize("curvature", [1e-12, 1e-6, 1e-3, 1e3, 1e8, 1e12])
@pytest.mark.parametrize("solver", OWN)
def test_extreme_curvatures_close_the_gap(curvature, solver):
    wells = curvature, [0, 0.3, 0.65], min(curvature, 1) * np.array([0, 0.004, -0.003])
    result = chain(Fraction(2, 5), *wells).solve(solver=solver)
    assert result.bound <= brute_force(Fraction(2, 5), *wells) <= result.bound + 1e-12
    assert result.gap < 1e-12
    if curvature >= 1e-6:
        assert chain(GOLDEN, *wells).solve(solver=solver).gap < 1e-12


def test_an_aperiodic_list_of_particles_is_in_balance():
    curvature, centres, _ = THREE
    result = chain(GOLDEN, *THREE).solve()
    positions = result["x"].positions
    wells = positions[1:-1] - np.diff(positions, 2) / curvature
    found = np.abs((wells[:, None] - centres + 0.5) % 1 - 0.5) < 1e-10
    assert found.any(axis=1).all()
    assert found.mean(axis=0) == pytest.approx(result.details.fractions, abs=5e-3)
    assert energy(positions[:988], *THREE) == pytest.approx(result.value, abs=1e-6)
    assert (np.diff(result.details.hull.values) >= 0).all()


def test_the_value_is_the_energy_of_the_positions_also_far_from_the_optimum():
    random = np.random.default_rng(3)
    for q in (1, 7, 40, 997):
        wells = random_wells(random, 6)
        route = choose_route(chain(Fraction(3, q), *wells), None, None)
        phases = np.append(0, np.sort(random.integers(0, q + 1, 5))) / q
        positions = route.discretized.lift(phases)["x"].positions
        value = route.discretized.value(route.form, phases)
        assert value == pytest.approx(energy(positions, *wells), abs=1e-13)


@pytest.mark.parametrize("spacing", [GOLDEN, Fraction(3, 8), 2], ids=str)
def test_no_certificate_proves_too_much(spacing):
    random = np.random.default_rng(4)
    for count in (2, 3, 9):
        problem = chain(spacing, *random_wells(random, count))
        result, fresh = problem.solve(), choose_route(problem, None, None).relaxed
        slopes = np.array(result.details.subgradient)
        assert fresh.check(HullCertificate(slopes)).value == result.bound == result.continuum_bound
        for size in (1e-16, 1e-12, 1e-6, 1, 1e9, 1e307):
            for _ in range(10):
                tampered = slopes + size * random.uniform(-1, 1, len(slopes))
                assert fresh.check(HullCertificate(tampered)).value <= result.value
        assert fresh.check(HullCertificate(slopes * np.nan)).value is None
        for wrong in (slopes[1:], slopes[None]):
            with pytest.raises(mn.InputError, match="one slope for each"):
                fresh.check(HullCertificate(wrong))


@pytest.mark.parametrize("solver", [*OWN, "highs", "clarabel"])
def test_a_stopped_solver_still_encloses_the_energy(solver):
    problem = chain(GOLDEN, *random_wells(np.random.default_rng(5), 12))
    exact, stopped = problem.solve(), problem.solve(solver=solver, time_limit=1e-9)
    assert stopped.bound <= exact.value and exact.bound <= stopped.value
    assert stopped.status == "optimal" or "time limit" in stopped.reason


@pytest.mark.parametrize("solver", OWN)
def test_stopping_after_any_step_leaves_ordered_phases(solver, monkeypatch):
    problem = chain(GOLDEN, *random_wells(np.random.default_rng(6), 8))
    exact, route = problem.solve(), choose_route(problem, None, None)
    for steps in range(0, 40, 3):
        clock = itertools.chain([1.0] * steps, itertools.repeat(0.0))
        monkeypatch.setattr(Settings, "remaining", property(lambda _, clock=clock: next(clock)))
        outcome = route.relaxed.solve(Settings(solver))
        assert route.form.feasible(outcome.point)
        assert route.form.value(outcome.point) >= exact.bound
        assert route.relaxed.check(outcome.certificate).value <= exact.value


@pytest.mark.parametrize("solver", [*OWN, "highs", "clarabel"])
def test_a_tie_gives_one_periodic_chain(solver):
    # Two like wells, which an interior-point solver would fill half each.
    result = chain(1, 1, [0, 0.5], [0, 0]).solve(solver=solver)
    assert sorted(result.details.fractions) == [0, 1]
    assert result.value == pytest.approx(0.5, abs=1e-15)


def test_a_huge_height_costs_no_accuracy():
    curvature, centres, heights = THREE
    result = chain(GOLDEN, curvature, [0.1, *centres], [1e30, *heights]).solve()
    assert result.value == pytest.approx(chain(GOLDEN, *THREE).solve().value, abs=1e-15)
    assert result.gap < 1e-13
    assert result.details.fractions[0] == 0


def test_what_cannot_fit_is_refused_before_it_is_built():
    with pytest.raises(mn.TooLarge, match="couples"):
        chain(GOLDEN, 1e-12, np.arange(5000) / 5000, None).solve()
    with pytest.raises(mn.TooLarge, match="built-in solver"):
        chain(GOLDEN, 1e-4, np.arange(2000) / 2000, None).solve(solver="highs")
