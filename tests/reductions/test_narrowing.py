"""No step of narrowing may lose a feasible point, which sampling tests."""

import numpy as np
import pytest

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.box import enclose
from minorant.forms.polynomial import Inequalities, PolynomialForm, from_dictionaries
from minorant.numerics.polynomials import Polynomials, monomial_values
from minorant.proof.balls import precise
from minorant.proof.registry import assembled_exactly
from minorant.reductions.confinement import confined, confined_exactly
from minorant.reductions.narrowing.bernstein import coefficients_below
from minorant.reductions.narrowing.coercivity import coercive_sizes
from minorant.reductions.narrowing.envelopes import Envelopes
from minorant.reductions.narrowing.linear_program import LinearProgram
from minorant.reductions.narrowing.system import System


def random_rows(generator, count, degree, unit=1.0):
    monomials = generator.integers(-1, 3, (6 * count, degree))
    values = generator.normal(size=6 * count) / unit ** (monomials >= 0).sum(axis=1)
    return Polynomials.from_terms(3, count, np.arange(count).repeat(6), monomials, values)


def values_at(polynomials, points):
    return np.array([polynomials.values(point) for point in points])


@pytest.mark.parametrize("seed", range(40))
def test_narrowing_keeps_every_feasible_sample(seed):
    generator = np.random.default_rng(seed)
    unit = 10.0 ** generator.integers(-6, 7)
    lower, upper = unit * np.sort(generator.normal(size=(2, 3)) * 2, axis=0)
    points = generator.uniform(lower, upper, (200, 3))
    objective = random_rows(generator, 1, 2 + seed % 4, unit)
    rows = Polynomials.stack(3, [random_rows(generator, 1, d, unit) for d in (1, 3)])
    rows = rows - np.quantile(values_at(rows, points), 0.2, axis=0)
    if seed % 3 == 0:
        lower[0], upper[1] = -np.inf, np.inf
    form = PolynomialForm.of(objective, [], [Inequalities(1, rows)]).within(lower, upper)
    points = points[(values_at(rows, points) >= 0).all(axis=1)]
    values = values_at(objective, points)[:, 0]
    level, system = np.quantile(values, 0.1), System(form)
    envelopes = Envelopes(system, system.propagated(system.box, level), points[0])
    program = LinearProgram(envelopes, level)
    found = [one.multipliers for one in [program.least_objective()] if one]
    found += program.extremes(np.arange(3), None, Settings())
    found.append((np.arange(envelopes.count), generator.normal(size=envelopes.count)))
    low, high = envelopes.narrowed(found, level)
    assert ((low <= points) & (points <= high))[values <= level].all()
    assert all(envelopes.bound(multipliers) <= values.min() for multipliers in found)


@pytest.mark.parametrize("seed", range(10))
def test_bernstein_coefficients_enclose_the_samples(seed):
    generator = np.random.default_rng(seed)
    rows, box = random_rows(generator, 4, 3), np.sort(generator.normal(size=(2, 3)), axis=0)
    least = coefficients_below(rows, np.tile(np.arange(3), (4, 1)), *box, pieces=4).min(axis=1)
    samples = values_at(rows, generator.uniform(*box, (400, 3)))
    assert (least <= samples.min(axis=0)).all()
    assert (least >= samples.min(axis=0) - np.ptp(samples, axis=0)).all()


@pytest.mark.parametrize(
    ("terms", "limited"),
    [
        ({(0,) * 6: 1.0, (0,) * 4: -6.0, (0, 1): -6.0, (1, 1): 6.0}, True),
        ({(0, 0): 1.0, (0, 1): 1.9, (1, 1): 1.0, (0,): 3.0}, True),
        ({(0, 0): 1.0, (0, 1): 2.0, (1, 1): 1.0}, False),
        ({(0,) * 4: 1.0, (0, 0, 1, 1): -2.5, (1,) * 4: 1.0}, False),
        ({(0, 0): 1.0, (0, 0, 1): 1e-9, (1, 1): 1.0}, False),
    ],
)
def test_growth_limits_only_a_coercive_polynomial(terms, limited):
    polynomial, far = from_dictionaries(2, [terms]), np.full(2, np.inf)
    sizes = coercive_sizes(polynomial, 5.0, -far, far)
    assert np.isfinite(sizes).all() == limited
    points = np.random.default_rng(0).normal(size=(3000, 2)) * 10
    values = [polynomial.coefficients @ monomial_values(polynomial.monomials, p) for p in points]
    assert (np.abs(points[np.ravel(values) <= 5]) <= sizes).all()


def test_a_coefficient_within_its_radius_limits_nothing():
    row = Polynomials.from_terms(1, 1, 0, np.array([[0], [-1]]), [1e-3, 1.0], [9.9e-4, 0.0])
    form = PolynomialForm.of(from_dictionaries(1, [{(0,): 1.0}]), [row])
    for lower, upper in (enclose(form), System(form).propagated((form.lower, form.upper), np.inf)):
        assert lower[0] <= -1e5 and upper[0] >= -503


@pytest.mark.parametrize(
    ("domain", "potential", "limit", "expected"),
    [
        ("x in interval(0, 1)", "(u^2 - 1)^2 + u/10", 2.0, True),
        ("x in interval(0, 1)", "(u^2 - 1)^2 + u/10", 0.9, False),
        ("x in interval(0, 1)", "u^2*(u - 9)^2/81 - u", 2.0, False),  # the deep well is at 10
        ("x in interval(0, 1)", "(u^2 - 1)^2 - u^5/1000", 2.0, False),  # it is unbounded
        ("(x, y) in rectangle(0, 1, 0, 1)", "(u^2 - 1)^2 + u^3/10", 2.0, True),
    ],
)
def test_a_limit_is_proved_only_where_it_cuts_off_nothing(domain, potential, limit, expected):
    text = f"domain {domain}\nfield u\nminimize integral(0.01*norm(grad(u))^2 + {potential})"
    discretized = mn.lagrange(cells=12).discretize(mn.parse(text + "\nboundary u = 0"))
    form = discretized.form(PolynomialForm)
    ends = np.full(form.size, limit)
    assert confined(form, -ends, ends, 0.3) == expected
    exact = precise(assembled_exactly)(discretized)
    assert precise(confined_exactly)(exact, -ends, ends, 0.3) == expected
