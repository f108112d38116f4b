import numpy as np
import pytest
import scipy.optimize

import minorant as mn
from minorant.discretize.parabolic import parabolic
from minorant.driver.choices import choose_route
from minorant.model.numeric import evaluate

LEAST = 0.07180136168  # by brute force, for the energy d^2/2 + V(x) at the spacing 3/8


def problem(objective, spacing="3/8", more=""):
    return mn.parse(
        f"chain x with spacing {spacing}\n"
        "let V(y) = parabolas(y, curvature = 0.6, centres = [0, 0.3, 0.65], "
        "heights = [0, 0.004, -0.003])\n"
        f"let d = next(x) - x\n{objective}\n{more}"
    )


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("minimize per_particle(next(x)^2/2 - x*next(x) + x^2/2 + V(x))", LEAST),
        ("minimize per_particle(abs(d)^2)/2 + per_particle(V(next(x))) + 1", LEAST + 1),
        ("minimize per_particle((d^2 + next(d)^2)/4 + (V(x) + next(V(x)))/2)", LEAST),
        ("minimize per_particle((d - 0.2)^2/2 + V(x))", LEAST - 0.2 * 3 / 8 + 0.02),
        ("minimize pi*per_particle(d*d + 2*(V(x) - 1))", 2 * np.pi * (LEAST - 1)),
        ("minimize per_particle((1 + sqrt(2))*(d^2/2 + V(x)) - sqrt(2)*V(x) - d^2/sqrt(2))", LEAST),
        ("minimize per_particle(d^2/2 + V(0.4 - x))", LEAST),
        ("maximize per_particle(-d^2/2 - V(x))", -LEAST),
    ],
)
def test_the_energy_is_recognized_however_it_is_written(objective, expected):
    declared = problem(objective)
    result = declared.solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, abs=1e-10)
    assert 0 <= declared.sign * (result.value - result.continuum_bound) < 1e-12
    assert result.details.fractions == pytest.approx([3 / 8, 2 / 8, 3 / 8])
    assert declared.compile().cvxpy.solve("HIGHS") == pytest.approx(expected, abs=1e-8)


def test_positions_are_in_the_declared_units():
    declared = problem("minimize per_particle(5*(d - 1)^2 + 9*V(1 - x/(2*pi)))", "3*pi/4")
    result, (x,) = declared.solve(), declared.unknowns
    positions = result[x].positions
    assert result.details.period == 8
    assert positions[-1] - positions[0] == pytest.approx(6 * np.pi)
    energies = evaluate(declared.objective.energy, {x: positions[:-1], mn.next(x): positions[1:]})
    assert energies.mean() == pytest.approx(result.value, abs=1e-13)


@pytest.mark.parametrize(
    ("spacing", "period"),
    [
        ("0.375", 8),
        ("-6/16", 8),
        ("(sqrt(5) - 1)*(sqrt(5) + 1)/12", 3),
        ("sqrt(2)", None),
        ("0", 1),
    ],
)
def test_the_spacing_stays_exact(spacing, period):
    result = problem("minimize per_particle(d^2/2 + V(x))", spacing).solve()
    assert result.details.period == period
    assert result.status == "optimal"


def test_fractions_follow_the_users_list():
    wells = "centres = [-0.35, 1.3, 2, 0.3], heights = [-0.003, 0.005, 0, 0.004]"
    result = problem(f"minimize per_particle(d^2/2 + parabolas(x, 0.6, {wells}))").solve()
    assert result.value == pytest.approx(LEAST, abs=1e-10)
    assert result.details.fractions == pytest.approx([3 / 8, 0, 3 / 8, 2 / 8])


