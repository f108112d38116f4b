from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

from minorant.forms.polynomial import Inequalities, PolynomialForm, from_dictionaries
from minorant.numerics.polynomials import Polynomials
from minorant.proof import balls
from minorant.proof.polynomials import Exact


def _uncertain(generator, count=4):
    """Exact polynomials with sevenths as coefficients, and their rounded copy with radii."""
    rows, monomials = generator.integers(0, count, 30), generator.integers(-1, 3, (30, 2))
    sevenths = generator.integers(-3, 4, 30)
    exact = Exact.of(count, rows, monomials, np.array([fmpq(int(n), 7) for n in sevenths]))
    values = sevenths / 7
    return exact, Polynomials.from_terms(3, count, rows, monomials, values, 1.2e-16 * abs(values))


def _covers(rounded, exact):
    rows, monomials, values, radii = rounded.terms_with_radii
    left = exact - Exact.of(exact.count, rows, monomials, balls.rationals(values))
    allowed = Exact.of(exact.count, rows, monomials, balls.rationals(radii))
    return all(
        abs(error) <= dict(allowed.terms(row)).get(monomial, 0)
        for row in range(exact.count)
        for monomial, error in left.terms(row)
    )


@pytest.mark.parametrize("seed", range(5))
def test_radii_cover_the_exact_result_of_every_operation(seed):
    generator = np.random.default_rng(seed)
    (a, p), (b, q) = _uncertain(generator), _uncertain(generator)
    weights, centre = generator.normal(size=(2, 4)), generator.normal(size=3)
    scale = np.array([0.3, 2.0, 5.0])
    mixed = Exact.sum(2, [(k, a.scaled(balls.rationals(weights[k]))) for k in range(2)])
    cases = [
        (p * q - p + 3, a * b - a + 3),
        (p.scaled(weights[0]), a.scaled(balls.rationals(weights[0]))),
        (Polynomials.stack(3, [p, q])[[6, 1]], Exact.stack([a, b]).take([6, 1])),
        (p.combined(weights), mixed),
        (p.substituted(centre, scale), a.substituted(*map(balls.rationals, (centre, scale)))),
    ]
    for rounded, exact in cases:
        assert _covers(rounded, exact)
        assert rounded.radii.coefficients.max() < 1e-12


def test_a_row_of_pure_rounding_is_no_constraint():
    terms = np.zeros((3, 1), dtype=int), [0.1, 0.2, -0.3]
    noise = Polynomials.from_terms(1, 1, 0, *terms, radii=3e-17)
    assert not noise.coefficients.nnz and noise.radii is not None
    form = PolynomialForm.of(noise, [noise], [Inequalities(1, noise)])
    assert not form.constrained and np.isinf([form.lower, form.upper]).all()


def test_limits_are_rounded_outward_unless_they_are_exact():
    rows = from_dictionaries(
        2, [{(0,): 3.0, (): -1.0}, {(0,): -3.0, (): 1.0}, {(1,): 2.0, (): -1.0}]
    )
    form = PolynomialForm.of(Polynomials.zero(2, 1), [], [Inequalities(1, rows)])
    assert Fraction(form.lower[0]) < Fraction(1, 3) < Fraction(form.upper[0])
    assert form.lower[1] == 0.5