@pytest.mark.parametrize(
    ("objective", "more", "cause"),
    [
        ("per_particle(d^4 + V(x))", "", "not harmonic"),
        ("per_particle(d^2 + cos(d) + V(x))", "", "couples particles"),
        ("per_particle((next(next(x)) - x)^2 + V(x))", "", "nearest neighbours"),
        ("per_particle(d^2 + V(x)*V(next(x)))", "", "couples particles"),
        ("per_particle(d^2 + x + V(x))", "", "whole chain moves"),
        ("per_particle(d^2 + d*V(x))", "", "not harmonic"),
        ("per_particle(V(x))", "", "spring constant is 0"),
        ("per_particle(V(x) - d^2)", "", "spring constant is -2"),
        ("per_particle(d^2)", "", "no potential"),
        ("per_particle(d^2 - V(x))", "", "curvature of the parabolas has the wrong sign"),
        ("per_particle(d^2 + V(x)^2)", "", "not a multiple"),
        ("per_particle(d^2 + V(x) + V(2*x))", "", "not a multiple"),
        ("per_particle(d^2 + V(x) + cos(2*pi*x))", "", "not a multiple"),
        ("per_particle(d^2 + V(x^2))", "", "not linear in x"),
        ("per_particle(d^2 + exp(x))", "", "periodic"),
        ("per_particle(d^2 + V(x))^2", "", "not linear in per_particle"),
        ("per_particle(d^2 + per_particle(V(x)))", "", "inside another"),
        ("d^2 + V(x)", "", "outside per_particle"),
        ("per_particle(d^2 + V(x))", "subject to d >= 0", "no constraints"),
        ("per_particle(d^2 + V(x))", "variable a", "only unknown"),
        ("per_particle(d^2 + V(x))", "relax moment", "relax hull"),
        ("per_particle(d^2 + V(x))", "discretize parabolic(pieces = 9)", "parabolas already"),
        ("per_particle(1e20*d^2 + V(x))", "", "times the spring constant"),
        ("per_particle(d^2 + V(x) + 1e200)", "", "too large"),
        *(
            (f"per_particle(d^2 + {potential})", "discretize parabolic(pieces = 9)", cause)
            for potential, cause in [
                ("abs(sin(x))", "abs is not smooth"),
                ("tan(x)", "singular"),
                ("sqrt(1 + cos(x))", "singular"),
                ("cos(x) + cos(sqrt(2)*x)", "no common period"),
                ("cos(x^2)", "periodic"),
                ("exp(exp(9*cos(x)))", "too large"),
            ]
        ),
    ],
)
def test_other_energies_are_refused_with_the_cause(objective, more, cause):
    with pytest.raises(mn.InputError, match=cause) as refusal:
        problem(f"minimize {objective}", more=more or "relax hull").solve()
    assert refusal.value.location.line in (4, 5)


def test_a_refusal_points_at_the_energy_and_not_at_a_method():
    with pytest.raises(mn.InputError) as refusal:
        problem("minimize per_particle(d^4 + V(x))", more="relax hull").solve()
    assert refusal.value.location.line == 4


@pytest.mark.parametrize(
    ("potential", "period"),
    [
        ("(1 - cos(2*pi*x))/40", 1),
        ("sin(pi*x)^2", 1),
        ("cos(2*x + 1)/3 + sin(3*x)^3", 2 * np.pi),
        ("exp(cos(x/3)) + log(2 + sin(x)) + 1/sqrt(1.5 - cos(x))", 6 * np.pi),
    ],
)
@pytest.mark.parametrize("pieces", [1, 7, 60])
def test_the_parabolas_lie_below_a_smooth_potential_within_the_error(potential, period, pieces):
    declared = problem(f"minimize per_particle(d^2/2 + {potential})")
    discretized = choose_route(declared, parabolic(pieces), None).discretized
    assert discretized.length == pytest.approx(period)
    places, form = np.arange(100 * pieces) / (100 * pieces), discretized.chain
    (x,) = declared.unknowns
    smooth = evaluate(declared.objective.energy, {x: period * places, mn.next(x): period * places})
    below = form.stiffness * form.potential(places) + form.offset - (3 / 8) ** 2 / 2
    assert (smooth - below).min() > -1e-12
    assert (smooth - below).max() <= discretized.potential.error
    assert smooth[::100] == pytest.approx(below[::100], abs=1e-12)


def test_a_smooth_ground_state_is_enclosed_at_second_order():
    def energy(positions):
        springs = np.diff(positions, append=positions[0] + 2) ** 2 / 2
        return np.mean(springs + (1 - np.cos(2 * np.pi * positions)) / 30)

    starts = np.arange(5) * 0.4 + np.linspace(0, 0.2, 5)[:, None]
    least = min(scipy.optimize.minimize(energy, start, tol=1e-10).fun for start in starts)
    declared = problem("minimize per_particle(d^2/2 + (1 - cos(2*pi*x))/30)", "2/5")
    for pieces in (10, 40, 160):
        result = declared.solve(parabolic(pieces))
        assert result.continuum_bound == result.bound <= least <= result.value + 1e-14
        assert result.value == pytest.approx(energy(result["x"].positions[:-1]), abs=1e-14)
        error = result.details.approximation_error
        assert result.gap <= error == pytest.approx(np.pi**2 / 30 / pieces**2, rel=0.01)
        assert bool(result.warnings) == (result.status == "gap")


def test_gaps_open_in_the_standard_chains_hull_above_the_critical_coupling(examples):
    def widest_gap(k):
        result = mn.read(examples / "standard_chain.mnt", {"k": k, "n": 150}).solve()
        return np.diff(result.details.hull.values).max()

    assert widest_gap(0.7) < 0.03 < 0.15 < widest_gap(1.2)


def test_a_table_in_physical_units(examples):
    result = mn.read(examples / "tabulated_chain.mnt").solve()
    in_periods = 0.82820697413 - (9 / 7) ** 2 / 2  # by brute force, less the even chain's springs
    assert result.value == pytest.approx(25 * in_periods + 2 * (2.5 * 9 / 7 - 1.1) ** 2, abs=1e-9)
    assert result.details.fractions == pytest.approx([2 / 7, 0, 2 / 7, 3 / 7])
